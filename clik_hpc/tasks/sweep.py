"""Two-sided sweeps on some modes, or on the steady state."""

import zlib
from collections.abc import Callable

import numpy as np

from clik_hpc.contract.problem import Problem
from clik_hpc.contract.work import SIDES, Guess, SampleInfo, Samples, Side, Sweeps, SweptMode, Term
from clik_hpc.mps.algorithms.canonical import ProtectedState, Truncation
from clik_hpc.mps.algorithms.norms import without_frequency
from clik_hpc.mps.solvers.eigensolver import Eigensolver
from clik_hpc.mps.tensors.state import MPS
from clik_hpc.tasks import starts
from clik_hpc.tasks.combine import fit
from clik_hpc.tasks.gauges import regauged
from clik_hpc.tasks.hinted import hinted_start
from clik_hpc.tasks.images import image
from clik_hpc.tasks.no_jump import no_jump

_UNDER_ROUNDING = 0.03  # the part of a spread that is taken for real, where rounding could explain it all
_LEAST_HALVED = 10  # sites. In fewer, the middle one does most of the work, and alone shows the residual


class Refinement:
    def __init__(self, problem: Problem, sweeps: Sweeps, stored: Samples, tick: Callable[[], None]) -> None:
        self._as_given, self._problem, self._sweeps = problem, problem.in_gauge(sweeps.gauge), sweeps
        self._stored, self._tick = stored, tick
        self._truncation = Truncation(sweeps.bond_dimension, sweeps.cutoff)
        has_trace = sweeps.sector == problem.generator.sectors[0].label
        self._trace = ProtectedState(starts.identity(self._problem)) if has_trace else None

    def start(self) -> tuple[MPS, SampleInfo]:
        guesses = self._sweeps.guesses
        states = [state for guess in guesses for state in self._guessed(guess)]
        return self._swept(states, [complex(*guess.eigenvalue) for guess in guesses], 0)

    def advance(self, node: MPS, last: SampleInfo, number: int) -> tuple[MPS, SampleInfo]:
        states = [node.member(k) for k in range(node.bonds[-1][1, 0])]
        return self._swept(states, [complex(*mode.shift) for mode in last.modes], number)

    def _guessed(self, guess: Guess) -> tuple[MPS, MPS]:
        """In a good gauge the two sides are alike, so one stands in for the other."""
        sides = [self._combined(terms, side) for side in SIDES if (terms := getattr(guess, side))]
        sides = sides or self._unguided(guess)
        return sides[0], sides[-1]

    def _unguided(self, guess: Guess) -> list[MPS]:
        if guess.hint is not None:
            return hinted_start(self._as_given, self._sweeps, guess)
        sweeps, known = self._sweeps, no_jump(self._as_given) if guess.exact else None
        if known is None:
            return [starts.identity(self._problem)]
        # The sides of a defective mode are orthogonal, which sweeps cannot start from.
        sides, difference = SIDES[: 2 - guess.defective], self._problem.sector(sweeps.sector).charge[0]
        return [
            regauged(known.mode(difference, complex(*guess.eigenvalue), s), s, (), sweeps.gauge)
            for s in sides
        ]

    def _combined(self, terms: tuple[Term, ...], side: Side) -> MPS:
        if len(terms) > 1:
            return fit(self._problem, terms, self._stored, side, self._truncation)[0]
        name = terms[0].state
        state = regauged(self._stored.state(name), side, self._stored.info(name).gauge, self._sweeps.gauge)
        return image(self._problem, state, terms[0].image)

    def _swept(self, states: list[MPS], shifts: list[complex], number: int) -> tuple[MPS, SampleInfo]:
        sweeps, charge = self._sweeps, states[0].charge
        (mpo, constant), (adjoint, _) = (without_frequency(self._problem.operator(s), charge) for s in SIDES)
        solver = Eigensolver(
            [mpo, adjoint],
            states[:1] if sweeps.steady else states,
            [shift - constant for shift in shifts],
            self._truncation,
            sweeps.arnoldi_vectors,
            trace=self._trace,
            deflated=[self._guessed(known) for known in sweeps.deflated],
            follow=sweeps.follow,
            held=sweeps.held,
            mirrored=len(mpo) >= _LEAST_HALVED
            and not sweeps.steady
            and all(g.parity for g in sweeps.guesses),
            damping=sweeps.damping,
            least_rate=sweeps.least_rate,
            regulator=sweeps.regulator,
            seed=[sweeps.seed, zlib.crc32(sweeps.name.encode()), number],
            tick=self._tick,
        )
        node = solver.there_and_back()
        return node, SampleInfo(
            time=0,
            bond_dimension=max(int(bond[1].sum()) for bond in node.bonds[:-1]),
            discarded_weight=solver.discarded_weight,
            log_norm=0,
            saturated=solver.saturated,
            seconds=0,
            gauge=sweeps.gauge,
            modes=tuple(_record(k, constant, solver) for k in range(len(solver.tracks))),
        )


def _record(number: int, constant: complex, solver: Eigensolver) -> SweptMode:
    """From the middle half of the chain, where the bases are widest."""
    track, halved = solver.tracks[number], solver.halved
    # A half sweep's first site still holds what the projection on the images took.
    along, residuals = track.values[halved:], track.residuals[halved:]
    along = along[::-1] * halved + along
    ends = len(along) // 4
    values = np.array(along[ends : len(along) - ends] or [track.shift])
    shift, condition = track.shift + constant, float(np.median(track.conditions or [1]))
    spread = float(np.std(values)) * (1 + halved)  # each site's image would move the quotient as much
    return SweptMode(
        shift=(shift.real, shift.imag),
        spread=max(spread - solver.rounding * condition, _UNDER_ROUNDING * spread),
        condition=condition,
        residuals=tuple(np.sqrt(np.mean(np.square(residuals or [(0, 0)]), axis=0))),
        unsolved=float(np.mean(track.unsolved or [False])),
        rounding=solver.rounding,
        balance=solver.balance,
        lost_overlap=float(solver.lost_overlap[number]),
    )
