"""Paths that no file system can follow."""

import errno
import os
from pathlib import Path

from clik_hpc._errors import InputError
from clik_hpc.models.language.messages import shortened

_LONGEST_NAME = 255
"""Bytes, on every common file system. The system tells of a longer name only if its parent exists."""
_DEEPEST = ("x" * 100, "x" * 100)
"""Stands for the longest path within a campaign: a point's label, and a file of its store or the report."""


def require_usable(directory: Path) -> None:
    """Refuse a loop of links, a link to nothing and a path that is too long. Changes nothing."""
    if any(len(os.fsencode(part)) > _LONGEST_NAME for part in directory.parts):
        raise _unusable(directory, f"a name in it is too long; the limit is {_LONGEST_NAME} bytes")
    try:
        directory.absolute().joinpath(*_DEEPEST).stat()
    except FileNotFoundError:
        for path in (directory, *directory.parents):
            if path.is_symlink() and not path.exists():
                raise _unusable(
                    directory, f"{path} is a link to {path.readlink()}, which is missing"
                ) from None
    except OSError as error:
        causes = {
            errno.ELOOP: "its symbolic links form a loop",
            errno.ENAMETOOLONG: "the path is too long to hold a run's files",
            errno.EACCES: "permission denied",
        }
        if error.errno in causes:
            raise _unusable(directory, causes[error.errno]) from error


def _unusable(directory: Path, cause: str) -> InputError:
    name = str(directory)
    return InputError(f"cannot use the directory {name if len(name) < 500 else shortened(name)}: {cause}")
