"""The steady state of trace 1, and its error in the trace norm: ‖δρ‖₁ ≤ ‖1‖₂ ‖δρ‖₂."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import splu

from clik_hpc.exact.blocks import SymmetryBlock
from clik_hpc.exact.clusters import Cluster

_MARGIN = 3  # the slow modes only estimate the resolvent
_PERTURBATIONS = 4
_LEAST_ERROR = 1e-15  # of ‖ρ‖: the rounding of its entries
_FAINT = 1e-2  # the weight outside the fullest level, below which the small entries are what is wanted
_REFINEMENTS = 3  # each gives the digits of double precision to entries smaller by as much


@dataclass(frozen=True, eq=False)
class SteadyState:
    vector: np.ndarray
    """In the sector's basis. One of them, if there are several."""
    error: float
    entry_errors: np.ndarray | None = None
    """Of each entry, if elimination found it. Small entries then err by as little beside their size."""

    @property
    def is_faint(self) -> bool:
        """Whether it is nearly one basis state, as the vacuum is under a faint drive."""
        return bool(np.count_nonzero(self.vector) > 1 and np.abs(self.vector).max() > 1 - _FAINT)

    def on_levels(self, levels: np.ndarray) -> tuple[tuple[float, ...], ...]:
        """The entries' errors, summed for each level of each site. `levels` has a row for each entry."""
        return tuple(tuple(np.bincount(own, self.entry_errors).tolist()) for own in levels.T)


def steady_cluster(clusters: list[Cluster]) -> Cluster:
    return min(clusters, key=lambda cluster: abs(cluster.value))


def is_alone(block: SymmetryBlock, clusters: list[Cluster]) -> bool:
    """Whether 0 is a simple eigenvalue. From a random start, the left mode is the trace only if it is."""
    assert block.trace is not None
    cluster, trace = steady_cluster(clusters), block.trace / np.linalg.norm(block.trace)
    if cluster.multiplicity > 1 or cluster.left.shape[1] > 1:
        return False
    left = cluster.left[:, 0]
    return bool(np.linalg.norm(left - trace * (trace @ left)) <= max(1e-6, 10 * _relative_error(clusters)))


def from_modes(block: SymmetryBlock, clusters: list[Cluster]) -> SteadyState:
    """The identity's projection on the right modes at 0."""
    assert block.trace is not None
    right = steady_cluster(clusters).right
    vector = right @ (right.conj().T @ block.trace)
    vector = (vector / (block.trace @ vector)).real
    # A dark basis state, such as the vacuum under pure loss, has no entries that could err.
    relative = _LEAST_ERROR if np.count_nonzero(vector) == 1 else _relative_error(clusters)
    error = relative * np.linalg.norm(vector) * block.scales.max()
    error *= 2 * np.linalg.norm(block.trace / block.scales)  # half of it through the normalisation
    return SteadyState(block.right_in_sector(vector[:, None])[:, 0], float(error))


def _relative_error(clusters: list[Cluster]) -> float:
    """The residual over the least singular value of the rest of the block, which its slow modes estimate."""
    steady = steady_cluster(clusters)
    # A mode that is not listed decays faster than these, but may not oscillate.
    rates = [(c, max(abs(c.value.real), c.error)) for c in clusters if c is not steady]
    if not rates and steady.right.shape[1] < len(steady.right):
        return 1.0  # nothing is known of the rest
    resolvent = max((c.condition * (1 + c.coupling / rate) / rate for c, rate in rates), default=0)
    return _MARGIN * (steady.residual + steady.misfit) * resolvent + _LEAST_ERROR


def by_elimination(block: SymmetryBlock, rough: SteadyState) -> SteadyState:
    """Solves (A + e t†) ρ = e, with the trace t and e on the fullest level, in a block that is not rescaled.

    The same factors give δρ = −A⁻¹ δA ρ for errors δA of the size of the rounding, with random signs,
    and with one sign, since equal terms along a chain are rounded alike.
    """
    trace, size = block.trace, len(block)
    assert trace is not None
    back = block.embedding.conj().T
    fullest, levels = np.argmax(trace * np.abs(back @ rough.vector)), np.flatnonzero(trace)
    source = np.zeros(size)
    source[fullest] = abs(block.matrix[[fullest]]).sum() or block.rounding.norm
    places = np.full(len(levels), fullest), levels
    regular = block.matrix + csr_array((source[fullest] * trace[levels], places), (size, size))
    try:
        factors = splu(regular.tocsc())
    except RuntimeError:  # singular in double precision
        return rough
    vector = factors.solve(source)
    for _ in range(_REFINEMENTS):
        vector += factors.solve(source - regular @ vector)
    vector /= trace @ vector
    state = block.embedding @ vector
    signs = np.random.default_rng(0).choice([-1, 1], (size, _PERTURBATIONS))
    signs[:, 0] = 1
    bounds = abs(back) @ (block.rounding.entrywise @ np.abs(state))
    changes = factors.solve(np.column_stack([signs * bounds[:, None], block.matrix @ vector]))
    changes -= np.outer(vector, trace @ changes)
    error = np.linalg.norm(changes, axis=0).max() + _LEAST_ERROR * np.linalg.norm(vector)
    error *= np.linalg.norm(trace)
    entries = _MARGIN * (abs(block.embedding) @ np.abs(changes).max(axis=1)) + _LEAST_ERROR * np.abs(state)
    if rough.is_faint:
        return SteadyState(state, float(error), entries) if error < max(rough.error, 1e-10) else rough
    return SteadyState(state, float(error)) if error < rough.error else rough
