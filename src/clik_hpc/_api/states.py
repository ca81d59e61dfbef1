"""States that come in as quimb or QuTiP objects."""

from typing import Any

from clik_hpc.analysis.states import quimb_parts, vectorised, whole_state
from clik_hpc.models.messages import at
from clik_hpc.models.model import Model
from clik_hpc.mps.state import MPS


def is_quimb(state: Any) -> bool:
    return type(state).__module__.startswith("quimb.tensor")


def read_initial_states(states: Any, model: Model) -> tuple[MPS, ...]:
    """Each state's part in each listed sector."""
    parts = []
    for number, state in enumerate(states if isinstance(states, list | tuple) else [states]):
        with at(f"initial_states[{number}]"):
            matrix = None if is_quimb(state) else whole_state(model, state)
            given = state if matrix is None else vectorised(model, matrix)
            parts += quimb_parts(given, model.generator(), adjoints=False)
    return tuple(parts)
