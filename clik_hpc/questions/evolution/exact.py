"""Evolution with the sparse matrices of `exact`, which come from the operators and from no MPO."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from clik_hpc.contract.question import Reply
from clik_hpc.exact.integrate import Integrator
from clik_hpc.exact.liouville import Liouville, SectorSpace
from clik_hpc.measures.in_time import ListedMeter, levels_of
from clik_hpc.models.evolving import on_model
from clik_hpc.models.language.envelopes import Course
from clik_hpc.models.model import Model
from clik_hpc.mps.algorithms.amplitudes import Amplitudes
from clik_hpc.questions.evolution.curves import as_record, rounding_errors
from clik_hpc.questions.evolution.start import Start


class Part(NamedTuple):
    """Of the state, in one sector."""

    space: SectorSpace
    vector: np.ndarray
    is_adjoint: bool
    """Whether it is the adjoint of the state's part in a sector that is not listed."""


class Parts:
    """The state in those sectors that an observable sees. Adjoints evolve alike, since 𝓛 commutes with †."""

    def __init__(self, model: Model, start: Start) -> None:
        self.liouville, self.observables = Liouville(model), start.measured(model)
        self._trace = [site.trace for site in model.layout.sites]
        self.parts: list[Part] = []
        bases = [np.zeros((0, len(self._trace)), np.int64)]
        for part, basis in self._seen(model, start):
            self.parts.append(part)
            bases.append(basis)
        self._meter = ListedMeter(self.observables, self._trace, np.concatenate(bases))

    def _seen(self, model: Model, start: Start) -> Iterator[tuple[Part, np.ndarray]]:
        tensors = on_model(start.tensors, model)
        for sector in model.sectors():
            space = SectorSpace(self.liouville, sector)
            own = space.basis()
            adjoint = np.column_stack([site.dagger[own[:, j]] for j, site in enumerate(model.layout.sites)])
            for basis in (own,) if sector.self_adjoint else (own, adjoint):
                vector = Amplitudes(basis).of_arrays(tensors)
                if vector.any() and ListedMeter(self.observables, self._trace, basis).sees_anything:
                    yield Part(space, vector if basis is own else vector.conj(), basis is adjoint), basis

    def values(self, vectors: Sequence[np.ndarray]) -> np.ndarray:
        """With these in the place of the parts."""
        own = (
            each.conj() if part.is_adjoint else each for part, each in zip(self.parts, vectors, strict=True)
        )
        return self._meter(np.concatenate([np.zeros(0), *own]))

    def distance(self, errors: Sequence[float]) -> float:
        """In the trace norm, if the parts err by this in the 2-norm: ‖δρ‖₁ ≤ √rank ‖δρ‖₂."""
        ranks = (min(len(part.vector), levels_of(self._trace)) for part in self.parts)
        return float(sum(error * rank**0.5 for error, rank in zip(errors, ranks, strict=True)))


def evolved_exactly(model: Model, start: Start, times: Sequence[float]) -> Reply:
    state, drive = Parts(model, start), model.drive
    course, terms = Course(list(drive.parts) if drive else [], 0, times[-1]), [state.liouville.terms]
    if drive:
        parts = [drive.constant, *drive.parts.values()]
        terms = [state.liouville.terms_of(own.hamiltonian, own.pairs, baths=own is parts[0]) for own in parts]
    runs = [
        Integrator([part.space.matrix(own) for own in terms], course).states(part.vector, 0, np.array(times))
        for part in state.parts
    ]
    values, distances = [], []
    for _ in times:
        found = [next(run) for run in runs]
        values.append(state.values([vector for vector, _ in found]))
        distances.append(state.distance([error for _, error in found]))
    errors = rounding_errors(state.observables, np.array(values), np.array(distances))
    return Reply(as_record(state.observables, times, np.array(values), errors))
