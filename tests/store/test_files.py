"""Each passing fault of a network file system, on cue. tests/cluster/test_nodes.py has them all at random."""

import errno
import os
from pathlib import Path

import numpy as np
import pytest

from clik_hpc.store import files, nodes

VALUES = np.arange(6) * 1j


@pytest.fixture
def fail(monkeypatch):
    """Makes the next calls of a method of Path fail, before or after they take effect."""
    monkeypatch.setattr(files, "PAUSES", (0.0,) * 3)

    def arrange(method, *numbers, late=False):
        real, left = getattr(Path, method), list(numbers)

        def failing(*arguments, **options):
            if not left:
                return real(*arguments, **options)
            if late:
                real(*arguments, **options)
            number = left.pop(0)
            raise OSError(number, os.strerror(number))

        monkeypatch.setattr(Path, method, failing)
        return left

    return arrange


@pytest.mark.parametrize("number", [errno.ESTALE, errno.EIO, errno.ETIMEDOUT, errno.ENOENT])
def test_a_read_outlasts_a_passing_fault(writer, tmp_path, fail, number):
    nodes.write_array(writer, tmp_path / "a", VALUES, {})
    left = fail("read_bytes", number)
    assert (nodes.read_array(tmp_path / "a")[0] == VALUES).all()
    assert not left


def test_a_lasting_error_is_not_taken_for_damage(writer, tmp_path, fail):
    """Or a sound array would be deleted and made again."""
    nodes.write_array(writer, tmp_path / "a", VALUES, {})
    fail("read_bytes", *[errno.EIO] * 4)
    with pytest.raises(OSError, match="Input/output error"):
        nodes.read_array(tmp_path / "a")


@pytest.mark.parametrize("late", [False, True])
def test_a_rename_that_reports_an_error_may_have_happened(writer, tmp_path, fail, late):
    nodes.write_group(writer, tmp_path / "g", {"version": 1})
    left = fail("rename", errno.EIO, late=late), fail("replace", errno.ESTALE, late=late)
    nodes.write_array(writer, tmp_path / "a", VALUES, {})
    nodes.write_group(writer, tmp_path / "g", {"version": 2})
    assert left == ([], [])
    assert (nodes.read_array(tmp_path / "a")[0] == VALUES).all()
    assert nodes.read_attributes(tmp_path / "g") == {"version": 2}
    assert files.names(writer.folder) == ["holder"]
