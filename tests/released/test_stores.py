"""A store that a release wrote opens, whole, in every later one. `freeze.py` wrote these."""

import os
import tarfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import qutip
import scipy.linalg
from support.command import clik
from support.stores import snapshot

from clik_hpc import InputError, Model, open_run, solve
from clik_hpc.job.load import Job
from clik_hpc.migration.upgrade import upgrade
from clik_hpc.pipeline.finished import check_store, is_final, prune
from clik_hpc.pipeline.order import Order
from clik_hpc.store import layout, lock
from clik_hpc.store.files import Writer

HERE = Path(__file__).parent
RELEASES = sorted({archive.parent.name for archive in HERE.glob("*/*.tar.xz")})
ROUNDING = 1e-9


def unpack(release, name, folder):
    with tarfile.open(HERE / release / f"{name}.tar.xz") as archive:
        archive.extractall(folder / name, filter="data")
    for holder in (*folder.rglob(".lock"), *folder.rglob("holder")):
        os.utime(holder, (0, 0))  # silent for long, whatever this machine's clock says
    return folder / name


@pytest.fixture(params=RELEASES)
def thaw(request, tmp_path):
    return lambda name: unpack(request.param, name, tmp_path)


def job_of(store):
    return HERE / "jobs" / f"{store.name.partition('-')[0]}.toml"


class Fermions:
    """C_ij = ⟨c†_j c_i⟩ obeys dC/dt = X C + C X† + G, and the slowest modes of sector 0 are x_a + x_b*."""

    damping = 0.2j * (np.eye(9, k=1) + np.eye(9, k=-1)) - np.diag(0.8 + np.arange(9)) / 2
    correlations = scipy.linalg.solve_continuous_lyapunov(damping, -0.3 * np.eye(9) + 0j)
    values, orbitals = np.linalg.eig(damping)
    sums = np.add.outer(values, values.conj()).ravel()
    slow_orbital = orbitals[:, values.real.argmax()]


class Dense:
    """By QuTiP, on the states with the right number of particles."""

    def __init__(self, model, particles=None):
        self.generator = qutip.liouvillian(*model.to_qutip())
        levels = self.generator.dims[0][0]
        kept = np.array([particles in (None, sum(state)) for state in np.ndindex(*levels)])
        entries = np.flatnonzero(np.outer(kept, kept))
        self.values = np.linalg.eigvals(self.generator.full()[np.ix_(entries, entries)])

    def residual(self, operator, value, side):
        generator, value = (
            (self.generator, value) if side == "right" else (self.generator.dag(), np.conj(value))
        )
        vector = qutip.operator_to_vector(operator)
        return (generator @ vector - value * vector).norm() / vector.norm()


def dense(store, point=0):
    job = job_of(store)
    return Dense(Job(job.read_text()).point(point).model, 2 if job.stem in ("bosons", "paper") else None)


def assert_right(solution, store, point=0):
    """The listed modes are the slowest, within three errors."""
    exact = (
        Fermions.sums
        if "fermions" in store.name
        else np.array(sorted(dense(store, point).values, key=abs)[1:])
    )
    rates = np.unique(-exact.real.round(9))
    for mode, rate in zip(solution.modes[1:], rates, strict=False):
        assert max(np.abs(exact - mode.eigenvalue).min(), abs(mode.re + rate)) <= 3 * mode.error + ROUNDING
    assert abs(solution.gap.value - rates[0]) <= 3 * solution.gap.error + ROUNDING
    if "fermions" in store.name:
        assert_within(solution.observables["density"], np.diag(Fermions.correlations))


def assert_within(observable, exact):
    assert np.all(np.abs(observable[:] - exact) <= 3 * np.array(observable.error) + ROUNDING)


