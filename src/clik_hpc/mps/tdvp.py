"""One-site TDVP with subspace expansion, for any generator and complex time."""

import numpy as np

from clik_hpc.mps.basis import extend
from clik_hpc.mps.canonical import (
    Guide,
    GuideWalk,
    Truncation,
    normalised,
    reversed_canonical,
    truncate_forwards,
)
from clik_hpc.mps.exponential import Exponential
from clik_hpc.mps.mpo import MPO
from clik_hpc.mps.norms import local_scale
from clik_hpc.mps.operator import Action, Environment, LeftHalf, bond_action, directions
from clik_hpc.mps.sector import rooms
from clik_hpc.mps.state import MPS
from clik_hpc.mps.tensor import Tensor


def precision(mpo: MPO, charge: tuple[int, ...], tolerance: float) -> type:
    """Of the products with the generator. Single precision takes half the time and half the memory."""
    single = tolerance >= 2.9e-6 and 1e-10 < local_scale(mpo, charge) < 1e12
    return np.complex64 if single else np.complex128


class TDVP:
    """A state under dψ/dz = Aψ, kept at norm 1.

    The tensors ahead of the centre wait on a stack, flipped, with their environments. A sweep moves them to
    the stack behind it, and the next sweep is the same code with the two stacks exchanged.
    """

    def __init__(
        self,
        mpo: MPO,
        state: MPS,
        truncation: Truncation,
        *,
        tolerance: float = 1e-6,
        guide: Guide | None = None,
        expand: bool = True,
        seed: int | list[int] = 0,
    ) -> None:
        self._group, self._truncation, self._guide, self.expand = state.group, truncation, guide, expand
        self._directions, self._rooms = directions(mpo), rooms(mpo, state.charge)
        self._dtype = precision(mpo, state.charge, tolerance)
        # The backward substep amplifies what error the forward one leaves in fast modes, a thousandfold.
        self._forwards = Exponential(min(tolerance, 1e-6), self._dtype)
        self._backwards = Exponential(tolerance, self._dtype)
        self._random = np.random.default_rng(seed)
        self.discarded_weight = 0.0
        """Summed over the bonds, in the step that lost most."""
        self.saturated = False
        """Whether the limit on the bond dimension bound in the last step."""
        backward, self.log_norm = reversed_canonical(state)
        *self._ahead, last = reversed_canonical(backward)[0].tensors
        self._centre, self._backward = last.flipped(), True
        self._environments: list[Environment] = []
        self._sweep(0, prepared=False)

    @property
    def strain(self) -> float:
        """The last step's products for each digit, in its hardest backward substep."""
        return self._backwards.most / -np.log10(self._backwards.tolerance)

    def step(self, dz: complex) -> None:
        """Advance by dz, to second order."""
        self.saturated, self._backwards.most = False, 0
        self.discarded_weight = max(self.discarded_weight, self._sweep(dz / 2) + self._sweep(dz / 2))

    def first_step(self, dz: complex) -> None:
        """Advance by dz in five growing steps, so that narrow bonds can widen before they matter."""
        for part in (1e-4, 1e-2, 0.0524, 0.1875, 0.75):
            self.step(dz * part)

    def state(self) -> MPS:
        """The present state, without the directions that only the expansion added."""
        tensors, _ = truncate_forwards(self._ahead, self._centre, self._truncation, self._guide)
        return MPS.of(self._group, tensors)

    def _sweep(self, dz: complex, prepared: bool = True) -> float:
        direction = self._directions[self._backward]
        before = [direction.edge(self._centre.left, self._dtype)]
        behind, centre, discarded = [], self._centre, 0.0
        walk = GuideWalk(self._guide, self._backward)
        for j, site in enumerate(direction.sites):
            if prepared:
                after = self._environments.pop()
                half = LeftHalf(before[-1], site, centre)
                centre = self._evolved(self._forwards, half.action(after, centre), centre, dz)
            if not self._ahead:
                break
            basis, lost, saturated = self._truncation.basis(centre, walk.held())
            discarded, self.saturated = discarded + lost, self.saturated or saturated
            if prepared and self.expand:
                basis = self._expanded(basis, half, centre, j, abs(dz))
            walk.advance(basis)
            behind.append(basis)
            before.append(LeftHalf(before[-1], site, basis).grown(basis))
            matrix = self._renormalised(centre.in_basis(basis))
            if prepared:
                matrix = self._evolved(self._backwards, bond_action(before[-1], after, matrix), matrix, -dz)
            centre = self._ahead.pop().after(matrix)
        self._ahead, self._environments, self._centre = behind, before, centre.flipped()
        self._backward = not self._backward
        return discarded

    def _evolved(self, exponential: Exponential, act: Action, tensor: Tensor, dz: complex) -> Tensor:
        data, growth = exponential(act, tensor.data, dz)
        self.log_norm += growth
        return tensor.holding(data)

    def _renormalised(self, tensor: Tensor) -> Tensor:
        tensor, growth = normalised(tensor)
        self.log_norm += growth
        return tensor

    def _expanded(self, basis: Tensor, half: LeftHalf, centre: Tensor, j: int, duration: float) -> Tensor:
        """Add the directions that the generator feeds most, found from a random sketch of two sites."""
        length, kept = len(self._rooms) - 1, int(basis.right[1].sum())
        budget = max(min(self._truncation.bond_dimension // 6, kept), 4)
        room = self._rooms[length - 1 - j if self._backward else j + 1]
        shares = np.zeros(len(room.keys), np.int64)
        shares[np.searchsorted(room.keys, basis.right[0])] = basis.right[1]
        widths = np.minimum(
            2 + (1.3 * budget / kept * shares).astype(np.int64), np.minimum(room.left, room.right)
        )
        bond = np.array([room.keys, widths], np.int64)
        following, site = self._ahead[-1], self._directions[not self._backward].sites[length - 2 - j]
        probe = Tensor.zeros(following.left, following.leg, bond)
        probe = probe.holding(self._noise(widths, np.diff(probe.table[1, :, -1], prepend=0)))
        sketch = LeftHalf(self._environments[-1], site, following).grown(probe)
        if len(self._directions[self._backward].sites[j].after.passing):
            # Two sites cannot see a term that passes over the next, so such terms are probed blindly.
            sketch.data[:] += 0.2 * self._noise(widths, sketch.table[0, :, -1] * bond[1])
        floor = (0.3 * self._truncation.cutoff / duration) ** 2
        return extend(basis, half.closed(centre, sketch), budget, max(floor, 1e-14)).basis

    def _noise(self, widths: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """Random numbers for each sector, scaled so that a sketch of that width keeps norms."""
        uniform = self._random.random(2 * sizes.sum()) - 0.5
        return uniform.view(np.complex128) * np.repeat(np.sqrt(6 / widths), sizes)
