"""A weighted count of jumps, and its tilted generator 𝓛(s) = 𝓛 + Σ_w (e^(sw) − 1) Σ J ρ J†."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from clik_hpc._errors import InputError
from clik_hpc.models.algebra.dense import is_whole
from clik_hpc.models.compile.compress import compile_mpo
from clik_hpc.models.physics.dissipators import Pair
from clik_hpc.models.physics.lindbladian import jump_terms
from clik_hpc.models.physics.numbers import PARTICLES
from clik_hpc.models.physics.symmetries import Invariance
from clik_hpc.mps.tensors.mpo import MPO
from clik_hpc.mps.tensors.sums import summed

if TYPE_CHECKING:
    from clik_hpc.models.model import Model


@dataclass(frozen=True, eq=False)
class Counted:
    """For each weight w but 0, the map Σ J ρ J† over the jumps that have it."""

    weights: tuple[float, ...]
    jumps: tuple[MPO, ...]
    mirror: bool
    """Whether each of them is mirror symmetric, and the generator too."""

    def tilted(self, generator: MPO, field: float) -> MPO:
        factors = (math.expm1(field * weight) for weight in self.weights)
        return summed([(1, generator), *zip(factors, self.jumps, strict=True)])

    def change(self, order: int) -> MPO:
        """The coefficient of s^order in 𝓛(s)."""
        factors = (weight**order / math.factorial(order) for weight in self.weights)
        return summed(list(zip(factors, self.jumps, strict=True)))


def grouped(model: "Model", weights: Sequence[float]) -> dict[float, list[Pair]]:
    """The jumps of each weight but 0."""
    jumps, rated = model.countable
    if not len(jumps) <= len(weights) <= len(jumps) + len(rated):
        further = f", and may take {len(rated)} more for the dissipators with no matrix of rates" * bool(
            rated
        )
        raise InputError(
            f"it takes one weight for each of the {len(jumps)} entries of model.jumps{further}; "
            f"this is a list of {len(weights)}"
        )
    groups: dict[float, list[Pair]] = defaultdict(list)
    for weight, pairs in zip(weights, jumps + rated, strict=False):
        acting = [pair for pair in pairs if all(is_whole(each) or model.chain.strings(each) for each in pair)]
        if weight and acting:
            groups[float(weight)] += acting
    if not groups:
        raise InputError("no jump that acts has a weight other than 0, so nothing is counted")
    return groups


def counted(model: "Model", weights: Sequence[float]) -> Counted:
    symmetry, groups, mpos = model.symmetry, grouped(model, weights), []
    kept = {f"total of {number.name}": number.rotation for number in symmetry.weak}
    kept |= {"parity of the total of n": PARTICLES.parity} if symmetry.has_parity else {}
    mirror = symmetry.mirror
    for weight, pairs in groups.items():
        terms = jump_terms(model.chain, model.layout, pairs)
        invariance = Invariance(terms, model.layout.sites)
        for name, angles in kept.items():
            if not invariance.weak(angles):
                raise InputError(
                    f"the jumps of weight {weight:g} break a symmetry that the model has as a whole, and "
                    f"that the solver relies on: the weak conservation of the {name}. Give the same weight "
                    "to the jumps that restore it together"
                )
        mirror = mirror and invariance.mirror()
        mpos.append(compile_mpo(terms, symmetry))
    return Counted(tuple(groups), tuple(mpos), mirror)
