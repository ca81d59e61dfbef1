"""A few sites at one set of cuts, solved exactly: the steady state and the slow eigenvalues.

The slow modes are sought near 0 and near each value that a run reports, by sparse factors and Arnoldi's
method. That is far quicker than the full search of `exact`, which the run has made at its own cuts.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cached_property, reduce

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs, splu

from clik_hpc.cuts.system import Terms
from clik_hpc.exact.blocks import sparse_norm
from clik_hpc.measures.listed import ListedDensity
from clik_hpc.models.algebra.chain import String
from clik_hpc.models.algebra.dense import Sandwich, dissipator, summed
from clik_hpc.models.physics.layout import FusedSite
from clik_hpc.models.physics.numbers import Totals

_ROUNDING = 2e-15
"""Of the generator's norm: an eigenvalue is not known better than this."""
_DENSE = 150
"""The dimension up to which all eigenvalues of a block are quicker to find than a few."""
_USUAL = 3
"""Modes that one search always covers, so that most questions share it."""
_SPARE = 4
"""Eigenvalues sought beyond twice those wanted, since the nearest to a point need not be the slowest."""
_DOMINANT = 1e-5
"""An eigenvalue within this share of the others' distance from the shift costs them their digits."""


class Trial:
    """`terms` name the `sites` by their place in that list. Only states with the `totals` count.

    `dense` holds further jumps with their partners, as matrices on all the sites.
    """

    def __init__(
        self, sites: Sequence[FusedSite], terms: Terms, totals: Totals, dense: Sequence[Sandwich] = ()
    ) -> None:
        self.sites, self._terms, self._dense = sites, terms, dense
        self._kets, self._bras = (_states(sites, side, totals) for side in ("ket", "bra"))
        dimensions = [site.ket.dimension for site in sites]
        levels = np.array(np.unravel_index(self._kets, dimensions))
        self._physical = np.flatnonzero(~levels[[site.bra is not site.ket for site in sites]].any(axis=0))
        self._levels = levels[:, self._physical]
        self._diagonal = self._physical * len(self._bras) + np.arange(len(self._bras))
        self._found: dict[int, np.ndarray] = {}
        self._near: dict[complex, np.ndarray] = {}

    def _operator(self, string: String, side: str) -> csr_array:
        words, kept = dict(string), self._kets if side == "ket" else self._bras
        factors = [getattr(site, side).matrix(words.get(k, ())) for k, site in enumerate(self.sites)]
        is_small = math.prod(map(len, factors)) <= _DENSE
        whole = csr_array(reduce(np.kron, factors) if is_small else reduce(_kron, map(csr_array, factors)))
        return whole if len(kept) == whole.shape[0] else whole[kept][:, kept]

    @cached_property
    def _generator(self) -> csr_array:
        kets: dict[String, list[csr_array]] = defaultdict(list)
        for product, value in self._terms.items():
            ket, bra = (tuple((k, label[side]) for k, label in product if label[side]) for side in (0, 1))
            kets[bra].append(value * self._operator(ket, "ket"))
        size = len(self._kets) * len(self._bras)
        parts = (_kron(sum(own[1:], own[0]), self._operator(bra, "bra").conj()) for bra, own in kets.items())
        matrix = csr_array(sum(parts, csr_array((size, size), dtype=complex)))
        if self._dense:
            kept = np.ix_(self._kets, self._kets)
            matrix += csr_array(summed(dissipator([(a[kept], b[kept]) for a, b in self._dense])))
        matrix.eliminate_zeros()
        return matrix

    @cached_property
    def rounding(self) -> float:
        return _ROUNDING * (sparse_norm(self._generator) or 1.0)

    @cached_property
    def _source(self) -> np.ndarray:
        """The level that is left most slowly, which is mostly the fullest, times the generator's norm."""
        source = np.zeros(self._generator.shape[0], dtype=complex)
        source[self._diagonal[self._generator.diagonal()[self._diagonal].real.argmax()]] = 1
        return source * self.rounding / _ROUNDING

    @cached_property
    def _matrix(self) -> csr_array:
        """𝓛 − |source⟩⟨trace|: it has the eigenvalues of 𝓛, but that of the steady state is far from 0."""
        (row,) = np.flatnonzero(self._source)
        entries = np.full(len(self._diagonal), self._source[row]), (0 * self._diagonal + row, self._diagonal)
        return csr_array(self._generator - csr_array(entries, self._generator.shape))

    @cached_property
    def _blocks(self) -> list[np.ndarray]:
        """The entries of ρ in groups that no term links. The first holds the steady state."""
        labels = connected_components(abs(self._matrix), directed=False)[1]
        labels = np.where(labels == labels[self._diagonal[0]], -1, labels)
        order = np.argsort(labels, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)

    @cached_property
    def _solve_at_zero(self) -> Callable[[np.ndarray], np.ndarray]:
        return _solver(self._block(0), self.rounding)

    def _block(self, number: int) -> csr_array:
        entries = self._blocks[number]
        return self._matrix if len(self._blocks) == 1 else self._matrix[entries][:, entries]

    @cached_property
    def _steady(self) -> np.ndarray:
        """The steady state, with a row for each ket and level of the hierarchies."""
        entries, block = self._blocks[0], self._block(0)
        source, part = -self._source[entries], np.zeros(len(entries), dtype=complex)
        for _ in range(4):  # refinement also gives the tiny entries of a faintly driven state their digits
            part += self._solve_at_zero(source - block @ part)
        vector = np.zeros(len(self._source), dtype=complex)
        vector[entries] = part
        return vector.reshape(len(self._kets), -1) / vector[self._diagonal].sum()

    @cached_property
    def state(self) -> np.ndarray:
        """The steady density matrix of the physical sites; one of them, if there are several."""
        return self._steady[self._physical]

    def load(self, site: int) -> float:
        """The norm of the steady state's part in the site's last level."""
        dimensions = [each.ket.dimension for each in self.sites]
        is_last = np.unravel_index(self._kets, dimensions)[site] == dimensions[site] - 1
        return float(np.linalg.norm(self._steady[is_last]))

    def release(self) -> None:
        """Free the matrices and their factors. What was found stays, and they are made again if needed."""
        for name in ("_generator", "_matrix", "_solve_at_zero"):
            vars(self).pop(name, None)

    def expect(self, string: String) -> complex:
        """Of a product of words on physical sites."""
        return complex(self._operator(string, "bra").multiply(self.state.T).sum())

    @property
    def density(self) -> ListedDensity:
        """The steady state, for measures and for MPOs."""
        levels = self._levels.T
        kets, bras = np.nonzero(self.state)
        basis = levels[kets] * [site.bra.dimension for site in self.sites] + levels[bras]
        return ListedDensity(self.state[kets, bras], basis, [site.trace for site in self.sites])

    def reduced(self, site: int) -> np.ndarray:
        """The steady state of one physical site."""
        others = np.unique(np.delete(self._levels, site, axis=0), axis=1, return_inverse=True)[1].ravel()
        rows, columns = np.nonzero(others[:, None] == others)
        reduced = np.zeros((self.sites[site].ket.dimension,) * 2, dtype=complex)
        np.add.at(reduced, (self._levels[site, rows], self._levels[site, columns]), self.state[rows, columns])
        return reduced

    def slowest(self, count: int) -> np.ndarray:
        """More than so many of the slowest eigenvalues after the steady state's, each with Im ≥ 0."""
        count = max(count, _USUAL)
        if count not in self._found:
            self._found[count] = self._search(2 * count + _SPARE)
        return self._found[count]

    def _search(self, count: int) -> np.ndarray:
        diagonal = self._matrix.diagonal()
        # By Gershgorin's discs, no mode of a block decays more slowly than its bound.
        discs = diagonal.real + abs(self._matrix).sum(axis=0) - np.abs(diagonal)
        bounds = np.array([math.inf] + [discs[entries].max() for entries in self._blocks[1:]])
        found = np.zeros(0, dtype=complex)
        for number in np.argsort(-bounds):
            if len(found) >= count and bounds[number] < found[count - 1].real:
                break
            found = _by_decay(np.append(found, self._in_block(number, count)))
        return found

    def _in_block(self, number: int, count: int) -> np.ndarray:
        block = self._block(number)
        diagonal = block.diagonal()
        point = 1j * diagonal[diagonal.real.argmax()].imag if number else 0
        values = _nearest(block, point, count, self.rounding, None if number else self._solve_at_zero)
        # A weakly damped oscillation, as of a mechanical mode, is slow but far from that point.
        beyond = diagonal[np.abs(diagonal - point) > np.abs(values - point).max(initial=0)]
        slow = beyond[beyond.real > np.sort(values.real)[-_USUAL:].min(initial=0)]
        if len(slow) and len(values) < len(diagonal):
            values = np.append(values, _nearest(block, slow[slow.real.argmax()], _USUAL, self.rounding, None))
        return values if number else values[np.abs(values + self._source.sum()) > 1e3 * self.rounding]

    def nearest(self, value: complex, count: int, within: float) -> complex:
        """The eigenvalue nearest to `value`. It is sought there, unless a slow one is `within` that."""
        known = np.concatenate([self.slowest(count), *self._near.values(), [math.inf]])
        if np.abs(known - value).min() > within and value not in self._near:
            self._near[value] = _by_decay(_nearest(self._matrix, value, 2, self.rounding, None))
            known = np.append(known, self._near[value])
        return complex(known[np.abs(known - value).argmin()])


