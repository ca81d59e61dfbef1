import os
import stat
from pathlib import Path

import numpy as np
import pytest
import zarr
from support.stores import DAMAGE, INFO, branch, some_state

from clik_hpc.store import nodes
from clik_hpc.store.states import CACHE_BYTES, DamagedState, States

VALUES = np.arange(24).reshape(2, 3, 2, 2) * (1 + 2j)


@pytest.fixture
def states(tmp_path):
    nodes.write_group(tmp_path / "states", {})
    states = States(tmp_path)
    states.declare(branch("a"))
    return states


def test_zarr_reads_what_we_write(tmp_path):
    nodes.write_group(tmp_path, {"title": "ρ"})
    nodes.write_array(tmp_path / "tile", VALUES, {"images": (0, 1)})
    group = zarr.open_group(tmp_path, mode="r")
    array = group["tile"]
    assert group.attrs["title"] == "ρ"
    assert array.attrs["images"] == [0, 1]
    assert np.array_equal(array[:], VALUES)
    assert array.nchunks == 1
    assert [type(codec).__name__ for codec in array.compressors] == ["Crc32cCodec"]


def test_a_missing_chunk_is_not_zeros_even_to_zarr(tmp_path):
    nodes.write_array(tmp_path / "a", VALUES, {})
    DAMAGE["deleted chunk"](tmp_path / "a")
    assert np.isnan(zarr.open_array(tmp_path / "a", mode="r")[:]).all()


def test_an_array_of_zeros_has_its_chunk(tmp_path):
    nodes.write_array(tmp_path / "a", np.zeros(5, complex), {})
    assert np.array_equal(nodes.read_array(tmp_path / "a")[0], np.zeros(5))


@pytest.mark.parametrize("damage", DAMAGE)
def test_damage_is_detected_and_written_over(states, damage):
    state = some_state(0)
    states.write(("a", 0), state, INFO)
    DAMAGE[damage](states.path(("a", 0)))
    with pytest.raises(DamagedState) as caught:
        states.state(("a", 0))
    assert caught.value.state == ("a", 0)
    states.write(("a", 0), state, INFO)
    assert np.array_equal(states.state(("a", 0)).to_dense(), state.to_dense())


def test_a_chunk_of_another_array_is_detected(tmp_path):
    nodes.write_array(tmp_path / "a", VALUES, {})
    nodes.write_array(tmp_path / "b", 2 * VALUES, {})
    nodes.chunk_path(tmp_path / "b", 4).replace(nodes.chunk_path(tmp_path / "a", 4))
    with pytest.raises(nodes.Damaged):
        nodes.read_array(tmp_path / "a")


def test_files_are_synced_before_the_rename_and_the_directory_after(tmp_path, monkeypatch):
    calls, fsync, rename = [], os.fsync, Path.rename

    def note_sync(descriptor):
        calls.append("directory" if stat.S_ISDIR(os.fstat(descriptor).st_mode) else "file")
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", note_sync)
    monkeypatch.setattr(Path, "rename", lambda *paths: (calls.append("rename"), rename(*paths)))
    nodes.write_array(tmp_path / "a", VALUES, {})
    assert calls == ["file", "file", "directory", "rename", "directory"]


def test_a_failed_write_leaves_nothing(tmp_path, monkeypatch):
    nodes.write_group(tmp_path, {"kept": 1})

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        nodes.write_array(tmp_path / "a", VALUES, {})
    with pytest.raises(OSError, match="No space"):
        nodes.write_group(tmp_path, {"kept": 2})
    assert [path.name for path in tmp_path.iterdir()] == ["zarr.json"]
    assert nodes.read_attributes(tmp_path) == {"kept": 1}


def test_a_straggler_cannot_replace_a_state(states):
    first = states.write(("a", 0), some_state(0), INFO)
    assert states.write(("a", 0), some_state(1), INFO) == first
    assert np.array_equal(states.state(("a", 0)).to_dense(), some_state(0).to_dense())


def test_a_state_takes_three_inodes_and_no_shared_attributes(states):
    group = states.path(("a", 0)).parent
    before = (group / "zarr.json").stat()
    states.write(("a", 0), some_state(0), INFO)
    assert sorted(str(path.relative_to(group)) for path in group.rglob("*")) == [
        "0",
        "0/c.0",
        "0/zarr.json",
        "zarr.json",
    ]
    assert (group / "zarr.json").stat().st_ino == before.st_ino


def test_the_cache_is_bounded(states, monkeypatch):
    monkeypatch.setattr("clik_hpc.store.states.CACHE_BYTES", CACHE_BYTES // 1000)
    state = some_state(0)
    for k in range(20):
        states.write(("a", k), state, INFO)
    loaded = [states.state(("a", k)) for k in range(20)]
    assert states.state(("a", 19)) is loaded[19]
    assert states.state(("a", 0)) is not loaded[0]


def test_a_name_used_for_another_branch_starts_empty(states):
    states.write(("a", 0), some_state(0), INFO)
    states.declare(branch("a", samples=9))
    states.declare(branch("a", bond_dimension=4), listed=True)
    assert states.head(("a", 0))
    states.declare(branch("a", bond_dimension=4))
    assert states.head(("a", 0)) is None
