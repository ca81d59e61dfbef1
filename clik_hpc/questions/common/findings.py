"""What a question on the steady state knows of one array; and the way to it by sparse matrices."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from clik_hpc._converged import aimed_error
from clik_hpc._result import Curve
from clik_hpc.contract.gauge import Gauge
from clik_hpc.contract.question import Inquiry
from clik_hpc.contract.settings import Solver
from clik_hpc.contract.work import ModeVectors, Work
from clik_hpc.models.generator import Generator, Measured
from clik_hpc.mps.tensors.sector import dimension, full_rank
from clik_hpc.questions.common.climb import Step
from clik_hpc.questions.common.ladder import ceiling
from clik_hpc.tasks.explicit import Explicit, Quantity, explicitly
from clik_hpc.tasks.valued import OneSweep, values_in

LARGEST_EXPLICIT = {
    "spectrum": 300_000,
    "two_time": 300_000,
    "cumulants": 20_000,
    "generating_function": 20_000,
}
"""The dimension up to which sparse matrices are quicker. One Krylov space serves all frequencies or times."""

Kind = TypeVar("Kind", bound=Work)
Swept = TypeVar("Swept", bound=OneSweep)


@dataclass
class Findings:
    """The values have a row for each point, and are None while some point has none."""

    values: np.ndarray | None = None
    errors: np.ndarray | None = None
    """Infinite where they are not known."""
    work: list[Work] = field(default_factory=list)
    """For the next round."""
    limits: list[str] = field(default_factory=list)
    """Notes on what keeps other work out of it."""
    bond_dimension: int | None = None
    steady_error: float = np.inf
    """What the steady state's `local_error` should fall to."""

    def curve(self, along: str, points: Sequence[float], of: Measured | None, *, is_real: bool) -> Curve:
        """An error that is not known is the values' own size, and at least 1."""
        assert self.values is not None and self.errors is not None
        shape, known = (len(points), *(of.shape if of else ())), np.isfinite(self.errors)
        errors = np.where(known, self.errors, max(np.abs(self.values).max(), 1.0))
        parts = self.values.real, self.values.imag * (not is_real), np.broadcast_to(errors, self.values.shape)
        re, im, error = ((part + 0.0).reshape(shape).tolist() for part in parts)
        naming = (of.naming if of else {}) | {"hermitian": is_real}
        converged = bool(known.all()) and not (self.work or self.limits)
        return Curve(re=re, im=im, error=error, converged=converged, along=along, points=[*points], **naming)


def exact_findings(
    generator: Generator,
    posed: Mapping[str, Any],
    quantity: Quantity,
    points: Sequence[float],
    solver: Solver,
) -> Findings:
    return _of_matrices(*explicitly(generator, posed, quantity, points, solver))


def explicit_findings(inquiry: Inquiry, quantity: Quantity, points: Sequence[float]) -> Findings | None:
    """None where sweeps must find them: in a large sector, or where the sparse iteration has failed."""
    solver, generator = inquiry.solver, inquiry.problem.generator
    mpo, charge = generator.mpo, generator.sectors[0].charge
    fits = dimension(mpo, charge) <= LARGEST_EXPLICIT[quantity] and full_rank(mpo, charge) <= ceiling(solver)
    if len(mpo) > 1 and (solver.time_step is not None or not fits):
        return None
    wanted = Explicit(
        name=name_for(inquiry, quantity),
        key=inquiry.key,
        bond_dimension=1,
        quantity=quantity,
        points=tuple(points),
        tolerance=solver.tolerance,
        relative_tolerance=solver.relative_tolerance,
    )
    for series in planned(inquiry, Explicit):
        earlier = Solver(tolerance=series.tolerance, relative_tolerance=series.relative_tolerance)
        if (series.quantity, series.points) == (quantity, wanted.points) and earlier.is_as_strict(solver):
            info = inquiry.ledger.info(series.states[0])
            errors = np.array([np.inf if error is None else error for error in info.found["error"]])
            return (
                _of_matrices(values_in(info), errors) if np.isfinite(errors).all() or len(mpo) == 1 else None
            )
    return Findings(work=[wanted])


def _of_matrices(values: np.ndarray, errors: np.ndarray) -> Findings:
    note = "The sparse solver did not settle it: some mode is undamped, or nearly so."
    return Findings(values, errors[:, None], limits=[note] * (not np.isfinite(errors).all()))


def name_for(inquiry: Inquiry, label: object) -> str:
    """Of a series in the next round."""
    return f"{inquiry.key}.{len(inquiry.rounds) + 1}.{label}"


def planned(inquiry: Inquiry, kind: type[Kind]) -> list[Kind]:
    return [series for work in inquiry.rounds for series in work.others if isinstance(series, kind)]


def steps_of(inquiry: Inquiry, kind: type[Swept]) -> list[Step[Swept]]:
    return [Step(series, inquiry.ledger.info(series.state)) for series in planned(inquiry, kind)]


def steady_state(inquiry: Inquiry) -> tuple[ModeVectors, Gauge]:
    steady = inquiry.known.vectors[0][0]
    return steady, inquiry.ledger.info(steady.right[0].state).gauge


def aim(values: np.ndarray, errors: np.ndarray, solver: Solver) -> float:
    return aimed_error(values, np.where(np.isfinite(errors), errors, 0), solver)
