"""Canonical forms and truncation."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from clik_hpc.mps.algorithms.basis import Extension, extend, span
from clik_hpc.mps.tensors.state import MPS
from clik_hpc.mps.tensors.tensor import Tensor, side_by_side


@dataclass(frozen=True)
class Truncation:
    """Keep at most `bond_dimension` states, and none whose Schmidt value is below `cutoff`."""

    bond_dimension: int
    cutoff: float = 1e-12

    def basis(self, centre: Tensor, held: Tensor | None) -> Extension:
        """For a centre of norm 1. The isometry `held` is always kept, and counts towards the limit."""
        most = self.bond_dimension - (int(held.right[1].sum()) if held else 0)
        return extend(held, centre, max(most, 1), self.cutoff**2)


def turn(ahead: list[Tensor], centre: Tensor) -> tuple[list[Tensor], float]:
    """Sweep the centre through `ahead`, a stack of flipped tensors with the nearest on top.

    Returns the isometries and the normalised last tensor, in the sweep's direction, and the log norm.
    """
    behind, log_norm = [], 0.0
    for following in [*ahead[::-1], None]:
        centre, growth = normalised(centre)
        log_norm += growth
        if following is None:
            break
        behind.append(span(centre))
        centre = following.after(centre.in_basis(behind[-1]))
    return [*behind, centre], log_norm


def normalised(tensor: Tensor) -> tuple[Tensor, float]:
    norm = math.sqrt(np.vdot(tensor.data, tensor.data).real)
    if not 0 < norm < np.inf:
        raise ValueError(f"the state has the norm {norm}")
    return tensor.holding(tensor.data * (1 / norm)), math.log(norm)


def reversed_canonical(state: MPS) -> tuple[MPS, float]:
    """The flipped state, normalised and left-canonical in its own direction, and the log norm."""
    *ahead, last = state.tensors
    tensors, log_norm = turn(ahead, last.flipped())
    return MPS.of(state.group, tensors), log_norm


class ProtectedState:
    """A state whose Schmidt vectors every bond basis must hold.

    Truncation then leaves the overlap with it unchanged; a left eigenvector stays one of the projected
    generator. With the identity protected, the trace is conserved.
    """

    def __init__(self, state: MPS) -> None:
        forward = reversed_canonical(reversed_canonical(state)[0])[0]
        backward = reversed_canonical(forward)[0]
        self.state, self.bond_dimension = forward, forward.bond_dimension
        self._flipped = [[tensor.flipped() for tensor in side.tensors] for side in (forward, backward)]

    def removed_from(self, state: MPS) -> MPS:
        """`state` less its part along this one. Its bases must hold this one, as after a truncation."""
        *bases, last = state.tensors
        own = ProtectedBasis(self, False, bases).projected().data
        return MPS.of(state.group, [*bases, last.holding(last.data - np.vdot(own, last.data) * own)])


class ProtectedBasis:
    """The Schmidt vectors of a protected state, if there is one, followed through one sweep."""

    def __init__(
        self, protected: ProtectedState | None, backward: bool, given: Sequence[Tensor] = ()
    ) -> None:
        """It starts after the isometries that are `given`."""
        self._tensors = iter(protected._flipped[backward]) if protected else None
        self._overlap: Tensor | None = None
        self._held: Tensor | None = None
        for basis in given:
            self.held()
            self.advance(basis)

    def held(self) -> Tensor | None:
        """Their basis for the next bond, in the state's basis so far."""
        # An isometry already, but for rounding, which would double at each site.
        return None if self._tensors is None else span(self.projected())

    def projected(self) -> Tensor:
        """The protected state's next tensor, in the state's basis so far."""
        assert self._tensors
        tensor = next(self._tensors)
        self._held = tensor.after(self._overlap or Tensor.one(tensor.right))
        return self._held

    def advance(self, basis: Tensor) -> None:
        if self._held is not None:
            self._overlap = self._held.in_basis(basis)


def share_basis(
    stacks: Sequence[Sequence[Tensor]],
    centres: Sequence[Tensor],
    truncation: Truncation,
    protected: ProtectedState | None,
    *,
    backward: bool = False,
) -> tuple[list[Tensor], list[Tensor], float]:
    """As `turn`, for canonical states with their centres at one end, but truncating to one common basis.

    Returns its isometries, the last centres and the discarded weight.
    """
    behind, discarded, walk = [], 0.0, ProtectedBasis(protected, backward)
    for following in zip(*(stack[::-1] for stack in stacks), strict=True):
        basis, lost, _ = truncation.basis(side_by_side(centres), walk.held())
        walk.advance(basis)
        behind.append(basis)
        centres = [normalised(f.after(c.in_basis(basis)))[0] for f, c in zip(following, centres, strict=True)]
        discarded += lost
    return behind, list(centres), discarded


def truncate_forwards(
    ahead: list[Tensor], centre: Tensor, truncation: Truncation, protected: ProtectedState | None
) -> list[Tensor]:
    """The same for one state, from its left end."""
    behind, centres, _ = share_basis([ahead], [centre], truncation, protected)
    return [*behind, *centres]


def truncate(
    state: MPS, truncation: Truncation, protected: ProtectedState | None = None
) -> tuple[MPS, float]:
    """The compressed state, with norm 1, and the log of the norm that it had."""
    canonical, log_norm = reversed_canonical(state)
    *ahead, last = canonical.tensors
    return MPS.of(state.group, truncate_forwards(ahead, last.flipped(), truncation, protected)), log_norm
