"""The modes nearest to `solver.target`: inverse iteration there, from the search's first Ritz vectors."""

from clik_hpc.questions.common.ladder import first_rung
from clik_hpc.questions.spectrum.evidence import Sector
from clik_hpc.questions.spectrum.refine import Request, guess_of
from clik_hpc.questions.spectrum.swept import folded
from clik_hpc.questions.spectrum.table import Table


def towards_target(table: Table, sector: Sector) -> list[list[Request]]:
    """One cluster for each parity, and for the target's conjugate where that lies in the sector too."""
    solver, tuning = table.solver, table.tuning
    if solver.target is None or sector.label not in table.listed or not sector.stretches:
        return []
    point, stretch, number = folded(complex(*solver.target)), sector.stretches[0], len(sector.modes)
    firsts = (sweeps[0].series for sweeps in sector.modes.values())
    if any(not first.follow and folded(complex(*first.guesses[0].eigenvalue)) == point for first in firsts):
        return []
    rung, clusters = first_rung(table.problem, solver, tuning)._replace(reason="target"), []
    self_adjoint = table.problem.sector(sector.label).self_adjoint
    for shift in dict.fromkeys([point] if self_adjoint else [point, point.conjugate()]):
        for parity in dict.fromkeys(ritz.parity for ritz in stretch.values):
            near = sorted(
                (r for r in stretch.values if r.parity == parity), key=lambda r: abs(r.value - shift)
            )
            guesses = [
                guess_of(k, shift, parity, {stretch.side: ritz.vector})
                for k, ritz in enumerate(near[: solver.target_modes], start=number)
            ]
            clusters.append(
                [Request(g, rung, 2 * tuning.depths[1], tuning.damping[1], False) for g in guesses]
            )
            number += len(guesses)
    return clusters