def _states(sites: Sequence[FusedSite], side: str, totals: Totals) -> np.ndarray:
    kinds = [getattr(site, side) for site in sites]
    kept = np.ones(math.prod(kind.dimension for kind in kinds), dtype=bool)
    for number, total in totals.items():
        kept &= np.ravel(reduce(np.add.outer, map(number.counts, kinds))) == total
    return np.flatnonzero(kept)


def _kron(one: csr_array, other: csr_array) -> csr_array:
    return scipy.sparse.kron(one, other, format="csr")


def _by_decay(values: np.ndarray) -> np.ndarray:
    """Each with Im ≥ 0, the slowest first."""
    return -np.sort_complex(-values.real - 1j * np.abs(values.imag))


def _solver(matrix: csr_array, shift: complex) -> Callable[[np.ndarray], np.ndarray]:
    """x → (matrix − shift)⁻¹ x. The pattern is nearly symmetric, and this ordering halves the cost."""
    shifted = (matrix - shift * scipy.sparse.eye_array(matrix.shape[0])).tocsc()
    options = {"SymmetricMode": True}
    return splu(shifted, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options=options).solve


def _nearest(
    matrix: csr_array,
    point: complex,
    count: int,
    rounding: float,
    solve: Callable[[np.ndarray], np.ndarray] | None,
) -> np.ndarray:
    """The `count` eigenvalues nearest to `point`. `solve`, if known, has the shift point + rounding."""
    size = matrix.shape[0]
    if size <= max(_DENSE, 3 * count):
        return scipy.linalg.eigvals(matrix.toarray())
    start, offset = np.random.default_rng(0).normal(size=size) + 0j, rounding
    while True:
        inverse = LinearOperator(matrix.shape, solve or _solver(matrix, point + offset), dtype=complex)
        try:
            values = eigs(inverse, count, v0=start, tol=1e-11, maxiter=30, return_eigenvectors=False)
        except ArpackNoConvergence as partial:
            values = partial.eigenvalues
        distances = 1 / np.abs(values)
        if not len(values) or distances.min() > _DOMINANT * distances.max() or offset > rounding:
            return point + offset + 1 / values
        solve, offset = None, 0.01 * distances.max() + 2 * rounding
