"""The paper's evolutions, for a job's settings."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass

from clik_hpc.contract.problem import Problem
from clik_hpc.contract.settings import Solver
from clik_hpc.contract.work import Block, Branch, Round, Side, Start
from clik_hpc.mps.algorithms.complete_basis import has_complete_basis
from clik_hpc.mps.tensors.sector import dimension, full_rank
from clik_hpc.tasks.warm_up import CONFIGURATIONS

_TIME_STEP = 0.01
_LONGEST_STEP = 0.25  # of 1 / rate, for models in units where 0.01 is a long time
_BOND_DIMENSION = 256
_CUTOFF = 1e-9


@dataclass(frozen=True, kw_only=True)
class Variant:
    """The published method, or one of those that the paper compares it with."""

    real_time: bool = True
    complex_time: bool = True
    configurations: int = CONFIGURATIONS
    """Of the warm-up; 0 starts from random product states."""
    left: bool = True
    """Whether to evolve with 𝓛† too."""
    stop_early: bool = True
    """Whether to end before `max_time`."""
    cutoff: float = _CUTOFF


def template(problem: Problem, solver: Solver, cutoff: float = _CUTOFF) -> Branch:
    """What all branches share."""
    rate, mpo, charge = problem.generator.rate, problem.generator.mpo, problem.sector(0).charge
    step = solver.time_step or min(_TIME_STEP, _LONGEST_STEP / rate)
    interval = solver.sample_interval or step * max(round(max(len(mpo) / 16, 0.5) / (rate * step)), 1)
    bond_dimension = solver.bond_dimension or min(_BOND_DIMENSION, solver.max_bond_dimension)
    # With complete bond bases TDVP is exact at any step, and one exponential does the same much sooner.
    complete = has_complete_basis(mpo, charge) and full_rank(mpo, charge) <= bond_dimension
    return Branch(
        name="",
        side="right",
        sector=0,
        start=Start(kind="identity"),
        samples=1,
        interval=min(interval, solver.max_time or interval),
        time_step=None if complete and not solver.time_step else step,
        bond_dimension=bond_dimension,
        cutoff=cutoff,
        seed=solver.seed,
        keep_trace=False,
    )


def evolutions(
    problem: Problem, like: Branch, angles: Sequence[float], variant: Variant, sides: Sequence[Side]
) -> list[Branch]:
    """With one sample each. A lone tilted contour starts from a physical state, to find the steady one."""
    physical, traceless = (Start(kind=k, number=variant.configurations) for k in ("physical", "traceless"))
    contours = [(physical, 0.0)] * variant.real_time
    contours += [(traceless if variant.real_time else physical, angle) for angle in angles]
    if dimension(problem.generator.mpo, problem.sector(0).charge) == 1:
        contours = [(physical, 0.0)]
    given = [k for k, state in enumerate(problem.given) if state.charge == problem.sector(0).charge]
    chosen = [(side, *contour) for side in sides for contour in dict.fromkeys(contours)]
    chosen += [("right", Start(kind="given", number=k), 0.0) for k in given]
    chosen += [("left", Start(kind="identity"), 0.0)]
    branches = (like.model_copy(update={"side": s, "start": start, "angle": a}) for s, start, a in chosen)
    return [named(branch, f"{branch.side}-{branch.start.kind}") for branch in branches]


def named(branch: Branch, label: str) -> Branch:
    """Other settings give another name, so that one store can hold runs at several χ."""
    settings = branch.model_dump_json(
        include={"start", "interval", "time_step", "bond_dimension", "cutoff", "angle"}
    )
    return branch.model_copy(update={"name": f"{label}-{zlib.crc32(settings.encode()):08x}"})


def lengthened(branches: Sequence[Branch], samples: int) -> Round:
    """The identity is a steady state of 𝓛†, and stays one state."""
    longer = tuple(
        b if b.start.kind == "identity" else b.model_copy(update={"samples": samples}) for b in branches
    )
    spaces = (tuple(s for b in longer if b.side == side for s in b.states) for side in ("right", "left"))
    blocks = tuple(Block(bras=states, kets=states, images=(0,)) for states in spaces if len(states) > 1)
    return Round(branches=longer, blocks=blocks)
