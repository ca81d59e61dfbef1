"""A state's adjoint and mirror image: further basis states that cost no evolution."""

from weakref import WeakKeyDictionary

import numpy as np

from clik_hpc.contract.problem import Problem
from clik_hpc.mps.algorithms.complete_basis import complete_basis
from clik_hpc.mps.tensors.state import MPS

_coordinates: WeakKeyDictionary[MPS, dict[int, np.ndarray]] = WeakKeyDictionary()


def image(problem: Problem, state: MPS, number: int) -> MPS:
    """Numbered as in `Term`."""
    return view(problem, state, number).stored() if number else state


def view(problem: Problem, state: MPS, number: int) -> MPS:
    """An image that takes no memory of its own, and is slower to read."""
    if number & 1:
        state = state.conjugated(problem.generator.dagger, problem.generator.dagger_charges)
    return state.mirrored() if number & 2 else state


def coordinates(problem: Problem, state: MPS, number: int = 0) -> np.ndarray:
    """An image in its small sector's complete bases, remembered for as long as the state is held."""
    known = _coordinates.setdefault(state, {})
    if number not in known:
        mapped = image(problem, state, number)
        known[number] = complete_basis(problem.generator.mpo, mapped.charge).coordinates(mapped)
    return known[number]
