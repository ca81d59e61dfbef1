"""The measures of a density matrix on all sites, straight from their definitions."""

import numpy as np
from scipy.special import entr


class DenseState:
    """`odd` lists the sites of one fermion mode each."""

    def __init__(self, matrix, levels, odd=()):
        self.levels, self.odd = list(levels), set(odd)
        self.tensor = np.reshape(matrix, self.levels * 2)

    def reduced(self, sites):
        """These sites are swapped to the front one step at a time, and the others traced out."""
        order, tensor, count = list(range(len(self.levels))), self.tensor.copy(), len(self.levels)
        for goal, site in enumerate(sites):
            for place in range(order.index(site), goal, -1):
                for axis in (place, place + count):
                    tensor = tensor.swapaxes(axis - 1, axis)
                    if {site, order[place - 1]} <= self.odd:
                        tensor[(slice(None),) * (axis - 1) + (1, 1)] *= -1
                order[place - 1 : place + 1] = site, order[place - 1]
        size = int(np.prod([self.levels[site] for site in sites]))
        rest = int(np.prod(self.levels)) // size
        return np.einsum("abcb->ac", tensor.reshape(size, rest, size, rest))

    def purity(self, sites=None):
        return np.linalg.norm(self.reduced(range(len(self.levels)) if sites is None else sites)) ** 2

    def entropy(self, sites):
        return entr(np.linalg.eigvalsh(self.reduced(sites)).clip(0)).sum()

    def mutual_information(self, a, b):
        return self.entropy(a) + self.entropy(b) - self.entropy([*a, *b])

    def negativity(self, a, b):
        joint, size = self.reduced([*a, *b]), int(np.prod([self.levels[site] for site in a]))
        transposed = joint.reshape(size, -1, size, len(joint) // size).swapaxes(0, 2).reshape(joint.shape)
        return (np.linalg.norm(transposed, "nuc") - 1) / 2

    def operator_entanglement(self, site):
        left, whole = int(np.prod(self.levels[: site + 1])), int(np.prod(self.levels))
        matrix = self.tensor.reshape(left, -1, left, whole // left).swapaxes(1, 2).reshape(left**2, -1)
        weights = np.linalg.svd(matrix, compute_uv=False) ** 2
        return entr(weights / weights.sum()).sum()

    def everything(self):
        """An expression and its values for each kind of measure, on four sites or more."""
        last, bonds = len(self.levels) - 1, range(len(self.levels) - 1)
        return {
            "purity": ("purity()", self.purity()),
            "front": ("purity(range(i + 1))", [self.purity(range(i + 1)) for i in range(last + 1)]),
            "apart": ("purity([0, 1, i])", [self.purity([0, 1, i]) for i in range(2, last + 1)]),
            "entropy": ("entropy([i])", [self.entropy([i]) for i in range(last + 1)]),
            "three": (f"entropy([0, 2, {last}])", self.entropy([0, 2, last])),
            "information": (
                "mutual_information([1], [i])",
                [self.mutual_information([1], [i]) for i in range(last + 1) if i != 1],
            ),
            "woven": ("mutual_information([0, 2], [1, 3])", self.mutual_information([0, 2], [1, 3])),
            "negativity": ("negativity([i], [i+1])", [self.negativity([i], [i + 1]) for i in bonds]),
            "around": (f"negativity([0, {last}], [1])", self.negativity([0, last], [1])),
            "operator": ("operator_entanglement(i)", [*map(self.operator_entanglement, bonds)]),
        }


def dense_state(solution, model):
    return DenseState(solution.to_qutip().full(), model.site_dimensions, model.chain.fermions)
