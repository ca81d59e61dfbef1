"""A run with no store and no processes, for tests and for studies of the method itself."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from clik_hpc.contract.problem import Problem
from clik_hpc.contract.settings import Solver
from clik_hpc.contract.work import Block, Recipe, Round, SampleInfo, StateId, member_of, node_of
from clik_hpc.mps.tensors.state import MPS
from clik_hpc.recipes.choice import make_recipe
from clik_hpc.tasks.elements import shared_gauge, tile
from clik_hpc.tasks.series import make_samples


class MemoryLedger:
    """A `Ledger` that does each round itself, and keeps everything."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._samples: dict[StateId, tuple[MPS, SampleInfo]] = {}
        self._elements: dict[tuple[StateId, StateId], np.ndarray] = {}

    def state(self, state: StateId) -> MPS:
        node, member = self._samples[node_of(state)][0], member_of(state)
        return node if member is None else node.member(member)

    def info(self, state: StateId) -> SampleInfo:
        return self._samples[node_of(state)][1]

    def elements(self, block: Block) -> np.ndarray:
        missing = np.full((len(block.images), 2), np.nan + 0j)
        return np.array(
            [[self._elements.get((bra, ket), missing) for ket in block.kets] for bra in block.bras]
        )

    def carry_out(self, work: Round, tick: Callable[[], None] = lambda: None) -> None:
        """`tick` is called often, and may raise to stop."""
        for series in work.series:
            first = sum(state in self._samples for state in series.states)
            samples = make_samples(self._problem, series, self, first, tick=tick)
            for name, sample in zip(series.states[first:], samples, strict=True):
                self._samples[name] = sample
        for block in work.blocks:
            for bras, kets in self._missing(block):
                problem = self._problem.in_gauge(shared_gauge(map(self.info, (*bras, *kets))))
                values = tile(problem, [*map(self.state, bras)], [*map(self.state, kets)], block.images)
                for bra, row in zip(bras, values, strict=True):
                    self._elements.update(zip(((bra, ket) for ket in kets), row, strict=True))

    def _missing(self, block: Block) -> Iterator[tuple[list[StateId], tuple[StateId, ...]]]:
        wanting: dict[tuple[StateId, ...], list[StateId]] = {}
        for bra in block.bras:
            wanting.setdefault(tuple(k for k in block.kets if (bra, k) not in self._elements), []).append(bra)
        return ((bras, kets) for kets, bras in wanting.items() if kets)


def run_in_memory(
    problem: Problem,
    solver: Solver,
    recipe: Recipe | None = None,
    cpu_seconds: float = math.inf,
    most_rounds: float = math.inf,
    ledger: MemoryLedger | None = None,
) -> tuple[Recipe, list[Round], MemoryLedger]:
    """With the job's own recipe by default. At either limit, with the rounds that were finished."""
    recipe, ledger = recipe or make_recipe(problem, solver), ledger or MemoryLedger(problem)
    rounds: list[Round] = []
    until = time.process_time() + cpu_seconds

    def tick() -> None:
        if time.process_time() > until:
            raise TimeoutError

    with suppress(TimeoutError):
        while len(rounds) < most_rounds and (work := recipe.plan(rounds, ledger)) is not None:
            ledger.carry_out(work, tick)
            rounds.append(work)
    return recipe, rounds, ledger
