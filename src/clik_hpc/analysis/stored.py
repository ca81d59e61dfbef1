"""Modes as combinations of stored states. No mode is built, and one state is in memory at a time."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from clik_hpc._result import Result
from clik_hpc.analysis.modes import Modes, SteadyValues
from clik_hpc.contract.problem import Problem
from clik_hpc.contract.settings import Solver
from clik_hpc.contract.work import Ledger, ModeVectors, Recipe, Round, Side, StateId, Term
from clik_hpc.models.generator import Covector
from clik_hpc.models.model import Model
from clik_hpc.mps.contract import overlap
from clik_hpc.mps.measure import ProductForms
from clik_hpc.mps.state import MPS
from clik_hpc.tasks.gauges import physical
from clik_hpc.tasks.images import image

Linear = Callable[[MPS], np.ndarray]
Stage = tuple[float, int, list[ModeVectors]]
"""The time T, the bond dimension and the modes after some round."""


class StoredModes(Modes):
    def __init__(
        self,
        model: Model,
        problem: Problem,
        result: Result,
        recipe: Recipe | None,
        rounds: Sequence[Round],
        ledger: Ledger,
        solver: Solver | None = None,
        *,
        estimates: list[list[ModeVectors]] | None = None,
    ) -> None:
        """With the result's `estimates`, the recipe and its rounds serve only for the history."""
        super().__init__(model, result, problem.observables, solver.modes if solver else None)
        self._problem, self._recipe, self._rounds, self._ledger = problem, recipe, list(rounds), ledger
        if estimates is not None:
            self._estimates = estimates

    @cached_property
    def _estimates(self) -> list[list[ModeVectors]]:
        return self._recipe.vectors(self._rounds, self._ledger) if self._recipe else []

    @cached_property
    def stages(self) -> list[Stage]:
        """One for each round that gave modes; the last is the result's. With no recipe, that one alone."""
        if self._recipe is None:
            when = self.result.time or 0.0, self.result.bond_dimension or 0
            return [(*when, modes) for modes in self._estimates[:1]]
        stages: dict[tuple[float, int], list[ModeVectors]] = {}
        reached = (0.0, 0)
        for count, latest in enumerate(self._rounds, start=1):
            final = count == len(self._rounds)
            estimates = self._estimates if final else self._recipe.vectors(self._rounds[:count], self._ledger)
            if latest.series:  # A round of elements alone refines the stage before it.
                infos = [self._ledger.info(series.states[-1]) for series in latest.series]
                time = max(info.time for info in infos) or reached[0]  # sweeps take no time
                reached = time, max(info.bond_dimension for info in infos)
            if estimates and estimates[0]:
                stages.pop(reached, None)
                stages[reached] = estimates[0]
        return [(*when, modes) for when, modes in stages.items()]

    def forms(self, side: Side, covectors: Sequence[Covector], count: int | None = None) -> np.ndarray:
        forms = ProductForms(self._problem.generator.trace, covectors)
        return self.on_modes(self._estimates, side, forms, len(covectors), count)

    def overlap(self, side: Side, parts: Sequence[MPS]) -> np.ndarray:
        def with_parts(ket: MPS) -> np.ndarray:
            return np.array([overlap(part, ket) for part in parts])

        return self.on_modes(self._estimates, side, with_parts, len(parts)).sum(axis=-1)

    def norms(self, side: Side) -> np.ndarray:
        norms = np.full((len(self._estimates), len(self.result.modes)), np.nan)
        for row, estimate in zip(norms, self._estimates, strict=True):
            for j, mode in enumerate(estimate[: len(row)]):
                row[j] = (mode.right_norm if side == "right" else mode.left_norm) or np.nan
        return norms

    def repeated(self) -> list[bool]:
        return [mode.repeated for mode in self._estimates[0]]

    def vector_errors(self) -> np.ndarray:
        errors = [mode.error for estimate in self._estimates[:1] for mode in estimate]
        return np.array(errors + [1.0] * (len(self.result.modes) - len(errors)))

    def history(self, covectors: Sequence[Covector]) -> tuple[list[SteadyValues], list[SteadyValues]]:
        evolved = self._real_time_states()
        combinations = [modes[0].right for _, _, modes in self.stages]
        combinations += [(Term(state=state, coefficient=(1, 0)),) for _, _, state in evolved]
        forms = ProductForms(self._problem.generator.trace, [*covectors, [(1, {})]])
        rows = self._on_combinations(combinations, "right", forms, len(covectors) + 1)
        history = [
            SteadyValues(time, chi, row[:-1] / row[-1]) if abs(row[-1]) > 0 else None
            for (time, chi, _), row in zip([*self.stages, *evolved], rows, strict=True)
        ]
        split = len(self.stages)
        return [s for s in history[:split] if s], [s for s in history[split:] if s]

    def on_modes(
        self,
        estimates: Sequence[Sequence[ModeVectors]],
        side: Side,
        linear: Linear,
        size: int,
        count: int | None = None,
    ) -> np.ndarray:
        """A linear function with `size` values, on the first `count` modes of each estimate."""
        count = len(self.result.modes) if count is None else count
        combinations = [
            getattr(estimate[j], side) if j < len(estimate) else ()
            for estimate in estimates
            for j in range(count)
        ]
        return self._on_combinations(combinations, side, linear, size).reshape(len(estimates), count, size)

    def _on_combinations(
        self, combinations: Sequence[Sequence[Term]], side: Side, linear: Linear, size: int
    ) -> np.ndarray:
        weights: dict[StateId, dict[int, np.ndarray]] = defaultdict(
            lambda: defaultdict(lambda: np.zeros(len(combinations), complex))
        )
        for row, terms in enumerate(combinations):
            for term in terms:
                weights[term.state][term.image][row] += complex(*term.coefficient)
        values = np.zeros((len(combinations), size), complex)
        for name, images in weights.items():
            state = physical(self._ledger, name, side)
            for number, column in images.items():
                rows = np.flatnonzero(column)
                values[rows] += np.outer(column[rows], linear(image(self._problem, state, number)))
        values[[not terms for terms in combinations]] = np.nan
        return values

    def _real_time_states(self) -> list[tuple[float, int, StateId]]:
        """Those of the longest evolution of a density matrix in real time, at the largest χ."""
        physical = [
            branch
            for each in self._rounds
            for branch in each.branches
            if (branch.side, branch.angle, branch.start.kind) == ("right", 0, "physical")
        ]
        if not physical:
            return []
        branch = max(physical, key=lambda b: (b.bond_dimension, b.samples))
        infos = {state: self._ledger.info(state) for state in branch.states}
        return [(info.time, info.bond_dimension, state) for state, info in infos.items()]
