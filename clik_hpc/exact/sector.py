"""The wanted modes of one sector, each as accurate as is asked or as double precision allows.

The cheapest way is tried first. Where its errors are too large, an ill-conditioned block is balanced, a
value near 0 is refined, the steady state is found by elimination, and the iteration is tightened.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from clik_hpc.exact import spectrum, steady
from clik_hpc.exact.balance import balancing, mode_balancing
from clik_hpc.exact.blocks import SymmetryBlock
from clik_hpc.exact.bounds import decays_faster
from clik_hpc.exact.clusters import MOST_VECTORS, Cluster, count_distinct
from clik_hpc.exact.records import Demand, Eigenvalue, SectorSpectrum
from clik_hpc.exact.refine import refined

_AIM = 0.1  # of the tolerance
_ILL_CONDITIONED = 1e3  # modes that are not skewed reach the square root of the Hilbert space's dimension
_FARTHEST = 2.0  # two density matrices differ by no more in the trace norm
_BALANCINGS = 4  # by the entries, and then by the modes, which gain some seven digits each time
_AT_ROUNDING = 1e4  # normwise roundings: what Arnoldi's method leaves, times such a condition number


@dataclass(frozen=True, eq=False)
class Eigenspace:
    """Columns in the sector's basis: those of `right` have norm 1, and left† right = 1."""

    eigenvalue: Eigenvalue
    right: np.ndarray
    left: np.ndarray

    def single_modes(self) -> list["Eigenspace"]:
        columns = [[k] for k in range(self.eigenvalue.vectors)]
        return [Eigenspace(self.eigenvalue, self.right[:, k], self.left[:, k]) for k in columns]


@dataclass(frozen=True, eq=False)
class SolvedSector:
    spectrum: SectorSpectrum
    steady_state: np.ndarray | None
    """With trace 1."""
    spaces: list[Eigenspace]
    """One mode each: the steady state if the sector holds it, then those kept of `slow`, then of `near`."""


@dataclass(frozen=True, eq=False)
class _Attempt:
    block: SymmetryBlock
    clusters: list[Cluster]
    state: steady.SteadyState | None
    complete: bool
    shortfall: float
    """The largest error that may yet be lowered, over its aim."""

    @property
    def enough(self) -> bool:
        return self.complete and self.shortfall <= 1


def solve_sector(
    label: int,
    blocks: Iterable[SymmetryBlock],
    demand: Demand,
    tick: Callable[[], None] = lambda: None,
    levels: Callable[[], np.ndarray] | None = None,
) -> SolvedSector:
    """`tick` is called often, and may raise to stop. `levels` gives each entry's level on every site."""
    first: list[Eigenspace] = []
    slow: list[Eigenspace] = []
    near: list[Eigenspace] = []
    state, error, complete = None, 0.0, True
    for block in blocks:
        if block.trace is not None or demand.edge is None or not decays_faster(block, demand.edge):
            found = _slowest(block, demand, tick)
            block, clusters, complete = found.block, found.clusters, complete and found.complete
            most = MOST_VECTORS if demand.modes else 1
            spaces = {cluster: _eigenspace(block, cluster, clusters, most) for cluster in clusters}
            if found.state:
                state, zero = found.state, steady.steady_cluster(clusters)
                alone = steady.is_alone(block, clusters)
                first = (spaces.pop(zero) if alone else spaces[zero]).single_modes()[:1]
                error = min(state.error, _FARTHEST) if alone else _FARTHEST
            slow += spaces.values()
        if demand.target is not None:
            target = complex(demand.target[0], abs(demand.target[1]))
            nearest, settled = spectrum.nearest(block, target, demand.target_modes + 1, tick)
            nearest = _refined(block, _folded(block, nearest), demand.tolerance)
            near += [_eigenspace(block, cluster, nearest, MOST_VECTORS) for cluster in nearest]
            complete &= settled
    is_graded = state is not None and state.entry_errors is not None and error < _FARTHEST
    record = SectorSpectrum(
        label=label,
        steady=first[0].eigenvalue if first else None,
        steady_error=error,
        level_errors=state.on_levels(levels()) if state and levels and is_graded else (),
        slow=tuple(space.eigenvalue for space in slow),
        near=tuple(space.eigenvalue for space in near),
        complete=complete,
    )
    modes = [mode for space in slow + near for mode in space.single_modes()]
    return SolvedSector(record, state.vector if state else None, first + modes)


def _slowest(plain: SymmetryBlock, demand: Demand, tick: Callable[[], None]) -> _Attempt:
    count = max(demand.modes, 1) + (plain.trace is not None)
    while True:
        found = _best_attempt(plain, count, demand, tick)
        growing = count_distinct([c for c in found.clusters if c.value.real > c.error])
        # A further steady state takes no wanted mode's place.
        needed = demand.modes + any(c.may_be_zero for c in found.clusters)
        if plain.trace is not None:
            # The steady state, and a mode after it that bounds its error, come after all that grow.
            needed = growing + 2
        if not found.complete or count >= needed:
            return found
        count = needed + growing


