"""The Taylor series of the eigenvalue θ(s) of A(s) = A + Σ_k s^k V_k that begins at the steady state.

With r(s) = Σ s^n r_n, l(s) = Σ s^n l_n and θ(s) = Σ s^n θ_n, where l_0 is the trace and Tr r(s) = 1,

    θ_n = Σ_k Tr V_k r_{n−k},      −A r_n = Σ_k (V_k − θ_k) r_{n−k},      −A† l_n = Σ_k (V_k − θ_k)† l_{n−k}.

All orders share one basis. That costs little, since the Schmidt vectors of each are among those of the next.
The coefficients are read from the series of ⟨l(s)|A(s)|r(s)⟩ / ⟨l(s)|r(s)⟩. Each then errs only by products
of a right and a left state's errors, the steady state's included.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import solve_triangular, toeplitz

from clik_hpc.mps.algorithms.canonical import ProtectedState
from clik_hpc.mps.solvers.linear import Control, LinearSweeps, Scaled, applied
from clik_hpc.mps.tensors.mpo import MPO


class Perturbation(LinearSweeps):
    """`states` are r_0, l_1, r_1, l_2, …: one pair for each of `changes`, which are the V_k."""

    def __init__(
        self,
        operators: Sequence[MPO],
        changes: Sequence[MPO],
        states: Sequence[Scaled],
        control: Control,
        trace: ProtectedState,
    ) -> None:
        self._orders = len(changes)
        watched = [mpo for change in changes for mpo in (change, change.adjoint())]
        super().__init__(operators, states, control, trace, watched=watched)

    def _improve(self) -> None:
        vectors, actions, trace = self._vectors, self._centre.actions, self._trace[0]
        vectors[0] /= np.vdot(trace, vectors[0])
        vectors[1:] = [self._traceless(vector) for vector in vectors[1:]]
        self._correct(0, 0j, None)
        series = [list(vectors[::2]), [trace, *vectors[1::2]]]
        thetas = [0j]
        for n in range(1, self._orders + 1):
            orders = range(1, n + 1)
            sums = [
                np.sum([applied(actions[2 * k + side], series[side][n - k]) for k in orders], axis=0)
                for side in (0, 1)
            ]
            thetas.append(np.vdot(trace, sums[0]))
            for side in (0, 1) if n < self._orders else (1,):
                factors = np.conj(thetas) if side else thetas
                source = self._traceless(sums[side] - sum(factors[k] * series[side][n - k] for k in orders))
                self._correct(2 * n - side, 0j, source)
                if n == 1:
                    self._heed(source, series[side][1])

    def coefficients(self) -> np.ndarray:
        """After a pass: θ_1, θ_2, …"""
        rights, lefts = self._vectors[::2], np.concatenate([self._trace, self._vectors[1::2]]).conj()
        count = self._orders + 1
        numerator, denominator = np.zeros((2, count), complex)
        for j, right in enumerate(rights):
            denominator[j:] += lefts[: count - j] @ right
            for k in range(count - j):
                numerator[j + k :] += lefts[: count - j - k] @ applied(self._centre.actions[2 * k], right)
        return solve_triangular(toeplitz(denominator), numerator, lower=True)[1:]
