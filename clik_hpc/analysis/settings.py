"""The `[analysis]` table."""

from typing import Annotated, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from clik_hpc.models.states import Pattern


class _Strict(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Curve(_Strict):
    """One relaxation curve."""

    observable: str
    state: str
    until: float | None = Field(None, gt=0)
    """The last time; by default five times the inverse gap."""
    points: int = Field(101, ge=2, le=10_000)


class Analysis(_Strict):
    """What to derive from the modes. Observables go by their names in `[observables]`."""

    states: dict[str, Pattern] = {}
    """Named product states. Each gets its overlaps with the left and right modes."""
    correlations: tuple[str, ...] = ()
    """Observables with two free indices: N₀ and the correlation length."""
    mode_expectations: tuple[str, ...] = ()
    relaxation: tuple[Curve, ...] = ()
    mpemba: bool = False
    sampled_overlaps: int = Field(0, ge=0, le=10_000)
    """How many mirror-symmetric product states to draw, and as many random ones."""
    exact_distance: bool = False
    seed: int = Field(0, ge=0, lt=2**63)
    size_parameter: str = "L"
    """In a campaign, the scanned parameter that the gap is fitted against."""
    fit_sizes: tuple[Annotated[float, Field(gt=0)], ...] | None = None
    """The sizes that enter that fit; by default all."""
    fit: tuple[str, ...] = ()
    """The observables and derived values whose fits against the size are shown."""

    @model_validator(mode="after")
    def _curves_name_states(self) -> Self:
        for curve in self.relaxation:
            if curve.state not in self.states:
                known = ", ".join(map(repr, self.states)) or "none"
                raise ValueError(f"relaxation names the state {curve.state!r}; analysis.states has {known}")
        return self
