"""The bounds on a sector's rates and the seeds of its search, against dense matrices."""

import numpy as np
import pytest
from support.dense_generator import elements
from support.random_models import random_model

from clik_hpc.contract.problem import Problem
from clik_hpc.models.model import Model
from clik_hpc.mps.algorithms.explicit import SectorBasis
from clik_hpc.questions.common.gauge import first_gauge
from clik_hpc.questions.spectrum.bounds import sector_bounds
from clik_hpc.tasks.no_jump import no_jump
from clik_hpc.tasks.seeds import configurations, strings

CONSTRAINED = ["Sm[i] * (1 - n[i+1])", "(1 - n[i]) * Sm[i+1]", "sqrt(0.02) * Sm[i]"]


def spectrum_of(problem, sector):
    mpo = problem.generator.mpo
    return np.linalg.eigvals(elements(mpo, SectorBasis(mpo, sector.charge).levels))


def bounds_of(model):
    problem = Problem(model.generator())
    return problem, sector_bounds(problem, first_gauge(problem))


@pytest.mark.parametrize("seed", range(12))
def test_no_mode_is_slower_than_its_sectors_bound(seed):
    kind, length = [("spin-1/2", 4), ("fermion", 4), ("boson", 2), ("spin-1", 3)][seed % 4]
    problem, bounds = bounds_of(random_model(seed, kind, "weak", length).model)
    for sector in problem.generator.sectors:
        assert spectrum_of(problem, sector).real.max() <= bounds[sector.label] + 1e-9


def test_the_bound_holds_under_terms_of_three_sites_and_more():
    hamiltonian = ["Sp[i] * Z[i+1] * Sm[i+2] + h.c.", "0.4 * (Sp[0] * Sm[4] + h.c.)", "n[i] * n[i+2]"]
    jumps = ["2 * Sm[i] * n[i+1] * (1 - n[i+2])", "Sm[i] + 0.5j * Sm[i+2]", "0.3 * Sp[i]", "n[i]"]
    problem, bounds = bounds_of(Model("spin-1/2", 5, hamiltonian=hamiltonian, jumps=jumps))
    for sector in problem.generator.sectors[1:]:
        assert spectrum_of(problem, sector).real.max() <= bounds[sector.label] + 1e-9 < np.inf


def test_hundreds_of_sectors_of_a_triangular_generator_are_bounded_exactly():
    """Each site's slowest coherence is its spin's, at 0.1 (1 + i); any other decays at 1 or more."""
    jumps = ["cup[i] * ndn[i]", "cdn[i] * nup[i]", "cdagup[i] * (1 - ndn[i])", "cdagdn[i] * (1 - nup[i])"]
    _, bounds = bounds_of(Model("electron", 16, jumps=[*jumps, "sqrt(0.2 * (1 + i)) * Sm[i]"]))
    assert len(bounds) > 250
    assert sorted(bounds.values())[-4:] == pytest.approx([-0.6, -0.3, -0.1, 0], abs=1e-6)


def test_a_metastable_configuration_and_its_coherence_are_seeds():
    problem = Problem(Model("spin-1/2", 6, jumps=CONSTRAINED).generator())
    found = {
        label: [np.abs(seed.to_dense()).argmax() for seed in configurations(problem, label)]
        for label in (0, 6)
    }
    empty, full, coherence = (int(level * 6, 4) for level in "301")
    assert found[0][:2] == [empty, full] and found[6] == [coherence]


def test_a_nearly_conserved_string_is_a_seed():
    model = Model("spin-1/2", 6, jumps=["Z[i] * Z[i+1]", "X[i] + 0.01 * Y[i]", "0.05 * Z[i]"])
    string = np.ones(1)
    for _ in range(6):
        string = np.kron(string, [0, 1, 1, 0]) / np.sqrt(2)
    assert max(abs(string @ seed.to_dense()) for seed in strings(Problem(model.generator()), 0)) > 0.99


@pytest.mark.parametrize("jump", ["Sm", "Sp"])
def test_the_evolution_with_no_jump_gives_every_eigenvalue(jump):
    hamiltonian = ["0.7 * (Sp[i] * Sm[i+1] + h.c.)", "(0.3 + 0.2 * i) * n[i]", "0.4 * n[i] * n[i+1]"]
    problem = Problem(
        Model("spin-1/2", 4, hamiltonian=hamiltonian, jumps=f"{jump}[0] + 0.5j * {jump}[2]").generator()
    )
    known = no_jump(problem)
    assert known.beyond == -np.inf
    for sector in problem.generator.sectors:
        exact, found = spectrum_of(problem, sector), known.slowest(sector.charge[0])
        assert len(found) == len(exact) and np.abs(found[:, None] - exact).min(axis=0).max() < 1e-7


@pytest.mark.parametrize("other", ["0.01 * Z[i]", "0.01 * Sp[0]"])
def test_dephasing_or_gain_rules_that_out(other):
    model = Model("spin-1/2", 4, hamiltonian="Sp[i] * Sm[i+1] + h.c.", jumps=["Sm[0]", other])
    assert no_jump(Problem(model.generator())) is None


def cascade(length, back=""):
    """Atoms that emit to the right only. Each excitation decays at the rate 0.6."""
    guided = "0.5j * sum(Sp[k] * Sm[m] - Sm[k] * Sp[m] for m in range(L) for k in range(m))"
    jumps = ["sum(Sm[k] for k in range(L))", "sqrt(0.2) * Sm[i]"]
    return Model("spin-1/2", length, hamiltonian=guided + back, jumps=jumps, parameters={"L": length})


def test_a_long_cascade_is_bounded_by_its_diagonal():
    assert no_jump(Problem(cascade(16).generator())).beyond == pytest.approx(-4 * 0.6)
    pair_hops_back = " + n[0] * n[1] * n[2] * (Sp[5] * Sm[6] + h.c.)"
    assert no_jump(Problem(cascade(16, pair_hops_back).generator())).beyond == np.inf
