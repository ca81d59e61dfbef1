"""The work that a recipe asks for, and what it is told back.

A run is a list of rounds. Each round names branches to evolve and blocks of elements to compute; when all
are done, the recipe reads them from a `Ledger` and plans the next. Every piece of work is a pure function of
its description and of stored states, so that any process may do it, or do it again.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, Protocol

import numpy as np

from clik_hpc._result import Record, Result

if TYPE_CHECKING:
    from clik_hpc.mps.state import MPS

Side = Literal["right", "left"]
StateId = tuple[str, int]
"""A branch's name and a sample's number in it, from 0."""
Loader = Callable[[StateId], "MPS"]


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


class Branch(Record):
    """One evolution. A later round may list it again with more samples, and all else equal."""

    name: str
    """Unique in the run, and safe as a file name."""
    side: Side
    """Right: 𝓛. Left: 𝓛†."""
    sector: int
    start: Start
    samples: int
    """States to store, the start included."""
    interval: float
    time_step: float | None
    """None: exactly, in complete bond bases."""
    bond_dimension: int
    cutoff: float
    angle: float = 0.0
    origin: float = 0.0
    """The run's time T at sample 0."""
    seed: int = 0
    keep_trace: bool = True
    """Conserve the trace under truncation; on the left, also take the identity out of each sample."""
    adaptive: bool = False
    """Whether steps are shortened below `time_step` where stability needs it."""

    @property
    def states(self) -> list[StateId]:
        return [(self.name, k) for k in range(self.samples)]

    @property
    def inputs(self) -> list[StateId]:
        """The states of other branches that this one reads."""
        return sorted({term.state for term in self.start.terms})


class Block(Record):
    """⟨bra|image(ket)⟩ and ⟨bra|𝓛|image(ket)⟩ for every bra, ket and image.

    A pair of states has the same images in every block that holds it, so the pair alone is its key.
    """

    bras: tuple[StateId, ...]
    kets: tuple[StateId, ...]
    images: tuple[int, ...]


class Round(Record):
    """Branches that are independent of each other, and the elements wanted among their states."""

    branches: tuple[Branch, ...]
    blocks: tuple[Block, ...]


class SampleInfo(Record):
    """What is recorded beside each state. States are stored with norm 1."""

    time: float
    bond_dimension: int
    discarded_weight: float
    """The largest of any step since the sample before."""
    log_norm: float
    """Of the evolved start."""
    saturated: bool
    """Whether the limit on χ, and not the cutoff, set the truncation."""
    seconds: float
    time_step: float | None = None
    """The step that an adaptive branch goes on with."""


class Ledger(Protocol):
    """Finished work, as a recipe reads it."""

    def state(self, state: StateId) -> "MPS": ...

    def info(self, state: StateId) -> SampleInfo: ...

    def elements(self, block: Block) -> np.ndarray:
        """Shape (bras, kets, images, 2): the overlap, then the element of 𝓛. NaN where not yet computed."""
        ...


@dataclass(frozen=True)
class ModeVectors:
    """A mode as combinations of stored states, with ⟨left|right⟩ = 1; the steady state has trace 1."""

    eigenvalue: complex
    sector: int
    right: tuple[Term, ...]
    left: tuple[Term, ...]
    right_norm: float
    left_norm: float
    repeated: bool = False
    """Whether more than one mode was seen at this eigenvalue."""


class Recipe(Protocol):
    """The decisions of a run. `rounds` are finished ones, perhaps planned under other settings."""

    def plan(self, rounds: Sequence[Round], ledger: Ledger) -> Round | None:
        """The next round, or None when converged or at a limit."""
        ...

    def preview(self, rounds: Sequence[Round], current: Round, ledger: Ledger) -> Result | None:
        """A quick, unconverged result that also uses those elements of `current` that have arrived."""
        ...

    def result(self, rounds: Sequence[Round], ledger: Ledger) -> Result:
        """The full result after at least one round."""
        ...

    def vectors(self, rounds: Sequence[Round], ledger: Ledger) -> list[list[ModeVectors]]:
        """The modes of `result`, in its order; then the same modes from a smaller χ or a shorter T.

        The spread of a derived quantity over these lists estimates its error.
        """
        ...
