"""The errors that come from outside the code: bad input, bad messages, and what fails while running."""


class InputError(Exception):
    """A file or an option is wrong. The message names the file, the place and the fix."""


class MalformedMessageError(Exception):
    """A message on the bus cannot be used. It is counted and dropped."""


class RunError(Exception):
    """The input is right, but something that the run needs has failed or is in use. Another try may succeed."""


class NoAnswerError(RunError):
    """A broker, a daemon or a cluster is not there, or a solver found no plan."""

    @classmethod
    def out_of_time(cls, time_limit_s: float) -> "NoAnswerError":
        return cls(f"no plan was found within {time_limit_s:g} s. Raise --time-limit.")
