"""The spectrum of a point that follows another: sweeps start from hints, and the search comes after them.

A hint says where a mode is, and never that it is among the slowest: two modes can cross between any two
points. So the exclusion is done afresh, as in any run.
"""

from functools import cached_property

import numpy as np

from clik_hpc.contract.gauge import Gauge, is_turned
from clik_hpc.contract.hint import Hint
from clik_hpc.contract.work import Guess, Ledger, Side
from clik_hpc.mps.algorithms.contract import element
from clik_hpc.questions.common.gauge import between_weights, first_gauge
from clik_hpc.questions.common.ladder import first_rung
from clik_hpc.questions.common.plan import Plan
from clik_hpc.questions.spectrum import refine
from clik_hpc.questions.spectrum.evidence import Sector
from clik_hpc.questions.spectrum.question import Spectrum
from clik_hpc.questions.spectrum.refine import Request
from clik_hpc.questions.spectrum.search import Search
from clik_hpc.questions.spectrum.sectors import LIKELIEST, Sectors
from clik_hpc.questions.spectrum.selection import Selection
from clik_hpc.questions.spectrum.table import Table
from clik_hpc.tasks.hinted import sides_of
from clik_hpc.tasks.seeds import least_damping

_TRUSTED = 4  # the factor by which first-order perturbation theory may change a rate, and still be believed


def has_followed(table: Table) -> bool:
    """Whether any sweeps have started from a hint."""
    return any(each.guess.hint is not None for each in (*table.candidates, *table.lost))


class Followed(Spectrum):
    """Once the hinted modes are roughly known, it goes on as any other spectrum does."""

    def __init__(self, table: Table, base: Gauge, ledger: Ledger) -> None:
        super().__init__(table, base, ledger)
        self.sectors = _Sectors(table)
        self.first = self.sectors.first.search
        begun = {each.guess.hint for each in (*table.candidates, *table.lost)}
        self._evolved = any(sector.stretches for sector in table.evidence.sectors.values())
        self._waiting = {
            number: hint
            for number, hint in enumerate(table.problem.hints[: table.solver.modes])
            if number not in begun and hint.sector in table.listed and not self._evolved
        }
        self._settling = not all(each.rough or table.settled(each) for each in table.candidates)

    def plan(self, plan: Plan) -> None:
        """The slowest hinted modes of each sector go first, so that the next can hold them off."""
        super().plan(plan)
        for label in () if self._settling else dict.fromkeys(each.sector for each in self._waiting.values()):
            sector = self.table.evidence.sector(label)
            requests = [self._request(n, each) for n, each in self._waiting.items() if each.sector == label]
            cluster = next(each for each in refine.clustered(self.table, requests) if requests[0] in each)
            numbered = [
                each._replace(guess=each.guess.model_copy(update={"mode": number}))
                for number, each in enumerate(cluster, start=len(sector.modes))
            ]
            self._sweep(plan, sector, [numbered])

    def _request(self, number: int, hint: Hint) -> Request:
        table, tuning, value = self.table, self._tuning, self._eigenvalue(hint)
        rung = first_rung(self._problem, table.solver, tuning, hint.bond_dimension)._replace(
            reason="followed"
        )
        guess = Guess(eigenvalue=(value.real, value.imag), parity=hint.parity, hint=number)
        return Request(guess, rung, hint.depth, tuning.damping[0], condition=hint.condition)

    def _eigenvalue(self, hint: Hint) -> complex:
        """⟨l|𝓛|r⟩ / ⟨l|r⟩ with the last point's sides is right to first order in the change of 𝓛."""
        if not hint.sides:
            return hint.eigenvalue
        gauge = self._gauge(self.table.evidence.sector(hint.sector))
        right, left = sides_of(hint, gauge)
        overlap, value = element(left, self._problem.in_gauge(gauge).generator.mpo, right)
        value = value / overlap if overlap else 0j
        trusted = np.isfinite(value) and 1 / _TRUSTED < value.real / hint.eigenvalue.real < _TRUSTED
        return value if trusted else hint.eigenvalue

    def _sweep(self, plan: Plan, sector: Sector, clusters: list[list[Request]]) -> None:
        for cluster in clusters:
            held = all(self._is_held(sector, each.guess) for each in cluster)
            super()._sweep(plan, sector, [[_unsettled(sector, r) for r in cluster] if held else cluster])
            plan.sweeps[-1] = plan.sweeps[-1].model_copy(update={"held": held})

    def _is_held(self, sector: Sector, guess: Guess) -> bool:
        """Whether the shift stays where it was foretold. The first quotients from a wave mean nothing."""
        tuning, sweeps = self._tuning, sector.modes.get(guess.mode, [])
        number = (sweeps[0].guess if sweeps else guess).hint
        wild = all(  # a quotient can also rest on a spurious value, far from the shift
            each.is_wild(tuning.rough) or abs(each.value.real - each.seen.shift[0]) > abs(each.seen.shift[0])
            for each in sweeps
        )
        foretold = number is not None and any(each.extrapolated for each in self._problem.hints[number:][:1])
        return foretold and wild and len(sweeps) < 2 * tuning.repeats

    def _can_wait(self, search: Search) -> bool:
        return (not self._evolved and (self._settling or bool(self._waiting))) or super()._can_wait(search)

    def _sides(self, search: Search) -> list[Side]:
        """A look needs neither the gauge's balance nor the better of two sides."""
        sides, hints = super()._sides(search), self._problem.hints
        brief = len(sides) > 1 and search.known and not self.table.solver.search
        return [hints[0].search_side] if brief and hints else sides

    def _chosen_gauge(self, sector: Sector) -> Gauge:
        """The steady state's gauge is this point's own, so no error of a gauge adds up along a scan."""
        hint = next((each for each in self._waiting.values() if each.sector == sector.label), None)
        if hint is None or sector.modes:
            return super()._chosen_gauge(sector)
        if hint.turned != is_turned(self._base):
            return self._base
        tuning = self._tuning
        most = tuning.most_condition[0] if hint.sides else tuning.condition_from_a_wave
        return between_weights(self._problem, self._base, hint.weights, tuning.gauge_strength, most, tuning)


def _unsettled(sector: Sector, request: Request) -> Request:
    """It goes on from the last sweep as that ended, but for the parity. Rayleigh-Ritz would mislead it."""
    if not (sweeps := sector.modes.get(request.guess.mode)):
        return request
    last, first = sweeps[-1], sweeps[0].guess
    guess = refine.guess_of(
        first.mode, complex(*first.eigenvalue), first.parity, last.of_parity(first.parity)
    )
    return request._replace(guess=guess, depth=last.series.arnoldi_vectors)


class _Sectors(Sectors):
    @cached_property
    def opened(self) -> list[Selection]:
        """With no search, those too in which a cold start would have looked for its modes."""
        table, found = self._table, super().opened
        if table.solver.search or not (table.full and self.first.search.lead):
            return found
        gauged = table.problem.in_gauge(first_gauge(table.problem))
        others = [label for label in table.listed if label != self.first.search.sector.label]
        likeliest = sorted(others, key=lambda label: least_damping(gauged, label))[:LIKELIEST]
        begun = {each.search.sector.label for each in found}
        return found + [self._selection(k) for k in likeliest if k not in begun and not self.is_bounded(k)]

    def is_done(self, selection: Selection) -> bool:
        """The other sectors open only after a stretch in the first, even if a bound excludes that one."""
        return super().is_done(selection) and not (selection is self.first and selection.search.lead is None)
