"""One steady state for bosons whose jumps lock the phases of neighbours, whatever the Hamiltonian is.

Let the jump on bond j be b†(u_j) b(v_j), for two orbitals on its sites with v_j · u_j = 0, as in
(b†_j + b†_j+1)(b_j+1 − b_j). If v_j · u_k ≠ 0 for neighbouring bonds, the commutators of the jumps form the
symplectic Lie algebra on the span U of the u_j. Let c be the orbital that every v_j annihilates.

- On an even number of sites c lies in U. The algebra then holds operators that move each boson into c, so
  every enclosure holds the condensate c^N.
- On an odd number, the sector is the sum of the spaces Sym^k(U) c^(N−k), which are irreducible and
  inequivalent. Every enclosure holds one of them, and no two are orthogonal unless c is orthogonal to U.
"""

from itertools import pairwise

import numpy as np

from clik_hpc.models.algebra.sites import UncutBoson
from clik_hpc.models.physics.numbers import PARTICLES
from clik_hpc.models.uniqueness.sums import CLEAR, ROUNDING, Sum, support
from clik_hpc.models.uniqueness.system import System


def prove(system: System) -> str | None:
    """The bosons must not be cut, since the proof uses their commutation relations."""
    if list(system.totals) != [PARTICLES] or not all(isinstance(s, UncutBoson) for s in system.sites):
        return None
    locked = {support(jump) for jump in system.jumps if _locks_phases(system, jump)}
    if len(system) < 2 or not locked.issuperset(pairwise(range(len(system)))):
        return None
    # On bond j, c is parallel to u_j, so it overlaps U. No entry of u_j or v_j is 0, which links the bonds.
    return "the jumps lock the phases of all neighbours, and so lead from any state towards one condensate"


def _locks_phases(system: System, jump: Sum) -> bool:
    """Whether the jump is Σ M_ab b†_a b_b on two sites, where M² = 0 and no entry of M is 0."""
    sites = support(jump)
    if len(sites) != 2:
        return False
    sums, named = system.sums, system.sites[sites[0]].operators
    matrix, left = np.zeros((2, 2), dtype=complex), {factors for factors in jump if factors}
    for a, b in np.ndindex(2, 2):
        if a == b:
            unit = sums.on_site(sites[a], named["n"])
        else:
            raised, lowered = sums.on_site(sites[a], named["bdag"]), sums.on_site(sites[b], named["b"])
            unit = sums.collect(sums.products(raised.items(), lowered.items()))
        unit.pop((), None)
        ratios = np.array([jump.get(factors, 0) / value for factors, value in unit.items()])
        if np.abs(ratios - ratios[0]).max() > ROUNDING * abs(ratios[0]):
            return False
        matrix[a, b] = ratios[0]
        left -= set(unit)
    sizes = np.abs(matrix)
    is_nilpotent = np.all(np.abs(matrix @ matrix) <= ROUNDING * sizes @ sizes)
    return bool(not left and is_nilpotent and sizes.min() > CLEAR * sizes.max())
