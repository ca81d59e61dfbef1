"""The cost of a steady-state observable: quantum jumps on our MPS engine, against the Krylov recipes.

    python benchmarks/jumps.py [--length 8] [--interaction 1] [--tolerance 1e-3] [--seconds 60] [--quick]

The observable is the occupation of site L/4 in the paper's model. Each trajectory relaxes, and is then
averaged over time. Trajectories run for the given CPU seconds; the cost of a standard error as small as the
tolerance follows from their variance. The last line is JSON.
"""

import argparse
import json
import time
from dataclasses import replace

import numpy as np
from common import alternating, bose_hubbard, one_sided, timed
from in_memory import run_in_memory
from threadpoolctl import threadpool_limits

from clik_hpc.contract.problem import Problem
from clik_hpc.contract.settings import Solver
from clik_hpc.models.algebra.operators import Operator, op
from clik_hpc.models.compile.automaton import Superoperator, paths_of
from clik_hpc.models.compile.compress import compile_mpo
from clik_hpc.models.model import Model
from clik_hpc.models.physics.numbers import PARTICLES
from clik_hpc.mps.algorithms.canonical import Truncation
from clik_hpc.mps.algorithms.combination import combination
from clik_hpc.mps.algorithms.contract import element
from clik_hpc.mps.solvers.tdvp import TDVP
from clik_hpc.mps.tensors.build import product_state
from clik_hpc.mps.tensors.mpo import MPO
from clik_hpc.mps.tensors.state import MPS
from clik_hpc.mps.tensors.tensor import Tensor

_SAMPLING = 0.2


class Trajectories:
    """The waiting-time method: evolve under H_eff until ‖ψ‖² falls to a random number, then jump."""

    def __init__(self, model: Model, observable: Operator, step: float, truncation: Truncation) -> None:
        self._model, self._step, self._truncation = model, step, truncation
        self._sites = tuple(map({site: one_sided(site) for site in model.sites}.get, model.sites))
        squares = [jump.dag() * jump for jump in model.jumps]
        self._drift = self._mpo(-1j * model.hamiltonian - 0.5 * sum(squares))
        self._rates, self._observable = [*map(self._mpo, squares)], self._mpo(observable)
        self._random = np.random.default_rng(0)

    def _mpo(self, operator: Operator) -> MPO:
        paths = Superoperator.zero(len(self._sites))
        paths.add_left(paths_of(self._model.chain.strings(operator)))
        number_alone = {"totals": {}, "weak": (PARTICLES,), "strong_parities": {}, "mirror": False}
        return compile_mpo(paths, replace(self._model.symmetry, sites=self._sites, **number_alone))

    def average(self, relaxation: float, duration: float) -> float:
        """Of the observable over `duration`, in one new trajectory."""
        state = product_state(self._drift, alternating(self._model), (self._model.particles,))
        engine, threshold, values = self._engine(state), np.log(self._random.random()), []
        engine.first_step(1e-3 * self._step)
        for sample in range(1, round((relaxation + duration) / _SAMPLING) + 1):
            remaining = _SAMPLING
            while remaining > 1e-12:
                # Aim at the jump with the present rate, so that a long step does not delay it.
                step = min(self._step, remaining)
                before = engine.log_norm
                if self._rate * step > 2 * before - threshold:
                    step = max((2 * before - threshold) / self._rate, 0.02 * self._step)
                engine.step(step := min(step, remaining))
                remaining, self._rate = remaining - step, 2 * (before - engine.log_norm) / step
                if 2 * engine.log_norm <= threshold + 0.01 * self._step * self._rate:
                    engine, threshold = (
                        self._engine(self._jumped(engine.state())),
                        np.log(self._random.random()),
                    )
            if sample * _SAMPLING > relaxation:
                state = engine.state()
                values.append(element(state, self._observable, state)[1].real)
        return float(np.mean(values))

    def _engine(self, state: MPS) -> TDVP:
        self._rate = -2 * element(state, self._drift, state)[1].real
        return TDVP(self._drift, state, self._truncation, tolerance=1e-5)

    def _jumped(self, state: MPS) -> MPS:
        rates = np.array([abs(element(state, mpo, state)[1]) for mpo in self._rates])
        jump = self._model.jumps[self._random.choice(len(rates), p=rates / rates.sum())]
        terms = [
            (value, self._applied(dict(string), state))
            for string, value in self._model.chain.strings(jump).items()
        ]
        return combination([term for term in terms if term[1]], self._truncation)[0]

    def _applied(self, words: dict, state: MPS) -> MPS | None:
        """A product of local operators, which shifts the charges of the bonds between them; None for zero."""
        tensors, left, shift, was = [], state.bonds[0], 0, np.ones(1, bool)
        for j, (tensor, site) in enumerate(zip(state.tensors, self._model.sites, strict=True)):
            matrix = site.matrix(words.get(j, ()))
            row, column = np.argwhere(matrix)[0]
            shift += site.number[row] - site.number[column]
            totals = state.group.unpack(tensor.right[0]) + shift
            kept = ((totals >= 0) & (totals <= self._model.particles))[:, 0]
            if not kept.any():
                return None
            right = np.array([state.group.pack(totals[kept]), tensor.right[1, kept]])
            now = np.repeat(kept, tensor.right[1])
            dense, shape = matrix @ tensor.to_dense()[was][:, :, now], Tensor.zeros(left, tensor.leg, right)
            tensors.append(shape.holding(dense.ravel()[shape.dense_positions()]))
            left, was = right, now
        return MPS.of(state.group, tensors)


