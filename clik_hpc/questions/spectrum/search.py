"""Judge: whether a sector may hold an unknown mode that is slower than those wanted.

The rate threshold, or *edge*, is Re λ of the last mode wanted. A fresh start evolves with the known modes
projected out. If it fades beside the edge, it held no mode as slow as that.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from clik_hpc.questions.common.ladder import ceiling, ceiling_note, rest_of_series, time_limit
from clik_hpc.questions.common.scales import SINGLE
from clik_hpc.questions.common.tuning import Tuning
from clik_hpc.questions.spectrum.evidence import Sector
from clik_hpc.questions.spectrum.stretch import RitzValue, Stretch
from clik_hpc.questions.spectrum.swept import folded
from clik_hpc.questions.spectrum.table import Table

_DISTORTION = 0.1  # the weight that a search may discard in a decay time


def lead_of(stretches: Sequence[Stretch], tuning: Tuning) -> Stretch | None:
    """The latest stretch: the right side's, unless truncation spoils it and harms the left far less.

    A state far from the steady one holds nearly every mode, and an observable only those that it shows.
    But a right side with growing Ritz values has long transients, and then truncation alone decides.
    """
    latest = [each for each in stretches if each.round == stretches[-1].round]
    grows = any(each.values[0].value.real > 0 for each in latest if each.side == "right" and each.values)

    def harm(each: Stretch) -> tuple[float, float]:
        weight, left = each.last.saturated * each.discarded_weight, each.side == "left"
        if grows:
            return weight, each.last.bond_dimension
        return max(weight * tuning.left_weight**left, tuning.most_discarded), left

    return min(latest, key=harm, default=None)


def unswept(table: Table, sector: Sector) -> list[RitzValue]:
    """The latest stretch's Ritz values, without those that sweeps have taken up since.

    Truncation's noise gives Ritz values too. They hold little of the state, and do not come again.
    """
    lead, rough = lead_of(sector.stretches, table.tuning), table.tuning.rough
    taken = {complex(*sweeps[0].guess.eigenvalue) for sweeps in sector.modes.values()}

    def is_real(ritz: RitzValue) -> bool:
        return ritz.share >= 2 * rough or ritz.drift <= rough * abs(ritz.value.real) + SINGLE * sector.size

    return [ritz for ritz in lead.values if ritz.value not in taken and is_real(ritz)] if lead else []


class Search:
    """What the evolutions in one sector have shown, against `edge`."""

    def __init__(self, table: Table, sector: Sector, edge: float) -> None:
        self.table, self.sector, self.edge, self._tuning = table, sector, edge, table.tuning
        self.lead = lead_of(sector.stretches, table.tuning)
        self.unswept, self.known = unswept(table, sector), table.of_sector(sector.label)
        self.rate = next((abs(ritz.value.real) for ritz in self.unswept), 0.0)
        self.condition = max((each.latest.condition for each in self.known), default=1.0)
        self.noise = SINGLE * sector.size
        """Below this a Ritz value's rate may be 0, which only sweeps can tell."""
        self.lost = sum(each.sector == sector.label for each in table.lost)
        self.missing = sector.label in table.listed and not table.full
        """Whether modes are still being found. The edge is then only a Ritz value's."""
        counted = table.problem.generator.unique_steady_state is not None or bool(table.undamped)
        self.proving = self.missing or (table.solver.search and (bool(edge) or not counted))
        """If not, the search only has to show the slowest rate, which the steady state's error needs."""

    @property
    def distorted(self) -> bool:
        """Whether truncation may damp a slow mode away. Each mode that the sweeps lost tightens this."""
        if (lead := self.lead) is None or not lead.last.saturated or not self.proving:
            return False
        most = min(_DISTORTION * lead.time_step * max(self.rate, -self.edge), self._tuning.most_discarded)
        lenient = self._tuning.narrower if self.missing else 1  # a rough guess is enough for the sweeps
        return lead.usual_discarded > lenient * most / 10**self.lost

    @property
    def hastened(self) -> float:
        """By what share truncation may have raised the rates."""
        return min(self._tuning.hastened * np.sqrt(self.lead.discarded_weight), 1) if self.lead else 0

    @cached_property
    def forerunner(self) -> Stretch | None:
        """The latest stretch at a smaller χ than the lead. A first stretch means too little."""
        earlier = self.lead.lineage[:0:-1] if self.lead else []
        return next((x for x in earlier if x.branch.bond_dimension < earlier[0].branch.bond_dimension), None)

    def doubt(self, ritz: RitzValue) -> float:
        """How far truncation may have moved it: `hastened`, or less if a rise of χ has moved it little."""
        most, lead, before = -self.hastened * self.edge, self.lead, self.forerunner
        if not (lead and before):
            return most
        # Only one side is truncated, so the error is of first order, and falls as √w.
        rest = rest_of_series(np.sqrt(lead.usual_discarded / (before.usual_discarded + 1e-300)), self._tuning)
        moved = min(
            (abs(ritz.value - x.value) for x in before.values if x.parity == ritz.parity), default=most
        )
        return min(self._tuning.margin * max(rest, 1 / 2) * moved, most)

    @cached_property
    def fresh(self) -> bool:
        """Whether the lead began with every wanted mode projected out, and none has slid away since.

        The start that found a mode is no test of it: that holds just one vector of a repeated eigenvalue.
        """
        if self.lead is None:
            return False
        now, lineage = {each.number: each for each in self.known}, self.lead.lineage
        slow = [*self.table.stationary, *(member for each in self.table.slowest for member in each.members)]
        needed = {each.number for each in slow if each in self.known}
        return needed <= {swept.guess.mode for swept in lineage[0].known.values()} and all(
            (mode := now.get(swept.guess.mode))
            and abs(folded(swept.value) - mode.value) <= 2 * self._tuning.rough * mode.rate + self.noise
            for stretch in lineage
            for swept in stretch.known.values()
        )

    @cached_property
    def faded(self) -> bool:
        """Whether the start has shown that it held no unknown mode as slow as the edge, a tie included."""
        lead = self.lead
        if lead is None or not self.fresh or self.distorted:
            return False
        if self.missing:
            return lead.exhausted and len(lead.lineage) == 1
        return lead.exhausted or any(self.lacking(each) == 0 for each in lead.lineage[-2:])

    @cached_property
    def tie(self) -> float | None:
        """If what is left has long decayed at the edge's rate, within the tolerance: the rates' distance."""
        lead, edge = self.lead, self.edge
        if not lead or self.faded or self.missing or not self.fresh or self.hastened > self._tuning.rough:
            return None
        halfway = next((each for each in lead.lineage[:0:-1] if each.age <= lead.age / 2), None)
        if not halfway or -edge * lead.age < self._tuning.tie_times:
            return None
        fading = abs(lead.exclusion(edge) - halfway.exclusion(edge)) / (lead.age - halfway.age)
        return fading if fading <= -self.table.solver.tolerance * edge else None

    @property
    def excluded(self) -> bool:
        """Whether it need evolve no further, unless a Ritz value is in doubt."""
        if self.lead and not self.proving:
            return len(self.lead.lineage) > 1 or self.lead.exhausted or bool(self.known)
        return self.faded or self.tie is not None

    def lacking(self, stretch: Stretch) -> float:
        """ln of the factor by which the bound on a slower mode's amplitude had still to fall."""
        return max(self._tuning.exclusion - stretch.exclusion(self.edge), 0)

    @cached_property
    def remaining(self) -> float:
        """The time that it still needs at its last stretch's pace; infinite if that cannot tell."""
        if not (self.lead and self.fresh) or len(self.lead.lineage) < 3 or self.missing or self.distorted:
            return np.inf
        before, lead = self.lead.lineage[-2:]
        pace = (lead.exclusion(self.edge) - before.exclusion(self.edge)) / (lead.age - before.age)
        return self.lacking(lead) / pace if pace > 0 else np.inf

    @property
    def rough_bond_dimension(self) -> int:
        """The χ at which sweeps first had the sector's wanted modes roughly; 0 if χ did not bind."""
        rough = (each.first_rough for each in self.known if each in self.table.wanted)
        return max((each.series.bond_dimension for each in rough if each.info.saturated), default=0)

    @cached_property
    def limit(self) -> str | None:
        """What ends the evolution, if it can go no further, or could not finish at its present pace."""
        solver, tuning, lead = self.table.solver, self._tuning, self.lead
        if lead is None:
            return None
        stretches, time = {each.round: each for each in self.sector.stretches}.values(), lead.last.time
        left = tuning.most_stretches + 4 * solver.modes - len(stretches)
        long = sum(each.duration > tuning.most_steps / 2 * each.time_step for each in lead.lineage)
        hopeless = long > tuning.repeats and self.remaining > left * tuning.most_steps * lead.time_step
        if left <= 0 or (hopeless and not self.missing):
            cause = "the spectrum is too dense there. Ask for fewer modes, or choose solver.sectors."
            allowed = tuning.step_error * lead.time_step * max(self.rate, -self.edge)
            if solver.time_step and any(each.step_error > allowed for each in stretches):
                cause = "its steps are too long for the frequencies. Lower solver.time_step, or omit it."
            where = f"in sector {self.sector.label} by T = {time:.3g}"
            return f"The search did not exclude a slower mode {where}: {cause}"
        widest = sum(each.branch.bond_dimension == ceiling(solver) for each in stretches)
        starved = self.distorted and widest > 2 * tuning.repeats
        return ceiling_note(solver, tuning) if starved else time_limit(solver, time)
