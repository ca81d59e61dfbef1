import itertools
from collections import Counter

import numpy as np
import pytest
from support.stores import INFO, branch

from clik_hpc.contract.work import Block, Round, Start, Term
from clik_hpc.pipeline.scheduling.backlog import Backlog, TileShape
from clik_hpc.store.elements import Tile
from clik_hpc.store.ledger import StoredLedger
from clik_hpc.store.states import Head

HEAD = Head(INFO, digest=1, size=100, array=0, structure=0)


def pairs_of(block):
    return list(itertools.product(block.bras, block.kets))


def as_tile(block):
    bras, kets = (tuple((*state, HEAD.digest) for state in side) for side in (block.bras, block.kets))
    return Tile(bras, kets, block.images, np.ones((len(bras), len(kets), 1, 2), complex), 0.0)


@pytest.mark.parametrize("seed", range(20))
def test_every_pair_is_handed_out_once_and_only_when_its_states_are_stored(tmp_path, seed):
    rng = np.random.default_rng(seed)
    branches = tuple(branch(f"b{k}", int(rng.integers(1, 8))) for k in range(4))
    states = [state for b in branches for state in b.states]

    def some():
        return tuple(states[k] for k in rng.permutation(len(states))[: rng.integers(1, len(states) + 1)])

    blocks = tuple(Block(bras=some(), kets=some(), images=(0,)) for _ in range(3))
    rounds, ledger = [Round(branches=branches, blocks=blocks)], StoredLedger(tmp_path)
    backlog, running, handed = Backlog(rounds, ledger), [], Counter()
    for k in rng.permutation(len(states)):
        ledger.heads[states[k]] = HEAD
        most = int(rng.integers(1, 30))
        while tile := backlog.take_tile(TileShape(most, 5, 5)):
            assert len(pairs_of(tile)) <= most
            assert max(len(tile.bras), len(tile.kets)) <= 5
            assert all(state in ledger.heads for state in tile.bras + tile.kets)
            handed.update(pairs_of(tile))
            running.append(tile)
        while running and rng.random() < 0.7:
            ledger.table.add(as_tile(running.pop(0)))
        if rng.random() < 0.3:
            backlog = Backlog(rounds, ledger, running)
    assert handed == Counter({pair for block in blocks for pair in pairs_of(block)})


def test_a_grown_block_costs_only_its_new_rows_and_columns(tmp_path):
    long, ledger = branch("a", 10), StoredLedger(tmp_path)
    ledger.heads.update(dict.fromkeys(long.states, HEAD))
    old, new = (Block(bras=tuple(long.states[:n]), kets=tuple(long.states[:n]), images=(0,)) for n in (8, 10))
    ledger.table.add(as_tile(old))
    backlog = Backlog([Round(branches=(long,), blocks=(new,))], ledger)
    tiles = list(iter(lambda: backlog.take_tile(TileShape(np.inf, np.inf, np.inf)), None))
    assert [(len(tile.bras), len(tile.kets)) for tile in tiles] == [(2, 10), (8, 2)]


def test_ranges_fill_the_gaps_costliest_first_once_their_inputs_are_there(tmp_path):
    start = Start(kind="combination", terms=(Term(state=("a", 1), coefficient=(1, 0)),))
    branches = (branch("a", 6), branch("b", 3, start=start, bond_dimension=64))
    ledger = StoredLedger(tmp_path)
    ledger.heads.update(dict.fromkeys([("a", 0), ("a", 2), ("a", 3)], HEAD))
    backlog = Backlog([Round(branches=branches, blocks=())], ledger)
    ranges = [(each.series.name, each.first, each.until) for each in iter(backlog.take_range, None)]
    assert ranges == [("a", 4, 6), ("a", 1, 2)]
    ledger.heads["a", 1] = HEAD
    assert backlog.take_range().series.name == "b"
    assert not backlog
