"""What a run reports. `Result.model_dump(mode="json")` is the output of `--json`."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

Numbers = float | list[float] | list[list[float]]


class Record(BaseModel):
    """An immutable, JSON-ready value. All numbers in it are finite."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Value(Record):
    """A real number and the estimate of its distance from the exact one."""

    value: float
    error: float


class Mode(Record):
    """An eigenvalue λ of the generator; of a complex pair, the one with `im` ≥ 0."""

    re: float
    im: float
    error: float
    converged: bool
    sector: int = 0
    """The ket's conserved total minus the bra's."""
    mirror: int | None = None
    """+1 or −1 where the model is mirror symmetric."""
    condition_number: float | None = None
    """‖l‖‖r‖ / |⟨l|r⟩|."""
    exceptional: bool = False
    """Whether the eigenvalue is defective, or too near that to tell."""

    @property
    def eigenvalue(self) -> complex:
        return complex(self.re, self.im)


class Observable(Record):
    """Steady-state expectation values: a number, a list or a nested list, by the count of free indices."""

    re: Numbers
    im: Numbers
    error: Numbers
    converged: bool = True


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


class Result(Record):
    """The steady state, the gap and the slow modes of one model."""

    converged: bool
    unique_steady_state: bool
    gap: Value | None
    modes: list[Mode]
    observables: dict[str, Observable] = {}
    method: Literal["auto", "paper", "exact"] = "auto"
    sectors: list[int] = [0]
    """The sectors that were searched."""
    notes: list[str] = []
    """Several steady states, undamped modes, exceptional points; and what to raise if unconverged."""
    time: float | None = None
    bond_dimension: int | None = None
    effective_bond_dimension: int | None = None
    """The paper's χ_eff: the sum of the bond dimensions of the states that span the right space."""
    fidelity: Fidelity | None = None
    convergence: list[Checkpoint] = []
    branches: list[Trajectory] = []
    analysis: dict[str, Any] = {}
    """What the job's `[analysis]` table asked for."""
    parameters: dict[str, Any] = {}
