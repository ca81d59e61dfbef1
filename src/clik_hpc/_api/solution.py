"""A result, with its states and its analyses."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self

from pydantic import PrivateAttr

from clik_hpc._api.sources import ExactSource, StoredSource
from clik_hpc._api.states import sector_parts
from clik_hpc._errors import InputError
from clik_hpc._result import Result
from clik_hpc.analysis import correlations, distance, dynamics, overlaps, ratios, records
from clik_hpc.models.generator import Measured
from clik_hpc.mps.bridge import mpo_to_quimb, to_quimb

if TYPE_CHECKING:
    from quimb.tensor import MatrixProductOperator, MatrixProductState
    from qutip import Qobj


class Solution(Result):
    """The steady state, the gap and the slow modes of a model. Its fields are those that `--json` prints.

    In the methods, an observable is a name from `observables`, an expression or operators. A state is a list
    of levels or kets, repeated along the chain, or a quimb MPS of a vectorised density matrix.
    """

    _source: ExactSource | StoredSource = PrivateAttr()

    @classmethod
    def _of(cls, result: Result, source: ExactSource | StoredSource) -> Self:
        solution = cls(**dict(result))
        solution._source = source
        return solution

    def mode(
        self, number: int, *, side: Literal["right", "left"] = "right", bond_dimension: int | None = None
    ) -> "MatrixProductState":
        """𝓛|r⟩ = λ|r⟩ or ⟨l|𝓛 = λ⟨l| for `modes[number]`, with ⟨l|r⟩ = 1; the steady state has trace 1.

        It is built from the stored states and compressed, by default to twice their bond dimension.
        """
        return to_quimb(self._stored.mode(number, side, bond_dimension))

    def state(self, branch: str, sample: int) -> "MatrixProductState":
        """A stored state, of norm 1. `branches` lists the names, and the time of each sample."""
        run = self._stored.run
        if (branch, sample) not in run.ledger.heads:
            raise InputError(f"no state is stored as sample {sample!r} of {branch!r}; see `branches`")
        return to_quimb(run.load((branch, sample)))

    def mpo(self, *, adjoint: bool = False) -> "MatrixProductOperator":
        """The vectorised generator 𝓛, or 𝓛†."""
        mpo = self._source.generator.mpo
        return mpo_to_quimb(mpo.adjoint() if adjoint else mpo)

    def to_qutip(self) -> "Qobj":
        """The steady state of a small model, as a density matrix on the full product of its sites."""
        if not self.unique_steady_state:
            raise InputError("the model has several steady states")
        state = self._source.steady_state()
        state /= state.tr()
        return (state + state.dag()) / 2

    def correlations(self, observable: Any) -> records.Correlations:
        """C_ij in the steady state, its largest eigenvalue N₀, and the correlation length."""
        return correlations.correlations(self._source.modes, self._observable(observable))

    def overlaps(self, state: Any) -> records.Overlaps:
        """|⟨l_j|ρ⟩| and |⟨r_j|ρ⟩|, with modes of norm 1."""
        return overlaps.overlaps(self._source.modes, self._state(state))

    def sampled_overlaps(self, *, samples: int = 50, seed: int = 0) -> records.SampledOverlaps:
        """The mean |⟨l_j|ρ⟩| over mirror-symmetric product states, and over random ones."""
        return overlaps.sampled_overlaps(self._source.modes, samples, seed)

    def mpemba_ratios(self) -> records.Ratios:
        """Re λ_j / Re λ₂."""
        return ratios.mpemba_ratios(self)

    def relaxation(
        self, observable: Any, state: Any, *, times: Sequence[float] | None = None
    ) -> records.Relaxation:
        """Tr(O ρ(t)) from the slow modes; by default for five lifetimes of the slowest."""
        return dynamics.relaxation(
            self._source.modes, self._observable(observable), self._state(state), times
        )

    def mode_expectations(self, observable: Any) -> records.ModeExpectations:
        """Tr(O r_j) for each mode."""
        return dynamics.mode_expectations(self._source.modes, self._observable(observable))

    def exact_distance(self) -> records.ExactDistance:
        """How far each left and right mode of a small model was from the exact one, after each round."""
        return distance.exact_distance(self._source.modes)

    def report(self, directory: str | Path, *, title: str = "clik-hpc") -> Path:
        """Write the page that `clik report` does, and return its path."""
        from clik_hpc.report.page import write_report

        return write_report([self], Path(directory), title)

    def _repr_html_(self) -> str:
        from clik_hpc.report.notebook import result_html

        return result_html(self)

    def __repr_args__(self) -> list[tuple[str, Any]]:
        """The whole record runs to pages."""
        modes = [mode.eigenvalue for mode in self.modes]
        shown = {"converged": self.converged, "gap": self.gap, "modes": modes}
        return [*shown.items(), ("observables", list(self.observables)), ("notes", self.notes)]

    @property
    def _stored(self) -> StoredSource:
        if isinstance(self._source, ExactSource):
            raise InputError("exact diagonalisation makes no matrix product states: use solve")
        return self._source

    def _observable(self, observable: Any) -> str | Measured:
        if isinstance(observable, str) and (observable in self.observables or observable.isidentifier()):
            return observable
        return self._source.model.measured(observable)

    def _state(self, state: Any) -> Any:
        if type(state).__module__.startswith("quimb.tensor"):
            return sector_parts(state, self._source.generator, adjoints=True)
        return state
