"""The bond dimensions, cutoffs and time steps that a run goes through."""

import math
from dataclasses import dataclass, replace

from clik_hpc.contract.problem import Problem
from clik_hpc.contract.settings import Solver
from clik_hpc.mps.sector import bond_spaces
from clik_hpc.recipes.default.history import Swept, scale_of
from clik_hpc.recipes.default.search import SearchStep

RISE = 1.5
"""Of χ from one sweep to the next. One sweep fills that much, and costs as much as all before it."""
FINER = 5  # the cutoff's fall, where it and not χ has set the truncation
FIRST_CUTOFF, LAST_CUTOFF = 1e-5, 1e-13
_TRUNCATED = 1e-4  # the discarded weight from which a search has used all of its χ
_LEAST = 24  # below this χ, a sweep's time is all overhead


@dataclass(frozen=True)
class Level:
    bond_dimension: int
    cutoff: float


def ceiling(solver: Solver) -> int:
    return solver.bond_dimension or solver.max_bond_dimension


def ceiling_note(solver: Solver) -> str:
    key, top = "bond_dimension" if solver.bond_dimension else "max_bond_dimension", ceiling(solver)
    return f"Truncation at χ = {top} limits the accuracy: raise solver.{key}, to {round(top * RISE)} or more."


def least_bond_dimension(problem: Problem) -> float:
    """With a fixed number, even the identity needs a state for each count of particles left of a bond."""
    mpo = problem.generator.mpo
    sectors = max(len(space.keys) for space in bond_spaces(mpo, problem.generator.sectors[0].charge))
    return max((6 + min(mpo.bond_dimension, 24) / 4) * math.sqrt(sectors) * (mpo.moduli.count(0) > 1), _LEAST)


def first_level(problem: Problem, solver: Solver) -> Level:
    """Two rises below the ceiling where that is wide enough, since the error needs three values."""
    top = ceiling(solver)
    rises = max(round(math.log(top / least_bond_dimension(problem), RISE)), 2)
    return Level(max(round(top / RISE**rises), min(round(top / RISE), _LEAST), 2), FIRST_CUTOFF)


def level_after_search(problem: Problem, solver: Solver, step: SearchStep) -> Level:
    """No narrower than the search's states, or the first sweep loses what was found.

    Where those fill their χ, both sides in one basis need over twice as much.
    """
    level = first_level(problem, solver)
    full = step.discarded_weight >= _TRUNCATED
    needed = 2.2 * step.branch.bond_dimension if full else step.last.bond_dimension
    top = max(ceiling(solver) / RISE**2, level.bond_dimension)
    rises = max(round(math.log(min(needed, top) / level.bond_dimension, RISE)), 0)
    return replace(level, bond_dimension=round(level.bond_dimension * RISE**rises))


def next_level(last: Swept, solver: Solver) -> Level:
    """Truncation moves a mode by about its condition number times the cutoff."""
    top, chi = ceiling(solver), last.series.bond_dimension
    needed = max(0.03 * solver.tolerance / last.condition, last.series.cutoff / 100)
    level = Level(min(chi, top), max(min(last.series.cutoff, needed), LAST_CUTOFF))
    if not last.info.saturated:
        return replace(level, cutoff=max(min(level.cutoff, last.series.cutoff / FINER), LAST_CUTOFF))
    return replace(level, bond_dimension=wider(chi, solver))


def wider(bond_dimension: int, solver: Solver) -> int:
    """The next χ. One just below the ceiling would leave too small a last rise."""
    top, risen = ceiling(solver), round(RISE * bond_dimension)
    return top if math.sqrt(RISE) * risen > top else risen


def safe_step(problem: Problem, label: int) -> float:
    """Modes are fixed points of TDVP at any step, which need only keep their order; decay forgives more."""
    scale = scale_of(problem, label)
    return min(0.7 + 1.6 * problem.generator.rate / scale, 1.5) / scale
