"""The `[solver]` table."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

Angle = Annotated[float, Field(gt=-1.5, lt=1.5)]


class Solver(BaseModel):
    """What is wanted, and bounds or overrides for what is otherwise chosen automatically."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    modes: int = Field(1, ge=0, le=200)
    """Slow modes wanted after the steady state."""
    tolerance: float = Field(1e-3, ge=1e-10, lt=1)
    """Relative to |Re λ| for eigenvalues, absolute for observables."""
    relative_tolerance: float | None = Field(None, ge=1e-10, lt=1)
    """Of an array's largest magnitude. It replaces `tolerance` for every array but the eigenvalues."""
    recipe: Literal["auto", "paper"] = "auto"
    sectors: tuple[int, ...] | None = None
    """Differences between the ket's and the bra's total to search."""
    search: bool = True
    """Whether to show that no slower mode hides."""
    follow: str | None = None
    """A key of [scan], along which each point starts from what those before it have learnt."""
    seed: int = Field(0, ge=0, lt=2**63)
    max_bond_dimension: int = Field(1536, ge=2, le=100_000)
    max_time: float | None = Field(None, gt=0)
    """The longest evolution time T."""
    max_wall_time: float | None = Field(None, gt=0)
    """Seconds, for one invocation."""
    bond_dimension: int | None = Field(None, ge=2, le=100_000)
    """End at this χ, whatever the tolerance needs."""
    time_step: float | None = Field(None, gt=0)
    sample_interval: float | None = Field(None, gt=0)
    """The time between stored states, the paper's δt."""
    angles: tuple[Angle, ...] | None = Field(None, max_length=16)
    """Complex contours z = t exp(−iα)."""
    target: tuple[float, float] | None = None
    """(re, im): also list the modes nearest to this point."""
    target_modes: int = Field(1, ge=1, le=50)

    def for_exact(self) -> dict[str, Any]:
        """The keys that exact diagonalisation takes."""
        return self.model_dump(
            include={"modes", "tolerance", "relative_tolerance", "sectors", "target", "target_modes"}
        )

    def is_as_strict(self, other: "Solver") -> bool:
        """Whether what has met these tolerances has also met the other's."""
        own, others = self.relative_tolerance, other.relative_tolerance
        arrays = own == others if own is None or others is None else own <= others
        return arrays and self.tolerance <= other.tolerance
