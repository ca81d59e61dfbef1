"""The spectrum's controller: find the slow modes, refine them, and exclude a slower one in every sector."""

from functools import cache

from clik_hpc.contract.gauge import Gauge
from clik_hpc.contract.work import SIDES, Ledger, Side
from clik_hpc.questions.common.gauge import between
from clik_hpc.questions.common.ladder import Rung
from clik_hpc.questions.common.plan import Plan
from clik_hpc.questions.spectrum import find, refine
from clik_hpc.questions.spectrum.evidence import Sector
from clik_hpc.questions.spectrum.refine import Request
from clik_hpc.questions.spectrum.search import Search
from clik_hpc.questions.spectrum.sectors import Sectors
from clik_hpc.questions.spectrum.selection import Selection
from clik_hpc.questions.spectrum.swept import sweep_blocks
from clik_hpc.questions.spectrum.table import Table
from clik_hpc.questions.spectrum.target import towards_target


class Spectrum:
    """What is known of the slow modes after some rounds. `base` is the steady state's gauge."""

    def __init__(self, table: Table, base: Gauge, ledger: Ledger) -> None:
        self.table, self.sectors, self._base, self._ledger = table, Sectors(table), base, ledger
        self._problem, self._tuning, self.first = table.problem, table.tuning, self.sectors.first.search
        self._gauge = cache(self._chosen_gauge)

    @property
    def ordered(self) -> bool:
        """Whether no mode that is not listed can be slower than one that is."""
        table = self.table
        rivals = (each for each in table.candidates if each not in table.wanted)
        return not self.sectors.unsearched and all(map(table.settled, rivals))

    def plan(self, plan: Plan) -> None:
        foretold = self.sectors.foretold
        if self.first.lead and foretold and (due := foretold.due()):
            self._sweep(plan, self.table.evidence.sector(due[0]), [[due[1]]])
            return
        for selection in [each for each in self.sectors.opened if self._refine(plan, each)]:
            search = selection.search
            # Once one sector has reached a limit, the run ends unconverged, and no other is worth searching.
            if not (plan.limits and self.table.full and search is not self.first):
                find.stretch(plan, search, self._sides(search), self._gauge(search.sector), selection.widens)

    def _refine(self, plan: Plan, selection: Selection) -> bool:
        """Plan a sector's sweeps, and return whether its search should evolve."""
        table, search = self.table, selection.search
        gauge = self._gauge(search.sector)
        requests: list[Request] = []
        resting: list[Request] = []
        # 1. Spend on the largest term of each error that is too large.
        bent = [c for c in search.known if c.rough and not table.settled(c) and 2 * c.bent > c.terms.total]
        bending = {guess.mode for each in bent for guess in each.latest.series.deflated}
        for each in search.known:
            last, allowed = each.latest.series, table.allowed(each)
            if each.number in bending and len(each.ladder.climbed) < self._tuning.most_sweeps / 2:
                allowed = min(allowed, each.error / 2)
            elif table.settled(each) and not (each in table.wanted and each.ladder.short_of_fixed):
                again = refine.next_request(table, each, Rung(last.bond_dimension, last.cutoff, "company"))
                (resting if last.gauge == gauge else requests).append(again)
                continue
            rung = each.ladder.next_rung(each.terms, allowed, each.latest.condition)
            if isinstance(rung, str):
                plan.limits.append(rung)
            else:
                requests.append(refine.next_request(table, each, rung))
        # No penalty parts the modes of one eigenvalue, since any two combinations of them are modes too.
        climbing, same = [each for each in requests if not each.rung.check], self._tuning.close**3
        copies = [r for r in resting if any(refine.are_close(r, other, same) for other in climbing)]
        requests, resting = requests + copies, [each for each in resting if each not in copies]
        # 2. Once those are roughly known, take up the next Ritz value that may be among the slowest.
        swept = [each for each in search.known if any(r.guess.mode == each.number for r in requests)]
        ready = all(each.rough and each.latest.series.gauge == gauge for each in swept)
        searching = ready and not self.sectors.is_done(selection) and not self._can_wait(search)
        suspect = selection.suspect if searching else None
        if suspect and search.lead and not selection.crowded:
            new = refine.first_request(table, search.sector, suspect, search.lead)
            requests += [
                *(other for other in resting if refine.are_close(new, other, self._tuning.close)),
                new,
            ]
        targeted = [] if suspect else towards_target(table, search.sector)
        self._sweep(plan, search.sector, refine.clustered(table, requests) + targeted)
        # 3. With none, search on.
        end = selection.crowded if suspect else search.limit
        plan.limits += [end] if searching and end else []
        return searching and not (suspect or end) and all(c.rough for c in search.known if c in table.wanted)

    def _sweep(self, plan: Plan, sector: Sector, clusters: list[list[Request]]) -> None:
        for cluster in clusters:
            plan.sweeps.append(refine.series_of(self.table, sector.label, self._gauge(sector), cluster))
            plan.blocks += sweep_blocks(self._problem, plan.sweeps[-1])

    def _can_wait(self, search: Search) -> bool:
        """Whether the modes that are still missing may lie in other sectors, or are known beforehand."""
        sectors, lead = self.sectors, search.lead
        if sectors.foretold and sectors.foretold.pending:
            return True
        if not (search.missing and lead):
            return False
        slowest = next((ritz.value.real for ritz in search.unswept), 0.0)  # a transient may grow
        far = len(lead.lineage) > 1 and slowest < self._tuning.rise * search.edge < 0
        return far or any(each.lead is None for each in sectors.unsearched)

    def _sides(self, search: Search) -> list[Side]:
        """Both at first, to balance the gauge between them and to compare their truncation.

        A start is simple on the left side. So if truncation favours that, the two are compared once more.
        """
        if search is self.first and self._problem.generator.conserved:
            return ["left"]  # only their left modes are known
        lead, stretches = search.lead, search.sector.stretches
        early = search.missing and len(stretches) == len(SIDES)
        again = early and stretches[0].discarded_weight > self._tuning.most_discarded
        if search is self.first and self.table.listed and (not lead or (again and lead.side == "left")):
            return list(SIDES)
        return [next((each.lead.side for each in (search, self.first) if each.lead), "right")]

    def _chosen_gauge(self, sector: Sector) -> Gauge:
        """It is balanced between the first two-sided stretch's states, and again for a very skewed mode."""
        tuning, state = self._tuning, self._ledger.state
        if not (sector.stretches or sector.modes):
            return self._base if sector is self.first.sector else self._gauge(self.first.sector)
        if len(sector.stretches) == len({each.side for each in sector.stretches}) == 2 and not sector.modes:
            right, left = (state(each.branch.states[-1]) for each in sector.stretches)
            return between(self._problem, sector.gauge, right, left, tuning.gauge_strength, tuning)
        for each in self.table.of_sector(sector.label)[:1]:
            last = each.latest
            recent = last.round == self.table.evidence.rounds - 1 and len(each.ladder.climbed) > 1
            if recent and last.condition > tuning.most_condition[1]:
                right, left = (state(last.state(side)) for side in SIDES)
                return between(self._problem, sector.gauge, right, left, 0, tuning)
        return sector.gauge
