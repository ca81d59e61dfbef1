"""One-site TDVP with subspace expansion, for any generator and complex time.

A pass applies exp(A_eff dz/2) on each site and exp(−A_eff dz/2) on each bond. There and back make one step.
"""

import numpy as np

from clik_hpc.mps.algorithms.canonical import ProtectedState, Truncation, normalised
from clik_hpc.mps.algorithms.norms import precision
from clik_hpc.mps.solvers.exponential import Exponential
from clik_hpc.mps.solvers.sweep import Centre, LazyAction, Sweep
from clik_hpc.mps.tensors.mpo import MPO
from clik_hpc.mps.tensors.operator import Action
from clik_hpc.mps.tensors.state import MPS
from clik_hpc.mps.tensors.tensor import Tensor

_FORWARD_TOLERANCE = 1e-6  # the backward substep amplifies its error in fast modes a thousandfold
_FED = 0.3  # of the cutoff: a direction that one pass would fill this far joins the bond


class TDVP:
    """A state under dψ/dz = Aψ, kept at norm 1."""

    def __init__(
        self,
        mpo: MPO,
        state: MPS,
        truncation: Truncation,
        *,
        tolerance: float = 1e-6,
        protected: ProtectedState | None = None,
        expand: bool = True,
        seed: int | list[int] = 0,
    ) -> None:
        dtype = precision(mpo, state.charge, tolerance)
        self._sweep = Sweep([mpo], [state], truncation, dtype, protected=protected, seed=seed)
        self._truncation, self.expand, self._dz = truncation, expand, 0j
        self._forwards = Exponential(min(tolerance, _FORWARD_TOLERANCE), dtype)
        self._backwards = Exponential(tolerance, dtype)
        self._spreads: list[float] = []
        self.log_norm = self._sweep.log_norm
        self.discarded_weight = 0.0
        """Summed over the bonds, in the step that lost most."""

    @property
    def saturated(self) -> bool:
        """Whether the limit on the bond dimension has bound in any step: not every step expands bonds."""
        return self._sweep.saturated

    @property
    def matvecs_per_digit(self) -> float:
        """Arnoldi iterations over −log₁₀ of the tolerance, in the last step's hardest backward substep.

        Above about 3 the time step is too long.
        """
        return self._backwards.most / -np.log10(self._backwards.tolerance)

    @property
    def spread(self) -> float:
        """‖(A − ⟨A⟩) ψ‖, as the sites of the last step saw it on average. It vanishes in a mode."""
        return float(np.mean(self._spreads))

    def step(self, dz: complex) -> None:
        """Advance by dz, to second order."""
        self._backwards.most, self._dz, self._spreads = 0, dz / 2, []
        floor = max((_FED * self._truncation.cutoff / abs(self._dz)) ** 2, 1e-14) if self.expand else None
        lost = self._sweep.run(self, floor) + self._sweep.run(self, floor)
        self.discarded_weight = max(self.discarded_weight, lost)

    def first_step(self, dz: complex) -> None:
        """Advance by dz in five growing steps, so that narrow bonds can widen before they matter."""
        for part in (1e-4, 1e-2, 0.0524, 0.1875, 0.75):
            self.step(dz * part)

    def use(self, mpo: MPO) -> None:
        """Go on with another generator."""
        self._sweep.use([mpo])

    def state(self) -> MPS:
        """The present state, without the directions that only the expansion added."""
        return self._sweep.state(self._truncation)

    def on_site(self, centre: Centre, tensors: list[Tensor]) -> list[Tensor]:
        evolved = self._evolved(self._forwards, centre.actions[0], tensors[0], self._dz)
        self._spreads.append(self._forwards.spread)
        return [evolved]

    def on_bond(self, action: LazyAction, matrices: list[Tensor]) -> list[Tensor]:
        matrix, growth = normalised(matrices[0])
        self.log_norm += growth
        return [self._evolved(self._backwards, action.on(matrix), matrix, -self._dz)]

    def _evolved(self, exponential: Exponential, act: Action, tensor: Tensor, dz: complex) -> Tensor:
        data, growth = exponential(act, tensor.data, dz)
        self.log_norm += growth
        return tensor.holding(data)
