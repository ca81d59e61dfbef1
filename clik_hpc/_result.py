"""What a run reports. `Result.model_dump(mode="json")` is the output of `--json`."""

from collections.abc import Iterable, Iterator
from numbers import Number
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

from clik_hpc._digits import with_error
from clik_hpc._numeric import Numeric

Numbers = float | list[float] | list[list[float]] | list[list[list[float]]]


class Record(BaseModel):
    """An immutable, JSON-ready value. All numbers in it are finite."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Value(Numeric, Record):
    """A real number and the estimate of its distance from the exact one. It acts as that number.

    Example:
        >>> gap = Value(value=0.293, error=0.0004)
        >>> print(gap, f"{1 / gap:.2f}", gap < 0.3)
        0.2930 ± 0.0004 3.41 True
    """

    value: float
    error: float

    def _plain(self) -> float:
        return self.value

    def __str__(self) -> str:
        return with_error(self.value, self.error, padded=False)

    def __eq__(self, other: object) -> bool:
        return self.value == other if isinstance(other, Number) else super().__eq__(other)

    def __hash__(self) -> int:
        return hash(self.value)


class Mode(Record):
    """An eigenvalue λ of the generator; of a complex pair, the one with `im` ≥ 0."""

    re: float
    im: float
    error: float
    converged: bool
    sector: int = 0
    """The ket's conserved total minus the bra's; with several numbers, see `Result.sector_differences`."""
    mirror: int | None = None
    """+1 or −1 where the model is mirror symmetric."""
    condition_number: float | None = None
    """‖l‖‖r‖ / |⟨l|r⟩|."""
    exceptional: bool = False
    """Whether the eigenvalue is defective, or too near that to tell."""
    multiplicity: int | None = None
    """How many modes share this eigenvalue; None where they were not counted."""

    @property
    def eigenvalue(self) -> complex:
        return complex(self.re, self.im)


class Observable(Numeric, Record):
    """Steady-state expectation values: a number, a list or a nested list, by the count of free indices.

    It acts as the array of those values, which is real if the operators are Hermitian.

    Example:
        >>> z = Observable(re=[0.5, -0.25], im=[0.0, 0.0], error=[1e-4, 1e-4], converged=True, hermitian=True)
        >>> print(z[-1], 2 * z)
        -0.25 [ 1.  -0.5]
    """

    re: Numbers
    im: Numbers
    error: Numbers
    converged: bool
    axes: list[str] = []
    """The name of each axis: its free index, or "entry" or "row" for the place in a list."""
    indices: list[list[int]] = []
    """For each entry, in row-major order, its value on each axis."""
    sites: list[int] | None = None
    """For each entry its site, if each acts on one."""
    hermitian: bool = False

    def _plain(self) -> Any:
        import numpy as np  # here, so that the command starts quickly

        values = np.array(self.re) if self.hermitian else np.array(self.re) + 1j * np.array(self.im)
        return values if values.ndim else values.item()

    @property
    def shape(self) -> tuple[int, ...]:
        return self.__array__().shape

    def __getitem__(self, index: Any) -> Any:
        return self.__array__()[index]

    def __len__(self) -> int:
        return len(self.__array__())

    def __iter__(self) -> Any:
        return iter(self.__array__())

    def __str__(self) -> str:
        if isinstance(self.re, float) and isinstance(self.error, float) and self.hermitian:
            return with_error(self.re, self.error, padded=False)
        import numpy as np

        return f"{self._plain()} ± {np.max(self.error):.2g}"


class Curve(Observable):
    """Values whose first axis runs over `points`. `axes`, `indices` and `sites` describe the other axes."""

    along: str
    """What the points are, such as "time"."""
    points: list[float]

    def at(self, row: int) -> Observable:
        """The values at one of the points."""
        whole = {name: getattr(self, name) for name in Observable.model_fields}
        return Observable(**whole | {name: whole[name][row] for name in ("re", "im", "error")})


def arrays_in(found: Any, place: str = "") -> dict[str, Observable]:
    """Each array in a record or a dictionary, by its place in the JSON."""
    if isinstance(found, Observable):
        return {place: found}
    inner = dict(found) if isinstance(found, Record | dict) else {}
    places = {f"{place}.{key}" if place else key: value for key, value in inner.items()}
    return {own: array for key, value in places.items() for own, array in arrays_in(value, key).items()}


def with_arrays(found: Any, arrays: Iterable[Observable]) -> Any:
    """The same with these arrays, in the order of `arrays_in`."""

    def changed(value: Any, new: Iterator[Observable]) -> Any:
        if isinstance(value, Observable):
            return next(new)
        if isinstance(value, Record):
            return value.model_copy(update=changed(dict(value), new))
        return {key: changed(own, new) for key, own in value.items()} if isinstance(value, dict) else value

    return changed(found, iter(arrays))


class Evolved(Record):
    """Tr(O ρ(t)) for each observable, with time as the first axis."""

    times: list[float]
    observables: dict[str, Curve]
    derived: dict[str, Curve] = {}
    converged_until: float | None
    """The last of the times up to which all values meet the tolerance."""


class Statistics(Record):
    """Of one weighted count of jumps. What was not asked for is None."""

    cumulants: Curve | None = None
    """θ′(0), θ″(0), …: the mean current, its noise, and so on."""
    generating_function: Curve | None = None
    """θ(s) at each field."""


class Terms(Record):
    """One entry of a model's Hamiltonian, jumps, dissipators or baths, as it was expanded."""

    place: str
    written: str
    kind: str
    """What `count` counts: "term", "jump", "operator" or "bath"."""
    count: int
    sites: str
    """Those that it covers, such as 0–3, 7."""
    expanded: list[str]
    """One line for each; of many, the first and the last few."""

    @property
    def extent(self) -> str:
        """3 terms on sites 0–3."""
        where = f" on site{'s' * (not self.sites.isdigit())} {self.sites}" * bool(self.sites)
        return f"{self.count:,} {self.kind}{'s' * (self.count != 1)}{where}"


