"""Tiles of the Gram matrix M and of the generator's matrix L."""

from collections.abc import Iterable, Sequence

import numpy as np

from clik_hpc.contract.problem import Problem
from clik_hpc.contract.work import Gauge, SampleInfo
from clik_hpc.mps.algorithms.complete_basis import complete_basis, has_complete_basis
from clik_hpc.mps.algorithms.contract import element
from clik_hpc.mps.tensors.state import MPS
from clik_hpc.tasks.images import coordinates, image


def shared_gauge(infos: Iterable[SampleInfo]) -> Gauge:
    """Elements between states of two gauges would be wrong without a sign of it."""
    first, *others = (info.gauge for info in infos)
    if any(other != first for other in others):
        raise ValueError("a block holds states of two gauges")
    return first


def tile(problem: Problem, bras: Sequence[MPS], kets: Sequence[MPS], images: Sequence[int]) -> np.ndarray:
    """Shape (bras, kets, images, 2): ⟨bra|image(ket)⟩, then ⟨bra|𝓛|image(ket)⟩. All in one sector."""
    mpo, charge = problem.generator.mpo, kets[0].charge
    out = np.empty((len(bras), len(kets), len(images), 2), np.complex128)
    if has_complete_basis(mpo, charge):
        # 𝓛† on each bra is fewer products than 𝓛 on each image.
        act = complete_basis(problem.operator("left"), charge).effective_operator()
        rows = np.array([[coordinates(problem, bra)] * 2 for bra in bras])
        for row in rows:
            act(row[0], row[1])
        columns = np.array([[coordinates(problem, ket, number) for number in images] for ket in kets])
        return np.tensordot(rows.conj(), columns, (2, 2)).transpose(0, 2, 3, 1).copy()
    for k, ket in enumerate(kets):
        for g, number in enumerate(images):
            mapped = image(problem, ket, number)
            out[:, k, g] = [element(bra, mpo, mapped) for bra in bras]
    return out
