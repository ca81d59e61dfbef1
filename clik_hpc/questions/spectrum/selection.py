"""Which of a search's Ritz values the sweeps take up.

A Ritz value stands for a disc, whose radius is what truncation may have done to it. The rule is to sweep the
slowest whose disc reaches the edge, once it has stopped drifting.
"""

from functools import cached_property

import numpy as np

from clik_hpc.questions.common.ladder import ceiling
from clik_hpc.questions.spectrum.search import Search
from clik_hpc.questions.spectrum.stretch import RitzValue, Stretch
from clik_hpc.questions.spectrum.swept import folded
from clik_hpc.questions.spectrum.table import ORDERING


class Selection:
    """For one sector."""

    def __init__(self, search: Search) -> None:
        self.search, self._table, self._tuning = search, search.table, search.table.tuning
        self._rivals = [each for each in search.known if each not in search.table.wanted]
        """Modes that were swept, and proved to be none of those wanted."""

    @property
    def done(self) -> bool:
        """Whether the sector needs neither more evolution nor another mode."""
        search = self.search
        waiting = not search.proving and any(ritz.value.real <= search.noise for ritz in self._doubtful)
        return search.excluded and self.suspect is None and not waiting and not self.widens

    @cached_property
    def suspect(self) -> RitzValue | None:
        """The Ritz value that sweeps must settle next: one that may be a wanted mode, or hide one."""
        search, lead = self.search, self.search.lead
        if lead is None or self.widens:
            return None
        ended = (search.excluded and search.proving) or search.limit or lead.exhausted
        for ritz in self._doubtful:
            # One that only truncation puts in doubt waits: more evolution may clear it.
            urgent = search.missing or ritz.value.real > search.edge or self._may_repeat(ritz)
            if ended or ((urgent or not search.edge) and self._is_ripe(ritz, lead)):
                return ritz
            if urgent:
                return None
        return None if ended or search.excluded or search.missing else self._obstacle(lead)

    @cached_property
    def widens(self) -> bool:
        """Whether only truncation keeps a value in doubt, so that one stretch at a larger χ may clear it.

        Such a value is often the edge of a band, among whose modes sweeps would wander.
        """
        search, lead = self.search, self.search.lead
        if not (lead and search.faded and search.proving and lead.last.saturated and self._doubtful):
            return False
        tried = search.forerunner and not search.lacking(search.forerunner)
        if (
            tried
            or search.limit
            or lead.exhausted
            or lead.branch.bond_dimension >= ceiling(self._table.solver)
        ):
            return False
        clear = (1 + ORDERING * self._table.solver.tolerance) * search.edge
        return all(ritz.value.real < clear and not self._may_repeat(ritz) for ritz in self._doubtful)

    @property
    def crowded(self) -> str | None:
        """The note if a suspected mode must be left unsettled."""
        sector = self.search.sector
        if len(self._rivals) + self.search.lost < self._tuning.most_rivals + 2 * self._table.solver.modes:
            return None
        return (
            f"A slower mode is suspected in sector {sector.label}, and {len(sector.modes)} refined modes did "
            "not account for it: the spectrum is too dense there."
        )

    @cached_property
    def _doubtful(self) -> list[RitzValue]:
        """The Ritz values whose discs reach the edge, slowest first."""
        search, table, edge = self.search, self._table, self.search.edge
        if search.lead is None:
            return []
        allowed, found = -table.solver.tolerance * edge, []
        # Truncation hastens all modes alike. So a mode, once swept, speaks for the faster ones of its parity.
        speakers = [
            (c.latest.parity, c.value.real + c.error) for c in self._rivals if c not in table.stationary
        ]
        for ritz in filter(self._may_be_a_mode, search.unswept):
            if search.missing:
                radius = search.noise
            elif not edge:
                radius = self._tuning.rough / search.lead.age
            elif any(parity == ritz.parity and ritz.value.real <= real for parity, real in speakers):
                radius = -min(ORDERING * table.slowest[-1].error + search.noise + ritz.drift, allowed)
            else:
                radius = ORDERING * allowed + search.doubt(ritz)
            speakers.append((ritz.parity, ritz.value.real))
            if ritz.value.real + radius >= edge or self._may_repeat(ritz):
                found.append(ritz)
        return found

    def _may_be_a_mode(self, ritz: RitzValue) -> bool:
        """With no negative rate, a value that clearly grows is a transient."""
        growth = max(self._tuning.rough * self._next_rate(ritz), self.search.noise)
        return self._table.problem.generator.may_grow or ritz.value.real < growth

    def _may_repeat(self, ritz: RitzValue) -> bool:
        """Whether it is so near a wanted eigenvalue that it may be a further mode of it, or mixed into it."""
        return not self.search.missing and any(
            len(each.members) < self._tuning.most_copies
            and abs(folded(ritz.value) - each.value) <= self._tuning.close**2 * each.best.rate
            for each in self._table.slowest
        )

    def _next_rate(self, ritz: RitzValue) -> float:
        assert self.search.lead
        values = self.search.lead.values
        return next((-x.value.real for x in values[values.index(ritz) + 1 :] if x.parity == ritz.parity), 0.0)

    def _is_ripe(self, ritz: RitzValue, lead: Stretch) -> bool:
        """A non-normal 𝓛 has slow transients that pass for modes. Each sweep in vain earns them more time."""
        search, rough, rate = self.search, self._tuning.rough, abs(ritz.value.real)
        # Far below the next rate, a value is judged on that one's scale.
        scale = max(rate, 2 * rough * self._next_rate(ritz))
        if search.distorted and scale == rate and lead.branch.bond_dimension < ceiling(self._table.solver):
            return False  # χ will rise, and give a better guess
        if max(rate, ritz.drift) <= search.noise:
            return True
        decay_times = max(rate, -search.edge / 2) * lead.age
        if search.edge and decay_times < search.lost + len(self._rivals):
            return False
        steady = ritz.drift <= rough * scale
        return steady or decay_times >= self._tuning.decay_times[1] / (1 + search.missing)

    def _obstacle(self, lead: Stretch) -> RitzValue | None:
        """The slowest Ritz value, if it fades so slowly beside the edge that sweeping it saves time."""
        search, tuning = self.search, self._tuning
        if (
            not (search.unswept and search.fresh and search.proving)
            or len(self._rivals) >= tuning.most_rivals
        ):
            return None
        ritz, *others = search.unswept
        leads = [max(search.edge - each.value.real, 1e-100) for each in (ritz, *others[:1])]
        longest = np.inf if lead.last.saturated else search.remaining  # truncation's noise slows the filter
        if search.edge and leads[0] <= -self._table.solver.tolerance * search.edge:
            longest = min(longest, -tuning.tie_times / search.edge - lead.age)
        now, then = (min(search.lacking(lead) / each, longest) for each in (*leads, np.inf)[:2])
        wider = max(search.rough_bond_dimension / lead.branch.bond_dimension / 2, 1)
        harder = max(search.condition / tuning.well_conditioned, 1)
        saves = now - then > tuning.sweep_steps * wider**2 * harder * lead.time_step
        return ritz if saves and ritz.drift <= tuning.rough * abs(ritz.value.real) else None