class Fidelity(Record):
    """The paper's bounds on |⟨ρ|ρ_exact⟩|², with singular values of 𝓛 that are themselves estimates."""

    variance: float
    """⟨𝓛†𝓛⟩ in the normalised steady state."""
    lower: float | None
    upper: float


class Checkpoint(Record):
    """The slow spectrum as it stood at one time T and bond dimension χ."""

    time: float
    bond_dimension: int
    states: int
    eigenvalues: list[tuple[float, float]]
    """(re, im), in the order of `Result.modes`."""


class Trajectory(Record):
    """One branch's bond dimension and discarded weight, at each stored state."""

    name: str
    side: Literal["right", "left"]
    angle: float
    time: list[float]
    bond_dimension: list[int]
    discarded_weight: list[float]


class SweepRecord(Record):
    """One mode, after each of the sweeps that refined it."""

    mode: int | None
    """Its place in `Result.modes`; None for one that proved faster than those asked for."""
    sector: int
    eigenvalues: list[tuple[float, float]]
    bond_dimension: list[int]
    discarded_weight: list[float]
    residual: list[float]
    """‖(𝓛 − λ) r‖ within a site's bases, or that of the left side if it is larger."""


class Cut(Record):
    """A boson's `max_occupation` or a bath's `depth`, as it was solved. Each error covers its effect."""

    value: int | list[int]
    """As a job would give it: one number, or one for each boson or exponent."""
    chosen: bool
    """Whether the run chose it."""
    too_low: bool = False
    """Whether its effect misses the tolerance, or could not be shown to meet it."""

    def __str__(self) -> str:
        return f"{self.value} ({'chosen' if self.chosen else 'given'}{', too low' * self.too_low})"


class Result(Record):
    """The steady state, the gap and the slow modes of one model."""

    converged: bool
    unique_steady_state: bool | None
    """None where a second steady state was neither found nor excluded."""
    gap: Value | None
    modes: list[Mode]
    observables: dict[str, Observable] = {}
    derived: dict[str, Observable] = {}
    """The job's `[derived]` table: functions of the observables, entry by entry."""
    method: Literal["auto", "paper", "exact"] = "auto"
    sectors: list[int] = [0]
    """The sectors that were searched, or excluded by a bound."""
    searched: bool = True
    """False if `solver.search` left out the search for a slower mode."""
    followed: bool = False
    """Whether its sweeps started from what the point before had learnt, by `solver.follow`."""
    notes: list[str] = []
    """Several steady states, undamped modes, exceptional points; and what to raise if unconverged."""
    time: float | None = None
    bond_dimension: int | None = None
    effective_bond_dimension: int | None = None
    """The paper's χ_eff: the sum of the bond dimensions of the states that span the right space."""
    fidelity: Fidelity | None = None
    convergence: list[Checkpoint] = []
    branches: list[Trajectory] = []
    sweeps: list[SweepRecord] = []
    evolution: Evolved | None = None
    two_time: dict[str, Curve] = {}
    spectra: dict[str, Curve] = {}
    counting: dict[str, Statistics] = {}
    analysis: dict[str, Any] = {}
    """What the job's `[analysis]` table asked for."""
    parameters: dict[str, Any] = {}
    warnings: list[str] = []
    """What in the job is valid, and probably not what was meant."""
    terms: list[Terms] = []
    """The model as it was solved."""
    top_level_weight: Observable | None = None
    """For each boson that is cut, the steady state's weight in its highest level."""
    sector_differences: dict[int, dict[str, int]] = {}
    """For each sector, the ket's total minus the bra's of each number, unless that number is just n."""
    cuts: dict[str, Cut] = {}
    """By its place, such as "model.max_occupation", each cut that is an approximation."""
    state_error_from_cuts: float = 0.0
    """The relative change of the steady state that higher cuts would make, as single sites show it."""

    @property
    def curves(self) -> dict[str, Curve]:
        """The answers to the further questions.

        Returns:
            Each by its place in the JSON, such as "evolution.observables.density".
        """
        return {place: array for place, array in arrays_in(self).items() if isinstance(array, Curve)}

    @property
    def eigenvalues(self) -> Any:
        """The eigenvalue of each of `modes`.

        Returns:
            A complex array, whose entry 0 is the steady state's.

        Example:
            >>> from clik_hpc import Model, solve_exact
            >>> solve_exact(Model("spin-1/2", 1, hamiltonian="Z[0]", jumps="Sm[0]")).eigenvalues.round(9)
            array([ 0. +0.j, -0.5+2.j])
        """
        import numpy as np

        return np.array([mode.eigenvalue for mode in self.modes], dtype=complex)
