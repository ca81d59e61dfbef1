"""One process: starting, answering again, extending, refusing."""

import dataclasses
import json
import threading
import warnings

import numpy as np
import pytest
import zarr
from in_memory import run_in_memory
from support.runs import ALONE, assert_exact, assert_nothing_twice, assert_same, model, point, stamps
from support.stores import snapshot

from clik_hpc import InputError, Model, open_run
from clik_hpc.job.load import Point
from clik_hpc.pipeline import stopping
from clik_hpc.pipeline.finished import StoredRun, check_store, is_final, prune
from clik_hpc.pipeline.order import Order
from clik_hpc.pipeline.run import run
from clik_hpc.pipeline.scheduling.dispatch import Dispatcher
from clik_hpc.pipeline.status import read_status
from clik_hpc.recipes.agenda import Agenda
from clik_hpc.recipes.choice import REVISIONS
from clik_hpc.store import layout, lock
from clik_hpc.store.packing import pack


def test_the_answer_is_exact_and_that_of_a_run_in_memory(reference):
    assert_exact(reference)
    recipe, rounds, ledger = run_in_memory(Order(point()).problem, point().solver)
    assert len(rounds) > 1
    assert_same(reference, recipe.result(rounds, ledger))


def test_a_finished_run_is_known_where_the_mpo_is_rounded_otherwise(finished, reference, monkeypatch):
    own = Order(point()).problem.generator
    tensors = [dataclasses.replace(w, value=w.value * (1 + 2e-16)) for w in own.mpo.tensors]
    other = dataclasses.replace(own, mpo=dataclasses.replace(own.mpo, tensors=tuple(tensors)))
    assert pack(other) != pack(own)
    monkeypatch.setattr(type(point().model), "generator", lambda _: other)
    assert_same(Order(point()).stored_result(finished), reference)
    assert Order(point(tolerance=0.123)).stored_result(finished) is None


def test_small_tiles_give_the_same_answer(store, tiled, reference):
    assert_same(run(point(), store, workers=ALONE), reference)
    assert_nothing_twice(store, set())


def test_the_papers_recipe_computes_each_pair_once(store):
    asked = point(recipe="paper", tolerance=1e-2, time_step=None)
    assert_exact(run(asked, store, workers=ALONE), asked)
    assert_nothing_twice(store, set())


def test_a_run_needs_no_main_thread(finished, reference):
    results = []
    thread = threading.Thread(target=lambda: results.append(run(point(), finished, workers=ALONE)))
    thread.start()
    thread.join()
    assert results == [reference]


def test_zarr_reads_the_whole_store(finished, reference):
    group = zarr.open_group(finished, mode="r")
    request = group.attrs["requests"][-1]
    assert (group.attrs["clik_format"], group.attrs["identity"]["seed"]) == (3, 0)
    assert (request["job"], request["overrides"]) == ("# the job's text", ["solver.modes=1"])
    assert request["versions"]["numpy"] == np.__version__
    assert group["result"].attrs["result"] == reference.model_dump(mode="json")
    opened = StoredRun(finished)
    name, sample = max(opened.ledger.heads)
    array = group[f"states/{name}/{opened.ledger.heads[name, sample].array}"]
    last = array.attrs["samples"][-1]
    assert np.array_equal(array[last["structure"] - last["length"] :], opened.load((name, sample)).data)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert all(np.isfinite(tile[:]).all() for _, tile in group["elements"].arrays())


def test_a_stored_run_opens_without_its_model(finished, reference):
    opened = StoredRun(finished)
    assert opened.result == reference
    assert pack(opened.problem) == pack(Order(point()).problem)
    assert opened.vectors()[0][1].eigenvalue == pytest.approx(reference.modes[1].eigenvalue)
    status = opened.status
    assert (status.state, status.progress.gap) == ("converged", reference.gap)
    assert (status.progress.states, status.progress.elements_outstanding) == (len(opened.ledger.heads), 0)


def test_a_finished_run_answers_without_a_recipe(finished, reference, monkeypatch):
    monkeypatch.setattr("clik_hpc.pipeline.driver.make_recipe", None)
    assert is_final(point(max_wall_time=5), finished)
    assert run(point(max_wall_time=5), finished, workers=ALONE) == reference


@pytest.mark.parametrize("more", [{"modes": 4}, {"tolerance": 1e-7}])
def test_a_finished_run_extends(finished, more):
    before = stamps(finished)
    assert not is_final(point(**more), finished)
    assert_exact(run(point(**more), finished, workers=ALONE), point(**more))
    assert_nothing_twice(finished, before)


def test_a_run_at_its_limit_goes_on_when_the_limit_is_raised(store):
    starved, free = point(max_bond_dimension=5, max_time=2), point()
    assert not run(starved, store, workers=ALONE).converged
    assert is_final(starved, store)
    with pytest.raises(InputError, match="has not converged"):
        prune(store)
    before, rounds = stamps(store), StoredRun(store).rounds
    assert_exact(run(free, store, workers=ALONE), free)
    assert StoredRun(store).rounds[: len(rounds)] == rounds
    assert_nothing_twice(store, before)


