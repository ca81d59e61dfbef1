"""What the finished rounds have shown, sector by sector."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from clik_hpc.contract.problem import Problem
from clik_hpc.contract.work import (
    SIDES,
    Block,
    Branch,
    Gauge,
    Ledger,
    Round,
    SampleInfo,
    Side,
    StateId,
    Sweeps,
    SweptMode,
    mode_state,
)
from clik_hpc.krylov.ritz import conjugate_admixtures, two_sided_values
from clik_hpc.mps.norms import local_scale, without_frequency
from clik_hpc.recipes.default.search import MOST_DISCARDED, KnownMode, RitzValue, SearchStep

_PARALLEL = 0.999  # the cosine from which two modes count as one defective eigenvector


def folded(value: complex) -> complex:
    """Of an eigenvalue and its conjugate, the upper one."""
    return complex(value.real, abs(value.imag))


def scale_of(problem: Problem, label: int) -> float:
    """The typical size of 𝓛 on one site, without what is constant in the sector."""
    charge = problem.sector(label).charge
    mpo = without_frequency(problem.generator.mpo, charge)[0]
    return max(local_scale(mpo, charge), problem.generator.rate / 10)


@dataclass(frozen=True, eq=False)
class Swept:
    """One mode after one sweep."""

    round: int
    series: Sweeps
    index: int
    info: SampleInfo
    value: complex
    """The two-sided Ritz value, in the span of its sweep's modes and of those that were deflated."""
    condition: float
    """‖l‖‖r‖ / |⟨l|r⟩| in the gauge."""
    parity: int | None
    defective: bool = False
    admixtures: tuple[complex, complex] = (0j, 0j)
    """How much of its own adjoint each side needs, to be rid of the conjugate mode."""

    @property
    def seen(self) -> SweptMode:
        return self.info.modes[self.index]

    @property
    def real(self) -> bool:
        return abs(self.value.imag) <= max(3 * self.seen.spread, 1e-3 * abs(self.value.real))

    def state(self, side: Side) -> StateId:
        return mode_state(self.series.states[-1], self.index, side)


@dataclass(frozen=True, eq=False)
class Relaxed:
    """The steady state after one stretch of evolution."""

    series: Branch
    info: SampleInfo

    def state(self, side: Side) -> StateId:
        return self.series.states[-1]


@dataclass(eq=False)
class SectorHistory:
    label: int
    self_adjoint: bool
    scale: float
    size: float
    """Of 𝓛 on one site, and on the whole chain."""
    searches: list[SearchStep] = field(default_factory=list)
    modes: dict[int, list[Swept]] = field(default_factory=lambda: defaultdict(list))
    """By the number that `Guess.mode` gives each."""
    gauge: Gauge | None = None
    """Of the latest work on the modes."""

    @property
    def lead(self) -> SearchStep | None:
        """The latest search step: the right side's, unless truncation spoils it and harms the left less.

        A state far from the steady one holds nearly every mode, and an observable only those that it shows.
        But a right side with growing Ritz values has long transients, and then truncation alone decides.
        """
        latest = [step for step in self.searches if step.round == self.searches[-1].round]
        rights = (step for step in self.searches if step.side == "right")
        grows = any(step.values[0].value.real > 0 for step in rights if step.values)

        def harm(step: SearchStep) -> tuple[float, float]:
            weight = max(step.last.saturated * step.discarded_weight, 0 if grows else MOST_DISCARDED)
            return weight, step.last.bond_dimension if grows else step.side == "left"

        return min(latest, key=harm, default=None)

    @property
    def unswept(self) -> list[RitzValue]:
        """Its Ritz values, without those that sweeps have taken up since."""
        taken = {complex(*s[0].series.guesses[s[0].index].eigenvalue) for s in self.modes.values()}
        return [ritz for ritz in step.values if ritz.value not in taken] if (step := self.lead) else []


def sweep_blocks(problem: Problem, sweeps: Sweeps) -> list[Block]:
    """Left with right, the deflated modes last; and right with right, which shows an exceptional point."""
    if sweeps.steady:
        return []
    node, images = sweeps.states[-1], problem.images(sweeps.sector)
    rights, lefts = (tuple(mode_state(node, k, side) for k in range(len(sweeps.guesses))) for side in SIDES)
    known = [guess for guess in sweeps.deflated if not guess.right[0].image]
    bras, kets = (*lefts, *(g.left[0].state for g in known)), (*rights, *(g.right[0].state for g in known))
    between = Block(bras=bras, kets=kets, images=images)
    return [between] + [Block(bras=rights, kets=rights, images=images)] * (len(rights) > 1)


