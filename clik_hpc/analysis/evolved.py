"""Tr(O exp(t𝓛) ρ) with each sector's sparse matrix, up to the time that a fixed amount of work reaches."""

from collections.abc import Iterator, Sequence

import numpy as np
import scipy.linalg
from scipy.sparse import csr_array, eye_array, vstack
from scipy.sparse.linalg import expm_multiply

from clik_hpc._errors import InputError
from clik_hpc.analysis.curves import Curve
from clik_hpc.exact.blocks import NORMWISE
from clik_hpc.exact.observables import operator_norms
from clik_hpc.measures.listed import covector_in_basis
from clik_hpc.models.generator import Generator, Measured
from clik_hpc.mps.algorithms.amplitudes import Amplitudes
from clik_hpc.mps.algorithms.explicit import SectorBasis
from clik_hpc.mps.algorithms.norms import norm_bound
from clik_hpc.mps.tensors.sector import dimension
from clik_hpc.mps.tensors.state import MPS

LARGEST_EVOLVED = 300_000
"""The dimension of all sectors together. Nine spins with no symmetry fit."""
MOST_WORK = 2e10
"""In entries of sparse products: about half a minute."""
_LARGEST_DENSE = 2000  # a dense exponential's cost grows only as log t, so it reaches the times of tiny gaps
_PRODUCTS = 6  # of the Taylor series, for each unit of ‖𝓛‖ t
_OVERHEAD = 5_000  # of one sparse product, in entries
_ROUNDING = 1e-14  # of one step, however short


def evolved_curve(generator: Generator, measured: Measured, parts: Sequence[MPS], times: np.ndarray) -> Curve:
    """Rounding acts as an error δ𝓛, which moves the state by ‖δ𝓛‖ t at most, as the evolution contracts."""
    mpo = generator.mpo
    sizes = [dimension(mpo, part.charge) for part in parts]
    if sum(sizes) > LARGEST_EVOLVED:
        return Curve.unknown(times, measured, "the chain is too long to evolve exactly")
    rising, places = np.unique(times, return_inverse=True)
    values, blur = np.zeros((len(rising), len(measured.entries)), complex), np.zeros(len(rising))
    relative = NORMWISE * norm_bound(mpo) * rising + _ROUNDING * np.arange(1, len(rising) + 1)
    for part, size in zip(parts, sizes, strict=True):
        basis = SectorBasis(mpo, part.charge)
        rows = (covector_in_basis(entry, generator.trace, basis.levels) for entry in measured.entries)
        forms = vstack([csr_array(row[None]) for row in rows])
        start, norms = Amplitudes(basis.levels)(part), np.full(len(rising), np.inf)
        states = _evolve(basis.matrix(mpo), start, rising, MOST_WORK * size / sum(sizes))
        for k, state in enumerate(states):
            values[k] += forms @ state
            norms[k] = np.linalg.norm(state)
        # An operator has no more non-zero singular values than entries, so ‖δρ‖₁ ≤ √rank ‖δρ‖₂.
        rank = min(size, np.prod([trace @ trace for trace in generator.trace]))
        blur += relative * np.sqrt(rank) * np.maximum.accumulate(np.maximum(norms, np.linalg.norm(start)))
    errors = np.outer(np.where(np.isfinite(blur), blur, 0), operator_norms(measured.entries))
    errors[~np.isfinite(blur)] = np.inf
    sound, obstacle = np.ones(len(times), bool), "exact evolution would take too long"
    return Curve(values[places], errors[places], np.zeros(len(times)), sound, obstacle)


def _evolve(matrix: csr_array, state: np.ndarray, times: np.ndarray, work: float) -> Iterator[np.ndarray]:
    """The state at each of the rising times, for as long as the work lasts."""
    size, now = len(state), 0.0
    norm = abs(matrix - matrix.diagonal().mean() * eye_array(size)).sum(axis=0).max()
    step, propagator = np.inf, np.eye(0)
    for number, time in enumerate(times):
        wanted = time - now
        sparse = _PRODUCTS * (1 + norm * wanted) * (matrix.nnz + 5 * size + _OVERHEAD)
        dense = size**3 * (8 + np.log2(1 + norm * wanted)) / 8 if size <= _LARGEST_DENSE else np.inf
        alike = np.count_nonzero(np.isclose(np.diff(times[number:]), wanted, rtol=1e-9, atol=0))
        with np.errstate(over="ignore", invalid="ignore"):
            if abs(wanted - step) <= 4 * np.spacing(time):  # an even grid needs one exponential
                state, now = propagator @ state, time
            elif dense < sparse * (1 + alike) and dense <= work:
                step, propagator, work = wanted, scipy.linalg.expm(wanted * matrix.toarray()), work - dense
                state, now = propagator @ state, time
            elif sparse <= work:
                state, now, work = expm_multiply(wanted * matrix, state), time, work - sparse
            else:
                return
            if not np.isfinite(np.linalg.norm(state)):
                raise InputError("a mode grows beyond any number in that time")
        yield state
