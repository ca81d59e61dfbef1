"""States that come in as quimb or QuTiP objects, and modes that go out as such."""

import math
from typing import TYPE_CHECKING, Any

from clik_hpc._errors import InputError
from clik_hpc.analysis.dense import ExactModes
from clik_hpc.analysis.modes import Modes, Pick
from clik_hpc.analysis.stored import StoredModes
from clik_hpc.contract.work import Side
from clik_hpc.models.chain_states import is_quimb, quimb_parts, vectorised, whole_state
from clik_hpc.models.conversion import state_to_qutip
from clik_hpc.models.language.messages import at
from clik_hpc.models.model import Model
from clik_hpc.mps.tensors.state import MPS

if TYPE_CHECKING:
    from qutip import Qobj

LARGEST_DENSE = 2**24


def read_initial_states(states: Any, model: Model) -> tuple[MPS, ...]:
    """Each state's part in each listed sector. The other sectors hold the adjoints of the same modes."""
    parts = []
    for number, state in enumerate(states if isinstance(states, list | tuple) else [states]):
        with at(f"initial_states[{number}]"):
            matrix = None if is_quimb(state) else whole_state(model, state)
            given = state if matrix is None else vectorised(model, matrix)
            parts += quimb_parts(model, given, checked=matrix is not None)
    return tuple(part for part in parts if any(part.charge == s.charge for s in model.generator().sectors))


def mode_as_mps(modes: Modes, number: int, member: int, side: Side, bond_dimension: int | None) -> MPS:
    if not isinstance(modes, StoredModes):
        raise InputError("exact diagonalisation makes no matrix product states: use solve")
    if bond_dimension is not None and bond_dimension < 1:
        raise InputError(f"bond_dimension must be at least 1, not {bond_dimension}")
    if (state := modes.built(_picked(modes, number, member, side), side, bond_dimension)) is None:
        raise InputError(f"the run has no {side} vector of mode {number}")
    return state


def mode_as_qobj(modes: Modes, number: int, member: int, side: Side) -> "Qobj":
    layout = modes.model.layout
    if isinstance(modes, ExactModes):
        return state_to_qutip(layout, *modes.vector(_picked(modes, number, member, side), side))
    size = math.prod(len(site.trace) for site in layout.sites)
    if size > LARGEST_DENSE:
        raise InputError(
            f"too large for QuTiP: ρ has more than {LARGEST_DENSE:,} entries; use mode({number}), or "
            "name a few sites"
        )
    return state_to_qutip(layout, mode_as_mps(modes, number, member, side, math.isqrt(size)).to_dense())


def _picked(modes: Modes, number: int, member: int, side: Side) -> Pick:
    if side not in ("right", "left"):
        raise InputError(f"side is 'right' or 'left', not {side!r}")
    if number not in range(count := len(modes.result.modes)):
        raise InputError(f"there are {count} modes, numbered from 0, and no mode {number!r}")
    if not (picks := modes.eigenspace(number)):
        raise InputError(
            f"mode {number} has no vector: it is defective, one of several steady states, or not yet found"
        )
    if member not in range(len(picks)):
        raise InputError(f"mode {number} has {len(picks)} members, numbered from 0, and no member {member!r}")
    return picks[member]
