"""States that come in as quimb objects."""

from typing import TYPE_CHECKING

from clik_hpc._errors import InputError
from clik_hpc.analysis.states import sector_labels
from clik_hpc.models.generator import Generator
from clik_hpc.mps.bridge import from_quimb
from clik_hpc.mps.state import MPS

if TYPE_CHECKING:
    from quimb.tensor import MatrixProductState


def sector_parts(state: "MatrixProductState", generator: Generator, *, adjoints: bool) -> list[MPS]:
    """The state's part in each listed sector; with `adjoints`, also in those that ρ → ρ† takes them to."""
    charges = list(sector_labels(generator)) if adjoints else [sector.charge for sector in generator.sectors]
    parts, refusals = [], []
    for charge in charges:
        try:
            parts.append(from_quimb(state, generator.mpo, charge))
        except InputError as refusal:
            refusals.append(refusal)
    if not parts:
        raise refusals[0]
    return parts
