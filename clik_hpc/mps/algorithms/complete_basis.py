"""Bond bases that are complete, for sectors small enough to have them.

Around one site such bases span the whole sector. TDVP's projector is then the identity, so that one local
exponential is the exact evolution, and all elements among many states are two GEMMs.
"""

from functools import lru_cache
from itertools import pairwise

import numpy as np

from clik_hpc.mps.algorithms.canonical import turn
from clik_hpc.mps.tensors.charges import group_of
from clik_hpc.mps.tensors.environment import Environment
from clik_hpc.mps.tensors.mpo import MPO
from clik_hpc.mps.tensors.operator import Action, Direction, LeftHalf, directions
from clik_hpc.mps.tensors.sector import bond_spaces, dimension
from clik_hpc.mps.tensors.state import MPS
from clik_hpc.mps.tensors.tensor import Tensor

_LARGEST_DIMENSION = 20_000
_LARGEST_ENVIRONMENT = 400_000  # numbers for each channel


def _environment_sizes(mpo: MPO, charge: tuple[int, ...]) -> list[float]:
    """For each choice of the centre."""
    found = bond_spaces(mpo, charge)
    return [(a.left**2).sum() + (b.right**2).sum() for a, b in pairwise(found)]


def has_complete_basis(mpo: MPO, charge: tuple[int, ...]) -> bool:
    return (
        dimension(mpo, charge) <= _LARGEST_DIMENSION
        and min(_environment_sizes(mpo, charge)) <= _LARGEST_ENVIRONMENT
    )


class CompleteBasis:
    """Orthonormal coordinates for one sector, and the operator in them."""

    def __init__(self, mpo: MPO, charge: tuple[int, ...]) -> None:
        found, (forward, backward) = bond_spaces(mpo, charge), directions(mpo)
        self._group, self._site = group_of(mpo.moduli), int(np.argmin(_environment_sizes(mpo, charge)))
        left = [np.array([space.keys, space.left], np.int64) for space in found[: self._site + 1]]
        right = [np.array([space.keys, space.right], np.int64) for space in found[: self._site : -1]]
        self._left, before = _complete(forward, left)
        self._right, after = _complete(backward, right)
        site = forward.sites[self._site]
        self._shape = Tensor.zeros(left[-1], site.leg, right[-1])
        self._parts = (before, site, after)
        self.dimension = len(self._shape.data)

    def effective_operator(self) -> Action:
        before, site, after = self._parts
        return LeftHalf(before, site, self._shape).effective_operator(after, self._shape)

    def coordinates(self, state: MPS) -> np.ndarray:
        left, right = Tensor.one(state.tensors[0].left), Tensor.one(state.tensors[-1].right)
        for basis, tensor in zip(self._left, state.tensors, strict=False):
            left = tensor.flipped().after(left).in_basis(basis)
        for basis, tensor in zip(self._right, state.tensors[::-1], strict=False):
            right = tensor.after(right).in_basis(basis)
        return state.tensors[self._site].flipped().after(left).times(right).data

    def state(self, coordinates: np.ndarray) -> MPS:
        """The normalised state, exactly."""
        leftwards, _ = turn(self._left, self._shape.holding(coordinates).flipped())
        return MPS.of(self._group, turn([*self._right, *leftwards[:-1]], leftwards[-1].flipped())[0])


@lru_cache(maxsize=32)
def complete_basis(mpo: MPO, charge: tuple[int, ...]) -> CompleteBasis:
    return CompleteBasis(mpo, charge)


def _complete(direction: Direction, bonds: list[np.ndarray]) -> tuple[list[Tensor], Environment]:
    bases, environment = [], direction.edge(bonds[0])
    for site, left, right in zip(direction.sites, bonds, bonds[1:], strict=False):
        identities = np.concatenate([np.eye(n, dtype=np.complex128).ravel() for n in right[1]])
        bases.append(Tensor.zeros(left, site.leg, right).holding(identities))
        environment = LeftHalf(environment, site, bases[-1]).next_environment(bases[-1])
    return bases, environment
