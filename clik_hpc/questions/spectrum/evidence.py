"""What the finished rounds have shown of the spectrum, sector by sector."""

from collections import defaultdict
from dataclasses import dataclass, field

from clik_hpc.contract.gauge import Gauge
from clik_hpc.contract.problem import Problem
from clik_hpc.contract.work import SIDES, Branch, Ledger, Round, Side, StateId
from clik_hpc.questions.common.scales import scale_of
from clik_hpc.questions.spectrum.stretch import Stretch
from clik_hpc.questions.spectrum.swept import Swept, read_sweeps


@dataclass(eq=False)
class Sector:
    label: int
    scale: float
    size: float
    """Of 𝓛 on one site, and on the whole chain."""
    stretches: list[Stretch] = field(default_factory=list)
    modes: dict[int, list[Swept]] = field(default_factory=lambda: defaultdict(list))
    """By the number that `Guess.mode` gives each."""
    gauge: Gauge = ()
    """Of the latest work in it."""


class Evidence:
    """It reads the rounds one by one."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self.rounds = problem, 0
        self.sectors: dict[int, Sector] = {}
        self._by_state: dict[StateId, Swept] = {}

    def sector(self, label: int) -> Sector:
        if label not in self.sectors:
            generator, scale = self._problem.generator, scale_of(self._problem, label)
            # The terms that cancel in a narrow sector still leave their rounding.
            size = max(scale, scale_of(self._problem, generator.sectors[0].label)) * len(generator)
            self.sectors[label] = Sector(label, scale, size)
        return self.sectors[label]

    def read(self, work: Round, ledger: Ledger) -> None:
        for sweeps in (each for each in work.sweeps if not each.steady):
            sector = self.sector(sweeps.sector)
            sector.gauge = sweeps.gauge
            for guess, swept in zip(
                sweeps.guesses, read_sweeps(self._problem, self.rounds, sweeps, ledger), strict=True
            ):
                sector.modes[guess.mode].append(swept)
                self._by_state.update({swept.state(side): swept for side in SIDES})
        for copy in (each for each in work.branches if each.reason == "narrowed"):
            self._by_state[copy.states[0]] = self._by_state[copy.start.terms[0].state]
        groups: dict[tuple[int, Side], list[Branch]] = defaultdict(list)
        for branch in (each for each in work.branches if each.known is not None):
            groups[branch.sector, branch.side].append(branch)
        for (label, side), branches in groups.items():
            first, sector = branches[0], self.sector(label)
            known = {state: self._by_state[state] for state in first.known or () if state in self._by_state}
            earlier = [each for each in sector.stretches if each.side == side and first.start.terms]
            images = self._problem.images(label)
            sector.stretches.append(
                Stretch(self.rounds, branches, known, images, next(iter(earlier[::-1]), None), ledger)
            )
            sector.gauge = first.gauge
        self.rounds += 1
