import numpy as np
import pytest
from support.stores import DAMAGE

from clik_hpc.store import nodes
from clik_hpc.store.elements import ElementTable, Tile, read_tiles, write_tile


@pytest.mark.parametrize("seed", range(10))
def test_blocks_are_put_together_from_any_tiles(tmp_path, seed):
    rng = np.random.default_rng(seed)
    versions = [("b", k, 7) for k in range(12)]
    truth = rng.normal(size=(12, 12, 2, 2)) + 1j * rng.normal(size=(12, 12, 2, 2))
    known = np.full_like(truth, np.nan)
    nodes.write_group(tmp_path / "elements", {})
    for _ in range(6):
        rows, columns = (rng.permutation(12)[: rng.integers(1, 7)] for _ in range(2))
        known[np.ix_(rows, columns)] = values = truth[np.ix_(rows, columns)]
        bras, kets = (tuple(versions[k] for k in side) for side in (rows, columns))
        write_tile(tmp_path, Tile(bras, kets, (0, 2), values, 0.0))
    table = ElementTable()
    for tile in read_tiles(tmp_path):
        table.add(tile)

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
def test_a_damaged_tile_is_left_out(tmp_path, damage):
    nodes.write_group(tmp_path / "elements", {})
    write_tile(tmp_path, Tile((("a", 0, 1),), (("a", 1, 1),), (0,), np.ones((1, 1, 1, 2), complex), 0.0))
    DAMAGE[damage](nodes.children(tmp_path / "elements")[0])
    assert not list(read_tiles(tmp_path, remove_damaged=True))
    assert not nodes.children(tmp_path / "elements")