def _with_adjoints(sweeps: Sweeps, elements: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """⟨l|𝓛|r⟩ and ⟨l|r⟩ among a sweep's modes, those deflated, and the adjoints that follow those."""
    images = np.array([0] * len(sweeps.guesses) + [guess.right[0].image for guess in sweeps.deflated])
    states = np.cumsum(images == 0) - 1
    chosen = elements[states[:, None], states, images[:, None] ^ images]
    chosen[images == 1] = chosen[images == 1].conj()  # the adjoint is antiunitary
    return chosen[..., 1], chosen[..., 0]


def _in_mirror_sectors(elements: np.ndarray) -> tuple[np.ndarray, list[int]]:
    """The elements between the modes' even or odd parts, whichever is the larger, and those parities.

    Sweeps do not keep a mode's parity, and cannot part it from a close mode of the other one.
    """
    mirrored = np.roll(elements, elements.shape[2] // 2, axis=2)
    agreement = (mirrored[:, :, 0, 0].diagonal() * elements[:, :, 0, 0].diagonal().conj()).real
    parities = np.where(agreement >= 0, 1, -1)
    alike = (parities[:, None] == parities)[:, :, None, None]
    return alike * (elements + parities[:, None, None] * mirrored) / 2, parities.tolist()


class History:
    """Of the first `rounds` rounds. Work that another recipe or release planned is passed over."""

    def __init__(self, problem: Problem, tolerance: float) -> None:
        self._problem, self._tolerance, self.rounds = problem, tolerance, 0
        self.sectors: dict[int, SectorHistory] = {}
        self.steady: list[Swept] = []
        self.relaxations: list[Relaxed] = []
        self._by_state: dict[StateId, tuple[int, Swept]] = {}

    def read(self, rounds: Sequence[Round], ledger: Ledger) -> None:
        for work in rounds[self.rounds :]:
            for sweeps in work.sweeps:
                self._read_sweeps(sweeps, ledger)
            groups: dict[tuple[int, Side], list[Branch]] = defaultdict(list)
            for branch in work.branches:
                if branch.steady:
                    self.relaxations.append(Relaxed(branch, ledger.info(branch.states[-1])))
                elif branch.known is not None:
                    groups[branch.sector, branch.side].append(branch)
            for branches in groups.values():
                self._read_search(branches, ledger)
            self.rounds += 1

    def sector(self, label: int) -> SectorHistory:
        if label not in self.sectors:
            problem, scale = self._problem, scale_of(self._problem, label)
            self_adjoint = problem.sector(label).self_adjoint
            self.sectors[label] = SectorHistory(label, self_adjoint, scale, scale * len(problem.generator))
        return self.sectors[label]

    def _read_search(self, branches: list[Branch], ledger: Ledger) -> None:
        first, sector = branches[0], self.sector(branches[0].sector)
        swept = [self._by_state[state] for state in first.known or () if state in self._by_state]
        known = [KnownMode(n, s.round, s.state(first.side), s.value, s.parity, s.real) for n, s in swept]
        continued = first.start.kind == "combination"
        before = next((step for step in sector.searches[::-1] if step.side == first.side), None)
        images = self._problem.images(first.sector)
        sector.searches.append(
            SearchStep(self.rounds, branches, known, images, before, continued, self._tolerance, ledger)
        )
        sector.gauge = first.gauge

    def _read_sweeps(self, sweeps: Sweeps, ledger: Ledger) -> None:
        info = ledger.info(sweeps.states[-1])
        if sweeps.steady:
            self.steady.append(Swept(self.rounds, sweeps, 0, info, 0j, info.modes[0].condition, None))
            return
        between, *alike = map(ledger.elements, sweep_blocks(self._problem, sweeps))
        overlaps, shifts = between[:, :, 0, 0], np.array([complex(*mode.shift) for mode in info.modes])
        own, parities = slice(len(shifts)), None
        if self._problem.generator.mirror:
            between, parities = _in_mirror_sectors(between)
        alone = two_sided_values(between[own, own, 0, 1], between[own, own, 0, 0], shifts)
        values = two_sided_values(*_with_adjoints(sweeps, between), alone)
        sector = self.sector(sweeps.sector)
        for k, (guess, value) in enumerate(zip(sweeps.guesses, values.tolist(), strict=True)):
            parity = parities[k] if parities else None
            defective = any((np.abs(block[k, :, 0, 0]) > _PARALLEL).sum() > 1 for block in alike)
            condition = 1 / max(abs(overlaps[k, k]), 1e-100)
            own_overlaps, own_generator = between[k, k, :2].T
            mixed = (
                conjugate_admixtures(own_generator, own_overlaps, value) if sector.self_adjoint else (0j, 0j)
            )
            swept = Swept(self.rounds, sweeps, k, info, value, condition, parity, defective, mixed)
            sector.modes[guess.mode].append(swept)
            self._by_state.update({swept.state(side): (guess.mode, swept) for side in SIDES})
        sector.gauge = sweeps.gauge
