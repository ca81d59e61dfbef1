"""The gap by block2's non-Hermitian DMRG: the two lowest roots of −𝓛 in the steady state's sector.

    python -m peers.block2_gap JOB SETTINGS SCRATCH

Run it from benchmarks/, with the fields of `Settings` as JSON. After each half sweep it prints a JSON line:
the roots, and the CPU seconds so far. Those include the making of its MPO, but not the imports or the reading
of the job.
"""

import importlib
import json
import signal
import string
import sys
import time
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

import numpy as np

from clik_hpc.job.load import load_job

_HALF_SWEEPS = 60


@dataclass(frozen=True)
class Settings:
    bond_dimension: int
    first_bond_dimension: int = 8
    """Of the random start. It doubles after each sweep there and back."""
    left: bool = False
    """Whether the left vectors are found too, and share in the truncation."""
    threshold: float = 1e-7
    """Of Davidson's squared residual. It starts at `first_threshold`, and falls tenfold each half sweep."""
    first_threshold: float = 1e-3
    iterations: int = 300
    """The most of Davidson's, for one local problem."""
    noise: float = 1e-4
    """In the first `noisy` half sweeps."""
    noisy: int = 8
    sites: int = 2
    """Updated at once."""
    preconditioner: str = ""
    """block2's name for it; by default Olsen's."""
    seed: int = 1
    cpu_seconds: float = 60
    """After which the process ends, even within a sweep."""


def local_terms(generator):
    """For each site its charges in order, and its named matrices; and the terms of −𝓛.

    The similarity i^(j (ket − bra)) on site j makes hopping between neighbours real. It is kept if all terms
    then are, since real arithmetic is four times cheaper.
    """
    mpo = generator.mpo
    orders = [np.lexsort(charges.T[::-1]) for charges in mpo.site_charges]
    for turn in (1, 1j):
        named, terms = _paths(mpo, orders, turn)
        numbers = [c for *_, c in terms] + [x for site in named for m in site.values() for x in m.flat]
        if np.abs(np.imag(numbers)).max() < 1e-12:
            named = [{name: matrix.real for name, matrix in site.items()} for site in named]
            terms = [(text, sites, c.real) for text, sites, c in terms]
            break
    return [charges[order] for charges, order in zip(mpo.site_charges, orders, strict=True)], named, terms


def _paths(mpo, orders, turn):
    named = [{"": np.eye(len(order))} for order in orders]
    names, terms, open_terms = {}, [], {}
    for j, (w, order) in enumerate(zip(mpo.tensors, orders, strict=True)):
        before, open_terms = {**open_terms, 0: [("", [], -1 + 0j)]}, {}
        phases = turn ** (
            j * np.subtract(*np.divmod(np.arange(len(order)), round(len(order) ** 0.5))) % 4 + 0j
        )
        for left, right in sorted(set(zip(w.left.tolist(), w.right.tolist(), strict=True))):
            here = (w.left == left) & (w.right == right)
            matrix = np.zeros((len(order),) * 2, complex)
            np.add.at(matrix, (w.row[here], w.column[here]), w.value[here])
            matrix = (phases[:, None] * matrix / phases)[np.ix_(order, order)]
            factor, name = matrix.flat[np.abs(matrix).argmax()], ""
            matrix = np.round(matrix / factor, 14) + 0
            if not np.allclose(matrix, named[j][""]):
                name = names.setdefault(matrix.tobytes(), string.ascii_letters[len(names)])
                named[j][name] = matrix
            longer = [(text + name, at + [j] * len(name), c * factor) for text, at, c in before.get(left, [])]
            ends = right == len(mpo.channel_charges[j + 1]) - 1
            (terms if ends else open_terms.setdefault(right, [])).extend(longer)
    return named, terms


def half_sweeps(generator, settings, scratch):
    """The roots after each."""
    from pyblock2.driver.core import DMRGDriver, MPOAlgorithmTypes, SymmetryTypes

    charges, named, terms = local_terms(generator)
    real = all(np.isrealobj(c) for *_, c in terms)
    kind = SymmetryTypes.SAny if real else SymmetryTypes.SAny | SymmetryTypes.CPX
    driver = DMRGDriver(stack_mem=1 << 30, scratch=scratch, symm_type=kind, n_threads=1)
    driver.set_symmetry_groups(*["U1"] * len(generator.mpo.moduli))
    label, target = driver.bw.SX, generator.sectors[0].charge
    driver.initialize_system(
        len(charges), vacuum=label(*[0] * len(target)), target=label(*target), hamil_init=False
    )
    bases = [[(label(*q), len(list(same))) for q, same in groupby(site.tolist())] for site in charges]
    driver.ghamil = driver.get_custom_hamiltonian(bases, named, orb_dependent_ops="")
    builder = driver.expr_builder()
    for term in terms:
        builder.add_term(*term)
    expression = builder.finalize(adjust_order=True, fermionic_ops="")
    mpo = driver.get_mpo(expression, algo_type=MPOAlgorithmTypes.FastBipartite)
    driver.bw.b.Random.rand_seed(settings.seed)
    schedule = [
        min(settings.first_bond_dimension * 2 ** (k // 2), settings.bond_dimension) for k in range(16)
    ]
    state = driver.get_random_mps("KET", schedule[0], nroots=2, dot=settings.sites)
    driver.dmrg(
        mpo,
        state,
        n_sweeps=-1,  # only sets up
        bond_dims=schedule,
        noises=[settings.noise] * settings.noisy + [0],
        thrds=[max(settings.first_threshold / 10**k, settings.threshold) for k in range(_HALF_SWEEPS)],
        dav_type="|".join(
            filter(None, ["NonHermitian", "LeftEigen" * settings.left, settings.preconditioner])
        ),
        dav_max_iter=settings.iterations,
        store_wfn_spectra=False,
    )
    engine, forward = driver._dmrg, state.center == 0
    engine.me.init_environments(False)
    for sweep in range(_HALF_SWEEPS):
        engine.solve(sweep + 1, forward ^ bool(sweep % 2), 0, sweep)
        yield [float(np.real(root)) for root in engine.energies[-1]]


def main():
    generator = load_job(Path(sys.argv[1]), []).point(0).model.generator()
    importlib.import_module("pyblock2.driver.core")
    settings, began = Settings(**json.loads(sys.argv[2])), time.process_time()
    signal.setitimer(signal.ITIMER_PROF, settings.cpu_seconds)
    for roots in half_sweeps(generator, settings, sys.argv[3]):
        print(json.dumps({"roots": roots, "cpu_seconds": time.process_time() - began}), flush=True)


if __name__ == "__main__":
    main()
