"""How a run can end without a result. The store stays sound, and the same job resumes it."""

import pickle
import signal
import traceback


class Interrupted(Exception):
    """A signal stopped the run. Running the same job on the same directory resumes it."""

    def __init__(self, signal: int) -> None:
        super().__init__(signal)
        self.signal = signal

    def __str__(self) -> str:
        return f"stopped by {signal.Signals(self.signal).name}; run the same job again to resume"


class WorkFailed(RuntimeError):
    """Workers cannot do a task, however often they try."""


def portable(error: BaseException) -> BaseException:
    """The error in a form that can go to another process, with its traceback as a note."""
    trace = "".join(traceback.format_exception(error))
    try:
        copy = pickle.loads(pickle.dumps(error))
    except Exception:
        copy = RuntimeError(f"{type(error).__name__}: {error}")
    copy.__notes__ = [f"First raised as:\n{trace}"]
    return copy
