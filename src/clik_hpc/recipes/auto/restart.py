"""The branches of a sector's next round: a thick restart from the Ritz vectors of the last.

Each wanted mode evolves on its own, on each side, so that truncation is relative to that mode and not to a
slower one. Guards, the next few modes, are carried along unevolved. Explorers are generic states that go on
evolving with all of these taken out: a mode not yet seen grows in them.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from clik_hpc.contract.problem import Problem
from clik_hpc.contract.settings import Solver
from clik_hpc.contract.work import Block, Branch, Side, Start, StateId, Term
from clik_hpc.krylov.span import terms
from clik_hpc.mps.sector import dimension
from clik_hpc.recipes.auto.errors import Estimate
from clik_hpc.recipes.auto.ladder import RISE, Rung, first_rung, longest_step
from clik_hpc.recipes.auto.snapshot import DOUBT, EXPLORER, IDENTITY, SIDES, STEADY, Snapshot
from clik_hpc.recipes.auto.verdict import Verdict

_ALIKE = 200  # a condition number


@dataclass(frozen=True)
class Breadth:
    guards: int
    mode_samples: int
    explorers: int
    explorer_samples: int


def exact_breadth(number: int) -> Breadth:
    """For round `number`. A run that needs many rounds has a crowded spectrum, which a wider span sorts."""
    widening = 1 + (number >= 4) + (number >= 7)
    return Breadth(8 * widening, 3, 3 * widening, 10)


def affordable(problem: Problem, solver: Solver, label: int, duration: float) -> Breadth:
    """As many samples as keep the elements, which cost their square, below half the time of the steps."""
    steps = duration / longest_step(problem.generator)
    samples = math.sqrt(10 * steps / (len(problem.images(label)) * (2 * solver.modes + 3)))
    count = round(min(max(samples, 3), 16))
    return Breadth(max(count // 2, 2), count, 1, count)


class Planner:
    """Collects the branches of one sector in one round."""

    def __init__(self, problem: Problem, solver: Solver, label: int, number: int, rung: Rung) -> None:
        self._problem, self._solver = problem, solver
        self._label, self._number, self._rung = label, number, rung
        self._breadth = (
            exact_breadth(number)
            if rung.time_step is None
            else affordable(problem, solver, label, rung.duration)
        )
        self._steady = label == problem.generator.sectors[0].label
        self._size = dimension(problem.generator.mpo, problem.sector(label).charge)
        self._least = first_rung(problem, solver, label).bond_dimension
        self.branches: list[Branch] = []
        if self._steady:
            known = [Start(kind="identity")]
            known += [Start(kind="conserved", number=k) for k in range(len(problem.generator.conserved))]
            for start in known:
                name = IDENTITY[0] if start.kind == "identity" else f"conserved{start.number}"
                still = {"samples": 1, "interval": 0, "time_step": None, "bond_dimension": 1, "cutoff": 0}
                self.branches.append(Branch(name=name, side="left", sector=label, start=start, **still))

    @property
    def blocks(self) -> list[Block]:
        right, left = (tuple(s for b in self.branches if b.side == side for s in b.states) for side in SIDES)
        images = self._problem.images(self._label)
        return [
            Block(bras=a, kets=b, images=images) for a, b in ((right, right), (left, left), (left, right))
        ]

    def begin(self) -> None:
        if self._steady:
            self._add("right", STEADY, Start(kind="identity"), self._breadth.mode_samples)
        for k, state in enumerate(self._problem.given):
            if state.charge == self._problem.sector(self._label).charge:
                self._add(
                    "right",
                    f"{EXPLORER}-given{k}",
                    Start(kind="given", number=k),
                    self._breadth.mode_samples,
                )
        for side in SIDES:
            self._add_explorers(side, {}, 0)

    def restart(self, verdict: Verdict) -> None:
        snapshot, label = verdict.histories[self._label][-1], self._label
        wanted = [e for e in verdict.wanted if e.sector == label]
        measured = self._steady and (self._problem.observables or not verdict.listing)
        # Some branch must be on the rung, and a crowded spectrum is not for rough ones to sort.
        rough = int(bool(measured or wanted) and not verdict.close(label))
        # The repeat of a lower rung is only there to be compared with, and searches for nothing.
        checking = self._rung.bond_dimension < snapshot.widest.bond_dimension and verdict.listing and wanted
        # Once the modes are accurate, a round is for its explorers.
        searching = verdict.settled(label) and not measured and self._rung.time_step is not None
        if self._steady:
            steady = snapshot.terms("right", snapshot.channels[0], snapshot.steady[1])
            unmeasured = (1 if checking else 2, 1 + bool(wanted))
            samples, below = (self._breadth.mode_samples + 1, 0) if measured else unmeasured
            self._add("right", STEADY, _combination(steady), samples, below=below)
        active, resting = self._followed(verdict, wanted)
        targeted = [member for cluster in verdict.targeted for member in cluster.members]
        samples = self._breadth.mode_samples
        for side in SIDES:
            for k, estimate in enumerate(active + resting):
                start = _combination(snapshot.terms(side, estimate.channel, getattr(estimate.pair, side)))
                if estimate in resting:
                    self._add(side, f"guard{k}", start, 1)
                elif estimate in targeted:  # a deep mode must be sampled before slower ones overgrow it
                    pace = min(2 / (abs(estimate.value.real) * self._rung.duration + 1e-300), 1)
                    self._add(side, f"target{k}", start, 2 * samples, pace=pace)
                else:
                    below = rough * (estimate not in wanted)
                    self._add(side, f"mode{k}", start, samples, pace=0.5 if searching else 1, below=below)
            self._add_doubts(side, verdict)
            if not checking:
                rests = {
                    b.name.split(".")[-1]: _deflated(snapshot, side, b.states[-1], active + resting)
                    for b in snapshot.evolved
                    if b.side == side and EXPLORER in b.name
                }
                self._add_explorers(side, rests, rough)

    def _followed(self, verdict: Verdict, wanted: list[Estimate]) -> tuple[list[Estimate], list[Estimate]]:
        """The estimates to evolve, and those to carry along."""
        label, guards = self._label, self._breadth.guards
        threats = [e for e in verdict.threats(verdict.edge) if e.sector == label and e not in wanted]
        worth_it = self._rung.time_step is None or all(e.error < 0.3 * abs(e.value) for e in wanted)
        active = wanted + threats[: guards * worth_it] if verdict.listing else []
        resting = [e for e in verdict.estimates if e.sector == label and e not in active]
        if self._solver.target is None:
            return active, resting[: guards + sum(e in resting for e in verdict.close(label))]
        point = complex(self._solver.target[0], abs(self._solver.target[1]))
        near = [e for e in resting if e.value.real > point.real or abs(e.value - point) < abs(point) / 4]
        return active, near

    def _add_doubts(self, side: Side, verdict: Verdict) -> None:
        """A right vector overlaps its own left mode, and the reverse: each side can seed the other, unless
        the two are so unlike that the seed would be mostly a long transient."""
        snapshot = verdict.histories[self._label][-1]
        alike = all(estimate.pair.condition < _ALIKE for estimate in verdict.wanted)
        doubts = [d for d in verdict.doubts if d.sector == self._label and (alike or d.side == side)]
        for k, doubt in enumerate(doubts[:2]):
            start = snapshot.terms(doubt.side, doubt.channel, doubt.vector)
            self._add(side, f"{DOUBT}{k}", _combination(start), self._breadth.mode_samples)

    def _add_explorers(self, side: Side, rests: dict[str, tuple[Term, ...]], below: int) -> None:
        breadth = self._breadth
        count, samples = breadth.explorers, breadth.explorer_samples
        enough = 1.3 * self._size / (2 if 1 in self._problem.images(self._label) else 1)
        if enough < count * samples and self._rung.time_step is None:  # short branches span it best
            count, samples = math.ceil(enough / 3), 3
        angles = [0.0] * count + list(self._solver.angles or ())
        for k, angle in enumerate(angles):
            fresh = Start(kind="random" if k or self._number else "wave")
            rest = rests.get(f"{EXPLORER}{k}")
            self._add(
                side,
                f"{EXPLORER}{k}",
                _combination(rest) if rest else fresh,
                samples,
                angle=angle,
                below=below,
            )
        if self._rung.origin == 0 and self._rung.time_step is not None:
            # The next round merges what it finds into the guards.
            self._add(side, "rough", Start(kind="random"), 2)

    def _add(
        self,
        side: Side,
        role: str,
        start: Start,
        samples: int,
        angle: float = 0,
        pace: float = 1,
        below: int = 0,
    ) -> None:
        """What only has to be rough runs `below` rungs down, but not under the first."""
        if start.kind == "combination" and not start.terms:
            return
        rung, duration = self._rung, self._rung.duration * pace
        if self._solver.sample_interval and samples > 1:
            samples = min(max(round(duration / self._solver.sample_interval) + 1, 3), 64)
        self.branches.append(
            Branch(
                name=f"{self._number + 1}.s{self._label}.{side}.{role}",
                side=side,
                sector=self._label,
                start=start,
                samples=samples,
                interval=duration / max(samples - 1, 1),
                time_step=rung.time_step,
                adaptive=self._solver.time_step is None,
                bond_dimension=max(
                    round(rung.bond_dimension / RISE**below), min(self._least, rung.bond_dimension)
                ),
                cutoff=rung.cutoff,
                angle=angle,
                origin=rung.origin,
                seed=self._solver.seed,
            )
        )


def _combination(parts: tuple[Term, ...]) -> Start:
    return Start(kind="combination", terms=parts)


def _deflated(snapshot: Snapshot, side: Side, state: StateId, kept: list[Estimate]) -> tuple[Term, ...]:
    """A state less its trace and its parts along the kept modes; nothing, if nothing is left."""
    total, weight = np.zeros((), np.complex128), 0.0
    for channel in snapshot.channels:
        space = channel.spaces[side]
        rest = space.coordinates(space.span.of_state(state))
        modes = [space.coordinates(getattr(e.pair, side)) for e in kept if e.channel is channel]
        if modes and rest.size:
            closed = modes + [mode.conj() for mode in modes if 1 in snapshot.images]
            held = scipy.linalg.orth(np.array(closed).T, 1e-8)
            rest = rest - held @ (held.conj().T @ rest)
        total = total + space.span.coefficients(space.basis @ rest)
        weight += np.linalg.norm(rest) ** 2
    return terms(snapshot.states[side], snapshot.images, total) if weight > 1e-9 else ()
