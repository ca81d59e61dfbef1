"""Random block-sparse states."""

import numpy as np

from clik_hpc.mps.tensors.build import random_like
from clik_hpc.mps.tensors.charges import group_of
from clik_hpc.mps.tensors.operator import directions
from clik_hpc.mps.tensors.sector import bond_spaces
from clik_hpc.mps.tensors.state import MPS
from clik_hpc.mps.tensors.tensor import Tensor


def random_state(mpo, charge, block, random):
    """An unnormalised state with every sector that can occur, each of dimension `block` at most."""
    bonds = [
        np.array([space.keys, np.minimum(np.minimum(space.left, space.right), block)], np.int64)
        for space in bond_spaces(mpo, tuple(charge))
    ]
    legs = [site.leg for site in directions(mpo)[0].sites]
    tensors = map(Tensor.zeros, bonds, legs, bonds[1:])
    return MPS.of(group_of(mpo.moduli), (random_like(tensor, random) for tensor in tensors))
