"""The chain's Hilbert space, at fixed `particles` if there is such, and its operators as sparse matrices."""

from collections import Counter

import numpy as np
import scipy.sparse

from clik_hpc.models.model import Model
from clik_hpc.models.operators import Operator


def count_states(model: Model) -> Counter[tuple[int, int]]:
    """How many states there are of each total of n and fermion parity, without listing them."""
    counts = Counter({(0, 0): 1})
    for site in model.sites:
        before, counts = counts, Counter()
        for (total, parity), states in before.items():
            for number, odd in zip(site.number.tolist(), site.parity.tolist(), strict=True):
                if model.particles is None or total + number <= model.particles:
                    counts[total + number, parity ^ odd] += states
    return Counter({key: n for key, n in counts.items() if model.particles in (None, key[0])})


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
    completions = [{0}]
    for site in reversed(model.sites):
        totals = {total + number for total in completions[-1] for number in site.number.tolist()}
        completions.append({total for total in totals if model.particles is None or total <= model.particles})
    levels, held = np.zeros((1, 0), dtype=np.int16), np.zeros(1, dtype=np.int64)
    for site, rest in zip(model.sites, completions[-2::-1], strict=True):
        grown = held[:, None] + site.number
        possible = (
            np.ones_like(grown) if model.particles is None else np.isin(model.particles - grown, [*rest])
        )
        parent, level = np.nonzero(possible)
        levels, held = np.column_stack([levels[parent], level.astype(np.int16)]), grown[parent, level]
    return levels
