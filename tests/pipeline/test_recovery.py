"""Damage, kills, signals and a full disk: the same call ends at the same answer, and repeats no work."""

import shutil
import signal

import pytest
from support.runs import (
    ALONE,
    assert_exact,
    assert_nothing_twice,
    assert_same,
    finish,
    outcomes,
    point,
    stamps,
    start,
)
from support.stores import DAMAGE

from clik_hpc._errors import InputError
from clik_hpc.contract.work import node_of
from clik_hpc.pipeline.finished import StoredRun
from clik_hpc.pipeline.run import Interrupted, WorkFailed, run
from clik_hpc.pipeline.status import read_status
from clik_hpc.store import lock, nodes
from clik_hpc.store.ledger import LiveLedger, StoredLedger, latest_series
from clik_hpc.store.states import DamagedState, States


def resume(store, reference, written):
    before, stored = stamps(store), set(StoredLedger(store).heads)
    written.clear()
    assert_same(run(point(), store, workers=ALONE), reference)
    assert stored
    assert written
    assert not stored & set(written)
    assert_nothing_twice(store, before)
    assert not list(store.glob(lock.FOLDER + "*"))


def inner_state(store):
    return next(b for b in latest_series(StoredLedger(store).rounds) if b.samples > 2).states[1]


def remove_arrays(store, states):
    """Returns all the states that they held."""
    ledger = StoredLedger(store)
    paths = set(map(ledger.path, states))
    for path in paths:
        shutil.rmtree(path)
    return [state for state in ledger.heads if ledger.path(state) in paths]


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_array_alone_is_made_again(finished, reference, written, damage):
    state, ledger = inner_state(finished), StoredLedger(finished)
    original, path = ledger.state(state).data, ledger.path(state)
    DAMAGE[damage](path)
    with pytest.raises(InputError, match="run the job again"):
        StoredRun(finished).load(state)
    before = {stamp for stamp in stamps(finished) if stamp[0].parent != path}
    assert_same(run(point(), finished, workers=ALONE), reference)
    assert written == [other for other in ledger.heads if ledger.path(other) == path]
    assert StoredRun(finished).load(state).data == pytest.approx(original)
    assert_nothing_twice(finished, before)


def test_truncated_evolution_goes_on_from_a_stored_state_bit_for_bit(store, written, single_samples):
    asked = point(max_bond_dimension=3, max_time=2)
    first = run(asked, store, workers=ALONE)
    branch = next(b for b in reversed(latest_series(StoredLedger(store).rounds)) if b.samples > 2)
    assert branch.time_step
    heads = StoredLedger(store).heads
    remove_arrays(store, branch.states[2:])
    written.clear()
    assert run(asked, store, workers=ALONE).modes == first.modes
    assert written == branch.states[2:]
    assert all(head.digest == heads[state].digest for state, head in StoredLedger(store).heads.items())


@pytest.mark.parametrize("damage", [None, "remade", "removed"])
def test_a_large_state_is_read_from_disk_site_by_site(finished, monkeypatch, damage):
    ledger, name = StoredLedger(finished), inner_state(finished)
    whole = ledger.state(name)
    monkeypatch.setattr("clik_hpc.store.states.RESIDENT_BYTES", 0)
    on_disk = ledger.state(name)
    if damage is None:
        assert (on_disk.data == whole.data).all()
        return
    samples = [(ledger.state(state), ledger.info(state)) for state in [(name[0], 0), name]]
    samples = [(mps.scaled(2), info) for mps, info in samples]
    remove_arrays(finished, [name])
    if damage == "remade":
        with lock.hold(finished) as writer:
            ledger.states.write(writer, (name[0], 0), samples)
    with pytest.raises(DamagedState, match="changed while it was read"):
        on_disk.tensors[1]


def test_states_left_on_disk_give_the_same_answer(store, monkeypatch, tmp_path):
    monkeypatch.setattr("clik_hpc.tasks.combine.has_complete_basis", lambda *_: False)
    resident = run(point(), tmp_path / "resident", workers=ALONE)
    monkeypatch.setattr("clik_hpc.store.states.RESIDENT_BYTES", 0)
    monkeypatch.setattr("clik_hpc.tasks.combine.MOST_COPIED", 0)
    assert_same(run(point(), store, workers=ALONE), resident)


def test_a_lost_state_is_made_again_from_its_lost_inputs(finished, reference, written):
    branch = next(b for b in reversed(latest_series(StoredLedger(finished).rounds)) if b.inputs)
    lost = remove_arrays(finished, [*branch.states, *branch.inputs])
    assert_same(run(point(), finished, workers=ALONE), reference)
    assert sorted(written) == sorted(lost)


