"""The paper's recipe and the methods that it compares itself with, run in memory on the paper's model."""

from dataclasses import replace

from common import bose_hubbard
from in_memory import MemoryLedger
from records import kept

from clik_hpc.contract.problem import Problem
from clik_hpc.contract.settings import Solver
from clik_hpc.contract.work import Round
from clik_hpc.recipes.paper.branches import Variant
from clik_hpc.recipes.paper.recipe import PaperRecipe
from clik_hpc.recipes.paper.space import Space

EXACT = {
    4: -1.818248 + 0.795902j,
    6: -0.967935 + 0.434074j,
    8: -0.596615 + 0.283455j,
    10: -0.40460 + 0.20567j,
    12: -0.29301 + 0.15923j,
}
"""λ₂ at half filling, J = 1, κ = 2 and U = 0, by exact diagonalisation."""

VARIANTS = {
    "real-time": Variant(complex_time=False, configurations=0, stop_early=False),
    "complex-time": Variant(real_time=False, configurations=0, stop_early=False),
    "random-starts": Variant(configurations=0, stop_early=False),
    "paper": Variant(stop_early=False),
}
ANGLE, LONG_STEP, INTERVAL = 0.05, 0.1, 0.8
DECAYS = 4.4
"""T times the gap."""
CUTOFF = 3e-7
"""Below the Schmidt values that χ cuts in these runs, and high enough for single precision."""


def run_variant(
    problem: Problem, method: str, left: bool, cutoff: float, **settings
) -> tuple[Round, MemoryLedger]:
    """The last round that lengthened the branches, and all that was computed."""
    solver = Solver(recipe="paper", angles=(ANGLE,), **settings)
    variant = replace(VARIANTS[method], left=left, cutoff=cutoff)
    recipe, ledger = PaperRecipe(problem, solver, variant), MemoryLedger(problem)
    rounds: list[Round] = []
    while (work := recipe.plan(rounds, ledger)) is not None and work.branches:
        ledger.carry_out(work)
        rounds.append(work)
    return rounds[-1], ledger


def slowest_mode(method: str, length: int, chi: int) -> dict:
    """The Ritz value nearest the exact λ₂, which spares the method from telling it from spurious ones."""

    def measure() -> dict:
        exact, problem = EXACT[length], Problem(bose_hubbard(length).generator())
        end = INTERVAL * round(DECAYS / -exact.real / INTERVAL)
        settings = {"bond_dimension": chi, "time_step": LONG_STEP, "sample_interval": INTERVAL}
        work, ledger = run_variant(problem, method, False, CUTOFF, max_time=end, **settings)
        values = Space(work, "right", ledger).at(end).values
        value = min([*values, *values.conj()], key=lambda value: abs(value - exact))
        return {"re": value.real, "im": value.imag}

    return kept(f"accuracy/{method}-L{length}-chi{chi}", measure)
