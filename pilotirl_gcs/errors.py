"""The one exception that reaches users as a plain message."""


class InputError(ValueError):
    """Bad input. The message names the cause and the fix."""
