"""A run deletes and overwrites only what it wrote, and a store that cannot be written still answers."""

import errno
import os
import shutil
from pathlib import Path

import pytest
import zarr
from support.runs import ALONE, assert_same, point
from support.stores import DAMAGE, snapshot

from clik_hpc import InputError, open_run
from clik_hpc.pipeline.finished import StoredRun, is_final, prune
from clik_hpc.pipeline.run import run
from clik_hpc.pipeline.status import read_status


def plant(*paths):
    for path in paths:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"the user's {path.name}")
    return {path: path.read_bytes() for path in paths}


def refuse_new_folders(monkeypatch, number, unless=lambda: False):
    """As a read-only or a full file system does. The tests may run as root, whom no permission stops."""
    mkdir = Path.mkdir

    def refusing(path, *arguments, **options):
        if not (path.exists() or unless()):
            raise OSError(number, os.strerror(number), str(path))
        return mkdir(path, *arguments, **options)

    monkeypatch.setattr(Path, "mkdir", refusing)


def test_a_users_files_outlast_runs_repairs_and_pruning(finished, reference):
    ledger = StoredRun(finished).ledger
    damaged, sound = sorted(set(map(ledger.path, ledger.heads)))[:2]
    DAMAGE["empty metadata"](damaged)
    names = [
        ".run-all.sh",
        ".run-notes/holder",
        ".run-0123456789abcdef/a",
        ".lock",
        "states/notes",
        "states/a/c.0",
    ]
    names += ["rounds/notes", "rounds/99/a", "elements/a", "elements/b/c.0", "preview/plot.png", "problem/a"]
    planted = plant(*(finished / name for name in names), damaged / "a", sound / "a", sound.parent / "a")
    zarr.create_array(finished / "states/mine", shape=(2,), dtype="f8")[:] = 1
    planted |= snapshot(finished / "states/mine")
    DAMAGE["deleted chunk"](finished / "problem")
    assert_same(run(point(), finished, workers=ALONE), reference)
    assert prune(finished) > 0
    assert {path: path.read_bytes() for path in planted} == planted
    assert not list(finished.glob("states/*/[0-9]*/c.0"))


def test_a_users_group_in_the_place_of_ours_is_refused(finished):
    shutil.rmtree(finished / "result")
    zarr.create_group(finished / "result", attributes={"mine": 1})
    with pytest.raises(InputError, match="result was not written by clik-hpc"):
        run(point(), finished, workers=ALONE)
    assert zarr.open_group(finished / "result").attrs["mine"] == 1


def test_pruning_frees_a_full_disk(finished, reference, monkeypatch):
    size = sum(chunk.stat().st_size for chunk in finished.glob("states/*/*/c.0"))
    refuse_new_folders(monkeypatch, errno.ENOSPC, unless=lambda: not list(finished.glob("states/*/*/c.0")))
    assert prune(finished) == size
    assert read_status(finished).pruned and not list(finished.glob("states/*/*"))
    assert run(point(), finished, workers=ALONE) == reference


def test_a_pruned_run_answers_a_looser_tolerance(finished, reference, written):
    prune(finished)
    assert run(point(tolerance=0.05), finished, workers=ALONE) == reference
    assert read_status(finished).pruned and not written
    assert is_final(point(), finished) and not is_final(point(tolerance=1e-4), finished)


@pytest.mark.parametrize(("number", "error"), [(errno.EROFS, InputError), (errno.EDQUOT, OSError)])
def test_a_finished_store_answers_where_nothing_can_be_written(
    finished, reference, monkeypatch, number, error
):
    refuse_new_folders(monkeypatch, number)
    assert run(point(), finished, workers=ALONE) == reference
    assert run(point(tolerance=0.05), finished, workers=ALONE) == reference
    with pytest.raises(error, match=os.strerror(number)):
        run(point(modes=2), finished, workers=ALONE)


def truncate(path):
    path.write_bytes(path.read_bytes()[:200])


@pytest.mark.parametrize("harm", [truncate, Path.unlink])
def test_a_damaged_root_is_named(finished, harm):
    harm(finished / "zarr.json")
    for use in (read_status, open_run, prune, lambda store: run(point(), store, workers=ALONE)):
        with pytest.raises(InputError, match=f"{finished / 'zarr.json'} is damaged"):
            use(finished)


def test_a_damaged_result_is_named(finished):
    truncate(path := finished / "result/zarr.json")
    status = read_status(finished)
    assert status.state == "failed" and str(path) in status.message
    for use in (open_run, prune):
        with pytest.raises(InputError, match=f"{path} is damaged"):
            use(finished)


@pytest.mark.parametrize(
    "name", ["loop", "loop/run", "x" * 300, "new/" + "x" * 300], ids=lambda name: name[:8]
)
def test_a_path_that_cannot_be_used_is_named(tmp_path, name):
    (tmp_path / "loop").symlink_to("loop")
    with pytest.raises(InputError, match=f"cannot use the path {tmp_path / name}"):
        run(point(), tmp_path / name, workers=ALONE)
