"""Writing a report's files, without replacing any that is not our own.

A name is no proof: `index.html` may be the user's, and a figure of ours may have been edited since. So a
hidden list in the folder holds the digest of each file that was written.
"""

import hashlib
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Literal

from clik_hpc._errors import InputError
from clik_hpc._result import Record
from clik_hpc.cluster.records import make_directory, write_record
from clik_hpc.store import files

PAGE = "index.html"
_LIST = ".clik-report.json"
_SAME_SITTING = 60.0
"""Seconds. A file that is so much newer than those written just before or after it has been edited."""


class _Written(Record):
    written_by: Literal["clik-hpc"]
    digests: dict[str, list[str]]
    """By path. While a report is being renewed, a file may have its old content or its new one."""


def write_files(directory: Path, contents: Mapping[str, bytes]) -> None:
    """Write `contents`, by relative path and in their order. If one is in the way, nothing is written."""
    known = _known(directory)
    foreign = [
        name
        for name in contents
        if os.path.lexists(directory / name) and _stored_digest(directory / name) not in known.get(name, ())
    ]
    if foreign:
        raise _in_the_way(directory, foreign)
    new = {name: [_digest(content)] for name, content in contents.items()}
    either = {name: sorted({*known.get(name, ()), *digests}) for name, digests in new.items()}
    for folder in sorted({(directory / name).parent for name in contents}):
        make_directory(folder)
    write_record(directory / _LIST, _Written(written_by="clik-hpc", digests=known | either))
    for name, content in contents.items():
        files.replace(directory / name, content)
    write_record(directory / _LIST, _Written(written_by="clik-hpc", digests=known | new))


def _known(directory: Path) -> dict[str, list[str]]:
    try:
        return _Written.model_validate_json(files.read(directory / _LIST)).digests
    except (FileNotFoundError, NotADirectoryError):
        return {name: [_digest(files.read(directory / name))] for name in _recognised(directory)}
    except ValueError:
        raise _in_the_way(directory, [_LIST]) from None


def _recognised(directory: Path) -> list[str]:
    """The files of a report with no list, as version 0.1 wrote it.

    The page has our footer, and links to its figures. A PDF is matplotlib's but has no date, and its CSV has
    the line ends of Python's writer. All were written in one sitting.
    """
    page = _content(directory / PAGE)
    if not re.search(rb"</main>\s*<footer>Written by clik-hpc [^<]*</footer>\s*</body>\s*</html>\s*$", page):
        return []
    names = []
    for stem in map(bytes.decode, re.findall(rb'<a href="(figures/[\w.-]+)\.pdf">PDF</a>', page)):
        figure, numbers = (_content(directory / f"{stem}.{suffix}") for suffix in ("pdf", "csv"))
        if b"/Creator (Matplotlib" in figure and b"/CreationDate" not in figure:
            names += [f"{stem}.pdf"] + [f"{stem}.csv"] * numbers.endswith(b"\r\n")
    times = {name: (directory / name).stat().st_mtime for name in (*names, PAGE)}
    end = min(times[PAGE], max((times[name] for name in names), default=times[PAGE]))
    return [name for name, time in times.items() if time <= end + _SAME_SITTING]


def _content(path: Path) -> bytes:
    """Nothing for a link or a folder, since we write neither in place of a file."""
    return files.read(path) if path.is_file() and not path.is_symlink() else b""


def _stored_digest(path: Path) -> str:
    return _digest(_content(path))


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _in_the_way(directory: Path, names: list[str]) -> InputError:
    more = f" and {len(names) - 3} more" * (len(names) > 3)
    return InputError(
        f"the report would replace {', '.join(str(directory / name) for name in names[:3])}{more}, which "
        "clik-hpc did not write, or which was changed since: move that away first. Nothing was written"
    )
