"""Tr(O exp(t𝓛) ρ) on a long chain by the evolution of `[evolution]`, as far as a bounded effort reaches."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from clik_hpc.analysis.curves import Curve
from clik_hpc.analysis.modes import Modes
from clik_hpc.contract.question import Known
from clik_hpc.contract.settings import Solver
from clik_hpc.models.chain_states import LOST, State
from clik_hpc.models.evolving import trace_of
from clik_hpc.models.generator import Measured
from clik_hpc.models.model import Model
from clik_hpc.mps.tensors.state import MPS
from clik_hpc.questions.evolution.ladder import Sizes
from clik_hpc.questions.evolution.question import Evolution
from clik_hpc.questions.evolution.start import Start
from clik_hpc.recipes.at_once import answer_at_once
from clik_hpc.tasks.steps import REACH

MOST_STEPS = 100
"""Coarse ones. An analysis is not stored as it goes, so it should not take much longer than its run."""
_WIDTH = 64
"""The χ that it may use, or that of the run if that is larger."""


class _AsCut(Evolution):
    """An analysis counts the effect of the cuts itself."""

    def posed(self, model: Model, solver: Solver) -> dict[str, Any]:
        return {"": self.start.evolving(model)}


def propagated_curve(
    modes: Modes,
    measured: Measured,
    state: State,
    parts: Sequence[MPS],
    times: np.ndarray,
    wanted: np.ndarray,
) -> Curve:
    """At those of the times that are `wanted`."""
    model, obstacle = modes.model, "evolving that long needs an [evolution] table"
    curve = Curve.unknown(times, measured, obstacle)
    if modes.solver.max_wall_time and not modes.result.converged:  # its time may be over
        return curve
    whole = [vector[None, :, None] for vector in state.vectors or ()]
    is_whole = whole and abs(trace_of(whole, model) - 1) < LOST  # and not to be projected
    given = [whole] if is_whole else [[tensor.to_dense() for tensor in part.tensors] for part in parts]
    starts = [Start(tensors, {"": measured}, {}, model) for tensors in given]
    width = min(max(_WIDTH, modes.result.bond_dimension or 0), modes.solver.max_bond_dimension)
    solver = Solver(
        tolerance=max(modes.solver.tolerance / max(len(starts), 1), 1e-10),
        relative_tolerance=modes.solver.relative_tolerance,
        max_bond_dimension=width,
    )
    scale = max((Sizes(start.evolving(model), solver).scales[0] for start in starts), default=0)
    chosen = wanted & (times * scale < MOST_STEPS * REACH)
    if not chosen.any():
        return curve
    rising, places = np.unique(times[chosen], return_inverse=True)
    curve.errors[chosen], curve.sound[chosen] = 0, True
    for start in starts:
        reply = answer_at_once(_AsCut(start, tuple(rising.tolist())), model, solver, Known())
        assert reply
        found = reply.found.observables[""]
        values = np.add(found.re, 1j * np.array(found.im))
        curve.values[chosen] += values.reshape(len(rising), -1)[places]
        curve.errors[chosen] += np.reshape(found.error, (len(rising), -1))[places]
    return curve
