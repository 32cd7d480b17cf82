"""The errors that come from outside the code: bad input, bad messages, and services that do not answer."""


class InputError(Exception):
    """A file or an option is wrong. The message names the file, the place and the fix."""


class MalformedMessageError(Exception):
    """A message on the bus cannot be used. It is counted and dropped."""


class NoAnswerError(Exception):
    """A broker, a daemon or a cluster is not there, or a solver found no plan."""

    @classmethod
    def out_of_time(cls, time_limit_s: float) -> "NoAnswerError":
        return cls(f"no plan was found within {time_limit_s:g} s. Raise --time-limit.")