def _best_attempt(plain: SymmetryBlock, count: int, demand: Demand, tick: Callable[[], None]) -> _Attempt:
    # With no mode wanted, one more start is enough to tell one steady state from several.
    starts = spectrum.MOST_STARTS if demand.modes else 1 + (plain.trace is not None)

    def attempts(block: SymmetryBlock) -> Iterator[_Attempt]:
        for found in spectrum.slowest(block, count, demand.tolerance, starts, tick):
            yield _improved(plain, block, found, demand)

    further = attempts(plain)
    best = last = next(further)
    for turn in range(_BALANCINGS):
        # Not the condition number itself: values that blur into one cluster have a well-conditioned mean.
        worst = max(last.clusters, key=lambda c: c.error / c.residual)
        if best.enough or worst.error / worst.residual <= _ILL_CONDITIONED:
            break
        # From the last attempt, not the best: an error stays at the spectrum's width until the skew is small.
        factors = mode_balancing(worst.right, worst.left) if turn else balancing(plain.matrix)
        others = attempts(last.block.rescaled(factors))
        if (last := next(others)).shortfall < best.shortfall:
            best, further = last, others
    while not best.enough and (other := next(further, best)) is not best:
        best = other if other.complete or not best.complete else best
    return best


def _improved(plain: SymmetryBlock, block: SymmetryBlock, found: spectrum.Found, demand: Demand) -> _Attempt:
    clusters = _folded(block, found.clusters)
    if found.complete:
        clusters = _refined(block, clusters, demand.tolerance)
    open_ = [c for c in _inaccurate(block, clusters, demand.tolerance) if c.entrywise_error is None]
    shortfalls = [
        c.error / max(_AIM * demand.tolerance * abs(c.value.real), block.rounding.normwise)
        for c in open_
        if not (found.finest and _is_at_rounding(block, c))
    ]
    state = None if block.trace is None else steady.from_modes(block, clusters)
    is_rough = state is not None and state.error > _AIM * demand.steady_error
    if state and (is_rough or state.is_faint) and steady.is_alone(block, clusters):
        if plain.factorisable:
            state = steady.by_elimination(plain, state)
        elif is_rough and not (found.finest and _is_at_rounding(block, steady.steady_cluster(clusters))):
            shortfalls.append(state.error / demand.steady_error)
    return _Attempt(block, clusters, state, found.complete, max(shortfalls, default=0))


def _inaccurate(block: SymmetryBlock, clusters: list[Cluster], tolerance: float) -> list[Cluster]:
    """The steady state's eigenvalue is known, unless another hides in it."""
    alone = block.trace is not None and steady.is_alone(block, clusters)
    known = steady.steady_cluster(clusters) if alone else None
    return [c for c in clusters if c is not known and c.error > _AIM * tolerance * abs(c.value.real)]


def _refined(block: SymmetryBlock, clusters: list[Cluster], tolerance: float) -> list[Cluster]:
    for cluster in _inaccurate(block, clusters, tolerance):
        if cluster in clusters and not cluster.exceptional and block.factorisable:
            group = _folded(block, refined(block, cluster))
            replaced = [c for c in clusters if c is cluster or any(map(c.overlaps, group))]
            if _count(group) >= _count(replaced) and max(part.error for part in group) < cluster.error:
                clusters = [c for c in clusters if c not in replaced] + group
    return clusters


def _count(clusters: list[Cluster]) -> int:
    return sum(cluster.multiplicity for cluster in clusters)


def _folded(block: SymmetryBlock, clusters: list[Cluster]) -> list[Cluster]:
    """A real block's values below the real axis repeat those above it."""
    return [c for c in clusters if c.value.imag >= -c.error or not np.isrealobj(block.matrix)]


def _is_at_rounding(block: SymmetryBlock, cluster: Cluster) -> bool:
    return cluster.error <= _AT_ROUNDING * block.rounding.normwise


def _eigenspace(block: SymmetryBlock, cluster: Cluster, clusters: list[Cluster], most: int) -> Eigenspace:
    """With up to `most` modes; with one at 0 or at an exceptional point, where no analysis uses more."""
    # With this phase the mode of a real value in a real block is real, and so a Hermitian operator.
    largest = cluster.right[np.abs(cluster.right).argmax(axis=0), np.arange(cluster.right.shape[1])]
    own = (cluster.right * (largest.conj() / np.abs(largest)))[:, : cluster.left.shape[1]]
    dual = cluster.left @ np.linalg.pinv(own.conj().T @ cluster.left)
    right, left = block.right_in_sector(own), block.left_in_sector(dual)
    norms = np.linalg.norm(right, axis=0)
    stretch = block.scales.max() / norms[0]
    if size := np.linalg.norm(left[:, 0]):
        stretch = max(stretch, np.linalg.norm(dual[:, 0]) / block.scales.min() / size)
    distances = [abs(other.value - cluster.value) for other in clusters if other is not cluster]
    apart = max(min([*distances, abs(cluster.value) or np.inf]), cluster.error)
    # The components' own error says nothing of the modes' parts in the other components.
    blur = cluster.error + (
        cluster.condition * (cluster.residual + cluster.misfit) if cluster.component_error else 0
    )
    kept = 1 if cluster.exceptional or cluster.may_be_zero else min(own.shape[1], most)
    eigenvalue = Eigenvalue(
        re=cluster.value.real,
        im=cluster.value.imag,
        error=min(cluster.error, 2 * block.rounding.norm),
        at_rounding=_is_at_rounding(block, cluster),
        multiplicity=cluster.multiplicity,
        counted=cluster.counted,
        hides_a_term=cluster.error > block.rounding.faintest,
        vectors=kept,
        mirror=block.mirror,
        condition=scipy.linalg.svdvals(left @ scipy.linalg.qr(right, mode="economic")[1].conj().T)[0],
        exceptional=cluster.exceptional,
        vector_error=1.0 if cluster.exceptional else min(stretch * blur / apart, 1.0),
    )
    return Eigenspace(eigenvalue, (right / norms)[:, :kept], (left * norms)[:, :kept])
