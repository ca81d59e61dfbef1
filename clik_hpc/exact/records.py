"""What diagonalising one sector is asked for, and what it finds, in a form that can be stored."""

from clik_hpc._result import Record

LevelErrors = tuple[tuple[float, ...], ...]


class Demand(Record):
    """What is wanted of one sector."""

    modes: int
    """The slowest distinct ones, beside the steady state."""
    tolerance: float
    """Relative to |Re λ|."""
    relative_tolerance: float | None = None
    """Of the observables. It decides their flags, and `steady_error` what is done for them."""
    steady_error: float
    """The most by which the steady state may err, in the trace norm."""
    target: tuple[float, float] | None = None
    target_modes: int = 1
    edge: float | None = None
    """The decay rate that other sectors have set for the last mode wanted. No faster one is needed."""

    def steady_only(self) -> "Demand":
        """For a sector that is searched only for steady states."""
        return self.model_copy(update={"modes": 0, "target": None, "edge": None})

    def covers(self, other: "Demand") -> bool:
        near = other.target is None or (
            self.target == other.target and self.target_modes >= other.target_modes
        )
        accurate = self.tolerance <= other.tolerance and self.steady_error <= other.steady_error
        fast = self.edge is None or (other.edge is not None and self.edge >= other.edge)
        return self.modes >= other.modes and accurate and near and fast


class Eigenvalue(Record):
    """One value, or the mean of several that cannot be told apart."""

    re: float
    im: float
    error: float
    at_rounding: bool
    """Whether the error is as small as double precision makes it."""
    multiplicity: int
    mirror: int | None
    condition: float
    """The norm of the spectral projector."""
    exceptional: bool
    vector_error: float
    """Of the right and the left mode, relative to their norms."""
    counted: bool = False
    """Whether `multiplicity` is known to be all. Otherwise it is a lower bound."""
    hides_a_term: bool = False
    """Whether the error exceeds an entry of the generator, which might then set a rate within it."""
    vectors: int = 1
    """How many of its modes are kept."""

    @property
    def value(self) -> complex:
        return complex(self.re, self.im)

    @property
    def folded(self) -> complex:
        return complex(self.re, abs(self.im))

    @property
    def may_be_zero(self) -> bool:
        return abs(self.value) <= self.error


class SectorSpectrum(Record):
    """Of a conjugate pair within the sector, only the value with im > 0 is held."""

    label: int
    steady: Eigenvalue | None
    steady_error: float
    """In the trace norm, so that |Tr(O δρ)| is at most ‖O‖ times this."""
    level_errors: LevelErrors = ()
    """Under a faint drive: for each fused level of each site, the summed errors of the entries with it."""
    slow: tuple[Eigenvalue, ...]
    """A further steady state is one of these."""
    near: tuple[Eigenvalue, ...]
    """Those nearest to the target."""
    complete: bool
    """Whether the iteration settled, so that no wanted value is missing."""

    @property
    def errors(self) -> tuple[float, LevelErrors]:
        """Of the steady state."""
        return self.steady_error, self.level_errors
