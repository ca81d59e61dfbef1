"""The default recipe's loop: find, refine, judge."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from clik_hpc._result import Result
from clik_hpc.contract.problem import Problem
from clik_hpc.contract.settings import Solver
from clik_hpc.contract.work import Block, Branch, Ledger, ModeVectors, Recipe, Round, Sweeps
from clik_hpc.recipes.default import find, forecast, gauge, refine, report
from clik_hpc.recipes.default.convergence import Convergence
from clik_hpc.recipes.default.history import History, Relaxed, SectorHistory, Swept, sweep_blocks
from clik_hpc.recipes.default.search import search_block
from clik_hpc.recipes.default.slower import SlowerModes
from clik_hpc.recipes.default.steady import SteadyEstimate, meter_of
from clik_hpc.recipes.default.vectors import mode_vectors

_CHEAP = 150  # the χ up to which a steady state that was not asked for costs little
_TRAILING = 3  # beyond that it has this much less χ than the modes, and takes a tenth of their time
_FIRST_SECTORS = 3  # a further one is opened while the last holds a wanted mode


@dataclass
class _Plan:
    """The next round, and the limits that keep other work out of it."""

    branches: list[Branch] = field(default_factory=list)
    sweeps: list[Sweeps] = field(default_factory=list)
    blocks: list[Block] = field(default_factory=list)
    limits: list[str] = field(default_factory=list)


class DefaultRecipe(Recipe):
    def __init__(self, problem: Problem, solver: Solver) -> None:
        self._problem, self._solver, self._history = problem, solver, History(problem, solver.tolerance)
        self._first, self._meter = problem.generator.sectors[0].label, meter_of(problem)
        listing = solver.modes or solver.target is not None
        self._listed = problem.generator.labels(solver.sectors) if listing else []

    def plan(self, rounds: Sequence[Round], ledger: Ledger) -> Round | None:
        plan = self._plan(*self._judged(rounds, ledger), ledger)
        if not (plan.branches or plan.sweeps):
            return None
        blocks = plan.blocks + [block for each in plan.sweeps for block in sweep_blocks(self._problem, each)]
        return Round(branches=tuple(plan.branches), sweeps=tuple(plan.sweeps), blocks=tuple(blocks))

    def _plan(self, state: Convergence, steady: SteadyEstimate, ledger: Ledger) -> _Plan:
        plan = _Plan()
        for sector in self._open_sectors(state):
            self._plan_sector(plan, state, sector, ledger)
        self._plan_steady_state(plan, steady)
        return plan

    def _plan_sector(self, plan: _Plan, state: Convergence, sector: SectorHistory, ledger: Ledger) -> None:
        problem, slower = self._problem, self._slower(state, sector)
        # 1. The gauge follows the modes, until the search relies on them.
        used = gauge.for_modes(problem, sector, state.history.rounds, ledger)
        regauged = bool(sector.modes) and used != sector.gauge
        # 2. Refine the modes that are not accurate.
        unfinished = [e for e in state.of_sector(sector) if not refine.finished(state, e)]
        plan.limits += filter(None, (refine.limit(self._solver, e.sweeps) for e in unfinished))
        going_on = [e for e in unfinished if not refine.limit(self._solver, e.sweeps)]
        # 3. Once those are roughly known, take up the next Ritz value that may be among the slowest.
        ready, end = not regauged and all(e.rough for e in going_on), find.limit(self._solver, sector, slower)
        suspect = slower.suspect(at_limit=end is not None) if ready else None
        if suspect and (crowded := refine.crowded(state, sector)):
            end, suspect = crowded if suspect.value.real > slower.edge or slower.excluded else end, None
        plan.sweeps += refine.sweeps(problem, state, sector, used, going_on, suspect)
        # 4. With none, search on: evolve a state from which the known modes are projected out.
        if not ready or suspect or slower.done or slower.can_wait:
            return
        if end:
            plan.limits.append(end)
        elif all(e.rough for e in state.wanted if e.sector is sector):
            plan.branches += find.constants(problem, sector.label, used)
            for group in find.branches(problem, state, sector, slower, used):
                plan.branches += group
                plan.blocks.append(search_block(group, problem.images(sector.label)))

    def _plan_steady_state(self, plan: _Plan, steady: SteadyEstimate) -> None:
        """With modes and no observables it need not be accurate, and trails their χ."""
        asked = self._asks_for(steady)
        if steady.finished:
            return
        if steady.limit:
            plan.limits += [steady.limit] if asked else []
            return
        if not steady.steps and steady.identity not in plan.branches:
            plan.branches.append(steady.identity)
        series = steady.next_series()
        widest = max((sweeps.bond_dimension for sweeps in plan.sweeps), default=0)
        trailing = max(widest // _TRAILING, min(widest - 1, _CHEAP))
        if isinstance(series, Branch):
            plan.branches += [series] if asked else []
        elif asked or not steady.started or series.bond_dimension <= trailing:
            plan.sweeps.append(series)

    def preview(self, rounds: Sequence[Round], current: Round, ledger: Ledger) -> Result | None:
        """A round is one sweep, so the last finished one is recent enough."""
        state, steady = self._judged(rounds, ledger)
        return report.brief(state, steady, self._unsearched(state)) if steady.steps else None

    def forecast(self, rounds: Sequence[Round], ledger: Ledger) -> float | None:
        state, steady = self._judged(rounds, ledger)
        if not (state.enough and steady.started):
            return None
        excesses: list[tuple[Swept | Relaxed, float]] = [
            (e.latest, e.error / (state.allowed(e.value) + 1e-300))
            for e in state.estimates
            if not refine.finished(state, e)
        ]
        if self._asks_for(steady) and not steady.finished:
            excesses.append((steady.steps[-1], steady.measured[1].max() / self._solver.tolerance))
        coming = [(last, forecast.coming_widths(last, excess, self._solver)) for last, excess in excesses]
        widths = [e.latest.info.bond_dimension for e in state.wanted]
        widths += [each[-1] for last, each in coming if any(last is e.latest for e in state.wanted)]
        return sum(forecast.refining_seconds(*each) for each in coming) + sum(
            forecast.searching_seconds(sector, self._slower(state, sector), max(widths, default=0), ledger)
            for sector in self._unsearched(state)
        )

    def result(self, rounds: Sequence[Round], ledger: Ledger) -> Result:
        state, steady = self._judged(rounds, ledger)
        plan, unsearched = self._plan(state, steady, ledger), self._unsearched(state)
        if not steady.steps:
            return report.brief(state, steady, unsearched)
        done = not (plan.branches or plan.sweeps or plan.limits)
        return report.whole(self._problem, state, steady, unsearched, done, plan.limits, rounds, ledger)

    def vectors(self, rounds: Sequence[Round], ledger: Ledger) -> list[list[ModeVectors]]:
        """After the last sweep, and after those at the two truncations before."""
        state, steady = self._judged(rounds, ledger)
        return [mode_vectors(self._problem, state, steady, ledger, back) for back in range(3) if steady.steps]

    def _judged(self, rounds: Sequence[Round], ledger: Ledger) -> tuple[Convergence, SteadyEstimate]:
        if len(rounds) < self._history.rounds:
            self._history = History(self._problem, self._solver.tolerance)
        self._history.read(rounds, ledger)
        state = Convergence(self._history, self._solver, self._listed)
        return state, SteadyEstimate(self._problem, state, self._meter, ledger)

    def _asks_for(self, steady: SteadyEstimate) -> bool:
        return bool(self._problem.observables or not self._listed) and steady.unique

    def _slower(self, state: Convergence, sector: SectorHistory) -> SlowerModes:
        return SlowerModes(state, sector, self._problem.generator.may_grow)

    def _unsearched(self, state: Convergence) -> list[SectorHistory]:
        return [sector for sector in self._open_sectors(state) if not self._slower(state, sector).done]

    def _open_sectors(self, state: Convergence) -> list[SectorHistory]:
        count = _FIRST_SECTORS if self._solver.sectors is None else len(self._listed)
        holding = [self._listed.index(e.sector.label) for e in state.wanted]
        labels = {self._first, *self._listed[: max(count, max(holding, default=0) + 2)]}
        labels |= set(state.history.sectors) & set(self._listed)
        return [state.history.sector(label) for label in sorted(labels)]
