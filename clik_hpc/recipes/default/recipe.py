"""The recipe for long chains: the steady state gives the gauge, and then goes on beside the spectrum."""

from collections.abc import Sequence
from math import inf

from clik_hpc._result import Result
from clik_hpc.contract.hint import Hint, Trend
from clik_hpc.contract.problem import Problem
from clik_hpc.contract.settings import Solver
from clik_hpc.contract.work import Ledger, ModeVectors, Recipe, Round
from clik_hpc.questions.common.ladder import first_rung
from clik_hpc.questions.common.plan import Plan
from clik_hpc.questions.common.products import Products
from clik_hpc.questions.common.scales import ROUNDING
from clik_hpc.questions.common.tuning import Tuning
from clik_hpc.questions.spectrum.evidence import Evidence
from clik_hpc.questions.spectrum.followed import Followed, has_followed
from clik_hpc.questions.spectrum.hints import hints_of
from clik_hpc.questions.spectrum.question import Spectrum
from clik_hpc.questions.spectrum.table import Table
from clik_hpc.questions.spectrum.vectors import estimates_of
from clik_hpc.questions.steady_state.question import FIRST_SWEEPS, History, SteadyState
from clik_hpc.recipes.cost import guessed_gap
from clik_hpc.recipes.default import forecast, report


class DefaultRecipe(Recipe):
    def __init__(self, problem: Problem, solver: Solver, tuning: Tuning | None = None) -> None:
        self._problem, self._solver, self._tuning = problem, solver, tuning or Tuning()
        self._forget()

    def _forget(self) -> None:
        self._evidence, self._history = Evidence(self._problem), History(self._problem, self._tuning)
        self._judged: tuple[int, Spectrum, SteadyState] | None = None

    def plan(self, rounds: Sequence[Round], ledger: Ledger) -> Round | None:
        return self._plan(*self.judge(rounds, ledger)).as_round()

    def _plan(self, spectrum: Spectrum, steady: SteadyState) -> Plan:
        plan = Plan()
        if len(steady.history.sweeps) >= FIRST_SWEEPS and not self._needs_no_gap(spectrum):
            spectrum.plan(plan)
        # A steady state that nobody asked for trails the modes' χ, and takes a tenth of their time.
        swept = max((each.latest.series.bond_dimension for each in spectrum.table.wanted), default=0)
        trailing = max(swept / self._tuning.rise**2, first_rung(self._problem, self._solver, self._tuning)[0])
        unique = spectrum.sectors.unique
        # It waits while sweeps decide whether a rate is 0, since its error is divided by that rate.
        waits = unique is None and plan.sweeps and steady.gap < spectrum.first.noise
        if not (unique is False or waits) or len(steady.history.sweeps) < FIRST_SWEEPS:
            steady.plan(plan, inf if self._asks_for_steady_state else trailing)
        return plan

    @property
    def _asks_for_steady_state(self) -> bool:
        return bool(self._problem.observables) or not (self._solver.modes or self._solver.target)

    def preview(self, rounds: Sequence[Round], current: Round, ledger: Ledger) -> Result | None:
        """A round is one sweep, so the last finished one is recent enough."""
        spectrum, steady = self.judge(rounds, ledger)
        return report.brief(spectrum, steady) if steady.estimate else None

    def forecast(self, rounds: Sequence[Round], ledger: Ledger) -> float | None:
        spectrum, steady = self.judge(rounds, ledger)
        if not (spectrum.table.full and spectrum.first.lead):
            return None
        asked = self._asks_for_steady_state and spectrum.sectors.unique is not False
        return forecast.seconds_left(spectrum, steady if asked else None)

    def hints(
        self, rounds: Sequence[Round], ledger: Ledger, new: Problem, trend: Trend | None
    ) -> tuple[Hint, ...]:
        return tuple(hints_of(self.judge(rounds, ledger)[0], self._history.base, ledger, new, trend))

    def result(self, rounds: Sequence[Round], ledger: Ledger) -> Result:
        spectrum, steady = self.judge(rounds, ledger)
        if not steady.estimate:
            return report.brief(spectrum, steady)
        plan = self._plan(spectrum, steady)
        return report.whole(spectrum, steady, self.vectors(rounds, ledger)[0], plan, rounds, self._products)

    def vectors(self, rounds: Sequence[Round], ledger: Ledger) -> list[list[ModeVectors]]:
        """After the last sweep; then estimates that show the errors of iteration and of truncation."""
        spectrum, steady = self.judge(rounds, ledger)
        if not steady.estimate:
            return []
        first, table = steady.vectors(self._products), spectrum.table
        modes = [estimates_of(each, first[0], self._products) for each in table.slowest + table.targeted]
        return [list(estimate) for estimate in zip(first, *modes, strict=True)]

    def judge(self, rounds: Sequence[Round], ledger: Ledger) -> tuple[Spectrum, SteadyState]:
        """What these rounds have shown."""
        if len(rounds) < self._evidence.rounds:
            self._forget()
        if self._judged is None:
            self._products = Products(self._problem, ledger)
        if self._judged is None or self._judged[0] != len(rounds):
            for work in rounds[self._evidence.rounds :]:
                self._evidence.read(work, ledger)
                self._history.read(work, ledger)
            table = Table(self._problem, self._evidence, self._solver, self._tuning)
            kind = Followed if self._problem.hints or has_followed(table) else Spectrum
            spectrum = kind(table, self._history.base, ledger)
            steady = SteadyState(self._history, self._own_gap(spectrum), self._solver, ledger)
            self._judged = len(rounds), spectrum, steady
        return self._judged[1:]

    def _needs_no_gap(self, spectrum: Spectrum) -> bool:
        """Whether only a unique steady state is wanted, and the sweeps make it exact whatever the gap is."""
        solver, sweeps = self._solver, self._history.sweeps[FIRST_SWEEPS - 1 :]
        if (
            solver.modes
            or solver.target
            or spectrum.first.lead
            or not 0 < len(sweeps) <= 2 * self._tuning.repeats
        ):
            return False
        small = self._tuning.first_cutoff * spectrum.first.sector.scale
        exact = all(not step.info.saturated and step.info.modes[0].residuals[0] < small for step in sweeps)
        return exact and bool(self._problem.generator.unique_steady_state)

    def _own_gap(self, spectrum: Spectrum) -> float:
        """Of the steady state's sector, as far as it is known."""
        first, table = spectrum.first, spectrum.table
        if self._needs_no_gap(spectrum):
            return min(self._tuning.least_gap * first.sector.scale, guessed_gap(self._problem.generator))
        rates = [each.rate for each in table.of_sector(first.sector.label) if each not in table.stationary]
        rates += [first.rate] * bool(first.unswept)
        return max(
            min(rates) if rates else guessed_gap(self._problem.generator), ROUNDING * first.sector.size
        )
