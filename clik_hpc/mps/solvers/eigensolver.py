"""Two-sided sweeps: the left and right modes of an MPO near given eigenvalues.

The modes and the trace share one orthonormal basis. The projected A† is then the adjoint of the projected A,
which has the exact eigenvalue 0, and

    λ = ⟨l|A|r⟩ / ⟨l|r⟩

errs by the product of both sides' errors. On each site both sides get a Jacobi-Davidson correction at a shift
σ that trails λ. No Ritz value is picked, because the projected operator has spurious ones.

A correction that stops short acts like a time step, and favours slower modes. Those that are known are
therefore moved out of the way by a penalty, as for excited states in DMRG. The right side is corrected with
A − s P_L and the left with A† − s P_R, where P_L and P_R project orthogonally on the known left and right
modes. That lowers their eigenvalues by s and leaves the other modes as they are. An oblique projector would
do so too, but breeds spurious growing modes.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import scipy.linalg
from scipy.optimize import linear_sum_assignment

from clik_hpc.mps.algorithms.canonical import ProtectedState, Truncation, normalised
from clik_hpc.mps.algorithms.contract import overlap
from clik_hpc.mps.algorithms.diagonal import effective_diagonal
from clik_hpc.mps.algorithms.norms import local_scale, precision
from clik_hpc.mps.kernels.compiled import concurrently
from clik_hpc.mps.solvers.correction import correction
from clik_hpc.mps.solvers.half_sweep import HalfSweep
from clik_hpc.mps.solvers.sweep import EXPANSION, Centre, LazyAction, Sweep
from clik_hpc.mps.tensors.mpo import MPO
from clik_hpc.mps.tensors.operator import Action
from clik_hpc.mps.tensors.sector import full_rank
from clik_hpc.mps.tensors.state import MPS
from clik_hpc.mps.tensors.tensor import Tensor


@dataclass(frozen=True)
class LocalSolver:
    following: float = 0.3
    """The share of its distance from λ that the shift moves on each site."""
    largest_move: float = 0.03
    """Of the shift on one site, relative to the decay rate, or to a twentieth of a large |λ|. A wild quotient
    then cannot lose the mode."""
    reduction: float = 3e-3
    """Of GMRES's residual. What is left lies mostly along slow modes, where it does most harm."""
    off_diagonal: float = 0.5
    """In units of the operator's local size: added to the diagonal, which says little where it is smaller."""
    deflation: float = 2.0
    """s, in units of the decay rate of the mode that is swept."""
    resolved: float = 0.03
    """Of the decay rate: what the precision of the products must resolve, with its own margin."""
    independent: float = 1e-3
    """The weight below which a difference between known modes may be their error, and is not penalised."""


SETTINGS = LocalSolver()
_CORRECTION_WORK = (
    5  # over one kernel's, for sharing it out: dozens of products, less their waits for the GIL
)


@dataclass
class Track:
    """What the sites of a pass have shown of one mode."""

    shift: complex
    values: list[complex] = field(default_factory=list)
    conditions: list[float] = field(default_factory=list)
    residuals: list[tuple[float, float]] = field(default_factory=list)
    unsolved: list[bool] = field(default_factory=list)


def _orthonormal(states: Sequence[MPS]) -> np.ndarray:
    """Rows of coefficients that make an orthonormal basis of the states' span."""
    gram = np.array([[overlap(a, b) for b in states] for a in states]).reshape(2 * [len(states)])
    weights, vectors = np.linalg.eigh(gram)
    kept = weights > SETTINGS.independent
    return (vectors[:, kept] / np.sqrt(weights[kept])).T


class _Penalty:
    """s Σ |known⟩⟨known|, for orthonormal rows `known`."""

    def __init__(self, known: np.ndarray, strength: float, dtype: type) -> None:
        self._kets: np.ndarray = (strength * known).astype(dtype)
        self._duals: np.ndarray = known.conj().astype(dtype)

    def subtract(self, vector: np.ndarray, out: np.ndarray) -> None:
        if len(self._kets):
            out -= (self._duals @ vector) @ self._kets

    def on(self, act: Action) -> Action:
        """A less the penalty."""

        def penalised(vector: np.ndarray, out: np.ndarray) -> None:
            act(vector, out)
            self.subtract(vector, out)

        return penalised