def test_new_observables_reuse_the_states(finished):
    before = stamps(finished)
    asked = dataclasses.replace(point(), observables={"obdm": model().observable("bdag[i] * b[j]")})
    result = run(asked, finished, workers=ALONE)
    assert list(result.observables) == ["obdm"]
    assert_exact(result, asked)
    assert_nothing_twice(finished, before)


def test_the_wall_time_ends_a_run_with_its_best_values(store, reference, monkeypatch):
    late = property(lambda _: 100.0 * (store / "rounds/3").exists())
    with monkeypatch.context() as patch:
        patch.setattr(stopping.Stop, "elapsed", late)
        result = run(point(max_wall_time=50), store, workers=ALONE)
    assert not result.converged
    assert "max_wall_time" in result.notes[0]
    assert result.gap.value > 0
    assert read_status(store).state == "unconverged"
    assert not is_final(point(max_wall_time=50), store)
    with pytest.raises(InputError, match="has not converged"):
        prune(store)
    before = stamps(store)
    assert_same(run(point(), store, workers=ALONE), reference)
    assert_nothing_twice(store, before)


def test_the_wall_time_may_pass_before_any_value(store):
    result = run(point(max_wall_time=1e-9), store, workers=ALONE)
    assert (result.converged, result.gap, result.modes) == (False, None, [])
    assert "before any value" in result.notes[0]


def test_a_lower_limit_drops_the_unfinished_round(store):
    run(point(max_wall_time=1e-9), store, workers=ALONE)
    assert max(b.bond_dimension for b in StoredRun(store).ledger.rounds[0].series) > 3
    run(point(max_bond_dimension=3, max_time=2), store, workers=ALONE)
    assert max(b.bond_dimension for r in StoredRun(store).ledger.rounds for b in r.series) <= 3


def test_a_looser_tolerance_drops_the_unfinished_round(finished, monkeypatch):
    count = len(StoredRun(finished).ledger.rounds)

    def stop_in_a_new_round(self, rounds, step, complete=Dispatcher.complete):
        if len(self._ledger.rounds) > count:
            raise KeyboardInterrupt
        complete(self, rounds, step)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Dispatcher, "complete", stop_in_a_new_round)
        run(point(tolerance=1e-9), finished, workers=ALONE)
    assert len(StoredRun(finished).ledger.rounds) == count + 1
    assert_exact(run(point(tolerance=2 * point().solver.tolerance), finished, workers=ALONE))
    assert len(StoredRun(finished).ledger.rounds) == count


def test_an_unfinished_round_gives_way_to_a_narrower_plan(store, monkeypatch):
    def widened(self, rounds, ledger, plan=Agenda.plan):
        work = plan(self, rounds, ledger)
        wide = tuple(each.model_copy(update={"bond_dimension": 999}) for each in work.sweeps)
        return work.model_copy(update={"sweeps": wide}) if rounds else work

    def stop_in_the_second_round(self, rounds, step, complete=Dispatcher.complete):
        if len(self._ledger.rounds) > 1:
            raise KeyboardInterrupt
        complete(self, rounds, step)

    def widths():
        return [series.bond_dimension for work in StoredRun(store).ledger.rounds for series in work.series]

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Agenda, "plan", widened)
        patch.setattr(Dispatcher, "complete", stop_in_the_second_round)
        run(point(), store, workers=ALONE)
    assert 999 in widths()
    assert_exact(run(point(), store, workers=ALONE))
    assert 999 not in widths()


def test_progress_is_reported_and_readable_from_outside(store, monkeypatch):
    seen = []
    monkeypatch.setattr(
        "clik_hpc.pipeline.monitor.Throttle.run", lambda _, chore: chore() if len(seen) < 300 else None
    )
    run(point(), store, workers=ALONE, progress=lambda progress: seen.append((progress, read_status(store))))
    assert {status.state for _, status in seen} == {"running"}
    assert any(progress.elements_outstanding for progress, _ in seen)
    assert any(progress.gap for progress, _ in seen)
    assert any(status.result and not status.result.converged for _, status in seen)
    assert any(0 < branch.time <= branch.target_time for progress, _ in seen for branch in progress.branches)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda: dataclasses.replace(point(), model=model(1.01)), "a different model"),
        (lambda: point(seed=1), "seed = 0, not 1"),
        (lambda: point(recipe="paper"), "recipe = 'auto', not 'paper'"),
    ],
)
def test_another_job_is_refused(finished, other, message):
    before = snapshot(finished)
    with pytest.raises(InputError, match=message):
        run(other(), finished, workers=ALONE)
    with pytest.raises(InputError, match=message):
        check_store(other(), finished)
    assert not is_final(other(), finished)
    assert snapshot(finished) == before


