import json
from collections import Counter

import numpy as np
import pytest
from support.random_states import random_state

from clik_hpc._errors import InputError
from clik_hpc.analysis.dense import ExactModes
from clik_hpc.analysis.modes import spread
from clik_hpc.analysis.records import Findings
from clik_hpc.analysis.requested import check, evaluate
from clik_hpc.analysis.settings import Analysis
from clik_hpc.contract.settings import Solver
from clik_hpc.exact.solve import solve_exact
from clik_hpc.models.chain_states import draw_families
from clik_hpc.models.model import Model
from clik_hpc.mps.algorithms.amplitudes import Amplitudes
from clik_hpc.report.page import write_report


def bosons(length, particles):
    return Model("boson", length, particles=particles, jumps="(bdag[i+1] + bdag[i]) * (b[i+1] - b[i])")


def exactly(model, modes):
    return ExactModes(model, solve_exact(model, modes=modes), {}, Solver(modes=modes))


def test_fock_states_are_drawn_uniformly():
    kind, symmetric, random = draw_families(bosons(3, 2), 600, seed=0)
    counts = [
        Counter(tuple(ket.argmax() for ket in kets) for kets in family) for family in (symmetric, random)
    ]
    assert kind == "fock"
    assert set(counts[0]) == {(1, 0, 1), (0, 2, 0)}
    assert len(counts[1]) == 6
    assert all(sum(levels) == 2 and 70 < count < 130 for levels, count in counts[1].items())


def test_an_odd_total_on_an_even_chain_takes_superpositions():
    kind, symmetric, _ = draw_families(bosons(4, 1), 2, seed=0)
    assert kind == "superposition"
    assert np.array_equal(symmetric[0], symmetric[0][::-1])


@pytest.mark.parametrize("length", [1, 2, 3])
def test_amplitudes_are_entries_of_the_dense_vector(length):
    generator = Model("spin-1/2", length, hamiltonian="X[i]", jumps="Sm[i]").generator()
    random = np.random.default_rng(length)
    state = random_state(generator.mpo, generator.sectors[0].charge, 3, random)
    basis = random.integers(4, size=(20, length))
    assert Amplitudes(basis)(state) == pytest.approx(state.to_dense().reshape([4] * length)[*basis.T])


def test_an_estimate_with_nothing_to_compare_has_no_digits():
    errors = spread(np.array([[2.0, 3.0], [2.5, np.nan], [1.9, np.nan]]))
    assert errors == pytest.approx([0.5, 3.0])


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (
            {"correlations": ["obmd"]},
            "analysis.correlations: no observable is named 'obmd'; did you mean 'obdm'",
        ),
        ({"correlations": ["density"]}, "density: correlations need a square matrix"),
        ({"mode_expectations": ["x"]}, "analysis.mode_expectations: no observable"),
        ({"states": {"a": [1]}}, "analysis.states.a: the state has no part with particles = 5"),
        ({"states": {"a": [9, 0]}}, "analysis.states.a: site 0: a boson site has no level 9"),
        ({"states": {"a": [0] * 11}}, "a list of 1 to 10 levels"),
        ({"mpemba": True}, "analysis.mpemba: it needs solver.modes = 2"),
        ({"sampled_overlaps": 1}, "analysis.sampled_overlaps: a mean with an error needs 2"),
        ({"exact_distance": True}, "analysis.exact_distance: exact modes are compared up to"),
    ],
)
def test_mistakes_are_refused_before_the_run(table, message):
    model = bosons(10, 5)
    observables = {"obdm": model.observable("bdag[i] * b[j]"), "density": model.observable("n[i]")}
    with pytest.raises(InputError, match=message):
        check(Analysis(**table), model, observables, 1)


def test_what_a_run_cannot_give_is_skipped_and_said():
    model = Model("spin-1/2", 1, hamiltonian="Z[0]", jumps="Sm[0]")
    found = evaluate(Analysis(mpemba=True, exact_distance=True, states={"up": [1]}), exactly(model, 1))
    assert set(found) == {"overlaps", "skipped"}
    assert [line.split(":")[0] for line in found["skipped"]] == ["analysis.mpemba", "analysis.exact_distance"]


@pytest.mark.parametrize("chain", ["spins"], indirect=True)
def test_a_whole_table_becomes_json_and_figures(stored, tmp_path):
    settings = Analysis(
        states={"neel": [1, 0]},
        correlations=["matrix"],
        mode_expectations=["profile"],
        relaxation=[{"observable": "profile", "state": "neel", "points": 5}],
        mpemba=True,
        sampled_overlaps=3,
        exact_distance=True,
    )
    found = json.loads(json.dumps(evaluate(settings, stored), allow_nan=False))
    assert set(found) == set(Findings.model_fields) - {"skipped"}
    result = stored.result.model_copy(update={"analysis": found, "observables": {}, "branches": []})
    figures = write_report([result], tmp_path, "all").parent / "figures"
    assert {path.stem for path in figures.glob("*.pdf")} >= {
        *("decay-matrix", "mpemba", "overlaps-neel", "sampled-overlaps"),
        *("relaxation-profile-neel", "modes-profile", "exact-distance"),
    }
    assert (figures / "occupation-matrix.pdf").exists() == (len(stored.stages) > 1)
