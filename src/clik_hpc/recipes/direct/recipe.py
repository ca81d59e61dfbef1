"""One round that diagonalises every searched sector, and another whenever more is asked."""

from collections.abc import Callable, Sequence

from clik_hpc._result import Result
from clik_hpc.contract.problem import Problem
from clik_hpc.contract.settings import Solver
from clik_hpc.contract.work import Diagonalisation, Ledger, ModeVectors, Recipe, Round
from clik_hpc.exact.listing import summarise
from clik_hpc.exact.observables import ObservableBounds
from clik_hpc.exact.records import Demand
from clik_hpc.krylov.fidelity import fidelity_bounds
from clik_hpc.krylov.observables import Meter
from clik_hpc.mps.sector import full_rank
from clik_hpc.recipes.direct.members import Members, StoredMode


class DirectRecipe(Recipe):
    """`evolving` makes the one that reads a store whose small sectors were evolved."""

    def __init__(self, problem: Problem, solver: Solver, evolving: Callable[[], Recipe]) -> None:
        generator = problem.generator
        self._problem, self._evolving = problem, evolving
        self._bounds = ObservableBounds(problem.observables)
        self._demand = Demand(
            modes=solver.modes,
            tolerance=solver.tolerance,
            steady_error=self._bounds.steady_error(solver.tolerance),
            target=solver.target,
            target_modes=solver.target_modes,
        )
        self._searched = searched_sectors(problem, solver)
        self._demands = {generator.sectors[0].label: self._demand.steady_only()}
        """For each sector, the steady state's first."""
        self._demands.update(dict.fromkeys(self._searched, self._demand))

    def plan(self, rounds: Sequence[Round], ledger: Ledger) -> Round | None:
        mpo = self._problem.generator.mpo
        lacking = tuple(
            Diagonalisation(
                name=f"direct-{len(rounds)}-{label}",
                sector=label,
                samples=1,
                bond_dimension=round(full_rank(mpo, self._problem.sector(label).charge)),
                demand=self._demands[label],
            )
            for label in self._lacking(rounds)
        )
        return Round(diagonalisations=lacking) if lacking else None

    def preview(self, rounds: Sequence[Round], current: Round, ledger: Ledger) -> Result | None:
        return None  # the slowest mode may lie in any sector that has not arrived

    def result(self, rounds: Sequence[Round], ledger: Ledger) -> Result:
        if not (sectors := self._sectors(rounds, ledger)):
            return self._evolving().result(rounds, ledger)
        result, steady = self._listing(sectors, rounds), sectors[0]
        modes = _stored_modes(result, sectors)
        if result.unique_steady_state:
            values = Meter(self._problem).values(modes[0].vectors().right, ledger)
            result = self._bounds.added_to(
                result, values, steady.spectrum.steady_error, self._demand.tolerance
            )
        record, rank = steady.record, max(each.series.bond_dimension for each in sectors)
        update: dict[str, object] = {
            "bond_dimension": rank,
            "effective_bond_dimension": steady.series.bond_dimension,
        }
        if result.unique_steady_state and record.variance is not None:
            update["fidelity"] = fidelity_bounds(self._problem, record.variance, record.second_singular_value)
        return result.model_copy(update=update)

    def vectors(self, rounds: Sequence[Round], ledger: Ledger) -> list[list[ModeVectors]]:
        """The second estimate is the first, moved at random by its error."""
        if not (sectors := self._sectors(rounds, ledger)):
            return self._evolving().vectors(rounds, ledger)
        modes = _stored_modes(self._listing(sectors, rounds), sectors)
        return [[mode.vectors(moved=moved) for mode in modes] for moved in (False, True)]

    def _latest(self, rounds: Sequence[Round]) -> dict[int, Diagonalisation]:
        """For each sector the last that meets the demand, or else the last."""
        done = [
            series for work in rounds for series in work.diagonalisations if series.sector in self._demands
        ]
        done.sort(key=lambda series: series.demand.covers(self._demands[series.sector]))
        return {series.sector: series for series in done}

    def _lacking(self, rounds: Sequence[Round]) -> list[int]:
        latest = self._latest(rounds)
        return [
            label
            for label, demand in self._demands.items()
            if not (label in latest and latest[label].demand.covers(demand))
        ]

    def _sectors(self, rounds: Sequence[Round], ledger: Ledger) -> list[Members]:
        latest = self._latest(rounds)
        return [Members(latest[label], ledger) for label in self._demands if label in latest]

    def _listing(self, sectors: list[Members], rounds: Sequence[Round]) -> Result:
        """A run that is stopped while it extends lists what its earlier rounds were asked for."""
        generator, lacking = self._problem.generator, self._lacking(rounds)
        demand = self._demand
        if lacking:
            asked = min(each.series.demand.modes for each in sectors)
            demand = demand.model_copy(update={"modes": min(asked, demand.modes), "target": None})
        result = summarise(
            [each.spectrum for each in sectors],
            [each.series.sector for each in sectors if each.series.sector in self._searched],
            demand,
            symmetry=bool(generator.conserved),
            may_grow=generator.may_grow,
        )
        if not lacking:
            return result
        modes = [mode.model_copy(update={"converged": False}) for mode in result.modes]
        return result.model_copy(update={"converged": False, "modes": modes})


def searched_sectors(problem: Problem, solver: Solver) -> list[int]:
    generator = problem.generator
    searching = solver.modes or solver.target is not None
    return generator.labels(solver.sectors) if searching else [generator.sectors[0].label]


def _stored_modes(result: Result, sectors: list[Members]) -> list[StoredMode]:
    steady = sectors[0].steady_state(repeated=not result.unique_steady_state)
    others = [mode for each in sectors for mode in each.modes]
    return [steady, *(StoredMode.of(mode, others) for mode in result.modes[1:])]
