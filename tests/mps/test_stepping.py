from functools import partial

import numpy as np
import pytest
from support.random_models import bose_hubbard

from clik_hpc import Model
from clik_hpc.contract.problem import Problem
from clik_hpc.mps.algorithms.canonical import Truncation
from clik_hpc.mps.solvers.propagator import propagate
from clik_hpc.mps.solvers.stepping import advance, step_error
from clik_hpc.mps.solvers.tdvp import TDVP
from clik_hpc.tasks import starts
from clik_hpc.tasks.images import coordinates


def test_a_step_that_blows_up_is_taken_back():
    problem, time = Problem(bose_hubbard(6, 3).generator()), 2.0
    mpo, state = problem.generator.mpo, starts.wave(problem, 0, np.random.default_rng(0))
    vector = coordinates(problem, state)
    size = np.linalg.norm(vector)
    exact = np.log(size) + propagate(mpo, state.charge, vector / size, time, 1e-10)[1]
    start = partial(TDVP, mpo, state, Truncation(40, 1e-5), tolerance=1e-4)
    fixed, adapted = (advance(start, time, time, longest, True, lambda: None)[0] for longest in (None, time))
    assert fixed.log_norm > exact + 1
    assert abs(adapted.log_norm - exact) < 0.1


@pytest.mark.parametrize("steps", range(1, 7))
def test_a_full_bond_is_reported_after_any_count_of_steps(steps):
    """Full bonds are expanded only in some steps, and in the others χ has nothing to discard."""
    problem = Problem(bose_hubbard(6, 3).generator())
    state = starts.wave(problem, 0, np.random.default_rng(0))
    start = partial(TDVP, problem.generator.mpo, state, Truncation(12, 1e-6), tolerance=1e-4)
    assert advance(start, 0.01 * steps, 0.01, 0.01, False, lambda: None)[0].saturated


def test_the_error_of_a_step_is_near_its_distance_from_the_exact_evolution():
    """Two halves leave a quarter of a second-order step's error, so (3/4)² of its weight is seen."""
    model = Model("spin-1/2", 8, particles=1, hamiltonian=["Sp[i] * Sm[i+1] + h.c."], jumps=["0.3 * n[i]"])
    problem = Problem(model.generator())
    mpo = problem.generator.mpo
    start = partial(TDVP, mpo, truncation=Truncation(40, 1e-8), tolerance=1e-8)
    wave = starts.wave(problem, 0, np.random.default_rng(0))
    state = advance(partial(start, wave), 2, 0.1, None, True, lambda: None)[0].state()
    for dz in (0.1, 0.3):
        engine = start(state)
        engine.step(dz)
        exact = propagate(mpo, state.charge, coordinates(problem, state), dz, 1e-12)[0]
        true = 1 - abs(np.vdot(exact, coordinates(problem, engine.state()))) ** 2
        assert true > 1e-13
        assert step_error(partial(start, state), dz) == pytest.approx(9 / 16 * true, rel=0.3)
