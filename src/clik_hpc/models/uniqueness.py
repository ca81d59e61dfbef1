"""What the operators alone prove about the number of steady states."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from clik_hpc.models.model import Model


def prove_uniqueness(model: "Model") -> bool | None:
    """False where a conserved total or parity is left open: each of its values has a steady state."""
    return False if model.symmetry.unfixed or model.symmetry.strong_parities else None