def test_a_state_made_again_with_other_bytes_gets_new_elements(finished, reference, monkeypatch):
    state, write = inner_state(finished), States.write
    remove_arrays(finished, [state])

    def round_otherwise(self, writer, first, samples):
        return write(self, writer, first, [(mps.scaled(1 + 1e-13), info) for mps, info in samples])

    monkeypatch.setattr(States, "write", round_otherwise)
    before = stamps(finished)
    assert_same(run(point(), finished, workers=ALONE), reference)
    assert any("elements" in chunk.parts for chunk, *_ in stamps(finished) - before)
    assert_nothing_twice(finished, before)


def test_modes_are_not_built_from_a_state_that_was_made_again_otherwise(finished, reference):
    ledger = StoredLedger(finished)
    state = node_of(StoredRun(finished).vectors()[0][1].right[0].state)
    negated = ledger.state(state).scaled(-1), ledger.info(state)
    assert remove_arrays(finished, [state]) == [state]
    with lock.hold(finished) as writer:
        ledger.states.write(writer, state, [negated])
    with pytest.raises(InputError, match="Run the job again"):
        StoredRun(finished).vectors()
    assert_same(run(point(), finished, workers=ALONE), reference)
    assert StoredRun(finished).vectors()


def test_damage_during_a_run_is_repaired(store, reference, written, monkeypatch):
    add_round, damaged = LiveLedger.add_round, []

    def add_and_damage(ledger, round_, **options):
        add_round(ledger, round_, **options)
        if len(ledger.rounds) == 2:
            damaged.extend(ledger.heads)
            for path in set(map(ledger.path, damaged)):
                DAMAGE["flipped bit"](path)

    monkeypatch.setattr("clik_hpc.store.states.CACHE_BYTES", 0)
    monkeypatch.setattr(LiveLedger, "add_round", add_and_damage)
    assert_same(run(point(), store, workers=ALONE), reference)
    assert {state for state in written if written.count(state) > 1} == set(damaged)


def test_a_disk_that_spoils_every_write_ends_the_run(store, monkeypatch):
    write = States.write

    def spoil(self, writer, first, samples):
        heads = write(self, writer, first, samples)
        DAMAGE["flipped bit"](self.path(first, heads[first]))
        return heads

    monkeypatch.setattr("clik_hpc.store.states.CACHE_BYTES", 0)
    monkeypatch.setattr(States, "write", spoil)
    monkeypatch.setattr("clik_hpc.pipeline.driver.REPAIRS", 1)
    with pytest.raises(WorkFailed, match="stays unreadable"):
        run(point(), store, workers=ALONE)


def test_damaged_tiles_and_records_are_made_again(finished, reference, written):
    DAMAGE["truncated chunk"](nodes.children(finished / "elements")[0])
    DAMAGE["deleted chunk"](finished / "problem")
    for node in ("rounds/1", "result", "status", "states/" + inner_state(finished)[0]):
        DAMAGE["empty metadata"](finished / node)
    assert_same(run(point(), finished, workers=ALONE), reference)
    assert not written
    assert StoredRun(finished).vectors()


@pytest.mark.parametrize("number", [signal.SIGUSR1, signal.SIGTERM, signal.SIGINT])
def test_a_signal_stops_the_run(store, reference, written, monkeypatch, single_samples, number):
    handler, write = signal.getsignal(number), States.write

    def write_and_signal(*arguments):
        if len(written) == 3:
            signal.raise_signal(number)
        return write(*arguments)

    with monkeypatch.context() as patch, pytest.raises(Interrupted, match=number.name) as caught:
        patch.setattr(States, "write", write_and_signal)
        run(point(), store, workers=ALONE)
    assert caught.value.signal == number
    assert signal.getsignal(number) is handler
    assert read_status(store).state == "stopped"
    resume(store, reference, written)


def test_a_killed_driver(store, reference, written):
    assert finish(start(store, harm=[0, 5, "SIGKILL"])) == -signal.SIGKILL
    assert read_status(store).state == "stopped"
    resume(store, reference, written)


@pytest.mark.parametrize(("what", "status"), [("SIGKILL", -signal.SIGKILL), ("SIGTERM", 0)])
def test_a_run_that_ends_in_a_sweep_repeats_only_that_sweep(store, reference, written, what, status):
    assert finish(start(store, harm=[0, 5, what], in_sweep=True)) == status
    assert read_status(store).state == "stopped"
    cut_short = store.with_suffix(".sweep").read_text(), 0
    was_stored = cut_short in StoredLedger(store).heads
    resume(store, reference, written)
    assert (cut_short in written) != was_stored
    assert not (was_stored and what == "SIGKILL")


def test_a_full_disk(store):
    assert finish(start(store, harm=[0, 5, "fill"])) == 0
    assert outcomes(store)[0]["error"] == "OSError"
    assert read_status(store).state == "failed"
    before = stamps(store)
    assert before
    assert_exact(run(point(), store, workers=ALONE))
    assert_nothing_twice(store, before)