def assert_modes_are_states(solution, truth, accuracy):
    for number, mode in enumerate(solution.modes):
        right, left = (solution.to_qutip(number, side=side) for side in ("right", "left"))
        assert truth.residual(right, mode.eigenvalue, "right") < accuracy
        assert truth.residual(left, mode.eigenvalue, "left") < accuracy
        assert (left.dag() * right).tr() == pytest.approx(1, abs=accuracy)


def assert_analyses_repeat(solution, state):
    """What is computed from the states now is what the release computed from them."""
    stored, found = solution.analysis["overlaps"]["edge"], solution.overlaps(state).model_dump()
    for side in ("left", "right"):
        for then, now in zip(stored[side], found[side], strict=True):
            assert abs(now["value"] - then["value"]) <= now["error"] + then["error"] + ROUNDING
            assert now["error"] <= 10 * then["error"] + ROUNDING


@pytest.mark.parametrize(("name", "accuracy"), [("bosons", 1e-8), ("paper", 3e-2)])
def test_a_small_sector_opens(thaw, name, accuracy):
    before = snapshot(store := thaw(name))
    solution = open_run(store)
    assert solution.converged
    assert_right(solution, store)
    assert_modes_are_states(solution, dense(store), accuracy)
    assert_analyses_repeat(solution, [2, 0, 0])
    assert_within(solution.expect("bdag[i] * b[j]"), solution.observables["obdm"][:])
    occupation = solution.analysis["correlations"]["obdm"]["occupation"]
    assert abs(solution.correlations("obdm").occupation.value - occupation["value"]) <= occupation["error"]
    assert solution.exact_distance().final.right[1] < accuracy
    assert solution.state(solution.branches[-1].name, 0).norm() == pytest.approx(1)
    assert snapshot(store) == before


def test_a_truncated_sector_opens(thaw):
    solution = open_run(store := thaw("fermions"))
    assert_right(solution, store)
    assert_analyses_repeat(solution, [1] + [0] * 8)
    bonds = solution.expect("cdag[i] * c[i+1]")
    assert_within(bonds, np.diag(Fermions.correlations, -1))
    assert np.max(bonds.error) < 10 * np.max(solution.observables["density"].error)
    profile, weights = solution.mode_expectations("density").modes[1], np.abs(Fermions.slow_orbital) ** 2
    assert_within(profile, weights * profile[0] / weights[0])
    right, left = solution.mode(1), solution.mode(1, side="left")
    assert left.H @ right == pytest.approx(1, abs=1e-4)
    assert left.H @ solution.mpo().apply(right) == pytest.approx(Fermions.sums.real.max(), rel=1e-4)
    assert abs(left.H @ solution.mode(0)) < 1e-4


def test_a_campaign_opens_and_extends(thaw):
    store = thaw("campaign")
    for point, label in enumerate(["field=1", "field=-1"]):
        solution = open_run(store / label)
        assert solution.modes[1].sector == 1
        assert_modes_are_states(solution, dense(store, point), 1e-8)
    runs = clik("run", job_of(store), "--out", store, "--set", "solver.modes=2", "--json").json["runs"]
    assert [len(run["modes"]) for run in runs] == [3, 3]
    assert_right(open_run(store / "field=-1"), store, point=1)


def test_a_killed_run_opens_with_what_it_had(thaw):
    solution = open_run(thaw("fermions-killed"))
    assert not solution.converged
    assert abs(solution.gap.value + Fermions.sums.real.max()) <= solution.gap.error
    assert_within(solution.expect("n[i]"), np.diag(Fermions.correlations))
    with pytest.raises(InputError, match="no values yet"):
        open_run(thaw("bosons-killed"))


@pytest.mark.parametrize("name", ["bosons-pruned", "fermions-pruned"])
def test_a_pruned_run_keeps_its_result(thaw, name):
    solution = open_run(store := thaw(name))
    assert_right(solution, store)
    with pytest.raises(InputError, match="pruned"):
        solution.mode(1)


