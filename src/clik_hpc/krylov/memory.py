"""A run with no store and no processes, for studies of the method itself."""

from collections.abc import Iterator

import numpy as np

from clik_hpc.krylov.elements import tile
from clik_hpc.krylov.evolve import evolve
from clik_hpc.krylov.problem import Problem
from clik_hpc.krylov.recipes import make_recipe
from clik_hpc.krylov.settings import Solver
from clik_hpc.krylov.work import Block, Recipe, Round, SampleInfo, StateId
from clik_hpc.mps.state import MPS


class MemoryLedger:
    """A `Ledger` that does each round itself, and keeps everything."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._samples: dict[StateId, tuple[MPS, SampleInfo]] = {}
        self._elements: dict[tuple[StateId, StateId], np.ndarray] = {}

    def state(self, state: StateId) -> MPS:
        return self._samples[state][0]

    def info(self, state: StateId) -> SampleInfo:
        return self._samples[state][1]

    def elements(self, block: Block) -> np.ndarray:
        missing = np.full((len(block.images), 2), np.nan + 0j)
        return np.array(
            [[self._elements.get((bra, ket), missing) for ket in block.kets] for bra in block.bras]
        )

    def carry_out(self, work: Round) -> None:
        for branch in work.branches:
            first = sum(state in self._samples for state in branch.states)
            previous = self.info((branch.name, first - 1)) if first else None
            samples = evolve(self._problem, branch, self.state, first, previous=previous)
            for name, sample in zip(branch.states[first:], samples, strict=True):
                self._samples[name] = sample
        for block in work.blocks:
            for bras, kets in self._missing(block):
                values = tile(self._problem, [*map(self.state, bras)], [*map(self.state, kets)], block.images)
                for bra, row in zip(bras, values, strict=True):
                    self._elements.update(zip(((bra, ket) for ket in kets), row, strict=True))

    def _missing(self, block: Block) -> Iterator[tuple[list[StateId], tuple[StateId, ...]]]:
        wanting: dict[tuple[StateId, ...], list[StateId]] = {}
        for bra in block.bras:
            wanting.setdefault(tuple(k for k in block.kets if (bra, k) not in self._elements), []).append(bra)
        return ((bras, kets) for kets, bras in wanting.items() if kets)


def run_in_memory(problem: Problem, solver: Solver) -> tuple[Recipe, list[Round], MemoryLedger]:
    recipe, ledger = make_recipe(problem, solver), MemoryLedger(problem)
    rounds: list[Round] = []
    while (work := recipe.plan(rounds, ledger)) is not None:
        ledger.carry_out(work)
        rounds.append(work)
    return recipe, rounds, ledger