def by_jumps(model: Model, observable: Operator, options: argparse.Namespace) -> dict:
    trajectories = Trajectories(model, observable, options.step, Truncation(options.chi, 1e-5))
    trajectories.average(0, _SAMPLING)  # compiles
    relaxation = options.relaxation or model.length**2 / 8  # about five times 1 / gap
    began, averages = time.process_time(), []
    while (spent := time.process_time() - began) < options.seconds or len(averages) < 4:
        averages.append(trajectories.average(relaxation, 3 * relaxation))
    error = np.std(averages, ddof=1) / np.sqrt(len(averages))
    needed = max(len(averages) * (error / options.tolerance) ** 2, 1)
    counts = {"trajectories": len(averages), "trajectories_needed": needed}
    return {"value": np.mean(averages), "error": error, "seconds": spent / len(averages) * needed, **counts}


def by_krylov(model: Model, observable: Operator, solver: Solver) -> dict:
    def solve():
        problem = Problem(model.generator(), {"n": model.measured(observable)})
        recipe, rounds, ledger = run_in_memory(problem, solver)
        return recipe.result(rounds, ledger).observables["n"]

    seconds, found = timed(solve)
    return {"value": found.re, "error": found.error, "seconds": seconds, "converged": found.converged}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--length", type=int, default=8)
    parser.add_argument(
        "--interaction", type=float, default=1.0, help="U; at 0 the steady state is nearly pure"
    )
    parser.add_argument("--tolerance", type=float, default=1e-3)
    parser.add_argument("--seconds", type=float, default=60, help="of CPU time for trajectories")
    parser.add_argument("--relaxation", type=float, help="the time before averaging; default: L² / 8")
    parser.add_argument("--step", type=float, default=0.05, help="the longest step between jumps")
    parser.add_argument("--chi", type=int, default=64, help="the largest χ of a trajectory")
    parser.add_argument("--recipes", nargs="+", default=["auto"], choices=["auto", "paper"])
    parser.add_argument("--quick", action="store_true", help="L = 4 for a few seconds, as a smoke test")
    if parser.parse_args().quick:
        parser.set_defaults(length=4, seconds=5)
    options = parser.parse_args()
    model, observable = bose_hubbard(options.length, options.interaction), op.n[options.length // 4]
    with threadpool_limits(1):
        rows = {"jumps": by_jumps(model, observable, options)}
        for recipe in options.recipes:
            solver = Solver(recipe=recipe, modes=0, tolerance=options.tolerance)
            by_krylov(bose_hubbard(2), op.n[0], solver)  # compiles
            rows[recipe] = by_krylov(model, observable, solver)
    print(f"{'':8}{'value':>10}{'error':>10}   CPU seconds to an error of {options.tolerance:g}")
    for name, row in rows.items():
        print(f"{name:8}{row['value']:10.5f}{row['error']:10.1e}   {row['seconds']:.3g}")
    jumps, ours = rows["jumps"], rows[options.recipes[0]]
    print(f"(jumps: {jumps['trajectories_needed']:.0f} trajectories, judged from {jumps['trajectories']})")
    if abs(jumps["value"] - ours["value"]) > 5 * jumps["error"] + ours["error"]:
        raise SystemExit("the two methods disagree: raise --relaxation or --chi, or lower --step")
    print(json.dumps({"speedup": jumps["seconds"] / ours["seconds"], **rows}))


if __name__ == "__main__":
    main()
