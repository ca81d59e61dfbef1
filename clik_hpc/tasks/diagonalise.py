"""One sector's modes, from its sparse matrix."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.linalg
from scipy.sparse import csr_array

from clik_hpc.contract.problem import Problem
from clik_hpc.contract.work import Diagonalisation, Diagonalised, SampleInfo
from clik_hpc.exact.blocks import Rounding, split
from clik_hpc.exact.sector import SolvedSector, solve_sector
from clik_hpc.mps.algorithms.explicit import SectorBasis
from clik_hpc.mps.algorithms.norms import norm_bound
from clik_hpc.mps.tensors.mpo import MPO, MPOTensor
from clik_hpc.mps.tensors.state import MPS


def diagonalise(
    problem: Problem, series: Diagonalisation, tick: Callable[[], None]
) -> tuple[MPS, SampleInfo]:
    """The series' one sample. `Diagonalised` says what its members are."""
    began = time.perf_counter()
    generator, sector = problem.generator, problem.sector(series.sector)
    basis = SectorBasis(generator.mpo, sector.charge)
    matrix, sites = basis.matrix(generator.mpo), basis.levels.T
    trace = adjoint = mirror = None
    if sector == generator.sectors[0]:
        trace = np.prod([vector[level] for vector, level in zip(generator.trace, sites, strict=True)], axis=0)
    if sector.self_adjoint:
        adjoint = basis.places(
            np.transpose([d[level] for d, level in zip(generator.dagger, sites, strict=True)])
        )
    if generator.mirror:
        mirror = basis.places(basis.levels[:, ::-1])
    rounding = Rounding(norm_bound(generator.mpo), lambda: basis.matrix(_term_sizes(generator.mpo)).real)
    blocks = split(matrix, rounding, trace, adjoint, mirror)
    solved = solve_sector(sector.label, blocks, series.demand, tick, lambda: basis.levels)
    columns = [side[:, 0] for space in solved.spaces for side in (space.right, space.left)]
    if trace is not None and solved.steady_state is not None:
        columns[:2] = solved.steady_state, trace
    columns += [*np.exp(2j * np.pi * np.random.default_rng(0).random((2, len(basis))))]
    norms = np.linalg.norm(columns, axis=1)
    variance, second = _fidelity_parts(matrix, solved)
    record = Diagonalised(
        spectrum=solved.spectrum, norms=tuple(norms), variance=variance, second_singular_value=second
    )
    info = SampleInfo(
        time=0,
        bond_dimension=series.bond_dimension,
        discarded_weight=0,
        log_norm=0,
        saturated=False,
        seconds=time.perf_counter() - began,
        diagonalised=record,
    )
    return basis.state(np.transpose(columns) / np.where(norms > 0, norms, 1)), info


def _term_sizes(mpo: MPO) -> MPO:
    """What each entry's rounding is relative to.

    Local operators were expanded in an orthonormal basis, so an entry is no more accurate than is usual
    along its diagonal of the local matrix.
    """
    tensors = []
    for w in mpo.tensors:
        line = np.unique([w.left, w.right, w.row - w.column], axis=1, return_inverse=True)[1].ravel()
        sizes = np.abs(w.value)
        usual = np.bincount(line, sizes) / np.bincount(line)
        tensors.append(MPOTensor(w.left, w.right, w.row, w.column, np.maximum(sizes, usual[line])))
    return replace(mpo, tensors=tuple(tensors))


def _fidelity_parts(matrix: csr_array, solved: SolvedSector) -> tuple[float | None, float | None]:
    """⟨𝓛†𝓛⟩ in the steady state, and σ₂ of 𝓛 as far as the span of the right modes shows it."""
    state = solved.steady_state
    if state is None:
        return None, None
    span = scipy.linalg.orth(np.hstack([space.right for space in solved.spaces]))
    singular = scipy.linalg.svdvals(matrix @ span)
    variance = (np.linalg.norm(matrix @ state) / np.linalg.norm(state)) ** 2
    return float(variance), float(singular[-2]) if len(singular) > 1 else None
