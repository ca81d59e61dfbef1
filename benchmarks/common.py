"""Models, realistic states and CPU timing, for the benchmarks of the engine."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import count
from unittest import mock

import numpy as np

from clik_hpc.models.algebra.sites import Site
from clik_hpc.models.compile.automaton import END, Superoperator
from clik_hpc.models.compile.compress import compile_mpo
from clik_hpc.models.model import Model
from clik_hpc.models.physics.layout import FusedSite
from clik_hpc.models.physics.lindbladian import assemble
from clik_hpc.mps.algorithms.canonical import Truncation
from clik_hpc.mps.kernels import plans, products
from clik_hpc.mps.solvers.tdvp import TDVP
from clik_hpc.mps.tensors.build import product_state
from clik_hpc.mps.tensors.mpo import MPO
from clik_hpc.mps.tensors.state import MPS

TIME_STEP = 0.01
"""The paper's."""
TOLERANCE = 1e-8
"""Of each local exponential."""

_SCALAR = Site({"one": [[1]]})
_CUTOFF = 1e-14  # so low that χ alone truncates


def bose_hubbard(length: int, interaction: float = 0.0) -> Model:
    """The paper's model at half filling."""
    return Model(
        "boson",
        length,
        particles=length // 2,
        hamiltonian=["-(bdag[i+1] * b[i] + h.c.)", "U/2 * bdag[i]**2 * b[i]**2"],
        jumps=["sqrt(2) * (bdag[i+1] + bdag[i]) * (b[i+1] - b[i])"],
        parameters={"U": interaction},
    )


def driven_xxz(length: int) -> Model:
    return Model(
        "spin-1/2",
        length,
        hamiltonian=["2 * (Sp[i] * Sm[i+1] + h.c.)", "0.5 * Z[i] * Z[i+1]"],
        jumps=["Sp[0]", f"Sm[{length - 1}]", "0.3 * Z[i]"],
    )


@dataclass(frozen=True)
class System:
    """A generator, and the product state 0 1 0 1 … to start from."""

    mpo: MPO
    start: MPS

    @staticmethod
    def fused(model: Model) -> "System":
        generator = model.generator()
        vectors = model.product_state([j % 2 for j in range(model.length)])
        return System(generator.mpo, product_state(generator.mpo, vectors, generator.sectors[0].charge))

    @staticmethod
    def interleaved(model: Model) -> "System":
        """The paper's and the peers' layout: ket and bra on sites of their own."""
        whole = assemble(model.chain, model.hamiltonian, model.pairs, ())[0]
        split = Superoperator.zero(2 * model.length)
        between = count(1 + max(END, *(edge[1] for edges in whole.edges for edge in edges)))
        for j, edges in enumerate(whole.edges):
            for (left, right, (ket, bra), value), middle in zip(edges, between, strict=False):
                split.edges[2 * j].append((left, middle, (ket, ()), 1))
                split.edges[2 * j + 1].append((middle, right, ((), bra), value))
        halves = {site: (one_sided(site), one_sided(site, bra=True)) for site in model.sites}
        sites = tuple(half for site in model.sites for half in halves[site])
        mpo = compile_mpo(split, replace(model.symmetry, sites=sites))
        vectors = [vector for vector in alternating(model) for _ in range(2)]
        return System(mpo, product_state(mpo, vectors, model.symmetry.sectors[0].charge))

    def saturated(self, bond_dimensions: Sequence[int]) -> Iterator[MPS]:
        """States of one evolution that fill each of the rising χ. Most of its time passes at a small χ."""
        engine = TDVP(self.mpo, self.start, Truncation(min(bond_dimensions[0], 64), _CUTOFF), tolerance=1e-4)
        engine.first_step(0.1)
        for _ in range(9):
            engine.step(0.1)
        state = engine.state()
        for limit in bond_dimensions:
            engine = TDVP(self.mpo, state, Truncation(limit, _CUTOFF), tolerance=1e-6)
            for _ in range(40):
                engine.step(0.03)
                if engine.saturated:
                    break
            else:
                raise RuntimeError(f"the evolution does not fill χ = {limit}: take a longer chain")
            yield (state := engine.state())

    def engine(self, state: MPS, *, expand: bool = True) -> TDVP:
        truncation = Truncation(state.bond_dimension, _CUTOFF)
        return TDVP(self.mpo, state, truncation, tolerance=TOLERANCE, expand=expand)


def one_sided(site: Site, bra: bool = False) -> FusedSite:
    """A site with a ket's index alone, or a bra's."""
    sides = (_SCALAR, site) if bra else (site, _SCALAR)
    return FusedSite(*sides, np.ones(site.dimension), np.arange(site.dimension))


def alternating(model: Model) -> list[np.ndarray]:
    return [1.0 * (site.number == j % 2) for j, site in enumerate(model.sites)]


def timed(work: Callable[[], object], repetitions: int = 1, clock: Callable[[], float] = time.process_time):
    """The least time of any repetition, by default on the CPU, and what the first one returned."""
    seconds, values = [], []
    for _ in range(repetitions):
        began = clock()
        values.append(work())
        seconds.append(clock() - began)
    return min(seconds), values[0]


def gemm_rate(dtype: str) -> float:
    """FLOP/s of one large complex product."""
    matrix = np.random.default_rng(0).standard_normal((512, 1024)).view(complex).astype(dtype)
    return 8 * 512**3 / timed(lambda: matrix @ matrix, 10)[0]


def flops(work: Callable[[], object]) -> float:
    """Of the GEMMs with a site's environments alone: no QR, no eigenvalues, no gathering and no padding."""
    total = 0.0

    def counting(kernel, counter, tasks, chunks, *rest):
        nonlocal total
        columns = np.append(0, np.cumsum((chunks[:, plans.PLACES :] >= 0).sum(axis=1)))
        widths = columns[tasks[:, plans.LAST_CHUNK]] - columns[tasks[:, plans.FIRST_CHUNK]]
        total += 8.0 * (tasks[:, plans.ROWS] * tasks[:, plans.HEIGHT]) @ widths
        kernel(counter, tasks, chunks, *rest)

    counted = {
        name: partial(counting, getattr(products, name)) for name in ("times_environment", "times_bra")
    }
    with mock.patch.multiple(products, **counted):
        work()
    return total
