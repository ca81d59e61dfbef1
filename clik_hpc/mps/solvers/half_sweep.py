"""A sweep of half a mirror-symmetric chain, with the other half as its image.

A state that is even or odd under the mirror has, right of the middle, the images of the bases that it has
left of it. So only the left half and the middle site need local updates:

    ──A₁──A₂──[ centre ]──Ā₂──Ā₁──
      │   │       │       │   │

A pass goes from the left end to the middle. There the centre is projected on the images of the new bases,
which takes from the right half the error that the pass took from the left. The pass back starts from there.
"""

from collections.abc import Sequence

import numpy as np

from clik_hpc.mps.algorithms.canonical import normalised
from clik_hpc.mps.algorithms.contract import bond_overlaps
from clik_hpc.mps.solvers.sweep import LocalUpdate, Sweep
from clik_hpc.mps.tensors.state import MPS
from clik_hpc.mps.tensors.tensor import Tensor

_UNLIKE = 0.01
"""The weight that a state may lose on the images. One that loses more is far from settled, or has gathered
in one half, and gains more from a sweep of the whole chain."""


class HalfSweep(Sweep):
    """The operators and the protected state must be even under the mirror. It needs three sites or more."""

    halved = True
    _images: Sequence[Tensor] = ()

    def run(self, update: LocalUpdate, expansion_floor: float | None) -> float:
        """The discarded weight and the lost overlap are those of the whole chain."""
        given, self._images = self._images, ()
        discarded = self._pass(update, expansion_floor, given)
        bonds = (self._length - 1) / (self._length // 2) if self.halved else 1
        self.lost_overlap *= bonds
        return discarded * bonds

    def _turned_early(self, behind: list[Tensor], centres: list[Tensor]) -> list[Tensor] | None:
        if self._backward or not self.halved or len(behind) != self._length // 2:
            return None
        reflected = MPS.of(self._group, behind[: len(self._ahead)]).mirrored(self._end)
        images = [tensor.flipped() for tensor in reflected.tensors][::-1]
        overlap = bond_overlaps(images, self._ahead)
        projected = [centre.times(overlap) for centre in centres]
        if min(np.linalg.norm(centre.data) for centre in projected) ** 2 < 1 - _UNLIKE:
            self.halved = False
            self._environments = self._environments_ahead()
            return None
        self._images = images
        return [normalised(centre)[0] for centre in projected]
