"""The work that a recipe asks for, and what it is told back.

A run is a list of rounds. Each round names series of states to make (evolutions and sweeps) and blocks of
elements to compute. When all are done, the recipe reads them from a `Ledger` and plans the next. Every piece
of work is a pure function of its description and of stored states, so any process may do it, or do it again.
"""

from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Annotated, Any, Literal, Protocol

import numpy as np
from pydantic import BeforeValidator, Field, SerializeAsAny

from clik_hpc._result import Record, Result
from clik_hpc.contract.gauge import Gauge
from clik_hpc.contract.hint import Hint, Trend
from clik_hpc.exact.records import Demand, SectorSpectrum

if TYPE_CHECKING:
    from clik_hpc.contract.problem import Problem
    from clik_hpc.mps.tensors.state import MPS

Side = Literal["right", "left"]
SIDES: tuple[Side, Side] = ("right", "left")
StateId = tuple[str, int]
"""A series' name and a sample's number in it, from 0. See `mode_state` for a sample of several modes."""


def mode_state(node: StateId, number: int, side: Side) -> StateId:
    """One side of one mode, in a sample that holds several between shared isometries."""
    return f"{node[0]}:{2 * number + SIDES.index(side)}", node[1]


def node_of(state: StateId) -> StateId:
    """The stored sample that holds a state."""
    return state[0].partition(":")[0], state[1]


def member_of(state: StateId) -> int | None:
    """The state's index on its sample's open bond; None for a sample that is one state."""
    index = state[0].partition(":")[2]
    return int(index) if index else None


class Term(Record):
    """coefficient · image(state). Images: 0 the state, 1 its adjoint, 2 its mirror image, 3 both."""

    state: StateId
    image: int = 0
    coefficient: tuple[float, float]


class Start(Record):
    """How a branch gets its sample 0."""

    kind: Literal["identity", "conserved", "wave", "random", "physical", "traceless", "combination", "given"]
    number: int = 0
    """Tells starts of one kind apart."""
    terms: tuple[Term, ...] = ()
    """Of a combination: states of earlier rounds."""


class Series(Record):
    """Samples of which each follows from the one before. A later round may list it again with more."""

    name: str
    """Unique in the run, and safe as a file name."""
    sector: int
    samples: int
    bond_dimension: int
    reason: str = ""
    """Why the recipe planned it, for whoever studies a run."""

    @property
    def states(self) -> list[StateId]:
        """One for each node of the store."""
        return [(self.name, k) for k in range(self.samples)]

    @property
    def inputs(self) -> list[StateId]:
        """The samples of other series that this one reads."""
        return []

    @property
    def activity(self) -> str:
        """One word for what is done, as the dashboard shows it."""
        raise NotImplementedError

    @property
    def products(self) -> float:
        """Roughly how often a sample applies 𝓛 on each site. The costliest series start first."""
        raise NotImplementedError


class Branch(Series):
    """One evolution. Sample 0 is its start."""

    side: Side
    """Right: 𝓛. Left: 𝓛†."""
    start: Start
    interval: float
    time_step: float | None
    """None: exactly, in complete bond bases."""
    cutoff: float
    angle: float = 0.0
    origin: float = 0.0
    """The run's time T at sample 0."""
    seed: int = 0
    keep_trace: bool = True
    """Conserve the trace under truncation; on the left, also take the identity out of each sample."""
    adaptive: bool = False
    """Whether steps are shortened below `time_step` where stability needs it."""
    first_step: float | None = None
    """The step that an adaptive branch begins with, if not `time_step`."""
    gauge: Gauge = ()
    known: tuple[StateId, ...] | None = None
    """Of a search: the modes that are projected out of its samples when they are read."""
    repeated: tuple[tuple[float, float], ...] = ()
    """Of a search: eigenvalues with too many modes to sweep. Their Ritz vectors are projected out."""
    tests_step: bool = False
    """Whether its last sample measures the error of a step, which costs three more."""
    steady: bool = False
    """Whether it relaxes towards the steady state, for sweeps to start from."""

    @property
    def inputs(self) -> list[StateId]:
        return sorted({node_of(term.state) for term in self.start.terms})

    @property
    def activity(self) -> str:
        return f"evolve_{self.side}"

    @property
    def products(self) -> float:
        return 30 * max(self.interval / self.time_step if self.time_step else 1, 1)


