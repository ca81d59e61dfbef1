"""Evolution in time: against QuTiP and closed forms, with sparse matrices and by TDVP."""

from pathlib import Path

import numpy as np
import pytest
import qutip
from evolution_calibration import measure
from support.command import ROOT, clik, write
from support.reference import faults

from clik_hpc import Bath, InputError, Model, evolve, open_run, solve, solve_exact

pytestmark = [pytest.mark.usefixtures("in_tmp_path"), pytest.mark.filterwarnings("ignore:Not converged")]

BY_TDVP = {"time_step": 0.3}
"""A step of one's own keeps a small model from the sparse matrices."""


def every_way(model, state, times, observables, **options):
    asked = {"observables": observables, "evolution": {"state": state, "times": times}, **options}
    return [solve_exact(model, **asked), solve(model, **asked), solve(model, **asked, **BY_TDVP)]


def assert_holds(solution, name, truth, slack=1e-7):
    curve = solution.evolution.observables[name]
    assert solution.converged and curve.converged and np.max(curve.error) <= 1e-3
    assert np.all(np.abs(curve[:] - truth) <= np.array(curve.error) + slack)


def on(site, operator, length=3):
    return qutip.tensor([operator if k == site else qutip.qeye(2) for k in range(length)])


def test_drives_rates_and_measures_agree_with_qutip():
    model = Model(
        "spin-1/2",
        3,
        hamiltonian=[
            "0.7 * Z[i] * Z[i+1]",
            "exp(2j * t) * Sp[0] + exp(-2j * t) * Sm[0]",
            "abs(t - 1) * X[2]",
        ],
        jumps=["0.5 * (Sm[0] + exp(1j * t) * Sm[2])"],
        dissipators={"operators": "Z[1]", "rates": "0.2 * (1 + sin(3 * t))"},
    )
    z, lower, x = ([on(k, own) for k in range(3)] for own in (qutip.sigmaz(), qutip.sigmam(), qutip.sigmax()))
    hamiltonian = [0.7 * (z[0] + z[2]) * z[1], [x[2], lambda t: abs(t - 1)]]
    hamiltonian += [[lower[0].dag(), lambda t: np.exp(2j * t)], [lower[0], lambda t: np.exp(-2j * t)]]
    jumps = [qutip.QobjEvo([lower[0] / 2, [lower[2] / 2, lambda t: np.exp(1j * t)]])]
    jumps += [qutip.QobjEvo([z[1], lambda t: np.sqrt(0.2 * (1 + np.sin(3 * t)))])]
    ket, times = qutip.rand_ket([2, 2, 2], seed=1), [0, 0.4, 1.2]
    states = qutip.mesolve(hamiltonian, ket, times, jumps, options={"atol": 1e-11, "rtol": 1e-11}).states
    observables = {"lower": "Sm[i]", "purity": "purity()", "entropy": "entropy([0])"}
    for solution in every_way(model, ket, times, observables, derived={"renyi": "-log(purity)"}):
        renyi = solution.evolution.derived["renyi"]
        assert renyi[:] == pytest.approx([-np.log(state.purity()) for state in states], abs=1e-3)
        assert_holds(solution, "lower", [qutip.expect(lower, state) for state in states])
        assert_holds(solution, "purity", [state.purity() for state in states])
        assert_holds(solution, "entropy", [qutip.entropy_vn(state.ptrace(0)) for state in states])
        assert solution.modes == [] and solution.evolution.converged_until == 1.2


def test_a_short_pulse_turns_a_state_that_spans_sectors():
    pulse = "pi / 4 * exp(-((t - 1.234) / 1e-4)**2) / (1e-4 * sqrt(pi)) * Z[i]"
    model = Model("spin-1/2", 3, hamiltonian=[pulse, "0.3 * (X[i] * X[i+1] + Y[i] * Y[i+1] + Z[i] * Z[i+1])"])
    for solution in every_way(model, [[1, 1]], [1, 2], {"raised": "Sp[1]"}):
        assert_holds(solution, "raised", [0.5, 0.5j])


def test_an_open_cut_is_raised_and_a_low_one_is_named():
    def cavities(**cut):
        return Model("boson", 2, hamiltonian="(1 - i) * (b[i] + h.c.)", jumps="b[i]", **cut)

    times = np.array([0.5, 2])
    truth = (2 * (1 - np.exp(-times / 2))) ** 2
    for solution in every_way(cavities(), [0], times, {"n": "n[0]"})[::2]:
        assert_holds(solution, "n", truth)
        assert solution.cuts["model.max_occupation"].chosen
    low = evolve(cavities(max_occupation=4), [0], times, observables={"n": "n[0]"})
    curve = low.evolution.observables["n"]
    assert not low.converged and low.cuts["model.max_occupation"].too_low
    assert low.evolution.converged_until == 0.5 and np.all(np.abs(curve[:] - truth) <= curve.error)


def test_a_bath_dephases_as_its_closed_form_says():
    model = Model("spin-1/2", 1, hamiltonian="t * Z[0]", baths=Bath("Z[0]", amplitudes=[0.2], rates=[1.0]))
    times = np.array([0.5, 2])
    truth = np.cos(times**2) * np.exp(-0.8 * (times - 1 + np.exp(-times)))
    for solution in every_way(model, [[1, 1]], times, {"x": "X[0]"}):
        assert_holds(solution, "x", truth)


