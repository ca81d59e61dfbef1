"""The chain's Hilbert space, at fixed `particles` if there is such, and its operators as sparse matrices."""

import math
from collections import Counter

import numpy as np
import scipy.sparse

from clik_hpc.models.algebra.dense import is_whole, whole_matrix
from clik_hpc.models.algebra.operators import Operator
from clik_hpc.models.model import Model


def count_states(model: Model) -> Counter[tuple[int, ...]]:
    """How many states there are with each set of a ket's charges, without listing them."""
    symmetry = model.symmetry
    fixed = list(symmetry.totals.values())
    totals = slice(0, 2 * len(fixed), 2)
    charges, counts = np.zeros((1, len(symmetry.moduli)), dtype=np.int64), np.ones(1)
    for site in model.sites:
        grown = symmetry.reduced(charges[:, None] + symmetry.charges(site, False))
        parent, level = np.nonzero((grown[..., totals] <= fixed).all(axis=-1))
        charges, group = np.unique(grown[parent, level], axis=0, return_inverse=True)
        counts = np.minimum(np.bincount(group.ravel(), counts[parent]), 1e100)
    kept = (charges[:, totals] == fixed).all(axis=-1)
    return Counter(dict(zip(map(tuple, charges[kept].tolist()), map(int, counts[kept]), strict=True)))


def count_entries(model: Model) -> float:
    """Of ρ in the steady state's sector, which is the largest; infinite where it is not worth counting."""
    totals = model.symmetry.totals.values()
    digits = sum(map(math.log10, model.site_dimensions))
    if (not totals and digits > 12) or sum(totals) * model.length > 20_000:
        return math.inf
    copies = math.prod(len(bath.hierarchy.trace) for bath in model.baths)
    return copies * sum(states**2 for states in count_states(model).values())


class Hilbert:
    """`levels[state, site]` lists the basis in the order of a Kronecker product."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self.levels = _list_states(model)
        # A sum of random 64-bit keys names a state of a chain of any length, and is cheap to update.
        shape = (model.length, max(model.site_dimensions))
        self._keys = np.random.default_rng(0).integers(0, 2**64, shape, dtype=np.uint64)
        self._codes = self._code(self.levels)
        self._order = np.argsort(self._codes)
        self._sorted = self._codes[self._order]

    def __len__(self) -> int:
        return len(self.levels)

    def _code(self, levels: np.ndarray) -> np.ndarray:
        return self._keys[np.arange(levels.shape[1]), levels].sum(axis=1)

    def _find(self, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        places = np.searchsorted(self._sorted, codes) % len(self)
        return self._order[places], self._sorted[places] == codes

    def mirror(self) -> np.ndarray:
        """Each state's image when the sites are reversed."""
        return self._find(self._code(self.levels[:, ::-1]))[0]

    def matrix(self, operator: Operator) -> scipy.sparse.csr_array:
        if is_whole(operator):
            levels = self._model.site_dimensions
            states = np.ravel_multi_index(tuple(self.levels.T), levels)
            return scipy.sparse.csr_array(whole_matrix(operator, levels)[np.ix_(states, states)])
        parts = [(np.zeros(0, dtype=complex), np.zeros(0, dtype=int), np.zeros(0, dtype=int))]
        for string, coefficient in self._model.chain.strings(operator).items():
            columns, codes = np.arange(len(self)), self._codes
            values = np.full(len(self), coefficient, dtype=complex)
            for site, word in string:
                local, old = self._model.sites[site].matrix(word), self.levels[columns, site]
                new, origin = np.nonzero(local[:, old])
                codes = codes[origin] - self._keys[site, old[origin]] + self._keys[site, new]
                values, columns = values[origin] * local[new, old[origin]], columns[origin]
            rows, inside = self._find(codes)
            parts.append((values[inside], rows[inside], columns[inside]))
        values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        matrix = scipy.sparse.csr_array((values, (rows, columns)), (len(self), len(self)))
        matrix.eliminate_zeros()
        return matrix


def _list_states(model: Model) -> np.ndarray:
    totals = model.symmetry.totals
    # One integer holds all the totals, each in digits of its own that cannot overflow.
    strides = np.cumprod([1, *(number.highest(model.sites) + 1 for number in totals)])[:-1]
    wanted = int(strides @ np.array(list(totals.values()), dtype=np.int64))
    steps = {
        kind: strides @ np.array([n.counts(kind) for n in totals], dtype=np.int64).reshape(-1, kind.dimension)
        for kind in model.chain.kinds
    }
    completions = [np.zeros(1, dtype=np.int64)]
    for site in reversed(model.sites):
        reached = np.unique(completions[-1][:, None] + steps[site])
        completions.append(reached[reached <= wanted])
    levels, held = np.zeros((1, 0), dtype=np.int16), np.zeros(1, dtype=np.int64)
    for site, rest in zip(model.sites, completions[-2::-1], strict=True):
        grown = held[:, None] + steps[site]
        parent, level = np.nonzero(np.isin(wanted - grown, rest))
        levels, held = np.column_stack([levels[parent], level.astype(np.int16)]), grown[parent, level]
    return levels