def test_a_live_store_is_refused(finished):
    before = snapshot(finished)
    with lock.hold(finished):
        with pytest.raises(InputError, match="in use"):
            run(point(modes=3), finished, workers=ALONE)
        with pytest.raises(InputError, match="in use"):
            prune(finished)
    assert snapshot(finished) == before


@pytest.mark.parametrize(("change", "message"), [({"clik_format": 4}, "upgrade"), ({"pruned": 0}, "damaged")])
def test_an_unreadable_root_is_refused(finished, change, message):
    root = json.loads((finished / "zarr.json").read_text())
    root["attributes"] |= change
    (finished / "zarr.json").write_text(json.dumps(root))
    before = snapshot(finished)
    with pytest.raises(InputError, match=message):
        run(point(), finished, workers=ALONE)
    assert snapshot(finished) == before


def test_a_foreign_directory_or_a_file_is_refused(tmp_path):
    (tmp_path / "thesis.tex").write_text("precious")
    with pytest.raises(InputError, match=r"other files \(thesis.tex\)"):
        run(point(), tmp_path, workers=ALONE)
    with pytest.raises(InputError, match="is a file"):
        run(point(), tmp_path / "thesis.tex", workers=ALONE)
    with pytest.raises(InputError, match="cannot write"):
        run(point(), tmp_path / "thesis.tex" / "run", workers=ALONE)
    with pytest.raises(InputError, match="holds no run"):
        read_status(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["thesis.tex"]


def test_pruning_keeps_the_result_and_the_elements(finished, reference, written):
    tiles = {stamp for stamp in stamps(finished) if "elements" in stamp[0].parts}
    size = sum(chunk.stat().st_size for chunk in finished.glob("states/*/*/c.0"))
    assert prune(finished) == size
    assert stamps(finished) == tiles
    rounds = len(StoredRun(finished).rounds)
    assert len(list(finished.rglob("*"))) == 17 + 2 * rounds, "no inode is left for any state or tile"
    assert StoredRun(finished).result == reference
    assert run(point(), finished, workers=ALONE) == reference
    assert not written
    opened = StoredRun(finished)
    assert opened.status.pruned
    with pytest.raises(InputError, match="pruned"):
        opened.load(min(opened.ledger.heads))

    assert_exact(run(point(modes=2), finished, workers=ALONE), point(modes=2))
    assert_nothing_twice(finished, tiles)
    assert not read_status(finished).pruned


def test_another_release_judges_anew_from_the_stored_work(finished, reference, written, monkeypatch):
    monkeypatch.setattr("importlib.metadata.version", lambda _: "99")
    assert not is_final(point(), finished)
    assert_same(run(point(), finished, workers=ALONE), reference)
    assert is_final(point(), finished) and not written


def test_the_result_of_an_earlier_method_stands_until_there_is_a_new_one(finished, reference, monkeypatch):
    before, vectors = snapshot(finished / "states"), StoredRun(finished).vectors()
    monkeypatch.setitem(REVISIONS, "auto", 99)
    monkeypatch.setattr("importlib.metadata.version", lambda _: "99")
    with monkeypatch.context() as patch:
        late = property(lambda _: 100.0 * (finished / "stage-1/rounds/1").exists())
        patch.setattr(stopping.Stop, "elapsed", late)
        assert run(point(max_wall_time=50), finished, workers=ALONE).gap == reference.gap
    opened = StoredRun(finished)
    assert (opened.vectors(), opened.rounds) == (vectors, [])
    assert opened.load(vectors[0][1].right[0].state)
    assert_same(run(point(), finished, workers=ALONE), reference)
    assert StoredRun(finished).rounds and snapshot(finished / "states") == before
    prune(finished)
    assert not list(finished.glob("**/states/*/*"))


def test_a_cut_that_proves_too_low_is_raised_in_a_new_stage(store, monkeypatch):
    """A driven cavity's steady state is coherent, with ⟨n⟩ = 9 and ⟨n²⟩ = 90."""
    cavity = Model("boson", 1, hamiltonian="1.5 * (b[0] + bdag[0])", jumps="b[0]")
    asked = Point(cavity, observables={"n": cavity.observable("n[0]")})
    low, high = (cavity.with_cuts({"model.max_occupation": [cut]}) for cut in (10, 32))
    monkeypatch.setattr(Point, "first_model", lambda *_: low)
    monkeypatch.setattr(Point, "next_model", lambda _, model, result: high if model is low else None)
    result = run(asked, store, workers=ALONE)
    assert result.converged and result.observables["n"].re == pytest.approx(9, abs=1e-3)
    stages = layout.read_description(store).stages
    assert [stage.cuts for stage in stages] == [low.cuts, high.cuts]
    assert open_run(store, model=cavity).expect("n[0]**2").re == pytest.approx(90, rel=1e-3)
    assert run(asked, store, workers=ALONE) == result
    assert layout.read_description(store).stages == stages
