"""Seeded random models of every site type and symmetry, each with a twin made by QuTiP alone."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, product

import numpy as np

from clik_hpc.models.model import Model

CELLS = {
    "spin-1/2": ["spin-1/2"],
    "spin-1": ["spin-1"],
    "spin-3/2": ["spin-3/2"],
    "boson": ["boson"],
    "fermion": ["fermion"],
    "spin-boson": ["spin-1/2", "boson"],
    "fermion-spin": ["fermion", "spin-1/2"],
}
SYMMETRIES = ("strong", "weak", "parity", "none")
TRAITS = ("plain", "skewed", "close", "tiny-gap", "weak")
_LADDERS = {"boson": ("b", "bdag"), "fermion": ("c", "cdag")}


@dataclass(frozen=True, eq=False)
class RandomModel:
    """Each operator is a list of (coefficient, [(name, site), ...])."""

    sites: list
    symmetry: str
    hamiltonian: list
    jumps: list
    observables: dict
    particles: int | None
    max_occupation: int | None

    @cached_property
    def model(self):
        return Model(
            self.sites,
            len(self.sites),
            hamiltonian=[f"{_text([term])} + h.c." for term in self.hamiltonian],
            jumps=[_text(jump) for jump in self.jumps],
            particles=self.particles,
            max_occupation=self.max_occupation,
            intended=["model.max_occupation"] if self.max_occupation else [],
        )

    @property
    def expressions(self):
        """The observables, as `Model.measured` and `solve_exact` take them."""
        return {name: _text(terms) for name, terms in self.observables.items()}

    @cached_property
    def twin(self):
        return Twin(self)


def _text(terms):
    return " + ".join(" * ".join([repr(c), *(f"{name}[{k}]" for name, k in factors)]) for c, factors in terms)


def random_model(
    seed, kind=None, symmetry=None, length=None, mirror=False, particles=None, cutoff=None, trait="plain"
):
    """What is not given is drawn from the seed. Fermions keep a parity even with "none".

    The trait "close" needs sites that read the same from both ends.
    """
    rng = np.random.default_rng(seed)
    drawn = rng.choice(list(CELLS)), rng.choice(SYMMETRIES)
    kind, symmetry = kind or str(drawn[0]), symmetry or str(drawn[1])
    cell = CELLS[kind]
    length = length or {"spin-1": 2, "spin-3/2": 2, "boson": 2 + (symmetry == "strong")}.get(kind, 3)
    sites = [cell[k % len(cell)] for k in range(length)]
    fermions = [k for k in range(length) if sites[k] == "fermion"]
    others = [k for k in range(length) if k not in fermions]
    bonds = [pair for group in (fermions, others) for pair in pairwise(group)]
    far = [(group[0], group[-1]) for group in (fermions, others) if len(group) > 2]

    def z(scale=1.0):
        return complex(scale * rng.uniform(0.5, 1) * np.exp(2j * np.pi * rng.random()))

    def down(k):
        return (_LADDERS.get(sites[k], ("Sm", "Sp"))[0], k)

    def up(k):
        return (_LADDERS.get(sites[k], ("Sm", "Sp"))[1], k)

    hamiltonian = [(z(0.4), [("n", k)]) for k in range(length)]
    hamiltonian += [(z(0.4), [("n", k), ("n", k + 1)]) for k in range(length - 1)]
    hamiltonian += [(z(0.2), [down(k), up(k), ("n", k)]) for k in others]
    hamiltonian += [(z(), [up(a), down(b)]) for a, b in bonds] + [(z(0.4), [down(b), up(a)]) for a, b in far]
    jumps = [[(z(), [up(b), down(a)]), (z(0.5), [("n", a)]), (z(0.4), [down(b), up(a)])] for a, b in bonds]
    jumps += [[(z(0.5), [("n", k)])] for k in range(length)]
    if symmetry == "strong":
        # One fermion parity only, or the chain would have two steady states.
        if fermions and others:
            particles = 1 if particles is None else particles
            jumps += [
                [(z(), [up(fermions[0]), down(others[0])])],
                [(z(), [up(others[0]), down(fermions[-1])])],
            ]
        particles = (max(1, length // 2) + (kind in ("boson", "spin-1"))) if particles is None else particles
    else:
        particles = None
        jumps += [[(z(), [down(k)])] for k in range(length)] + [[(z(0.5), [up(0)])]]
        jumps += [[(z(0.5), [down(k)]) for k in fermions or others]]
    if symmetry in ("parity", "none"):
        hamiltonian += [(z(0.5), [down(a), down(b)]) for a, b in bonds]
        jumps += [[(z(0.5), [down(length - 1)]), (z(0.5), [up(length - 1)])]]
    if symmetry == "none":
        hamiltonian += [(z(0.5), [down(k)]) for k in others]
    if trait == "skewed":
        jumps = [_scaled(jump, 0.3) for jump in jumps] + [[(z(2), [up(b), down(a)])] for a, b in bonds]
        hamiltonian = _scaled(hamiltonian, 0.3)
    elif trait == "weak":
        jumps = [_scaled(jump, factor) for factor in [10 ** rng.uniform(-1.2, -0.6)] for jump in jumps]
    elif trait == "tiny-gap":  # the last site hardly exchanges anything, and relaxes at the factor's square
        factor = 10 ** rng.uniform(-4, -1.5)
        hamiltonian, jumps = _weakened(hamiltonian, jumps, factor, lambda touched: length - 1 in touched)
    if mirror or trait == "close":
        hamiltonian += _mirrored(hamiltonian, length)
        jumps += [_mirrored(jump, length) for jump in jumps]
    if trait == "close":  # two halves that are nearly alike and nearly apart
        middle = (length - 1) / 2
        hamiltonian, jumps = _weakened(
            hamiltonian, jumps, 0.05, lambda at: min(at) < max(at) >= middle >= min(at)
        )
        jumps = [_scaled(jump, 1 + (0 if mirror else 0.01 * rng.normal())) for jump in jumps]
    observables = {"n": [(1.0, [("n", 0)])], "ladder": [(1.0, [down(length - 1)])]}
    observables |= {"hop": [(z(), [up(a), down(b)]) for a, b in (bonds + far) or [(0, 0)]]}
    cutoff = cutoff or (2 if "boson" in sites and particles is None else None)
    return RandomModel(sites, symmetry, hamiltonian, jumps, observables, particles, cutoff)


def _scaled(terms, factor):
    return [(complex(factor * c), factors) for c, factors in terms]


def _weakened(hamiltonian, jumps, factor, is_chosen):
    """Scales the terms and the jumps that `is_chosen` picks by their sites."""

    def weakened(terms):
        return _scaled(terms, factor if is_chosen({k for _, factors in terms for _, k in factors}) else 1)

    return [weakened([term])[0] for term in hamiltonian], [*map(weakened, jumps)]


def _mirrored(terms, length):
    return [(c, [(name, length - 1 - k) for name, k in factors]) for c, factors in terms]


class Twin:
    """`liouvillian` is dense on the physical entries ρ[kets, bras]; `states` holds the basis' levels."""

    def __init__(self, spec):
        import qutip

        self._spec = spec
        # Two levels to spare stand in for a boson that is not cut at all.
        levels = (spec.max_occupation or (spec.particles or 0) + 2) + 1
        self._local = [_local_operators(kind, levels) for kind in spec.sites]
        states = np.array(list(product(*(range(local["n"].shape[0]) for local in self._local))))
        numbers = np.transpose([local["n"].diag().real[states[:, k]] for k, local in enumerate(self._local)])
        self._kept = np.flatnonzero([spec.particles in (None, round(total)) for total in numbers.sum(axis=1)])
        self.states = states[self._kept]
        parity = numbers[self._kept][:, np.array(spec.sites) == "fermion"].sum(axis=1) % 2
        self.kets, self.bras = np.nonzero(parity[:, None] == parity)
        half = self.operator(spec.hamiltonian)
        jumps = [qutip.Qobj(self.operator(jump)) for jump in spec.jumps]
        generator = qutip.liouvillian(qutip.Qobj(half + half.conj().T), jumps).full()
        stacked = self.kets + len(self.states) * self.bras
        self.liouvillian = generator[np.ix_(stacked, stacked)]

    def operator(self, terms):
        total = 0
        for coefficient, factors in terms:
            term = coefficient
            for name, site in factors:
                term = term * self._placed(name, site)
            total = total + term
        return total.full()[np.ix_(self._kept, self._kept)]

    def _placed(self, name, site):
        import qutip

        factors = [qutip.qeye(local["n"].shape[0]) for local in self._local]
        factors[site] = self._local[site][name]
        for k in range(site if name in ("c", "cdag") else 0):
            if self._spec.sites[k] == "fermion":
                factors[k] = qutip.sigmaz()
        return qutip.tensor(factors)

    @cached_property
    def _eigen(self):
        values, vectors = np.linalg.eig(self.liouvillian)
        order = np.argsort(-values.real)
        return values[order], vectors[:, order[0]]

    @property
    def modes(self):
        """Every distinct eigenvalue after the steady state's, slowest first, with im ≥ 0."""
        folded = self._eigen[0].real + 1j * np.abs(self._eigen[0].imag)
        return folded[~np.tril(np.abs(folded[:, None] - folded) < 1e-8, -1).any(axis=1)][1:]

    @cached_property
    def steady_state(self):
        rho = np.zeros((len(self.states),) * 2, dtype=complex)
        rho[self.kets, self.bras] = self._eigen[1]
        return rho / np.trace(rho)

    @property
    def observables(self):
        return {k: np.trace(self.operator(t) @ self.steady_state) for k, t in self._spec.observables.items()}


def _local_operators(kind, boson_levels):
    import qutip

    if kind in _LADDERS:
        lower = qutip.destroy(boson_levels if kind == "boson" else 2)
        return dict(zip((*_LADDERS[kind], "n"), (lower, lower.dag(), lower.dag() * lower), strict=True))
    spin = {"spin-1/2": 0.5, "spin-1": 1, "spin-3/2": 1.5}[kind]
    return {"Sm": qutip.jmat(spin, "-"), "Sp": qutip.jmat(spin, "+"), "n": qutip.jmat(spin, "z") + spin}


def bose_hubbard(length=4, particles=2):
    return Model(
        "boson",
        length,
        particles=particles,
        hamiltonian=["-(bdag[i+1] * b[i] + h.c.)", "0.5 * bdag[i]**2 * b[i]**2"],
        jumps=["(bdag[i+1] + bdag[i]) * (b[i+1] - b[i])"],
    )
