"""A cut that is left out is chosen, and one that is given is in every error."""

from pathlib import Path

import numpy as np
import pytest
import qutip
from calibration import measure
from support.command import ROOT, clik, write
from support.reference import faults, truth_of

from clik_hpc import Bath, InputError, Model, open_run, solve, solve_exact

pytestmark = [
    pytest.mark.usefixtures("in_tmp_path"),
    pytest.mark.filterwarnings("ignore:Not converged:RuntimeWarning"),
]

CASES, CUT = ROOT / "tests/reference", "model.max_occupation"
CAVITY = """
[model]
sites = "boson"
length = 1
hamiltonian = ["0.3 * n[0]", "0.8 * (b[0] + bdag[0])"]
jumps = ["b[0]"]
[observables]
n = "n[0]"
"""
ALPHA = -0.8j / (0.5 + 0.3j)


def cavity(**keys):
    return Model("boson", 1, hamiltonian="0.3 * n[0] + 0.8 * (b[0] + bdag[0])", jumps="b[0]", **keys)


def holds(found, truth):
    return np.all(np.abs(found[...] - truth) <= np.array(found.error) + 1e-12)


@pytest.mark.parametrize(
    ("case", "command"),
    [
        ("kerr-cut-low", "run"),
        ("kerr-cut-open", "exact"),
        ("heom-depth-low", "exact"),
        ("heom-depth-open", "run"),
    ],
)
def test_a_reference_case_is_right_or_says_what_to_raise(case, command):
    job = CASES / f"{case}.toml"
    ended, truth = clik(command, job, "--json"), truth_of(job)
    ((place, cut),) = ended.json["cuts"].items()
    assert faults(job, ended.json) == []
    assert abs(ended.json["gap"]["value"] - truth["gap"]) <= ended.json["gap"]["error"] + truth["uncertainty"]
    assert (ended.status, cut["chosen"], cut["too_low"]) == (
        (0, True, False) if "open" in case else (3, False, True)
    )
    if ended.status:
        assert f'add "{place}" to model.intended' in ended.json["notes"][0]


def test_a_stored_run_is_judged_anew_when_its_cut_is_said_to_be_meant():
    job, low = write("job.toml", CAVITY), "--set=model.max_occupation=4"
    counted = clik("run", job, low, "--json")
    assert counted.status == 3 and counted.json["top_level_weight"]["re"][0] > 0.03
    found = counted.json["observables"]["n"]
    assert 0.1 < abs(found["re"] - abs(ALPHA) ** 2) <= found["error"]
    meant = clik("run", job, low, f"--set=model.intended={CUT}", "--json")
    assert meant.status == 0 and meant.json["cuts"] == {} and len(list(Path().glob("*.clik"))) == 1
    b = qutip.destroy(5)
    truth = qutip.expect(b.dag() * b, qutip.steadystate(0.3 * b.dag() * b + 0.8 * (b + b.dag()), [b]))
    assert meant.json["observables"]["n"]["re"] == pytest.approx(truth, abs=1e-9)


def test_a_chosen_cut_rises_with_the_tolerance_and_never_falls():
    job = write("job.toml", CAVITY)
    assert clik("check", job, "--json").json["cuts"][CUT][0] > 8
    runs = [clik("run", job, f"--set=solver.tolerance={t}", "--json").json for t in (1e-2, 1e-7, 1e-3)]
    first, second, third = (run["cuts"][CUT]["value"] for run in runs)
    assert first < second == third and all(run["converged"] for run in runs)
    assert runs[1]["observables"]["n"]["re"] == pytest.approx(abs(ALPHA) ** 2, abs=1e-7)
    assert holds(open_run("job.clik").expect("bdag[0]**3 * b[0]**3"), abs(ALPHA) ** 6)


def test_a_cat_has_its_true_gap_only_once_its_steady_states_are_resolved():
    low, chosen = (
        solve_exact(Model("boson", 1, jumps="b[0]**2 - 4", max_occupation=cut)) for cut in (5, None)
    )
    assert not low.converged and low.cuts[CUT].too_low
    values = qutip.liouvillian(None, [qutip.destroy(25) ** 2 - 4]).eigenenergies()
    truth = np.sort(-values.real)[4]  # after the four operators on the two dark states
    assert chosen.converged and chosen.unique_steady_state is False
    assert chosen.gap == pytest.approx(truth, rel=1e-5)


@pytest.mark.parametrize(
    "terms",
    [
        {"hamiltonian": "-60 * n[0] + 0.01 * bdag[0]**2 * b[0]**2 + 40 * (b[0] + h.c.)", "jumps": "b[0]"},
        {"jumps": ["b[0]", "0.02 * bdag[0]**2"]},
    ],
    ids=["a bright branch at n = 3000", "a runaway above n = 1250"],
)
@pytest.mark.parametrize("cut", [12, None])
def test_a_state_beyond_every_cut_leaves_the_run_unconverged(terms, cut):
    solution = solve_exact(Model("boson", 1, max_occupation=cut, **terms), modes=0)
    assert not solution.converged and "cannot be shown" in solution.notes[0]
    assert cut is None or solution.top_level_weight.re[0] < 1e-8


def test_modes_on_high_levels_count_though_the_steady_state_is_empty():
    keys = {"hamiltonian": "2 * n[0]", "jumps": "b[0]"}
    assert solve_exact(Model("boson", 1, max_occupation=2, **keys), modes=4).converged is False
    chosen = solve_exact(Model("boson", 1, **keys), modes=5)
    assert chosen.converged
    np.testing.assert_allclose(
        chosen.eigenvalues[1:], [-0.5 + 2j, -1, -1 + 4j, -1.5 + 2j, -1.5 + 6j], atol=1e-9
    )


