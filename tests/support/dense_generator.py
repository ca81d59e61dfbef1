"""An MPO's matrix elements by plain products of its entries, to hold the compiler against."""

import numpy as np


def elements(mpo, basis):
    """The matrix ⟨a|MPO|b⟩ between rows of local indices."""
    carried = np.zeros((len(mpo.channel_charges[0]), len(basis), len(basis)), dtype=complex)
    carried[0] = 1
    for site, w in enumerate(mpo.tensors):
        before, carried = carried, np.zeros((len(mpo.channel_charges[site + 1]), *carried.shape[1:]), complex)
        for left, right in set(zip(w.left.tolist(), w.right.tolist(), strict=True)):
            local = np.zeros((len(mpo.site_charges[site]),) * 2, dtype=complex)
            edge = (w.left == left) & (w.right == right)
            np.add.at(local, (w.row[edge], w.column[edge]), w.value[edge])
            carried[right] += before[left] * local[np.ix_(basis[:, site], basis[:, site])]
    return carried[-1]


def product_vector(vectors, basis):
    return np.prod([vector[basis[:, site]] for site, vector in enumerate(vectors)], axis=0)


def index_of(images, basis):
    place = {row: k for k, row in enumerate(map(tuple, basis.tolist()))}
    return np.array([place[row] for row in map(tuple, np.asarray(images).tolist())])