class Guess(Record):
    """Where the sweeps for one mode start."""

    mode: int = 0
    """Tells a sector's modes apart, from round to round."""
    eigenvalue: tuple[float, float]
    """The first shift. For the steady state, the inverse of an implicit time step."""
    parity: int | None = None
    """Under the mirror."""
    exact: bool = False
    """Whether the first shift is an eigenvalue of the evolution with no jump, whose vectors are the start."""
    defective: bool = False
    """Whether that eigenvalue lies at an exceptional point."""
    rival: bool = False
    """Whether the first shift is faster than the modes wanted, so that it is only swept to be sure."""
    hint: int | None = None
    """The place in `Problem.hints` of what the point before foretells, if that is the start."""
    right: tuple[Term, ...] = ()
    left: tuple[Term, ...] = ()
    """A side with no terms starts as the other; with neither, both start as the identity."""
    error: float = 0.0
    """Of the eigenvalue, for a mode that is deflated."""


class Sweeps(Series):
    """Two-sided sweeps. A sample is one pass there and back, and holds both sides of each of its modes."""

    guesses: tuple[Guess, ...]
    deflated: tuple[Guess, ...] = ()
    """Slower modes, which the sweeps would otherwise slide to."""
    steady: bool = False
    """Whether the one mode is the steady state. Its left side is the trace, and is not stored."""
    check: bool = False
    """Whether it sweeps settled states at a smaller χ, only to show what truncation does to them."""
    follow: bool = True
    """Whether the shifts follow the eigenvalues. If not, the modes nearest to the first shifts are found."""
    held: bool = False
    """Whether shifts that follow still stay where they are, in this series."""
    damping: float = 0.4
    """Of the decay rate: how far to the right of λ the local problems are solved."""
    least_rate: float = 0.0
    """It stands in for a decay rate that is smaller."""
    regulator: float = 0.5
    """Of the damping: the penalty on the size of a local correction."""
    cutoff: float
    arnoldi_vectors: int
    """The most for one side of one mode on one site."""
    gauge: Gauge = ()
    seed: int = 0

    @property
    def inputs(self) -> list[StateId]:
        guesses = self.guesses + self.deflated
        return sorted({node_of(term.state) for guess in guesses for term in guess.right + guess.left})

    @property
    def activity(self) -> str:
        return "sweep"

    @property
    def products(self) -> float:
        return 2 * self.arnoldi_vectors * (1 if self.steady else 2 * len(self.guesses))


class Diagonalisation(Series):
    """One small sector's modes, from its sparse matrix. The one sample holds both sides of each."""

    demand: Demand

    @property
    def activity(self) -> str:
        return "diagonalise"

    @property
    def products(self) -> float:
        return 1


class Task(Protocol):
    """Makes the samples of one series."""

    def start(self) -> "tuple[MPS, SampleInfo]": ...

    def advance(self, state: "MPS", last: "SampleInfo", number: int) -> "tuple[MPS, SampleInfo]":
        """Sample `number`, from the one before."""
        ...


class Work(Series):
    """A further kind of series. It stands with its task in one file of `tasks`, which `KINDS` lists."""

    kind: str
    """Its key in `KINDS`, as the default of each subclass."""

    @property
    def end_time(self) -> float | None:
        """Of its last sample, if it runs in time."""
        return None

    def task(self, problem: "Problem", stored: "Samples", tick: Callable[[], None]) -> Task:
        raise NotImplementedError


