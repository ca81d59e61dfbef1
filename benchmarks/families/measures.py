"""Entanglement, moments and derived values: of short chains by dense matrices, and of long free fermions."""

import numpy as np
from scipy.linalg import solve_continuous_lyapunov
from scipy.special import entr
from solvable import Solved
from solvable.chain import log_uniform, terms
from support.dense_measures import dense_state
from support.random_models import random_model

from clik_hpc import Model, solve_exact
from families.family import family

_KINDS = [  # the sites, the symmetry, the length and the particles
    ("spin-1/2", "strong", 7, 3),
    ("spin-1/2", "weak", 7, None),
    ("spin-1/2", "none", 6, None),
    ("fermion", "strong", 7, 3),
    ("fermion", "parity", 6, None),
    ("boson", "strong", 6, 2),
    ("ising", "parity", 7, None),
    ("ising", "parity", 6, None),
]
_DERIVED = {"binder": "1 - m4 / (3 * m2**2)", "variance": "m2 - m1**2", "renyi": "-log(purity)"}


def _with_moments(model, known, weights, counts):
    """`weights` is the distribution of the `counts` of particles in the first half of the chain."""
    half = model.length // 2
    for power in (1, 2, 4):
        moment = f"(sum(n[k] for k in range({half})) / {half})**{power}"
        known[f"m{power}"] = moment, weights @ (counts / half) ** power
    values = {name: np.array(value) for name, (_, value) in known.items()}
    m1, m2, m4 = (values[name] for name in ("m1", "m2", "m4"))
    values |= {"binder": 1 - m4 / (3 * m2**2), "variance": m2 - m1**2, "renyi": -np.log(values["purity"])}
    observables = {name: text for name, (text, _) in known.items()}
    return Solved(model, np.zeros(0), observables, values, observable_uncertainty=1e-9, derived=_DERIVED)


def entangled(rng, length):
    """Each kind has its own length, unless the tiny one is asked for."""
    kind, symmetry, own, particles = _KINDS[rng.integers(len(_KINDS))]
    own, particles = (length, particles and 2) if length < 6 else (own, particles)
    if kind == "ising":  # from nearly pure to nearly fully mixed
        field, rate = rng.uniform(0.2, 3), log_uniform(rng, 0.3, 4)
        hamiltonian = [f"{field} * Z[i]", "-X[i] * X[i+1]"]
        model = Model("spin-1/2", own, hamiltonian=hamiltonian, jumps=f"sqrt({rate}) * Sm[i]")
    else:
        model = random_model(
            int(rng.integers(2**31)), kind, symmetry, own, rng.random() < 0.25, particles
        ).model
    state = dense_state(solve_exact(model, modes=0, tolerance=1e-9), model)
    counts = sum(np.meshgrid(*(site.number for site in model.sites[: own // 2]), indexing="ij")).ravel()
    weights = state.reduced(range(own // 2)).diagonal().real
    return f"{kind} {symmetry}", _with_moments(model, state.everything(), weights, counts)


def gaussian(rng, length):
    """Fermions with gain and loss. All follows from the eigenvalues ν of parts of ⟨c†c⟩."""
    hopping, energies = rng.uniform(0.3, 1, length - 1), rng.uniform(-1, 1, length)
    gain, loss = (log_uniform(rng, 0.3, 2) * rng.uniform(0.1, 1, length) for _ in range(2))
    model = Model(
        "fermion",
        length,
        hamiltonian=terms("{c} * (cdag[{i}] * c[{j}] + h.c.)", hopping) + terms("{c} * n[{i}]", energies),
        jumps=terms("sqrt({c}) * cdag[{i}]", gain) + terms("sqrt({c}) * c[{i}]", loss),
    )
    drift = 1j * (np.diag(energies) + np.diag(hopping, 1) + np.diag(hopping, -1)) - np.diag(gain + loss) / 2
    correlations = solve_continuous_lyapunov(drift, -np.diag(gain))

    def occupations(sites):
        return np.linalg.eigvalsh(correlations[np.ix_(sites, sites)])

    def entropy(*sites):
        return np.sum(entr(occupations(sites)) + entr(1 - occupations(sites)))

    def purity(sites):
        return np.prod(occupations(sites) ** 2 + (1 - occupations(sites)) ** 2)

    first = range(length - 3)
    known = {
        "purity": ("purity()", purity(range(length))),
        "comb": (f"purity(range(0, {length}, 2))", purity(range(0, length, 2))),
        "entropy": ("entropy([i, i+1, i+3])", [entropy(i, i + 1, i + 3) for i in first]),
        "information": (
            "mutual_information([i, i+3], [i+1])",
            [entropy(i, i + 3) + entropy(i + 1) - entropy(i, i + 1, i + 3) for i in first],
        ),
    }
    weights = np.ones(1)
    for nu in occupations(range(length // 2)):
        weights = np.convolve(weights, [1 - nu, nu])
    return "gain and loss", _with_moments(model, known, weights, np.arange(len(weights)))


FAMILIES = [family(entangled, [6]), family(gaussian, (10, 12, 16, 20))]
