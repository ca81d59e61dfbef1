"""Evolution beside QuTiP's `mesolve`, and beside Trotter steps on quimb's MPS. CPU seconds on one core.

    python benchmarks/evolution.py [--qutip 6 7 8 9 10] [--quimb 16]

The model is a Néel state in an XX chain with dephasing, whose two-point functions obey a closed equation.
Our times hold all runs that give the error bar. quimb's are of one run, at each χ and step in turn, until its
true error is as small as ours.
"""

import argparse
import time

import numpy as np
import qutip
import scipy.linalg
from quimb.tensor import MPS_product_state
from threadpoolctl import threadpool_limits

import clik_hpc as clik

HOPPING, RATE, TIMES = 0.5, 1.2, [0, 0.5, 1, 2, 4, 6]
TROTTER = [(16, 0.25), (24, 0.125), (36, 0.0625), (54, 0.05), (80, 0.025)]


def exact(length):
    """dC/dt = i [h, C] − γ (C − diag C)."""
    h, one = HOPPING * (np.eye(length, k=1) + np.eye(length, k=-1)), np.eye(length)
    generator = 1j * (np.kron(h, one) - np.kron(one, h)) - RATE * np.diag(1 - one.ravel())
    start = np.diag(1 - np.arange(length) % 2).ravel()
    return np.array([(scipy.linalg.expm(t * generator) @ start)[:: length + 1].real for t in TIMES])


def ours(length):
    terms = {"hamiltonian": f"{HOPPING} * (Sp[i] * Sm[i+1] + h.c.)", "jumps": f"sqrt({RATE}) * n[i]"}
    model = clik.Model("spin-1/2", length, **terms)
    return clik.evolve(model, [1, 0], TIMES, observables={"n": "n[i]"}, cores=1).evolution.observables["n"][:]


def chain(length):
    lower = [qutip.expand_operator(qutip.sigmam(), [2] * length, k) for k in range(length)]
    half = HOPPING * sum(lower[k].dag() * lower[k + 1] for k in range(length - 1))
    return half + half.dag(), [each.dag() * each for each in lower]


def with_qutip(length):
    (hamiltonian, numbers), ket = chain(length), qutip.basis([2] * length, [k % 2 for k in range(length)])
    jumps, options = [np.sqrt(RATE) * n for n in numbers], {"atol": 1e-7, "rtol": 1e-5}
    return np.transpose(qutip.mesolve(hamiltonian, ket, TIMES, jumps, e_ops=numbers, options=options).expect)


def with_quimb(length, width, step):
    hamiltonian, numbers = chain(2)

    def gate(bond):
        shares = (1 if bond == 0 else 0.5, 1 if bond == length - 2 else 0.5)
        jumps = [np.sqrt(RATE * share) * n for share, n in zip(shares, numbers, strict=True)]
        matrix = (qutip.liouvillian(hamiltonian, jumps) * step / 2).expm().full()
        # From QuTiP's (bras, kets) to a ket and a bra on each site.
        return matrix.reshape([2] * 8).transpose(2, 0, 3, 1, 6, 4, 7, 5).reshape(16, 16)

    gates, up, trace = [*map(gate, range(length - 1))], np.eye(4)[0], np.eye(2).ravel()
    state = MPS_product_state([np.eye(4, dtype=complex)[3 * (k % 2)] for k in range(length)])

    def form(site):
        return MPS_product_state([up if k == site else trace for k in range(length)]) @ state

    values = []
    for interval in np.diff(TIMES, prepend=0):
        for _ in range(round(interval / step)):
            for absorb, bonds in (("right", range(length - 1)), ("left", range(length - 2, -1, -1))):
                for k in bonds:
                    state.gate_split_(gates[k], (k, k + 1), max_bond=width, cutoff=1e-14, absorb=absorb)
        values.append(np.real([form(site) for site in range(length)] / form(None)))
    return np.array(values)


def timed(name, method, length, *more):
    began = time.process_time()
    values = method(length, *more)
    spent, error = time.process_time() - began, np.abs(values - exact(length)).max()
    print(f"L = {length:2}  {name:26} {spent:6.1f} s  true error {error:.1e}", flush=True)
    return error


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--qutip", type=int, nargs="*", default=[6, 7, 8, 9, 10])
    parser.add_argument("--quimb", type=int, nargs="*", default=[16])
    arguments = parser.parse_args()
    with threadpool_limits(1):
        ours(4)  # the imports
        for length in arguments.qutip:
            timed("clik", ours, length)
            timed("mesolve", with_qutip, length)
        for length in arguments.quimb:
            error = timed("clik", ours, length)
            for width, step in TROTTER:
                if timed(f"quimb, χ = {width}, step {step}", with_quimb, length, width, step) <= error:
                    break


if __name__ == "__main__":
    main()
