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
def states(writer, tmp_path):
    nodes.write_group(writer, tmp_path / "states", {})
    states = States(tmp_path)
    states.declare(writer, branch("a"), listed=False)
    return states


def test_zarr_reads_what_we_write(writer, tmp_path):
    nodes.write_group(writer, tmp_path, {"title": "ρ"})
    nodes.write_array(writer, tmp_path / "tile", VALUES, {"images": (0, 1)})
    group = zarr.open_group(tmp_path, mode="r")
    array = group["tile"]
    assert group.attrs["title"] == "ρ"
    assert array.attrs["images"] == [0, 1]
    assert np.array_equal(array[:], VALUES)
    assert array.nchunks == 1
    assert [type(codec).__name__ for codec in array.compressors] == ["Crc32cCodec"]


def test_a_missing_chunk_is_not_zeros_even_to_zarr(writer, tmp_path):
    nodes.write_array(writer, tmp_path / "a", VALUES, {})
    DAMAGE["deleted chunk"](tmp_path / "a")
    assert np.isnan(zarr.open_array(tmp_path / "a", mode="r")[:]).all()


def test_an_array_of_zeros_has_its_chunk(writer, tmp_path):
    nodes.write_array(writer, tmp_path / "a", np.zeros(5, complex), {})
    assert np.array_equal(nodes.read_array(tmp_path / "a")[0], np.zeros(5))


@pytest.mark.parametrize("damage", DAMAGE)
def test_damage_is_detected_and_written_over(writer, states, damage):
    state, first = some_state(0), ("a", 0)
    head = states.write(writer, first, [(state, INFO)])[first]
    DAMAGE[damage](states.path(first, head))
    with pytest.raises(DamagedState) as caught:
        States(writer.store).read(first, head)
    assert caught.value.state == first
    states.write(writer, first, [(state, INFO)])
    assert np.array_equal(States(writer.store).read(first, head).to_dense(), state.to_dense())


def test_a_chunk_of_another_array_is_detected(writer, tmp_path):
    nodes.write_array(writer, tmp_path / "a", VALUES, {})
    nodes.write_array(writer, tmp_path / "b", 2 * VALUES, {})
    nodes.chunk_path(tmp_path / "b", 4).replace(nodes.chunk_path(tmp_path / "a", 4))
    with pytest.raises(nodes.Damaged):
        nodes.read_array(tmp_path / "a")


def test_files_are_synced_before_the_rename_and_the_directory_after(writer, tmp_path, monkeypatch):
    calls, fsync, rename = [], os.fsync, Path.rename

    def note_sync(descriptor):
        calls.append("directory" if stat.S_ISDIR(os.fstat(descriptor).st_mode) else "file")
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", note_sync)
    monkeypatch.setattr(Path, "rename", lambda *paths: (calls.append("rename"), rename(*paths)))
    nodes.write_array(writer, tmp_path / "a", VALUES, {})
    assert calls == ["file", "file", "directory", "rename", "directory"]


def test_a_failed_write_leaves_nothing(writer, tmp_path, monkeypatch):
    nodes.write_group(writer, tmp_path, {"kept": 1})

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=f"No space left on device when .* wrote to {tmp_path}"):
        nodes.write_array(writer, tmp_path / "a", VALUES, {})
    with pytest.raises(OSError, match="No space"):
        nodes.write_group(writer, tmp_path, {"kept": 2})
    assert {path.name for path in tmp_path.rglob("*")} == {"zarr.json", writer.folder.name, "holder"}
    assert nodes.read_attributes(tmp_path) == {"kept": 1}


def test_a_straggler_cannot_replace_a_state(writer, states):
    first = states.write(writer, ("a", 0), [(some_state(0), INFO)])
    assert states.write(writer, ("a", 0), [(some_state(1), INFO)] * 2) == first
    for reader in (states, States(writer.store)):
        assert np.array_equal(reader.read(("a", 0), first["a", 0]).to_dense(), some_state(0).to_dense())


def test_samples_share_three_inodes_and_keep_their_own_records(writer, states):
    group = states.root / "a"
    before = (group / "zarr.json").stat()
    gauges = [((0.0, 0.5),), ((0.0, 0.5),), ()]
    samples = [(some_state(k), INFO.model_copy(update={"gauge": gauge})) for k, gauge in enumerate(gauges)]
    heads = states.write(writer, ("a", 2), samples)
    found = sorted(str(path.relative_to(group)) for path in group.rglob("*"))
    assert found == ["2", "2/c.0", "2/zarr.json", "zarr.json"]
    assert (group / "zarr.json").stat().st_ino == before.st_ino
    reader = States(writer.store)
    assert [stored for _, stored, _ in reader.arrays("a")] == [heads]
    for k, (mps, info) in enumerate(samples):
        assert heads["a", 2 + k].info == info
        assert np.array_equal(reader.read(("a", 2 + k), heads["a", 2 + k]).data, mps.data)


def test_the_cache_is_bounded(writer, states, monkeypatch):
    monkeypatch.setattr("clik_hpc.store.states.CACHE_BYTES", CACHE_BYTES // 1000)
    heads = {}
    for k in range(20):
        heads |= states.write(writer, ("a", k), [(some_state(0), INFO)])
    loaded = [states.read(*entry) for entry in heads.items()]
    assert states.read(("a", 19), heads["a", 19]) is loaded[19]
    assert states.read(("a", 0), heads["a", 0]) is not loaded[0]


def test_a_name_used_for_another_series_starts_empty(writer, states):
    states.write(writer, ("a", 0), [(some_state(0), INFO)])
    states.declare(writer, branch("a", samples=9), listed=False)
    states.declare(writer, branch("a", bond_dimension=4), listed=True)
    assert list(states.arrays("a"))
    states.declare(writer, branch("a", bond_dimension=4), listed=False)
    assert not list(states.arrays("a"))