KINDS = {
    "explicit": "Explicit",
    "perturb": "Perturb",
    "propagate": "Propagation",
    "regress": "Regression",
    "resolve": "Resolve",
    "settle": "Settling",
    "source": "Source",
    "tilt": "Tilt",
}
"""For each module of `tasks` that holds a kind of `Work`, the name of that class."""


def _as_its_kind(work: Any) -> Any:
    if not isinstance(work, dict):
        return work
    if (kind := work.get("kind")) not in KINDS:
        raise ValueError(f"no kind of work is named {kind!r}")
    return getattr(import_module(f"clik_hpc.tasks.{kind}"), KINDS[kind]).model_validate(work)


class Block(Record):
    """⟨bra|image(ket)⟩ and ⟨bra|𝓛|image(ket)⟩ for every bra, ket and image, all stored in one gauge.

    A pair of states has the same images in every block that holds it, so the pair alone is its key.
    """

    bras: tuple[StateId, ...]
    kets: tuple[StateId, ...]
    images: tuple[int, ...]


class Round(Record):
    """Series that are independent of each other, and the elements wanted among their states."""

    branches: tuple[Branch, ...] = ()
    sweeps: tuple[Sweeps, ...] = ()
    diagonalisations: tuple[Diagonalisation, ...] = ()
    others: tuple[Annotated[SerializeAsAny[Work], BeforeValidator(_as_its_kind)], ...] = ()
    blocks: tuple[Block, ...] = ()
    asked: "dict[str, Round]" = Field(default_factory=dict)
    """The part of each further question, by its key. The other fields are the recipe's own part."""

    @property
    def series(self) -> tuple[Series, ...]:
        asked = (series for part in self.asked.values() for series in part.series)
        return (*self.branches, *self.sweeps, *self.diagonalisations, *self.others, *asked)

    @property
    def all_blocks(self) -> tuple[Block, ...]:
        return (*self.blocks, *(block for part in self.asked.values() for block in part.blocks))

    def keeping(self, keys: Container[str], *, own: bool = True) -> "Round":
        """With the parts of these questions only, and with `own` that of the recipe."""
        asked = {key: part for key, part in self.asked.items() if key in keys}
        return (self if own else Round()).model_copy(update={"asked": asked})


def own_rounds(rounds: Sequence[Round]) -> list[Round]:
    """As the recipe of the steady state and the spectrum has planned them."""
    own = (work.keeping(()) if work.asked else work for work in rounds)
    return [work for work in own if work.series or work.blocks]


class SweptMode(Record):
    """What one pass of sweeps saw of a mode, in its gauge."""

    shift: tuple[float, float]
    """At its end."""
    spread: float
    """Of ⟨l|𝓛|r⟩ / ⟨l|r⟩ along the middle of the chain."""
    condition: float
    """‖l‖‖r‖ / |⟨l|r⟩|."""
    residuals: tuple[float, float]
    """‖(𝓛 − λ) r‖ and ‖(𝓛 − λ)† l‖ of unit vectors within one site's bases, as the pass met them."""
    unsolved: float
    """The share of the local problems that used all their Arnoldi vectors."""
    rounding: float = 0.0
    """Of a product with 𝓛 on a site, in the precision that the pass used."""
    balance: float = 1.0
    """2 √(w_r w_l) over the discarded weight: below 1 where truncation spares one side."""
    lost_overlap: float = 0.0
    """Σ |⟨δl|δr⟩| of the parts that were discarded from its two sides, over the bonds."""


class Diagonalised(Record):
    """A sample's modes are those of `spectrum` (steady, slow, near), then a last pair of random phases."""

    spectrum: SectorSpectrum
    norms: tuple[float, ...]
    """Of each member, where ⟨l|r⟩ = 1 and the steady state has trace 1."""
    variance: float | None
    second_singular_value: float | None
    """⟨𝓛†𝓛⟩ and an estimate of σ₂, in the steady state's sector."""


