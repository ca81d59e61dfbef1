"""What each analysis returns. `Findings.model_dump` is `Result.analysis`."""

from typing import Any, Literal

from pydantic import Field

from clik_hpc._result import Curve, Observable, Record, Value


class LengthFit(Record):
    """|C(origin, origin + r)| = c₁ r^(−c₂) exp(−r/ξ) + c₃, fitted over `distances`."""

    origin: int
    distances: list[int]
    length: Value | None
    """ξ; None where the fit cannot tell 1/ξ from 0."""
    inverse_length: Value
    coefficients: tuple[float, float, float]
    exceeds_chain: bool
    """ξ > L: the chain is too short to show ξ, and acts as a condensate."""


class OccupationAt(Record):
    """N₀ as it stood at one time T."""

    time: float
    bond_dimension: int
    value: float


class Correlations(Record):
    """A correlation matrix of the steady state, and what follows from it."""

    matrix: Observable
    occupation: Value
    """N₀, the largest eigenvalue."""
    fit: LengthFit | None
    """None where too few entries exceed their errors for a fit of four parameters."""
    krylov_history: list[OccupationAt] = Field(default_factory=list)
    evolved_history: list[OccupationAt] = Field(default_factory=list)
    """N₀ of the state evolved in real time, with no Krylov space."""


class Ratios(Record):
    """The Mpemba speed-ups Re λ_j / Re λ₂, for j = 3, 4, …, counted with multiplicity."""

    ratios: list[Value]
    converged: list[bool]


class Overlaps(Record):
    """|⟨l_j|ρ⟩| and |⟨r_j|ρ⟩|, with ‖l_j‖ = ‖r_j‖ = 1: for each eigenvalue, the largest over its modes.

    An entry is None where some of those modes are not known.
    """

    left: list[Value | None]
    right: list[Value | None]
    converged: list[bool] = Field(default_factory=list)


class Sample(Record):
    """|⟨l_j|ρ⟩| over a family of states, for each decaying mode."""

    mean: list[Value | None]
    deviation: list[float | None]
    """The standard deviation over the family."""


class SampledOverlaps(Record):
    """Mirror-symmetric against random product states."""

    samples: int
    kind: Literal["fock", "superposition"]
    symmetric: Sample
    random: Sample


class Relaxation(Record):
    """An observable's expectation in time. Lists run over times, then entries; None is no value."""

    observable: str = ""
    state: str = ""
    times: list[float]
    shape: tuple[int, ...]
    re: list[list[float | None]]
    im: list[list[float | None]]
    error: list[list[float | None]]
    """From all causes, `omitted` among them."""
    omitted: list[float | None]
    """The bound on the modes that were not computed; 0 where the state was evolved exactly."""
    converged: list[bool] = Field(default_factory=list)
    axes: list[str] = Field(default_factory=list)
    indices: list[list[int]] = Field(default_factory=list)
    sites: list[int] | None = None
    """These three name the entries, as those of an observable do."""


class ModeExpectations(Record):
    """Tr(O r_j) for each mode: Tr r₁ = 1, and otherwise ‖r_j‖ = 1 with the largest entry positive."""

    modes: list[Observable | None]


class Distances(Record):
    """The sine of the angle between each mode and the exact eigenspace, and the eigenvalue's true error."""

    time: float
    bond_dimension: int
    eigenvalue: list[float]
    right: list[float | None]
    left: list[float | None]


class ExactDistance(Record):
    """The distances at the end of the run, and after its earlier rounds."""

    final: Distances
    history: list[Distances] = Field(default_factory=list)


class Findings(Record):
    """All that an `[analysis]` table asked for."""

    correlations: dict[str, Correlations] = Field(default_factory=dict)
    mpemba: Ratios | None = None
    overlaps: dict[str, Overlaps] = Field(default_factory=dict)
    sampled_overlaps: SampledOverlaps | None = None
    relaxation: list[Relaxation] = Field(default_factory=list)
    mode_expectations: dict[str, ModeExpectations] = Field(default_factory=dict)
    exact_distance: ExactDistance | None = None
    skipped: list[str] = Field(default_factory=list)
    """What could not be computed from this run, and why."""


class Average(Record):
    """The mean over samples. Each error is the standard error, plus the mean error of the runs."""

    parameters: dict[str, Any]
    """Those that the samples share; in a campaign, the other scanned ones."""
    samples: int
    """How many have a result."""
    converged: bool
    """Whether there are several samples, and every one has converged."""
    gap: Value | None
    observables: dict[str, Observable]
    derived: dict[str, Observable]
    """The mean of each sample's own value, and not the function of the means."""
    curves: dict[str, Curve]
    """As in `Result.curves`, such as "evolution.observables.density"."""
    notes: list[str]


class GapPoint(Record):
    size: float
    gap: Value | None
    status: Literal["fitted", "not chosen", "unconverged", "no gap", "missing"]

    @property
    def value(self) -> Value | None:
        return self.gap


class ObservablePoint(Record):
    size: float
    value: Value | None
    status: Literal["fitted", "not chosen", "unconverged", "zero", "missing"]


class LocalExponent(Record):
    """−Δ ln |value| / Δ ln L between two neighbouring converged sizes."""

    sizes: tuple[float, float]
    exponent: Value


class PowerLaw(Record):
    """value = prefactor / L^exponent, for one combination of the other scanned parameters."""

    parameters: dict[str, Any]
    size: str
    """The name of the parameter L."""
    power_law: bool | None = None
    """Whether one power fits the values within their errors; None with fewer than three sizes in the fit."""
    local_exponents: list[LocalExponent]
    trend: str = ""
    """Of the local exponents: "level", "rising", "falling", "rising, then falling", …, or "irregular"."""
    exponent: Value | None = None
    """Where no single power fits, an average, with an error that reaches each of its local exponents."""
    prefactor: Value | None = None
    reduced_chi_squared: float | None = None
    note: str = ""


class GapFit(PowerLaw):
    """The gap against the size."""

    points: list[GapPoint]


class ObservableFit(PowerLaw):
    """An observable or a derived value against the size. The prefactor has its sign."""

    name: str
    fitted: str
    """What of it is fitted: "NAME", "mean of NAME" for an array, and "|…|" of either if that is complex."""
    points: list[ObservablePoint]


Fit = GapFit | ObservableFit
