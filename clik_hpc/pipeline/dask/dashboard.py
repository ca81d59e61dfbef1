"""The private link to a run's dashboard.

Every user of a node can reach its loopback, so the link holds a secret. The store's status and a job's log
are often readable by all, so the link goes only into a file that its owner alone can read.
"""

import os
import re
import secrets
from contextlib import suppress
from pathlib import Path

from clik_hpc.store import files, lock
from clik_hpc.store.files import Writer

_FILE = "dashboard"
_PREFIX = "private-"


def new_secret() -> str:
    """The first part of every path of one dashboard."""
    return _PREFIX + secrets.token_hex(16)


def is_private(link: str | None) -> bool:
    """False for the dashboard of a cluster that the user runs, which is as open as they have made it."""
    return bool(re.search(f"/{_PREFIX}[0-9a-f]+/", link or ""))


def keep_link(writer: Writer, link: str) -> None:
    """Put it in the run's own folder, which goes when the run ends."""
    descriptor = os.open(writer.folder / _FILE, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600)
    with os.fdopen(descriptor, "w") as file:
        if not os.fstat(descriptor).st_mode & 0o077:  # some file systems have no permissions
            file.write(link)


def kept_link(store: Path) -> str | None:
    """The link of the run that holds `store`. None if it has none, or is another user's."""
    for name in files.names(store):
        if name.startswith(lock.FOLDER):
            with suppress(OSError, ValueError):
                return files.read(store / name / _FILE).decode() or None
    return None
