"""What can go wrong through no fault of the code."""


class InputError(Exception):
    """A file or an option is wrong. The message names the file, the place and the fix."""


class MalformedMessageError(Exception):
    """A message on the bus cannot be used. It is counted and dropped."""


class NoAnswerError(Exception):
    """The broker or the daemon is not there."""
