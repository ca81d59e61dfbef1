"""The recipe that diagonalises every searched sector, and does so again whenever more is asked."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from clik_hpc._result import Result
from clik_hpc.contract.problem import Problem
from clik_hpc.contract.settings import Solver
from clik_hpc.contract.work import Diagonalisation, Ledger, ModeVectors, Recipe, Round
from clik_hpc.exact.listing import Listing
from clik_hpc.exact.observables import allowed_steady_error, with_observables
from clik_hpc.exact.records import Demand
from clik_hpc.krylov.fidelity import fidelity_bounds
from clik_hpc.krylov.observables import Meter
from clik_hpc.mps.tensors.sector import full_rank
from clik_hpc.recipes.direct.members import Members, listed_vectors

MANY_SECTORS, LEADING_SECTORS = 12, 3
"""Of many sectors, the leading ones go first. Their modes then exclude most others by a bound."""


class DirectRecipe(Recipe):
    """`evolving` makes the one that reads a store whose small sectors were evolved."""

    def __init__(self, problem: Problem, solver: Solver, evolving: Callable[[], Recipe]) -> None:
        self._problem, self._evolving = problem, evolving
        self._listing = listing_for(problem, solver)
        self._demands = self._listing.demands()

    def plan(self, rounds: Sequence[Round], ledger: Ledger) -> Round | None:
        lacking = self._lacking(self._stored(rounds, ledger))
        if len(self._demands) > MANY_SECTORS:
            leading = list(self._demands)[:LEADING_SECTORS]
            lacking = {label: lacking[label] for label in leading if label in lacking} or lacking
        mpo = self._problem.generator.mpo
        series = tuple(
            Diagonalisation(
                name=f"direct-{len(rounds)}-{label}",
                sector=label,
                samples=1,
                bond_dimension=round(full_rank(mpo, self._problem.sector(label).charge)),
                demand=demand,
            )
            for label, demand in lacking.items()
        )
        return Round(diagonalisations=series) if series else None

    def preview(self, rounds: Sequence[Round], current: Round, ledger: Ledger) -> Result | None:
        return None  # the slowest mode may lie in any sector that has not arrived

    def result(self, rounds: Sequence[Round], ledger: Ledger) -> Result:
        if not (stored := self._stored(rounds, ledger)):
            return self._evolving().result(rounds, ledger)
        result, sectors = self._listed(stored)
        steady, record = sectors[0], sectors[0].record
        update: dict[str, object] = {
            "bond_dimension": max(each.series.bond_dimension for each in sectors),
            "effective_bond_dimension": steady.series.bond_dimension,
        }
        observables, values = {}, np.zeros(0)
        if result.unique_steady_state is not False:
            observables = self._problem.observables
            values = Meter(self._problem).values(steady.steady_vectors().right, ledger)
        if result.unique_steady_state and record.variance is not None:
            update["fidelity"] = fidelity_bounds(self._problem, record.variance, record.second_singular_value)
        spectrum, demand = steady.spectrum, self._listing.demand
        return with_observables(
            result.model_copy(update=update), observables, values, spectrum, demand, self._problem.derived
        )

    def vectors(self, rounds: Sequence[Round], ledger: Ledger) -> list[list[ModeVectors]]:
        """The second estimate is the first, moved at random by its error."""
        if not (stored := self._stored(rounds, ledger)):
            return self._evolving().vectors(rounds, ledger)
        result, sectors = self._listed(stored)
        return [
            [
                replace(sectors[0].steady_vectors(moved=moved), repeated=result.unique_steady_state is False),
                *(listed_vectors(mode, self._listing, sectors, moved=moved) for mode in result.modes[1:]),
            ]
            for moved in (False, True)
        ]

    def _stored(self, rounds: Sequence[Round], ledger: Ledger) -> list[Members]:
        every = (series for work in rounds for series in work.diagonalisations)
        return [Members(series, ledger) for series in every if series.sector in self._demands]

    def _wanted(self, stored: list[Members]) -> dict[int, Demand]:
        """The demand on each sector, with the edge that the leading sectors set once they are known."""
        leading = {label: self._demands[label] for label in list(self._demands)[:LEADING_SECTORS]}
        known = _meeting(stored, leading)
        if len(known) < len(leading):
            return self._demands
        edge = self._listing.edge([each.spectrum for each in known.values()])
        return {
            label: each.model_copy(update={"edge": edge}) for label, each in self._demands.items()
        } | leading

    def _lacking(self, stored: list[Members]) -> dict[int, Demand]:
        wanted = self._wanted(stored)
        known = _meeting(stored, wanted)
        return {label: demand for label, demand in wanted.items() if label not in known}

    def _listed(self, stored: list[Members]) -> tuple[Result, list[Members]]:
        """A run that is stopped on its way lists what its earlier rounds were asked for, as unconverged."""
        listing, lacking = self._listing, self._lacking(stored)
        latest = {each.series.sector: each for each in stored} | _meeting(stored, self._wanted(stored))
        sectors = [latest[label] for label in self._demands if label in latest]
        spectra = [each.spectrum for each in sectors]
        if not lacking:
            return listing.result(spectra), sectors
        searched = [label for label in listing.searched if label in latest]
        asked = min([listing.demand.modes, *(latest[label].series.demand.modes for label in searched)])
        demand = listing.demand.model_copy(update={"modes": asked, "target": None})
        result = replace(listing, chosen=searched, demand=demand).result(spectra)
        modes = [mode.model_copy(update={"converged": False, "multiplicity": None}) for mode in result.modes]
        return result.model_copy(update={"converged": False, "modes": modes}), sectors


def listing_for(problem: Problem, solver: Solver) -> Listing:
    """What a job wants of each sector."""
    generator = problem.generator
    demand = Demand(
        modes=solver.modes,
        tolerance=solver.tolerance,
        relative_tolerance=solver.relative_tolerance,
        steady_error=allowed_steady_error(
            problem.observables, solver.tolerance, solver.relative_tolerance, derived=bool(problem.derived)
        ),
        target=solver.target,
        target_modes=solver.target_modes,
    )
    proved = False if generator.conserved else generator.unique_steady_state
    return Listing(generator.sectors, generator.labels(solver.sectors), demand, proved, generator.may_grow)


def _meeting(stored: list[Members], demands: dict[int, Demand]) -> dict[int, Members]:
    """For each of these sectors that has one, the last diagonalisation that meets its demand."""
    own = (each for each in stored if each.series.sector in demands)
    return {
        each.series.sector: each for each in own if each.series.demand.covers(demands[each.series.sector])
    }
