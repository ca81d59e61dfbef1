"""Sweeps that solve linear systems: (z − A) x = b on the right, and (z − A)† y = a on the left.

The solutions of both sides share one orthonormal basis. The projected A† is then the adjoint of the projected
A, and ⟨a|x⟩ errs by the product of both sides' errors. On each site, a solution gets the correction

    (z + σ − A) δ = b − (z − A) x,

which is an implicit step of the time 1 / σ. It has the solution as its fixed point, and keeps the projected
operator's spurious eigenvalues at a distance.

In a sector with a trace ⟨1|, A is singular. There x and b are traceless, and y and a count modulo ⟨1|.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from clik_hpc.mps.algorithms.canonical import ProtectedState, Truncation
from clik_hpc.mps.algorithms.diagonal import effective_diagonal
from clik_hpc.mps.algorithms.norms import local_scale
from clik_hpc.mps.solvers.correction import correction
from clik_hpc.mps.solvers.eigensolver import SETTINGS
from clik_hpc.mps.solvers.sweep import EXPANSION, Centre, LazyAction, Sweep
from clik_hpc.mps.tensors.mpo import MPO
from clik_hpc.mps.tensors.operator import Action
from clik_hpc.mps.tensors.state import MPS
from clik_hpc.mps.tensors.tensor import Tensor

_DAMPING = 0.02  # σ over the rate ‖b‖ / ‖x‖. It is small, or a faint and narrow line would take many sweeps
_REGULATOR = 0.5  # of σ: the penalty on the size of a local correction


class Scaled(NamedTuple):
    """norm · state / ‖state‖. Any state stands in for one of norm 0."""

    state: MPS
    norm: float


@dataclass(frozen=True)
class Control:
    """How hard a sweep works."""

    truncation: Truncation
    most_products: int
    """For one correction."""
    rate: float
    """A typical decay rate. The solutions' norms show whether a slower one matters."""
    seed: int | list[int] = 0
    tick: Callable[[], None] = lambda: None


class LinearSweeps:
    """`states` are right and left ones in turn. A subclass says in `_improve` which equations they obey."""

    def __init__(
        self,
        operators: Sequence[MPO],
        states: Sequence[Scaled],
        control: Control,
        trace: ProtectedState | None,
        *,
        fixed: Sequence[MPS] = (),
        watched: Sequence[MPO] = (),
    ) -> None:
        """`operators` are A and A†."""
        self._mpo, self._control, self._traces = operators[0], control, int(trace is not None)
        self._scale = max(local_scale(self._mpo, states[0].state.charge), control.rate / 10)
        self._sweep = Sweep(
            operators,
            [each.state for each in states],
            control.truncation,
            np.complex128,  # a slow mode would amplify the rounding of single precision
            protected=trace,
            fixed=[*([trace.state] if trace else []), *fixed],
            watched=watched,
            seed=control.seed,
        )
        chi = control.truncation.bond_dimension  # which the expansion's directions count towards
        self._sweep.truncation = Truncation(round(chi / (1 + EXPANSION)), control.truncation.cutoff)
        self._sweep.widest = chi
        self._unsolved: list[bool] = []
        self.norms = np.array([each.norm for each in states], float)
        self.rate = control.rate
        """The least ‖b‖ / ‖x‖ that was met, unless the given rate is less."""
        self.discarded_weight = 0.0

    @property
    def saturated(self) -> bool:
        return self._sweep.saturated

    @property
    def unsolved(self) -> float:
        """The share of the local problems that used all their products."""
        return float(np.mean(self._unsolved or [False]))

    def there_and_back(self) -> MPS:
        """The states at norm 1, on an open bond. The discarded weight is that of the way back."""
        for _ in range(2):
            self._unsolved = []
            floor = (self._control.truncation.cutoff * self.rate) ** 2
            self.discarded_weight = self._sweep.run(self, floor)
        return self._sweep.state(self._control.truncation)

    def solution(self, number: int) -> MPS:
        """After a pass: that state with its norm. The open bond's truncation spoils it at first order."""
        return self._sweep.member(number).scaled(self.norms[number])

    def on_bond(self, action: LazyAction, matrices: list[Tensor]) -> list[Tensor]:
        return matrices

    def on_site(self, centre: Centre, tensors: list[Tensor]) -> list[Tensor]:
        self._control.tick()
        self._centre, self._diagonal = centre, effective_diagonal(self._mpo, centre, tensors[0])
        self._trace = np.array(centre.fixed[: self._traces]).reshape(self._traces, len(self._diagonal))
        self._vectors = np.array([tensor.data for tensor in tensors]) * self.norms[:, None]
        self._improve()
        self.norms = np.linalg.norm(self._vectors, axis=1)
        units = [vector / norm for vector, norm in zip(self._vectors, self.norms, strict=True) if norm]
        stand_in = units[0] if units else tensors[0].data
        return [tensors[0].holding(units.pop(0) if norm else stand_in) for norm in self.norms]

    def _improve(self) -> None:
        """Change the rows of `_vectors`, which are the centres with their norms."""
        raise NotImplementedError

    def _traceless(self, vector: np.ndarray) -> np.ndarray:
        return vector - self._trace.conj() @ vector @ self._trace

    def _correct(self, number: int, z: complex, source: np.ndarray | None) -> None:
        """Move state `number` towards its solution, and leave its trace as it is."""
        side, vector, cutoff = number % 2, self._vectors[number], self._control.truncation.cutoff
        act = self._centre.actions[side]
        z, diagonal = (z.conjugate(), self._diagonal.conj()) if side else (z, self._diagonal)
        residual = applied(act, vector) - z * vector + (0 if source is None else source)
        shift = z + _DAMPING * self.rate
        margin, shifted = SETTINGS.off_diagonal * self._scale + self.rate, diagonal - shift
        change, unsolved = correction(
            act,
            self._traceless(residual),
            shift,
            1 / (-np.abs(shifted.real) - margin + 1j * shifted.imag),
            self._trace,
            self._trace,
            self._control.most_products,
            SETTINGS.reduction,
            # A residual r moves the solution by up to r / σ, which is no matter below the cutoff.
            max(cutoff * _DAMPING * self.rate / margin * float(np.linalg.norm(vector)), 1e-150),
            _REGULATOR * _DAMPING * self.rate / margin,
        )
        vector += change
        self._unsolved.append(unsolved)

    def _heed(self, source: np.ndarray, solution: np.ndarray) -> None:
        """A solution that is large beside its source holds a slow mode."""
        given, found = np.linalg.norm(source), np.linalg.norm(solution)
        if 0 < given < self.rate * found:
            self.rate = float(given / found)


def applied(act: Action, vector: np.ndarray) -> np.ndarray:
    out = np.empty_like(vector)
    act(vector, out)
    return out


class Resolvent(LinearSweeps):
    """x = (z − A)⁻¹ b and y = (z − A)^−† a, for b and a of norm 1. These two shape the bases as well."""

    def __init__(
        self,
        operators: Sequence[MPO],
        z: complex,
        sources: Sequence[MPS],
        guesses: Sequence[Scaled],
        control: Control,
        trace: ProtectedState | None,
    ) -> None:
        self._z = z
        states = [*guesses, *(Scaled(source, 1.0) for source in sources)]
        super().__init__(operators, states, control, trace, fixed=sources)

    def _improve(self) -> None:
        for side, projected in enumerate(self._centre.fixed[-2:]):
            self._vectors[2 + side] = source = self._traceless(projected)
            self._vectors[side] = self._traceless(self._vectors[side])
            self._correct(side, self._z, source)
            self._heed(source, self._vectors[side])
