"""The one error that users are meant to read."""


class InputError(ValueError):
    """A file, value or option is wrong. The message names the file, the place and the cause."""