@pytest.mark.parametrize(
    ("name", "state"),
    [
        ("bosons", "converged"),
        ("bosons-killed", "stopped"),
        ("fermions-killed", "stopped"),
        ("fermions-pruned", "converged"),
        ("paper", "converged"),
        ("campaign", "converged"),
    ],
)
def test_status_and_report(thaw, name, state):
    store = thaw(name)
    status = clik("status", store, "--json").json
    assert {run["state"] for run in status.get("runs", [status])} == {state}
    assert state in clik("status", store).stdout
    if name in ("fermions-pruned", "campaign"):
        assert clik("report", store).status == 0
        assert "spectrum" in (store / "report/index.html").read_text()


@pytest.mark.parametrize(
    ("name", "modes", "tolerance"),
    [
        ("bosons", 3, 1e-9),
        ("bosons-killed", 2, 1e-3),
        ("bosons-pruned", 3, 1e-3),
        ("fermions-killed", 1, 1e-2),
        ("fermions-pruned", 1, 1e-2),
        ("paper", 1, 1e-4),
    ],
)
def test_a_run_resumes_or_extends(thaw, name, modes, tolerance):
    store = thaw(name)
    settings = [f"--set=solver.{key}" for key in (f"modes={modes}", f"tolerance={tolerance}")]
    settings += ["--set=solver.max_bond_dimension=1024"] * (modes > 1)  # that release's default
    ended = clik("run", job_of(store), "--out", store, "--cores", 1, *settings)
    assert ended.status == 0, ended.stdout + ended.stderr
    solution = open_run(store)
    assert len(solution.modes) == modes + 1 and solution.gap.error <= tolerance * solution.gap.value
    assert_right(solution, store)
    assert not solution.analysis.get("skipped")
    assert solution.mode(modes, side="left").H @ solution.mode(modes) == pytest.approx(1, abs=1e-2)


@pytest.mark.parametrize("name", ["bosons", "fermions", "fermions-pruned"])
def test_an_extension_that_runs_out_of_time_keeps_the_result(thaw, name):
    before = open_run(store := thaw(name))
    settings = ["--set=solver.modes=3", "--set=solver.max_wall_time=1e-6"]
    assert clik("run", job_of(store), "--out", store, "--cores", 1, *settings).status == 3
    after = open_run(store)
    assert (after.gap, after.eigenvalues.tolist()) == (before.gap, before.eigenvalues.tolist())
    if "pruned" not in name:
        assert after.mode(1).H @ before.mode(1) == pytest.approx(1, abs=1e-4)


def test_the_sweeps_of_a_mirror_symmetric_chain_open(tmp_path):
    solution = open_run(store := unpack("8fb948a", "mirror", tmp_path))
    assert {mode.mirror for mode in solution.modes[1:]} == {1, -1}
    assert_right(solution, store)
    assert_modes_are_states(solution, dense(store), 1e-3)
    assert_analyses_repeat(solution, [1, 0, 0, 0])
    distance = solution.exact_distance()
    assert max(distance.final.right + distance.final.left) < 1e-3 and not distance.history


def test_a_job_that_is_now_refused_opens_whole(tmp_path):
    solution = open_run(unpack("8fb948a", "mistake", tmp_path))
    meant = Model("spin-1/2", 3, hamiltonian=["X[i] * X[i+1]", "0.8 * (Z[0] + Z[1])"], jumps="Sm[i]")
    assert_modes_are_states(solution, Dense(meant), 1e-8)
    assert_within(solution.expect("Z[i]"), solution.observables["z"][:])