def test_only_the_cut_that_needs_it_is_raised():
    keys = {"hamiltonian": ["0.02 * (b[0] + h.c.)"], "jumps": ["b[0]", "b[1]", "0.6 * bdag[1]"]}
    solution = solve_exact(Model("boson", 2, **keys), modes=0, observables={"n": "n[i]"})
    cold, warm = solution.cuts[CUT].value
    assert solution.converged and cold <= 3 < 8 <= warm
    assert holds(solution.observables["n"], [0.0016, 0.36 / 0.64])


def test_of_two_baths_the_note_names_the_shallow_one():
    baths = [
        Bath("Z[0]", amplitudes=[0.002], rates=[2], depth=4),
        Bath("X[0]", amplitudes=[1 - 0.2j], rates=[0.7], depth=2),
    ]
    solution = solve_exact(Model("spin-1/2", 1, hamiltonian="0.5 * Z[0]", baths=baths))
    assert not solution.converged and [cut.too_low for cut in solution.cuts.values()] == [False, True]


def test_a_cut_below_the_total_of_particles_counts():
    def chain(cut):
        terms = {
            "hamiltonian": "bdag[i+1] * b[i] + h.c.",
            "jumps": ["bdag[i+1] * b[i]", "0.7 * bdag[i] * b[i+1]"],
        }
        return solve_exact(
            Model("boson", 3, particles=4, max_occupation=cut, **terms), observables={"n": "n[i]"}
        )

    cut, whole = chain(3), chain(None)
    assert not cut.converged and whole.converged and whole.cuts == {} == chain(4).cuts
    assert holds(cut.observables["n"], whole.observables["n"][:])
    assert abs(cut.gap - whole.gap) <= cut.gap.error <= 5 * abs(cut.eigenvalues[1] - whole.eigenvalues[1])


def test_qutips_cut_counts_and_an_ample_one_converges():
    def solved(levels, extra=0.0):
        b = qutip.destroy(levels)
        hamiltonian = 0.3 * b.dag() * b + 0.8 * (b + b.dag()) + extra * (0.3 * (b + b.dag())).cosm()
        return solve_exact(Model.from_qutip(hamiltonian, [b]), observables={"n": b.dag() * b})

    low, ample = solved(6), solved(18)
    assert not low.converged and "more levels" in low.notes[0] and ample.converged
    assert holds(low.observables["n"], abs(ALPHA) ** 2) and holds(ample.observables["n"], abs(ALPHA) ** 2)
    low, ample = solved(9, extra=0.2), solved(22, extra=0.2)
    assert not low.converged and "no polynomial" in low.notes[0] and ample.converged
    assert holds(low.observables["n"], ample.observables["n"].re)


def test_a_matrix_needs_its_cut_to_be_given():
    with pytest.raises(InputError, match=r"give it as model.max_occupation"):
        Model("boson", 1, jumps=qutip.destroy(9))


def test_what_is_measured_after_the_run_has_the_cut_in_its_error():
    solution = solve(cavity(max_occupation=9), modes=2, tolerance=0.1, directory="run.clik", cores=1)
    for source in (solution, open_run("run.clik")):
        pairs = source.expect("bdag[0]**2 * b[0]**2")
        assert holds(pairs, abs(ALPHA) ** 4) and abs(pairs.re - abs(ALPHA) ** 4) > 1e-3
        assert holds(source.reduced_density_matrix([0]), qutip.coherent_dm(40, ALPHA).full()[:10, :10])
    times = np.array([0.5, 1.5])
    curve = solution.relaxation("n[0]", [9], times=times)
    truth = 9 * np.exp(-times) + np.abs(ALPHA * (1 - np.exp(-(0.5 + 0.3j) * times))) ** 2
    missed = np.abs(np.ravel(curve.re) - truth)
    assert np.all(missed <= np.ravel(curve.error)) and missed.min() > 0.1 and not any(curve.converged)


def test_an_analysis_in_a_job_gets_room_for_its_state_and_the_cut_in_its_error():
    curves = '[{observable = "n", state = "high", until = 1, points = 2}]'
    analysis = f"[analysis]\nstates = {{high = [10]}}\nrelaxation = {curves}"
    ended = clik("exact", write("job.toml", CAVITY + analysis), "--json")
    (curve,) = ended.json["analysis"]["relaxation"]
    truth = 10 / np.e + abs(ALPHA * (1 - np.exp(-0.5 - 0.3j))) ** 2
    assert ended.json["cuts"][CUT]["value"] >= 12
    assert abs(curve["re"][1][0] - truth) <= curve["error"][1][0]


@pytest.mark.parametrize(
    ("name", "seed", "converges"),
    [
        ("cut-driven", 0, True),
        ("cut-driven", 1, False),
        ("cut-bistable", 4, False),
        ("cut-cat", 0, True),
        ("cut-laser", 3, True),
        ("cut-bath", 0, True),
        ("cut-bath", 4, False),
        ("cut-cavities", 5, True),
    ],
)
def test_a_slice_of_the_calibration(name, seed, converges):
    record = measure(name, seed)
    assert "failure" not in record, record["failure"]
    assert record["converged"] is converges and not record["faults"]
    assert record["values"] and max(value.over_reported for value in record["values"]) <= 1
