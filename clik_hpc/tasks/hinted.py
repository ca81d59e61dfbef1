"""The states with which sweeps take up a mode of the point before."""

import numpy as np

from clik_hpc.contract.gauge import Gauge, is_turned
from clik_hpc.contract.hint import Hint
from clik_hpc.contract.problem import Problem
from clik_hpc.contract.work import SIDES, Guess, Sweeps
from clik_hpc.mps.algorithms.canonical import Truncation
from clik_hpc.mps.algorithms.combination import combination
from clik_hpc.mps.tensors.state import MPS
from clik_hpc.tasks import starts
from clik_hpc.tasks.gauges import regauged
from clik_hpc.tasks.images import image

MIRROR = 2
"""The image, numbered as in `Term`."""


def sides_of(hint: Hint, gauge: Gauge) -> list[MPS]:
    """In that gauge. Between diagonal gauges they stay as they are, since a mode tilts as its gauge does."""
    if hint.gauge and not is_turned(gauge):
        return list(hint.sides)
    return [regauged(state, side, hint.gauge, gauge) for state, side in zip(hint.sides, SIDES, strict=False)]


def hinted_start(problem: Problem, sweeps: Sweeps, guess: Guess) -> list[MPS]:
    """The hint's own states; or the start of a search, in the mode's parity."""
    hints = problem.hints[guess.hint :]
    if hints and hints[0].sides and hints[0].sector == sweeps.sector:
        return sides_of(hints[0], sweeps.gauge)
    random = np.random.default_rng([sweeps.seed, guess.mode])
    wave = starts.seeded_wave(problem, sweeps.gauge, sweeps.sector, random)
    mirrored = [(guess.parity, image(problem, wave, MIRROR))] if guess.parity else []
    return [combination([(1, wave), *mirrored], Truncation(sweeps.bond_dimension, sweeps.cutoff))[0]]