HOPPING = {"hamiltonian": "cdag[i] * c[i+1] + h.c.", "jumps": "0.5 * c[i]"}


def densities(length, times):
    """Of free fermions with loss, from 1 0 1 0 …"""
    energies, modes = np.linalg.eigh(np.eye(length, k=1) + np.eye(length, k=-1))
    turned = [(modes * np.exp(-1j * energies * t)) @ modes.T for t in times]
    return np.array(
        [np.exp(-t / 4) * (abs(u[:, ::2]) ** 2).sum(axis=1) for t, u in zip(times, turned, strict=True)]
    )


def test_a_run_extends_and_its_states_do_not_grow_with_the_times():
    def run(times, directory):
        model, asked = Model("fermion", 4, **HOPPING), {"observables": {"n": "n[i]"}, "directory": directory}
        assert_holds(evolve(model, [1, 0], times, **asked, **BY_TDVP), "n", densities(4, times))
        return {path: path.stat().st_mtime_ns for path in Path(directory).glob("**/states/*/*/zarr.json")}

    first = run([0.5, 1], "few")
    longer = run([0.5, 1, 2], "few")
    assert first.items() < longer.items() and run([1, 2], "few") == longer
    series = open_run("few")._source.run.ledger.rounds[-1].series
    assert all(each.origin and each.times == (2,) for each in series)
    assert len(run(np.linspace(0, 2, 400), "many")) <= 2 * len(longer)


def test_earlier_times_stay_converged_where_the_bonds_run_out():
    times = [0.1, 3]
    solution = evolve(
        Model("fermion", 8, **HOPPING), [1, 0], times, observables={"n": "n[i]"}, max_bond_dimension=16
    )
    curve = solution.evolution.observables["n"]
    assert not solution.converged and solution.evolution.converged_until == 0.1
    assert "raise solver.max_bond_dimension" in " ".join(solution.notes)
    assert np.all(np.abs(curve[:] - densities(8, times)) <= curve.error)


@pytest.mark.parametrize("seed", range(3))
def test_errors_hold_on_random_models(seed):
    record = measure(seed)
    assert not record["wrong"] and record["worst"] < 3


JOB = """
[model]
sites = "spin-1/2"
length = 1
jumps = ["Sm[0]", "0.5 * Sp[0]"]

[observables]
n = "n[0]"

[evolution]
state = [1]
times = "[k / 2 for k in range(5)]"
"""


def test_the_commands_evolve_beside_a_steady_state():
    job, truth = write("qubit.toml", JOB), 0.2 + 0.8 * np.exp(-1.25 * np.arange(5) / 2)
    assert clik("check", job).status == 0
    for command in ("run", "exact"):
        alone, both = (clik(command, job, "--json", *more).json for more in ([], ["--set", "solver.modes=1"]))
        assert alone["modes"] == [] and both["observables"]["n"]["re"] == pytest.approx(0.2)
        for result in (alone, both):
            assert result["converged"] and result["evolution"]["observables"]["n"]["re"] == pytest.approx(
                truth
            )
    other = clik("run", job, "--set", "evolution.state=[0]")
    assert "evolution.observables.n" in other.stdout and "0.18358" in other.stdout
    assert clik("report", "qubit.clik").status == 0
    assert Path("qubit.clik/report/figures/evolution.observables.n.csv").exists()


@pytest.mark.parametrize("command", ["run", "exact"])
def test_a_state_reaches_one_of_several_steady_states(command):
    job = ROOT / "tests/reference/dicke-dark.toml"
    result = clik(command, job, "--json").json
    assert result["converged"] and result["observables"] and faults(job, result) == []


def test_a_state_chooses_its_total_and_changes_no_unique_steady_state():
    asked = {"observables": {"n": "n[i]"}, "initial_state": [[0.6, 0.8]], "modes": 0}
    mixing = Model("spin-1/2", 2, hamiltonian="Sp[0] * Sm[1] + h.c.", jumps="Z[i]")
    reached = solve(mixing, **asked, derived={"odds": "n / (1 - n)"})
    assert reached.converged and reached.derived["odds"][:] == pytest.approx([0.36 / 0.64] * 2, abs=1e-5)
    assert solve(Model("spin-1/2", 2, jumps="Sm[i]"), **asked).observables["n"][:] == pytest.approx([0, 0])


@pytest.mark.parametrize(
    ("keys", "state", "times", "observable", "message"),
    [
        ({}, [1], [1, 1], "n[0]", "evolution.times: they must rise"),
        ({}, [1], [-1], "n[0]", r"evolution.times\[0\]"),
        ({}, [2], [1], "n[0]", "evolution.state: site 0"),
        ({}, [[1, 1]], [1], "c[0]", "mixes even and odd fermion parity"),
        ({"particles": 1}, [[1, 1]], [1], "n[0]", "or leave out model.particles"),
    ],
)
def test_bad_input_is_refused(keys, state, times, observable, message):
    with pytest.raises(InputError, match=message):
        evolve(Model("fermion", 2, jumps="n[i]", **keys), state, times, observables={"o": observable})
