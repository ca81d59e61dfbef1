"""Overlaps and matrix elements between two states."""

from collections.abc import Sequence

from clik_hpc.mps.tensors.mpo import MPO
from clik_hpc.mps.tensors.operator import LeftHalf, directions
from clik_hpc.mps.tensors.state import MPS
from clik_hpc.mps.tensors.tensor import Tensor


def overlap(bra: MPS, ket: MPS) -> complex:
    """⟨bra|ket⟩."""
    return complex(bond_overlaps(bra.tensors, ket.tensors).data[0]) if bra.charge == ket.charge else 0j


def bond_overlaps(bras: Sequence[Tensor], kets: Sequence[Tensor]) -> Tensor:
    """The matrix ⟨a|b⟩ between the states of the bonds that follow these first sites of two chains."""
    matrix = Tensor.one(kets[0].left)
    for upper, lower in zip(bras, kets, strict=True):
        matrix = lower.flipped().after(matrix).in_basis(upper)
    return matrix


def element(bra: MPS, mpo: MPO, ket: MPS) -> tuple[complex, complex]:
    """⟨bra|ket⟩ and ⟨bra|A|ket⟩. The first is the MPO's identity channel, and costs nothing."""
    if bra.tensors[-1].right[0, 0] != ket.tensors[-1].right[0, 0]:
        return 0j, 0j
    direction = directions(mpo)[0]
    environment = direction.edge(ket.tensors[0].left)
    for upper, site, lower in zip(bra.tensors, direction.sites, ket.tensors, strict=True):
        environment = LeftHalf(environment, site, lower).next_environment(upper)
    columns = environment.table[1, 0]
    return complex(environment.data[columns[0]]), complex(environment.data[columns[-2]])
