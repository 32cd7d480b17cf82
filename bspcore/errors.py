"""The two ways in which input can be wrong."""


class InputError(Exception):
    """A file or an option is wrong. The message names the file, the place and the fix."""


class MalformedMessageError(Exception):
    """A message on the bus cannot be used. It is counted and dropped."""