def test_a_store_from_python_knows_its_model_however_it_is_spelt(tmp_path):
    def model(field=0.8, rate=1.0):
        hamiltonian = ["h * (2 * n[i] - 1)", "(Sp[i] + Sm[i]) * X[i+1]"]
        rates = {"operators": "Sm[i]", "rates": [1, 1, rate]}
        return Model("spin-1/2", 3, hamiltonian=hamiltonian, dissipators=rates, parameters={"h": field})

    store = unpack("8fb948a", "python", tmp_path)
    assert_within(open_run(store).expect("Z[i]"), open_run(store).observables["z"][:])
    assert open_run(store).mode(1).norm() > 0
    for _ in ("as it was written", "migrated"):
        assert_modes_are_states(open_run(store, model=model()), Dense(model()), 1e-8)
        for edited in (model(field=0.81), model(rate=1 + 1e-10)):
            with pytest.raises(InputError, match="different model"):
                open_run(store, model=edited)
            with pytest.raises(InputError, match="different model"):
                solve(edited, directory=store)
        assert len(solve(model(), modes=3, directory=store, cores=1).modes) == 4


@pytest.mark.parametrize(
    "edit", ["gamma=20000", "gamma=10000.001", "omega=2.7000000000001e15", "dephasing=0.01"]
)
def test_an_edit_of_a_small_term_is_refused(tmp_path, edit):
    job = job_of(store := unpack("8fb948a", "atom", tmp_path)).read_text()
    check_store(Job(job).point(0), store)
    with pytest.raises(InputError, match="different model"):
        check_store(Job(job, [f"parameters.{edit}"]).point(0), store)


def test_an_old_result_is_not_handed_back(tmp_path):
    """That release gave the gap of γ = 10,000 for γ = 20,000, and stored it so."""
    store = unpack("8fb948a", "atom-edited", tmp_path)
    assert open_run(store).gap.value == pytest.approx(5250)
    ended = clik("run", job_of(store), "--out", store, "--set=parameters.gamma=20000.0", "--json")
    assert ended.json["gap"]["value"] == pytest.approx(10250)


def test_the_papers_recipe_is_judged_anew_from_its_states(thaw):
    store = thaw("paper")
    point, chunks = Job(job_of(store).read_text()).point(0), snapshot(store / "states")
    assert not is_final(point, store)
    assert clik("run", job_of(store), "--out", store, "--cores", 1).status == 0
    assert is_final(point, store) and len(layout.read_description(store).stages) == 1
    assert all(path.read_bytes() == content for path, content in chunks.items() if path.name == "c.0")
    assert_modes_are_states(open_run(store), dense(store), 3e-2)


@pytest.mark.parametrize("name", ["paper", "fermions-killed"])
def test_a_migration_may_be_killed_at_any_write(thaw, monkeypatch, name):
    before = open_run(store := thaw(name))
    mode, change, allowed, done = before.mode(1), Writer._change, 0, []

    identity = Order(Job(job_of(store).read_text()).point(0)).identity

    def counted(*arguments):
        if len(done) >= allowed:
            raise KeyboardInterrupt
        done.append(None)
        return change(*arguments)

    monkeypatch.setattr(Writer, "_change", counted)
    while (description := layout.read_description(store)).clik_format < layout.FORMAT:
        allowed = 2 * allowed + 1
        with suppress(KeyboardInterrupt), lock.hold(store) as writer:
            layout.write_description(writer, upgrade(writer, description, identity))
        after = open_run(store)
        assert after.modes == before.modes
        assert after.mode(1).H @ mode == pytest.approx(mode.H @ mode)


def test_an_old_store_is_pruned(thaw):
    store = thaw("fermions")
    assert prune(store) > 0
    assert not list(store.glob("states/*/*"))
    assert_right(open_run(store), store)
    with pytest.raises(InputError, match="pruned"):
        open_run(store).mode(1)


def test_a_live_run_of_format_1_keeps_its_store(tmp_path):
    store = unpack("c88b15a", "bosons", tmp_path)
    (store / ".lock").write_text(lock.Holder(host="another-node", pid=1).model_dump_json())
    for command in (["run", job_of(store), "--out", store], ["prune", store]):
        ended = clik(*command)
        assert ended.status == 2 and "another-node" in ended.stderr
