"""Spins 1/2, each in a frame of its own. Turning a site changes no eigenvalue, but hides every charge."""

import numpy as np
from solvable import Solved

from clik_hpc import Model, op

LENGTHS = (6, 8, 9, 10, 12, 12, 16, 20, 24)
_MATRICES = {"Sm": [[0, 0], [1, 0]], "Sp": [[0, 1], [0, 0]], "n": [[1, 0], [0, 0]]}
_MATRICES |= {"X": [[0, 1], [1, 0]], "Y": [[0, -1j], [1j, 0]], "Z": [[1, 0], [0, -1]]}


class Spins:
    """`spins.Sm[k]` is the lowering operator in the frame of site k, and so for Sp, n, X, Y and Z.

    The frames are "plain", "flipped" on random sites, "tilted" all alike, or "rotated" each at random.
    """

    def __init__(self, rng, length, frames=("plain", "plain", "flipped", "tilted", "rotated")):
        self.length, self.frame = length, str(rng.choice(frames))
        rotations = np.linalg.qr(rng.normal(size=(length, 2, 2)) + 1j * rng.normal(size=(length, 2, 2)))[0]
        self._turns = {
            "plain": [np.eye(2)] * length,
            "flipped": [np.eye(2)[::step] for step in rng.choice([1, -1], length)],
            "tilted": [rotations[0]] * length,
            "rotated": rotations,
        }[self.frame]
        for name, matrix in _MATRICES.items():
            turned = [op(turn @ matrix @ turn.conj().T)[k] for k, turn in enumerate(self._turns)]
            setattr(self, name, turned)

    def hopping(self, a, b, amplitude=1.0):
        return (complex(amplitude) * self.Sp[a] * self.Sm[b]).plus_hc()

    def model(self, hamiltonian, jumps, **options):
        return Model("spin-1/2", self.length, hamiltonian=hamiltonian, jumps=jumps, **options)

    def emptied(self, model, modes, **known):
        """The answers for a model whose steady state is the vacuum of these frames."""
        density = np.array([abs(turn[0, 1]) ** 2 for turn in self._turns])
        return Solved(model, np.asarray(modes), {"density": "n[i]"}, {"density": density}, **known)
