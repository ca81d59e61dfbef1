"""Evolution beside QuTiP, TeNPy, quimb and mqt.yaqs. CPU seconds on one core.

    python benchmarks/evolution.py [--qutip 6 7 8 9 10] [--length 16] [--rivals tenpy quimb yaqs]

The model is a Néel state in an XX chain with dephasing, whose two-point functions obey a closed equation.
Our times hold all runs that give the error bar. TeNPy and quimb take Trotter steps on the vectorised chain,
and are told the answer: each χ and step is tried, and the quickest run that has our true error counts.
The time of mqt.yaqs is scaled from a few trajectories to as many as give a standard error of 10⁻³.
"""

import argparse
import math
import time
from itertools import product

import numpy as np
import qutip
import scipy.linalg
from quimb.tensor import MPS_product_state
from records import row, table
from threadpoolctl import threadpool_limits

import clik_hpc as clik

HOPPING, RATE, TIMES = 0.5, 1.2, [0, 0.5, 1, 2, 4, 6]
WIDTHS, STEPS = (36, 54, 80, 100, 120), (0.5, 0.25, 0.125, 0.0625, 0.03125)
TRAJECTORIES, STANDARD_ERROR = 16, 1e-3
PATIENCE = 10  # times our time: a rival that needs longer has lost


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


def bond_generators(length):
    """On two sites, each with its ket and its bra."""
    hamiltonian, numbers = chain(2)
    for bond in range(length - 1):
        shares = (1 if bond == 0 else 0.5, 1 if bond == length - 2 else 0.5)
        jumps = [np.sqrt(RATE * share) * n for share, n in zip(shares, numbers, strict=True)]
        matrix = qutip.liouvillian(hamiltonian, jumps).full()
        yield matrix.reshape([2] * 8).transpose(2, 0, 3, 1, 6, 4, 7, 5).reshape(16, 16)


def with_tenpy(length, width, step, order):
    """It conserves the ket's and the bra's number."""
    import tenpy
    import tenpy.linalg.np_conserved as npc

    tenpy.tools.optimization.set_level("skip_arg_checks")
    leg = npc.LegCharge.from_qflat(npc.ChargeInfo([1, 1]), [[1, 1], [1, 0], [0, 1], [0, 0]])
    sites, legs = [tenpy.Site(leg, sort_charge=False)] * length, [leg, leg, leg.conj(), leg.conj()]
    bonds = [
        npc.Array.from_ndarray(1j * each.reshape([4] * 4), legs, labels=["p0", "p1", "p0*", "p1*"])
        for each in bond_generators(length)
    ]
    model = tenpy.NearestNeighborModel(tenpy.Chain(length, sites[0]), [None, *bonds])
    state = tenpy.MPS.from_product_state(sites, [3 * (k % 2) for k in range(length)], unit_cell_width=length)
    engine = tenpy.TEBDEngine(state, model, {"order": order, "trunc_params": {"chi_max": width}})
    values = []
    for interval in np.diff(TIMES, prepend=0):
        if interval:
            engine.run_evolution(round(interval / step), step)
        forms = np.ones((length + 1, 1))  # n on each site, and the trace
        for k in range(length):
            tensor = state.get_B(k).transpose(["p", "vL", "vR"]).to_ndarray()
            forms = forms @ tensor[0] + (np.arange(length + 1) != k)[:, None] * (forms @ tensor[3])
        values.append(np.real(forms[:-1, 0] / forms[-1, 0]))
    return np.array(values)


def with_quimb(length, width, step):
    gates = [scipy.linalg.expm(each * step / 2) for each in bond_generators(length)]
    up, trace = np.eye(4)[0], np.eye(2).ravel()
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


def with_yaqs(length, trajectories=TRAJECTORIES):
    """The CPU seconds for that standard error, at its quickest preset and our longest step."""
    from mqt import yaqs

    began = time.process_time()
    noise = yaqs.NoiseModel([{"name": "pauli_z", "sites": [k], "strength": RATE / 4} for k in range(length)])
    observables = [yaqs.Observable("z", sites=k) for k in range(length)]
    settings = yaqs.AnalogSimParams(
        observables, TIMES[-1], STEPS[0], trajectories, order=2, preset="fast", random_seed=0
    )
    hamiltonian = yaqs.Hamiltonian.heisenberg(length, HOPPING / 2, HOPPING / 2, 0)
    simulator = yaqs.Simulator(parallel=False, show_progress=False)
    found = simulator.run(yaqs.State(length, initial="Neel"), hamiltonian, settings, noise)
    variance = np.var(np.real(found.trajectories) / 2, axis=1, ddof=1)[:, -1].mean()
    return (time.process_time() - began) / trajectories * variance / STANDARD_ERROR**2


def timed(method, length, *settings):
    """The CPU seconds, and the true error."""
    began = time.process_time()
    values = method(length, *settings)
    return time.process_time() - began, np.abs(values - exact(length)).max()


def quickest(method, length, our_seconds, allowed, *orders):
    """Steps shrink while that lowers the error, and χ rises until the error is met."""
    limit = PATIENCE * our_seconds
    best = f"over {limit:.0f}", None, None
    for order, width in product(product(*orders), WIDTHS):
        before = math.inf
        for step in STEPS:
            seconds, error = timed(method, length, width, step, *order)
            if error <= allowed and seconds < limit:
                limit, best = seconds, (seconds, error, (width, step, *order))
            if 2 * seconds > limit or error > 0.7 * before:
                break
            before = error
    return best


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--qutip", type=int, nargs="*", default=[6, 7, 8, 9, 10], help="lengths")
    parser.add_argument("--length", type=int, default=16, help="for the other rivals")
    parser.add_argument("--rivals", nargs="*", default=["tenpy", "quimb", "yaqs"])
    options = parser.parse_args()
    table("Evolution", ["L", "method", "CPU s", "true error", "χ, step and order"])
    with threadpool_limits(1):
        ours(4), ours(12)  # the imports and the kernels
        for length, (name, method) in product(options.qutip, {"clik": ours, "mesolve": with_qutip}.items()):
            row(length, name, *timed(method, length), None)
        length, (seconds, error) = options.length, timed(ours, options.length)
        row(length, "clik", seconds, error, None)
        if "tenpy" in options.rivals:
            row(length, "TeNPy", *quickest(with_tenpy, length, seconds, error, (4, 2)))
        if "quimb" in options.rivals:
            row(length, "quimb", *quickest(with_quimb, length, seconds, error))
        if "yaqs" in options.rivals:
            with_yaqs(length, 2)  # compiles
            row(length, "mqt.yaqs, estimated", with_yaqs(length), STANDARD_ERROR, None)


if __name__ == "__main__":
    main()
