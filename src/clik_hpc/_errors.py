"""The error that every layer raises for a user's mistake."""


class InputError(ValueError):
    """Bad input. The message names the place and the cause; the command ends with status 2."""
