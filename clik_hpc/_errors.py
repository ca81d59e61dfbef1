"""What every layer raises, or warns with, for a user's mistake."""

NO_WINDOWS = (
    "a run needs the file locks and the signals of Linux or macOS: on Windows, install clik-hpc in the "
    "Windows Subsystem for Linux (WSL)"
)


class InputError(ValueError):
    """Bad input. The message names the place and the cause; the command ends with status 2."""


class ModelWarning(UserWarning):
    """An unusual model that is solved as it stands: a negative rate, or a conserved total left open."""
