"""`solver.initial_state`: of several steady states, the one that a state reaches.

That is ρ∞ = lim s (s − 𝓛)⁻¹ ρ for s → 0, the mean of ρ(t) over long times. A small s, applied repeatedly,
removes each mode that is faster than s. Any slower one makes the state drift, which counts as its error.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from clik_hpc._errors import InputError
from clik_hpc._result import Result
from clik_hpc.contract.question import STEADY_STATE, Effort, Inquiry, Question, Reply
from clik_hpc.contract.settings import Solver
from clik_hpc.contract.work import Round
from clik_hpc.exact.hilbert import count_entries
from clik_hpc.exact.observables import as_observable
from clik_hpc.measures.in_time import places
from clik_hpc.models.algebra.operators import OperatorArray
from clik_hpc.models.model import Model
from clik_hpc.models.truncation import Cuts
from clik_hpc.questions.evolution.curves import rounding_errors
from clik_hpc.questions.evolution.start import Start

LARGEST_FACTORISED = 50_000
"""Entries of ρ in the steady state's sector."""
_SHIFT = 1e-12
"""s over ‖𝓛‖, times the tolerance. Rounding then moves the state by 10⁻⁴ of the tolerance in each solve."""
_MOST_SOLVES = 40
_DRIFT = 10
"""Solves to come, for which a drift counts. A mode must then be slower than 10⁻¹³ ‖𝓛‖ to pass for steady."""


@dataclass(frozen=True, eq=False)
class Reached(Question):
    table = "initial_state"
    builds_on = (STEADY_STATE,)
    chooses_steady_state = True

    start: Start

    @property
    def place(self) -> tuple[str, ...]:
        return ("observables",)

    @classmethod
    def read(cls, table: Any, model: Model, observables: Mapping[str, OperatorArray]) -> list[Self]:
        return [cls(Start.read("solver.initial_state", table, model, observables))]

    def applies_to(self, result: Result) -> bool:
        return result.unique_steady_state is False

    def request(self, model: Model) -> object:
        return self.start.request()

    def lowest_cuts(self, model: Model) -> Cuts:
        return self.start.room

    def posed(self, model: Model, solver: Solver) -> dict[str, Any]:
        return {}

    def effort(self, model: Model, solver: Solver) -> Effort:
        return Effort(1, 0, 0, 0)

    def plan(self, inquiry: Inquiry) -> Round | None:
        return None

    def reply(self, inquiry: Inquiry) -> Reply | None:
        if not (inquiry.known.result and self.applies_to(inquiry.known.result)):
            return None
        try:
            return self.exact(inquiry.model, inquiry.solver)
        except InputError as refusal:
            return Reply({}, [f"{refusal}."])

    def exact(self, model: Model, solver: Solver) -> Reply:
        from clik_hpc.questions.evolution.exact import Parts

        if count_entries(model) > LARGEST_FACTORISED:
            raise InputError(
                f"solver.initial_state: the state that it reaches is found for up to {LARGEST_FACTORISED:,} "
                "entries of ρ, and the model has more. Follow that state in an [evolution] table"
            )
        state = Parts(model, self.start)
        shift = state.liouville.scale * np.clip(
            _SHIFT / (solver.relative_tolerance or solver.tolerance), 1e-10, 1e-3
        )
        found = [_at_rest(part.space.matrix(), part.vector, shift) for part in state.parts]
        values, distance = (
            state.values([own for own, _ in found]),
            state.distance([error for _, error in found]),
        )
        errors = rounding_errors(state.observables, values[None], np.array([distance]))[0]
        return Reply(
            {
                name: as_observable(values[own], errors[own], state.observables[name], converged=True)
                for name, own in places(state.observables).items()
            }
        )


def _at_rest(matrix: Any, vector: np.ndarray, shift: float) -> tuple[np.ndarray, float]:
    """The vector's part in the kernel, and the 2-norm of its error."""
    from scipy.sparse import eye_array
    from scipy.sparse.linalg import splu

    shifted = (eye_array(len(vector)) - matrix / shift).tocsc()
    solve = splu(shifted, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.1).solve
    least, drifts = 1e-15 * np.linalg.norm(vector), [np.inf, np.inf]
    for _ in range(_MOST_SOLVES):
        before, vector = vector, solve(vector)
        drifts.append(float(max(np.linalg.norm(vector - before), least)))
        if len(drifts) > 4 and drifts[-1] > 0.9 * drifts[-2]:
            break
    return vector, float((len(drifts) + _DRIFT) * max(drifts[-2:]) + 1e-16 * abs(matrix).max() / shift)
