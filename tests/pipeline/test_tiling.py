"""What the paper's largest point would read and store, by the real tiling of states that are only counted."""

import numpy as np
import pytest
from support.command import ROOT, clik
from support.runs import ALONE, assert_nothing_twice, assert_same, point
from support.stores import INFO, branch

from clik_hpc.contract.work import Block, Round
from clik_hpc.pipeline.run import run
from clik_hpc.pipeline.scheduling import executor
from clik_hpc.pipeline.scheduling.backlog import Backlog
from clik_hpc.pipeline.scheduling.tiling import BAND, tile_shape
from clik_hpc.pipeline.scheduling.workers import Workers
from clik_hpc.store.ledger import StoredLedger, most_inodes
from clik_hpc.store.states import Head

STATE_BYTES = 435 * 10**6


@pytest.mark.parametrize(("memory", "held"), [(4.5e9, 7), (16e9, 32)])
def test_a_large_state_is_read_once_for_many_elements(tmp_path, memory, held):
    """States arrive one by one while 16 places wait for elements."""
    series = tuple(branch(name, 100) for name in "abcd")
    states = tuple(state for each in series for state in each.states)
    ledger = StoredLedger(tmp_path)
    backlog = Backlog(
        [Round(branches=series, blocks=(Block(bras=states, kets=states, images=(0,)),))], ledger
    )
    reads = pairs = 0
    for count, state in enumerate(sorted(states, key=lambda state: state[1]), 1):
        ledger.heads[state] = Head(INFO, digest=1, size=STATE_BYTES, array=state[1], structure=0)
        settings = {"state_bytes": STATE_BYTES, "pair_seconds": 5.0, "more_states": count < len(states)}
        while tile := backlog.take_tile(tile_shape(share=backlog.pairs / 16, threads=1, **settings)):
            bras, kets = executor.groups(tile, STATE_BYTES, 1, memory)
            assert (max(map(len, bras)) + max(map(len, kets)) + 2) * STATE_BYTES <= memory
            reads += len(tile.bras) + len(bras) * len(tile.kets)
            pairs += len(tile.bras) * len(tile.kets)
    assert pairs == len(states) ** 2
    print(f"{reads / pairs:.3f} reads for each pair")
    assert reads < 1.3 * pairs * (1 / held + 1 / BAND), "near the least that bands of this size allow"


@pytest.mark.parametrize("cores", [1, 3])
def test_states_that_pass_through_a_small_memory_give_the_same_answer(
    store, reference, tiled, monkeypatch, cores
):
    shapes = []
    tile = executor.elements.tile
    monkeypatch.setattr("clik_hpc.pipeline.scheduling.tiling.LARGE_STATE", 0)
    monkeypatch.setattr(executor, "KET_BYTES", 0)
    monkeypatch.setattr(
        executor, "groups", lambda block, _, threads, __, of=executor.groups: of(block, 1, threads, 9)
    )
    monkeypatch.setattr("clik_hpc.pipeline.scheduling.pool.processes_that_fit", lambda *_: 1)
    monkeypatch.setattr("clik_hpc.pipeline.scheduling.pool.WORTH_GIVEN_CORES", -1)
    monkeypatch.setattr(
        executor.elements,
        "tile",
        lambda p, bras, kets, i: (shapes.append((len(bras), len(kets))), tile(p, bras, kets, i))[1],
    )
    assert_same(run(point(), store, workers=Workers(cores=cores)), reference)
    assert_nothing_twice(store, set())
    assert 1 < np.max(shapes) <= 6


@pytest.mark.parametrize("recipe", ["auto", "paper"])
def test_check_counts_the_inodes_of_the_papers_largest_point(recipe):
    largest = ["--set=scan.L=[40]", "--set=scan.U=[0.0]", f'--set=solver.recipe="{recipe}"', "--json"]
    (found,) = clik("check", ROOT / "jobs/paper/gap-scaling.toml", *largest).json["runs"]
    assert 100 < found["inodes"] < 20_000


def test_a_store_takes_no_more_inodes_than_are_counted(store, single_samples, tiled):
    run(point(), store, workers=ALONE)
    counted = most_inodes(len(StoredLedger(store).heads))
    assert counted / 3 < len(list(store.rglob("*"))) < counted
