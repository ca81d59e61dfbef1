import numpy as np
import pytest
from support.stores import DAMAGE

from clik_hpc.store import nodes
from clik_hpc.store.elements import MOST_ARRAYS, ElementTable, Tile, TileLog, read_tiles
from clik_hpc.store.files import Writer


@pytest.fixture
def log(writer):
    nodes.write_group(writer, writer.store / "elements", {})
    return TileLog(writer)


def store_one(log, number):
    log.add(Tile((("a", number, 1),), (("a", 1, 1),), (0,), np.full((1, 1, 1, 2), number, complex), 0.0))
    log.flush()


def stored_numbers(directory):
    return sorted(tile.values[0, 0, 0, 0].real for tile in read_tiles(directory))


@pytest.mark.parametrize("seed", range(10))
def test_blocks_are_put_together_from_any_tiles(tmp_path, log, seed):
    rng = np.random.default_rng(seed)
    versions = [("b", k, 7) for k in range(12)]
    truth = rng.normal(size=(12, 12, 2, 2)) + 1j * rng.normal(size=(12, 12, 2, 2))
    known = np.full_like(truth, np.nan)
    for _ in range(6):
        rows, columns = (rng.permutation(12)[: rng.integers(1, 7)] for _ in range(2))
        known[np.ix_(rows, columns)] = values = truth[np.ix_(rows, columns)]
        bras, kets = (tuple(versions[k] for k in side) for side in (rows, columns))
        log.add(Tile(bras, kets, (0, 2), values, 0.0))
        if rng.random() < 0.5:
            log.flush()
    log.flush()
    table = ElementTable(read_tiles(tmp_path))

    rows, columns = rng.integers(12, size=9), rng.integers(12, size=7)
    bras, kets = [versions[k] for k in rows], [versions[k] for k in columns]
    np.testing.assert_array_equal(table.gather(bras, kets, (0, 2)), known[np.ix_(rows, columns)])
    np.testing.assert_array_equal(table.gather(bras, kets, (2,)), known[np.ix_(rows, columns)][:, :, 1:])
    assert np.isnan(table.gather(bras, kets, (0, 1))).all()


def test_elements_hold_only_for_the_bytes_they_came_from():
    table = ElementTable()
    table.add(Tile((("a", 0, 1),), (("a", 1, 1),), (0,), np.ones((1, 1, 1, 2), complex), 0.0))
    gathered = table.gather([("a", 0, 1), ("a", 0, 2), None], [("a", 1, 1)], (0,))
    assert np.isnan(gathered[:, 0, 0, 0]).tolist() == [False, True, True]


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_array_is_left_out(tmp_path, log, damage):
    store_one(log, 0)
    DAMAGE[damage](nodes.children(tmp_path / "elements")[0])
    assert not read_tiles(tmp_path)
    assert not log.load()
    unmarked = damage == "empty metadata"  # so nothing shows that it is ours to delete
    assert len(nodes.children(tmp_path / "elements")) == unmarked


def test_the_count_of_arrays_is_bounded(tmp_path, log):
    for number in range(2 * MOST_ARRAYS):
        store_one(log, number)
        assert len(nodes.children(tmp_path / "elements")) <= MOST_ARRAYS
    assert stored_numbers(tmp_path) == list(range(2 * MOST_ARRAYS))


def test_a_merge_that_was_cut_short_neither_loses_nor_doubles(tmp_path, log, monkeypatch):
    for number in range(3):
        store_one(log, number)
    with monkeypatch.context() as patch, pytest.raises(TypeError):
        patch.setattr(Writer, "remove", None)
        log.merge_all()
    assert len(nodes.children(tmp_path / "elements")) == 4
    assert stored_numbers(tmp_path) == [0, 1, 2]
    assert len(log.load()) == 3
    assert len(nodes.children(tmp_path / "elements")) == 1
