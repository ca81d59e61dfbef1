"""The small files of campaigns and submissions, which lie outside any store."""

from pathlib import Path

from clik_hpc._errors import InputError
from clik_hpc._result import Record
from clik_hpc.store import files


def write_record(path: Path, record: Record) -> None:
    """In one step, so that no reader sees half of it. The caller has made sure that `path` is ours."""
    make_directory(path.parent)
    files.replace(path, record.model_dump_json(indent=1).encode())


def make_directory(path: Path) -> None:
    try:
        files.retry(lambda: path.mkdir(parents=True, exist_ok=True), path)
    except OSError as error:
        if error.errno in files.NO_SPACE:
            raise files.no_space(error, path) from error
        raise InputError(f"cannot write to {path}: {error.strerror}") from error
