"""The exact answers for long chains, held against diagonalisation on short ones."""

import numpy as np
import pytest
from solvable import KINDS, kind_of, solvable_chain

from clik_hpc.exact.solve import solve_exact

DERIVED = [kind for kind in KINDS if kind[0] not in ("one_particle", "two_bosons")]


@pytest.mark.parametrize("kind", DERIVED, ids="-".join)
def test_formulas_match_exact_diagonalisation(kind):
    seed = KINDS.index(kind)
    at_fixed_number = kind[0] in ("closed_xx", "reflecting_asep", "ssep_ring", "tasep_ring", "three_walkers")
    chain = solvable_chain(seed, 6 if at_fixed_number else 4 + seed % 2, kind)
    assert len(chain.modes) or kind[0] == "open_tasep"
    result = solve_exact(
        chain.model,
        modes=len(chain.modes),
        tolerance=1e-6,
        sectors=chain.sectors,
        observables=chain.observables,
    )
    for mode, value in zip(result.modes[1:], chain.modes, strict=True):
        assert abs(mode.re - value.real) <= mode.error + chain.mode_uncertainty
        assert np.abs(chain.modes - mode.eigenvalue).min() <= mode.error + chain.mode_uncertainty
    for name, value in chain.expectations.items():
        found = result.observables[name]
        distance = np.abs(np.add(found.re, 1j * np.array(found.im)) - value)
        assert np.all(distance <= np.add(found.error, chain.observable_uncertainty))


def test_every_kind_takes_its_turn_on_long_chains():
    drawn = [kind_of(seed) for seed in range(100, 100 + len(KINDS))]
    assert {kind[:2] for kind in drawn} == set(KINDS) and all(16 <= kind[2] <= 64 for kind in drawn)
