"""Modes as combinations of stored states. No mode is built, and one state is in memory at a time."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import zip_longest

import numpy as np

from clik_hpc._result import Result
from clik_hpc.analysis.modes import Modes, Pick, SteadyValues
from clik_hpc.contract.problem import Problem
from clik_hpc.contract.settings import Solver
from clik_hpc.contract.work import Ledger, ModeVectors, Recipe, Round, Side, StateId, Term
from clik_hpc.exact.observables import exact_errors
from clik_hpc.krylov.observables import Meter, steady_errors
from clik_hpc.measures.chain import Forms
from clik_hpc.measures.derived import Part
from clik_hpc.models.generator import Covector, Measured
from clik_hpc.models.model import Model
from clik_hpc.mps.algorithms.contract import overlap
from clik_hpc.mps.tensors.state import MPS
from clik_hpc.recipes.paper.errors import observable_errors
from clik_hpc.tasks.combine import combine
from clik_hpc.tasks.gauges import physical
from clik_hpc.tasks.images import image

Linear = Callable[[MPS], np.ndarray | complex]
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
        solver: Solver,
        *,
        estimates: list[list[ModeVectors]] | None = None,
    ) -> None:
        """With the result's `estimates`, the recipe and its rounds serve only for the history."""
        super().__init__(model, result, problem.observables, solver)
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

    def _picked(self, picks: Sequence[Pick]) -> list[list[ModeVectors | None]]:
        return [[_pick(estimate, pick) for pick in picks] for estimate in self._estimates or [[]]]

    def forms(self, side: Side, covectors: Sequence[Covector], picks: Sequence[Pick]) -> np.ndarray:
        forms = Forms(self._problem.generator.trace, covectors)
        return self.on_modes(self._picked(picks), side, forms, len(covectors))

    def overlap(self, side: Side, parts: Sequence[MPS], picks: Sequence[Pick]) -> np.ndarray:
        def with_parts(ket: MPS) -> np.ndarray:
            return np.array([overlap(part, ket) for part in parts])

        return self.on_modes(self._picked(picks), side, with_parts, len(parts)).sum(axis=-1)

    def norms(self, side: Side, picks: Sequence[Pick]) -> np.ndarray:
        picked = self._picked(picks)
        return np.array([[getattr(mode, f"{side}_norm", 0) or np.nan for mode in own] for own in picked])

    def gram(self, side: Side, picks: Sequence[Pick]) -> np.ndarray:
        picked = self._picked(picks)
        gram = np.zeros((len(picked), len(picks), len(picks)), complex)
        weights = _weights([getattr(mode, side, ()) for own in picked for mode in own])
        for name, images in weights.items():
            for number, column in images.items():
                bra = image(self._problem, physical(self._ledger, name, side), number)
                shares = column.reshape(len(picked), len(picks))
                using = shares.any(axis=1)
                rows = self.on_modes(
                    [picked[k] for k in np.flatnonzero(using)], side, partial(overlap, bra), 1
                )
                gram[using] += shares[using, :, None].conj() * rows[:, None, :, 0]
        gram[np.isnan(self.norms(side, picks)).any(axis=1)] = np.nan
        return gram

    def _members(self, number: int) -> list[ModeVectors]:
        first = self._picked([Pick(number)])[0][0]
        return [first, *first.others] if first else []

    def member_sectors(self, number: int) -> list[int]:
        return [mode.sector for mode in self._members(number)]

    def is_repeated(self, number: int) -> bool:
        return any(mode.repeated or mode.others for mode in self._members(number))

    def vector_error(self, number: int) -> float:
        return max((mode.error for mode in self._members(number)), default=1.0)

    def steady_values(self, covectors: Sequence[Covector]) -> tuple[np.ndarray, np.ndarray]:
        estimates, errors, _ = self.steady_part(Measured((len(covectors),), list(covectors)))
        return estimates[0], errors

    def steady_part(self, measured: Measured) -> Part:
        states = [own for (own,) in self._picked([Pick(0)])]
        if not ((steady := states[0]) and steady.right):
            unknown = np.full((1, len(measured.entries or measured.measures)), np.nan)
            return Part(unknown, unknown[0])
        diagonalised = self._ledger.info(steady.right[0].state).diagonalised
        combinations = [own.right for own in states[: 1 if diagonalised else None] if own and own.right]
        if measured.measures:
            meter = Meter(replace(self._problem, observables={"": measured}))
            estimates = meter.estimates(combinations, self._ledger)
        else:
            forms = Forms(self._problem.generator.trace, measured.entries)
            estimates = self._on_combinations(combinations, "right", forms, len(measured.entries))
        if diagonalised:
            errors = exact_errors(measured, estimates[0], *diagonalised.spectrum.errors)
        elif self.result.method == "paper":
            errors = observable_errors(estimates, steady.error)
        elif not steady.populations:  # of a release that recorded no local error
            errors = self.errors(estimates, 0)
        elif measured.measures:
            errors = meter.errors(estimates, combinations[0], self._ledger, steady)
        else:
            errors = steady_errors(estimates, measured.entries, steady)
        return Part(estimates, errors, measured)

    def built(self, pick: Pick, side: Side, bond_dimension: int | None) -> MPS | None:
        """One mode as one state, by default at twice the χ of its parts. None if that side is not known."""
        if not (terms := getattr(self._picked([pick])[0][0], side, ())):
            return None
        largest = max(self._ledger.info(term.state).bond_dimension for term in terms)
        return combine(self._problem, terms, self._ledger, side, bond_dimension or 2 * largest)

    def history(self, covectors: Sequence[Covector]) -> tuple[list[SteadyValues], list[SteadyValues]]:
        evolved = self._real_time_states()
        combinations = [modes[0].right for _, _, modes in self.stages]
        combinations += [(Term(state=state, coefficient=(1, 0)),) for _, _, state in evolved]
        forms = Forms(self._problem.generator.trace, [*covectors, [(1, {})]])
        rows = self._on_combinations(combinations, "right", forms, len(covectors) + 1)
        history = [
            SteadyValues(time, chi, row[:-1] / row[-1]) if abs(row[-1]) > 0 else None
            for (time, chi, _), row in zip([*self.stages, *evolved], rows, strict=True)
        ]
        split = len(self.stages)
        return [s for s in history[:split] if s], [s for s in history[split:] if s]

    def on_modes(
        self, estimates: Sequence[Sequence[ModeVectors | None]], side: Side, linear: Linear, size: int
    ) -> np.ndarray:
        """A linear function with `size` values, on each mode of each estimate."""
        rows = list(zip_longest(*estimates))  # an early estimate may have fewer modes
        combinations = [getattr(mode, side, ()) for row in rows for mode in row]
        values = self._on_combinations(combinations, side, linear, size)
        return values.reshape(len(rows), len(estimates), size).swapaxes(0, 1)

    def _on_combinations(
        self, combinations: Sequence[Sequence[Term]], side: Side, linear: Linear, size: int
    ) -> np.ndarray:
        values = np.zeros((len(combinations), size), complex)
        for name, images in _weights(combinations).items():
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


def _pick(estimate: Sequence[ModeVectors], pick: Pick) -> ModeVectors | None:
    members = [mode for first in estimate[pick.number : pick.number + 1] for mode in (first, *first.others)]
    if pick.member >= len(members):
        return None
    mode = members[pick.member]
    return replace(mode, right=_adjoint(mode.right), left=_adjoint(mode.left)) if pick.adjoint else mode


def _adjoint(terms: Sequence[Term]) -> tuple[Term, ...]:
    return tuple(
        Term(state=term.state, image=term.image ^ 1, coefficient=(term.coefficient[0], -term.coefficient[1]))
        for term in terms
    )


def _weights(combinations: Sequence[Sequence[Term]]) -> dict[StateId, dict[int, np.ndarray]]:
    """For each image of each state, its coefficient in each combination."""
    weights: dict[StateId, dict[int, np.ndarray]] = defaultdict(
        lambda: defaultdict(lambda: np.zeros(len(combinations), complex))
    )
    for row, terms in enumerate(combinations):
        for term in terms:
            weights[term.state][term.image][row] += complex(*term.coefficient)
    return weights
