"""What every layer raises, or warns with, for a user's mistake."""


class InputError(ValueError):
    """Bad input. The message names the place and the cause; the command ends with status 2."""


class ModelWarning(UserWarning):
    """Valid input that is probably not what was meant. It names the place, and changes nothing."""