class SampleInfo(Record):
    """What is recorded beside each sample. States are stored with norm 1 in their gauge."""

    time: float
    bond_dimension: int
    discarded_weight: float
    """The largest of any step or pass since the sample before."""
    log_norm: float
    """Of the evolved start."""
    saturated: bool
    """Whether the limit on χ, and not the cutoff, set the truncation."""
    seconds: float
    time_step: float | None = None
    """The step that an adaptive branch goes on with."""
    step_error: float = 0.0
    """The weight that a step of that length puts in the wrong place. See `Branch.tests_step`."""
    gauge: Gauge = ()
    modes: tuple[SweptMode, ...] = ()
    diagonalised: Diagonalised | None = None
    found: dict[str, Any] = Field(default_factory=dict)
    """What a further kind of work has measured, as JSON holds it."""


class Samples(Protocol):
    """Stored states, as a task reads them."""

    def state(self, state: StateId) -> "MPS":
        """In the gauge that its record names."""
        ...

    def info(self, state: StateId) -> SampleInfo: ...


class Ledger(Samples, Protocol):
    """Finished work, as a recipe reads it."""

    def elements(self, block: Block) -> np.ndarray:
        """Shape (bras, kets, images, 2): the overlap, then the element of 𝓛. NaN where not yet computed."""
        ...


@dataclass(frozen=True)
class ModeVectors:
    """A mode as combinations of stored states, with ⟨left|right⟩ = 1; the steady state has trace 1.

    Each state counts as it is after leaving its gauge, and the norms are those outside any gauge.
    """

    eigenvalue: complex
    sector: int
    right: tuple[Term, ...]
    left: tuple[Term, ...]
    right_norm: float
    left_norm: float
    repeated: bool = False
    """Whether more than one mode was seen at this eigenvalue."""
    error: float = 0.0
    """Relative: the least by which the vectors err, even where all estimates of them agree."""
    others: tuple["ModeVectors", ...] = ()
    """The further modes of a repeated eigenvalue. Together with this one they obey ⟨l_a|r_b⟩ = δ_ab."""
    local_error: float = 0.0
    """Of a steady state: the least error of a local observable of size 1, whatever its value."""
    populations: tuple[tuple[float, ...], ...] = ()
    """Of a steady state: (p_ket + p_bra) / 2 for each site's fused levels. They set an operator's size."""
    site_errors: tuple[tuple[float, ...], ...] = ()
    pair_errors: tuple[tuple[float, ...], ...] = ()
    """Of a steady state: the errors of the real parts, and then of the imaginary parts, of the density matrix
    of each site and of each two neighbours. If known, `local_error` counts only for what reaches further."""


class Recipe(Protocol):
    """The decisions of a run. `rounds` are finished ones, perhaps planned under other settings."""

    def plan(self, rounds: Sequence[Round], ledger: Ledger) -> Round | None:
        """The next round, or None when converged or at a limit."""
        ...

    def preview(self, rounds: Sequence[Round], current: Round, ledger: Ledger) -> Result | None:
        """A quick, unconverged result that also uses what has arrived of `current`."""
        ...

    def forecast(self, rounds: Sequence[Round], ledger: Ledger) -> float | None:
        """The seconds of work that remain after these rounds, if they can tell."""
        return None

    def hints(
        self, rounds: Sequence[Round], ledger: Ledger, new: "Problem", trend: Trend | None
    ) -> tuple[Hint, ...]:
        """What these rounds foretell of the next point of a scan."""
        return ()

    def result(self, rounds: Sequence[Round], ledger: Ledger) -> Result:
        """The full result after at least one round."""
        ...

    def vectors(self, rounds: Sequence[Round], ledger: Ledger) -> list[list[ModeVectors]]:
        """The modes of `result`, in its order; then the same modes from a smaller χ or a shorter T.

        The spread of a derived quantity over these lists estimates its error.
        """
        ...
