"""What the absorbing sweeps will take. The constants are fitted to XXZ chains."""

from clik_hpc.contract.problem import Problem
from clik_hpc.contract.settings import Solver
from clik_hpc.questions.common.ladder import ceiling
from clik_hpc.questions.common.tuning import Tuning
from clik_hpc.questions.transport.question import first_bond_dimension
from clik_hpc.recipes.cost import PROCESS_BYTES, TINY_SECONDS, Cost, capped_rank, state_size

_USUAL = 60  # χ, for an interacting chain to 1%
_SWEEPS = 4  # at each χ
_OVERHEAD, _CUBE = 8e-3, 4e-9  # seconds for a site in a sweep, and what (d χ)³ adds
_START_UP = 2.3  # seconds
_FILE_BYTES = 3e4  # of a stored state, beyond its numbers


def estimate(problem: Problem, solver: Solver) -> Cost:
    generator, tuning = problem.generator, Tuning()
    wanted = _USUAL * (1e-2 / (solver.relative_tolerance or 10 * solver.tolerance)) ** 0.25
    last = capped_rank(generator, solver.bond_dimension or min(ceiling(solver), wanted))
    widths = [first_bond_dimension(solver, tuning)]
    while tuning.rise**0.5 * widths[-1] < last:
        widths.append(round(tuning.rise * widths[-1]))
    rows = [[len(unit) * chi for unit in generator.trace] for chi in widths]
    seconds = _START_UP + _SWEEPS * sum(_OVERHEAD + _CUBE * n**3 for own in rows for n in own)
    disk = _SWEEPS * sum(state_size(generator, chi).state_bytes + _FILE_BYTES for chi in widths)
    # A third of each block's generator, three dense copies of the state, and the work on one site.
    numbers = sum(n * n / 3 + 3 * n * last for n in rows[-1]) + 12 * max(rows[-1]) ** 2
    return Cost(
        seconds, PROCESS_BYTES + 16 * numbers, disk, _SWEEPS * len(widths), last, 1, seconds < TINY_SECONDS
    )
