"""The paper's recipe on the paper's own layout, with ket and bra on sites of their own, as the peers have it.

A bond between a ket and its bra holds less than one between fused sites, so the recipe needs a larger χ here.
Only the two branches of 𝓛 are run, from the recipe's warmed-up starts, with a long step.
"""

import numpy as np
from baselines import ANGLE, CUTOFF, EXACT, INTERVAL, LONG_STEP
from common import System, bose_hubbard
from records import kept

from clik_hpc.contract.problem import Problem
from clik_hpc.krylov.gram import orthonormaliser
from clik_hpc.mps.build import product_state
from clik_hpc.mps.canonical import Truncation
from clik_hpc.mps.combination import combination
from clik_hpc.mps.contract import element
from clik_hpc.mps.stepping import advance
from clik_hpc.mps.tdvp import TDVP
from clik_hpc.tasks.warm_up import WarmUp


def branch(length: int, system: System, traceless: bool, chi: int, intervals: int) -> list[tuple]:
    """Each sample, and whether it fills χ."""
    model, truncation = bose_hubbard(length), Truncation(chi, CUTOFF)
    *_, guess = WarmUp(Problem(model.generator()), "right", traceless, np.random.default_rng(0)).iterations()
    levels = np.eye(d := model.site_dimensions[0])
    terms = [
        (
            coefficient,
            product_state(system.mpo, levels[np.ravel(np.divmod(fused, d), "F")], system.start.charge),
        )
        for coefficient, fused in zip(guess.coefficients, guess.operators, strict=True)
        if abs(coefficient) > CUTOFF
    ]
    samples = [(combination(terms, truncation)[0], False)]
    engine = TDVP(system.mpo, samples[0][0], truncation, tolerance=1e-5)
    for k in range(intervals):
        advance(engine, INTERVAL * np.exp(-1j * ANGLE * traceless), LONG_STEP, None, k == 0, lambda: None)
        samples.append((engine.state(), engine.saturated))
    return samples


def slowest_modes(length: int, chi: int, decays: float) -> list[dict]:
    """For T · gap from 3 to `decays`: the Ritz value nearest the exact λ₂, and the work at full χ."""

    def measure() -> list[dict]:
        exact, system = EXACT[length], System.interleaved(bose_hubbard(length))
        first, last = (round(each / -exact.real / INTERVAL) for each in (3, decays))
        branches = [branch(length, system, traceless, chi, last) for traceless in (False, True)]
        states, full = zip(*(sample for pair in zip(*branches, strict=True) for sample in pair), strict=True)
        elements = np.array([[element(bra, system.mpo, ket) for ket in states] for bra in states])
        found = []
        for k in range(first, last + 1):
            count = 2 * (k + 1)
            basis = orthonormaliser(elements[:count, :count, 0], 1e-14)
            values = np.linalg.eigvals(basis.conj().T @ elements[:count, :count, 1] @ basis)
            value = min([*values, *values.conj()], key=lambda value: abs(value - exact))
            work = {"full_states": sum(full[:count]), "full_time": INTERVAL * sum(full[: count - 2])}
            found.append({"re": value.real, "im": value.imag, "time": k * INTERVAL, **work})
        return found

    return kept(f"gap/published-L{length}-chi{chi}-{decays:g}", measure)
