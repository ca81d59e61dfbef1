"""The paper's recipe on our kernels, at the cheapest settings that give the gap of the paper's model.

It is told the answer: the Ritz value nearest to the exact λ₂ counts, and the clock stops at the first T from
which that stays within the tolerance. Only the two branches of 𝓛 run, in memory and in single precision.
The start of Python, the angle, the branches of 𝓛†, any error bar, and the search for χ and the step are free.
"""

import time
from functools import partial
from math import inf

from baselines import ANGLE, CUTOFF, EXACT, INTERVAL
from common import bose_hubbard
from in_memory import MemoryLedger
from records import kept, row, table
from threadpoolctl import threadpool_limits

from clik_hpc.contract.problem import Problem
from clik_hpc.contract.settings import Solver
from clik_hpc.recipes.paper import branches
from clik_hpc.recipes.paper.space import Space

BOND_DIMENSIONS = (70, 100, 140, 200, 280, 400, 560)
STEPS = (0.4, 0.2, 0.1)
"""The paper's own is 0.01."""
DECAYS = (3, 5.5)
"""The least and the greatest T, times the gap. The paper finds its gaps settled between 3.5 and 5."""
BLOWN_UP = 1
"""The relative error that shows an unstable step. A larger χ holds faster modes, and is not tried with it."""
HELD = 3
"""Samples in a row within the tolerance, the last among them: fewer may be a value passing by."""


def history(length: int, chi: int, step: float, exact: complex | None = None) -> list[dict]:
    """For each T, the gap, its relative error and the CPU seconds so far."""
    exact, problem = exact or EXACT[length], Problem(bose_hubbard(length).generator())
    solver = Solver(recipe="paper", bond_dimension=chi, time_step=step, sample_interval=INTERVAL)
    like = branches.template(problem, solver, CUTOFF)
    evolutions = branches.evolutions(problem, like, [ANGLE], branches.Variant(), ["right"])
    first, last = (round(decays / -exact.real / INTERVAL) for decays in DECAYS)
    ledger, found, began = MemoryLedger(problem), [], time.process_time()
    for intervals in range(first, last + 1):
        ledger.carry_out(work := branches.lengthened(evolutions, intervals + 1))
        values = Space(work, "right", ledger).at(inf).values
        value = min([*values, *values.conj()], key=lambda value: abs(value - exact))
        error, seconds = abs(value.real / exact.real - 1), time.process_time() - began
        found.append(
            {"time": intervals * INTERVAL, "gap": -value.real, "error": error, "cpu_seconds": seconds}
        )
    return found


def settled(found: list[dict], tolerance: float) -> dict | None:
    """The first sample from which all are within the tolerance."""
    starts = range(len(found) - HELD + 1)
    return next((found[k] for k in starts if all(each["error"] <= tolerance for each in found[k:])), None)


@threadpool_limits.wrap(1)
def best(length: int, tolerance: float, least_chi: int) -> dict | None:
    """The smallest sufficient χ with its longest sound step, or a larger χ if a longer step repays it."""
    history(4, 8, STEPS[0])  # compiles the kernels
    table(f"The paper's recipe at L = {length}", ["χ", "step", "T", "gap off by", "CPU s", "holds"])
    winner, steps = None, list(STEPS)
    for chi in (chi for chi in BOND_DIMENSIONS if chi >= least_chi):
        before = winner
        for step in [step for step in steps if not before or step > before["time_step"]]:
            found = kept(f"gap/paper-L{length}-chi{chi}-dt{step}", partial(history, length, chi, step))
            end = settled(found, tolerance)
            shown = end or max(found[-HELD:], key=lambda each: each["error"])
            row(chi, step, shown["time"], f"{shown['error']:.2%}", shown["cpu_seconds"], bool(end))
            if found[-1]["error"] > BLOWN_UP:
                steps.remove(step)
            if end:
                if not winner or end["cpu_seconds"] < winner["cpu_seconds"]:
                    winner = {"bond_dimension": chi, "time_step": step, **end}
                break
        if before and winner is before:
            break
    return winner


def as_published(winner: dict) -> dict:
    """The settings of `clik run` for all four branches, up to the same T."""
    solver = {key: winner[key] for key in ("bond_dimension", "time_step")}
    solver |= {"recipe": "paper", "angles": [ANGLE], "sample_interval": INTERVAL, "max_time": winner["time"]}
    return {f"solver.{key}": value for key, value in solver.items()}
