"""A small model's dense Liouvillian, as QuTiP makes it from the model's operators."""

from itertools import product

import numpy as np
import qutip


def liouvillian(model):
    """Within the fixed totals, and on the operators of even fermion parity."""
    twin, levels = model.to_qutip(), list(product(*map(range, model.site_dimensions)))

    def total(values):
        return np.array([sum(values(s)[k] for s, k in zip(model.sites, own, strict=True)) for own in levels])

    kept = np.ones(len(levels), bool)
    for name, value in model.totals.items():
        kept &= total(lambda site, name=name: site.operators[name].diagonal().real.round()) == value
    hamiltonian, *jumps = (qutip.Qobj(x.full()[np.ix_(kept, kept)]) for x in [twin.hamiltonian, *twin.jumps])
    parity = total(lambda site: site.parity)[kept] % 2
    even = (parity[:, None] == parity).ravel()
    return qutip.liouvillian(hamiltonian, jumps).full()[np.ix_(even, even)]


def count_steady_states(model):
    """The dimension of the Liouvillian's kernel."""
    lengths = np.linalg.svd(liouvillian(model), compute_uv=False)
    return int(np.sum(lengths < 1e-11 * max(lengths[0], 1)))
