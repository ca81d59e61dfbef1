"""States that come in as quimb objects."""

from typing import TYPE_CHECKING

import numpy as np

from clik_hpc._errors import InputError
from clik_hpc.models.generator import Generator
from clik_hpc.mps.bridge import from_quimb
from clik_hpc.mps.state import MPS

if TYPE_CHECKING:
    from quimb.tensor import MatrixProductState


def sector_parts(state: "MatrixProductState", generator: Generator, *, adjoints: bool) -> list[MPS]:
    """The state's part in each listed sector; with `adjoints`, also in those that ρ → ρ† takes them to."""
    charges = [sector.charge for sector in generator.sectors]
    if adjoints:
        charges += [tuple((generator.dagger_charges @ np.array(q, np.int64)).tolist()) for q in charges]
    parts, refusals = [], []
    for charge in dict.fromkeys(charges):
        try:
            parts.append(from_quimb(state, generator.mpo, charge))
        except InputError as refusal:
            refusals.append(refusal)
    if not parts:
        raise refusals[0]
    return parts