class Eigensolver:
    """`states` are r₀, l₀, r₁, l₁, …, one pair for each shift; or, for the steady state, r₀ alone."""

    def __init__(
        self,
        operators: Sequence[MPO],
        states: Sequence[MPS],
        shifts: Sequence[complex],
        truncation: Truncation,
        most_products: int,
        *,
        trace: ProtectedState | None,
        deflated: Sequence[tuple[MPS, MPS]] = (),
        follow: bool = True,
        held: bool = False,
        mirrored: bool = False,
        damping: float = 0.4,
        least_rate: float = 0.0,
        regulator: float = 0.5,
        seed: int | list[int] = 0,
        tick: Callable[[], None] = lambda: None,
    ) -> None:
        """`operators` are A and A†. `trace` is the left steady state, in a sector that has one.

        Local problems are solved `damping` decay rates to the right of a shift that follows λ. At λ itself
        they would amplify the projected operator's spurious modes as much as the true one. `regulator` is μ
        of `correction`, in units of the damping. A shift that is `held` keeps its damping, and does not move.
        If A is `mirrored` and each state is even or odd, half of the chain is swept.
        """
        self._damping, self._regulator, self._moving = damping, regulator, follow and not held
        self._mpo, self._most, self._follow, self._tick = operators[0], most_products, follow, tick
        self._steady, self._traces, charge = len(states) == 1, int(trace is not None), states[0].charge
        self._scale = local_scale(self._mpo, charge) or abs(shifts[0]) or 1.0  # A may be constant in a sector
        self._truncation = truncation
        self.tracks = [Track(shift) for shift in shifts]
        rates = [max(abs(shift.real), 1e-12 * self._scale) for shift in shifts]
        self._rates = [max(rate, least_rate) for rate in rates]
        needed = min(10 * truncation.cutoff, SETTINGS.resolved * min(rates) / self._scale)
        self._dtype = precision(self._mpo, charge, needed)
        self._orthonormal = [_orthonormal([pair[side] for pair in deflated]) for side in range(2)]
        fixed = [*([trace.state] if trace else []), *(state for pair in deflated for state in pair)]
        self._sweep = (HalfSweep if mirrored else Sweep)(
            operators[: len(states)], states, truncation, self._dtype, protected=trace, fixed=fixed, seed=seed
        )
        # The directions that the expansion adds count towards χ: once filled, they are as good as any.
        chi = truncation.bond_dimension
        kept = chi if full_rank(self._mpo, charge) * len(states) <= chi else round(chi / (1 + EXPANSION))
        self._sweep.truncation, self._sweep.widest = Truncation(kept, truncation.cutoff), chi
        self.discarded_weight = 0.0

    @property
    def rounding(self) -> float:
        """Of a well-conditioned quotient on a site."""
        return float(np.finfo(self._dtype).eps * self._scale)

    @property
    def saturated(self) -> bool:
        return self._sweep.saturated

    @property
    def halved(self) -> bool:
        """Whether the tracks run from the middle of the chain to its end."""
        return self._sweep.halved

    @property
    def balance(self) -> float:
        return self._sweep.balance

    @property
    def lost_overlap(self) -> np.ndarray:
        return self._sweep.lost_overlap

    def there_and_back(self) -> MPS:
        """The states, on an open bond. The tracks and the discarded weight are those of the way back."""
        for _ in range(2):
            self.tracks = [Track(track.shift) for track in self.tracks]
            self.discarded_weight = self._sweep.run(self, (self._truncation.cutoff * min(self._rates)) ** 2)
        return self._sweep.state(self._truncation)

    def on_bond(self, action: LazyAction, matrices: list[Tensor]) -> list[Tensor]:
        return [normalised(matrix)[0] for matrix in matrices]

    def on_site(self, centre: Centre, tensors: list[Tensor]) -> list[Tensor]:
        self._tick()
        vectors = np.array([tensor.data for tensor in tensors])
        if vectors.shape[1] < len(self.tracks) + self._traces - self._steady:
            return tensors
        fixed = np.array(centre.fixed).reshape(-1, vectors.shape[1])
        trace, known = fixed[: self._traces], fixed[self._traces :]
        diagonal = effective_diagonal(self._mpo, centre, tensors[0])
        if self._steady:
            self._improve_steady_state(centre.actions[0], diagonal, vectors[0], trace)
            return [normalised(tensors[0].holding(vectors[0]))[0]]

        self._improve_modes(centre.actions, diagonal, [vectors[::2], vectors[1::2]], trace, known)
        return [tensor.holding(vector) for tensor, vector in zip(tensors, vectors, strict=True)]

    def _improve_steady_state(
        self, act: Action, diagonal: np.ndarray, state: np.ndarray, trace: np.ndarray
    ) -> None:
        """One implicit Euler step, of duration 1 / shift. Unlike A itself, A − shift is never singular."""
        track, residual = self.tracks[0], self._applied(act, state)
        track.values.append(0j)
        track.conditions.append(1 / max(abs(np.vdot(trace, state)), 1e-100))
        track.residuals.append((float(np.linalg.norm(residual)), 0.0))
        state += self._correction(act, residual, track.shift, diagonal, trace, trace, 0)

    def _improve_modes(
        self,
        actions: list[Action],
        diagonal: np.ndarray,
        sides: list[np.ndarray],
        trace: np.ndarray,
        known: np.ndarray,
    ) -> None:
        """`sides` are the rows r and the rows l, and `known` the deflated modes' r and l in turn."""
        size, strength = len(diagonal), SETTINGS.deflation * max(self._rates)

        def prepared(side: int) -> tuple[np.ndarray, _Penalty]:
            sides[side] -= sides[side] @ trace.conj().T @ trace
            images = np.array([self._applied(actions[side], vector) for vector in sides[side]])
            return images, _Penalty(self._orthonormal[1 - side] @ known[1 - side :: 2], strength, self._dtype)

        def corrected(k: int, side: int) -> tuple[np.ndarray, float]:
            """One side of mode k, and the residual that it had."""
            own, other, image = sides[side], sides[1 - side], images[side][k]
            penalties[side].subtract(own[k], image)
            # The part along the vector itself is no matter. Without it, rounding is relative to the rest.
            residual = image - np.vdot(own[k], image) * own[k] - trace.conj() @ image @ trace
            shift = self.tracks[k].shift + self._follow * self._damping * self._rates[k]
            shift, entries = (shift.conjugate(), diagonal.conj()) if side else (shift, diagonal)
            spans = np.concatenate([own, trace]), np.concatenate([other, trace])
            act = penalties[side].on(actions[side])
            vector = own[k] + self._correction(act, residual, shift, entries, *spans, k)
            return vector * (1 / np.linalg.norm(vector)), float(np.linalg.norm(residual))

        images, penalties = zip(*concurrently(prepared, (0, 1), size), strict=True)
        for k, (track, value) in enumerate(zip(self.tracks, self._rotate(sides, images), strict=True)):
            step = self._moving * SETTINGS.following * (value - track.shift)
            reach = SETTINGS.largest_move * max(self._rates[k], abs(track.shift) / 20)
            track.shift += step * min(1, reach / max(abs(step), 1e-300))
            right, left = concurrently(partial(corrected, k), (0, 1), _CORRECTION_WORK * size)
            sides[0][k], sides[1][k] = right[0], left[0]
            track.values.append(value)
            track.conditions.append(1 / max(abs(np.vdot(left[0], right[0])), 1e-100))
            track.residuals.append((right[1], left[1]))

    def _rotate(self, sides: list[np.ndarray], images: Sequence[np.ndarray]) -> np.ndarray:
        """Solve (L†AR) y = λ (L†R) y, which parts close modes. The sides and A r, A† l turn to its modes."""
        matrix, overlaps = (
            [[np.vdot(left, x) for x in xs] for left in sides[1]] for xs in (images[0], sides[0])
        )
        shifts = np.array([track.shift for track in self.tracks])
        values, duals, columns = scipy.linalg.eig(matrix, overlaps, left=True)
        if not np.isfinite(values).all():  # the sides do not overlap yet
            values, duals, columns = shifts, np.eye(len(shifts)), np.eye(len(shifts))
        order = linear_sum_assignment(np.abs(shifts[:, None] - values))[1]

        def turn(side: int) -> None:
            rows = (columns, duals)[side].T[order]
            turned = rows @ sides[side]
            scales = 1 / np.linalg.norm(turned, axis=1, keepdims=True)
            np.multiply(turned, scales, out=sides[side])
            images[side][:] = rows * scales @ images[side]

        concurrently(turn, (0, 1), sides[0].shape[1])
        return values[order]

    def _correction(
        self,
        act: Action,
        residual: np.ndarray,
        shift: complex,
        diagonal: np.ndarray,
        vectors: np.ndarray,
        partners: np.ndarray,
        number: int,
    ) -> np.ndarray:
        margin, shifted = SETTINGS.off_diagonal * self._scale + self._rates[number], diagonal - shift
        inverse = (1 / (-np.abs(shifted.real) - margin + 1j * shifted.imag)).astype(self._dtype)
        # A residual b moves a mode by up to b / rate, which is no matter below the cutoff.
        floor = self._truncation.cutoff * self._rates[number] / margin
        regulator = self._regulator * self._damping * self._rates[number] / margin
        change, unsolved = correction(
            act, residual, shift, inverse, vectors, partners, self._most, SETTINGS.reduction, floor, regulator
        )
        self.tracks[number].unsolved.append(unsolved)
        return change

    def _applied(self, act: Action, vector: np.ndarray) -> np.ndarray:
        out: np.ndarray = np.empty(len(vector), self._dtype)
        act(vector.astype(self._dtype), out)
        return out.astype(np.complex128, copy=False)
