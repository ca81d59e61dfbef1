"""A result, with its states and its analyses."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self

from pydantic import PrivateAttr

from clik_hpc._api.sources import ExactSource, StoredSource
from clik_hpc._api.states import is_quimb
from clik_hpc._errors import InputError, ModelWarning
from clik_hpc._result import Observable, Result
from clik_hpc.analysis import correlations, distance, dynamics, overlaps, ratios, records, steady
from clik_hpc.analysis.states import quimb_parts
from clik_hpc.contract.work import node_of
from clik_hpc.models.conversion import import_qutip
from clik_hpc.models.generator import Measured
from clik_hpc.mps.bridge import mpo_to_quimb, to_quimb

if TYPE_CHECKING:
    from quimb.tensor import MatrixProductOperator, MatrixProductState
    from qutip import Qobj


class Solution(Result):
    """The steady state, the gap and the slow modes of a model. Its fields are those that `--json` prints.

    In the methods, an observable is a name from `observables`, an expression or operators. A state is a list
    of levels or kets, repeated along the chain; a ket or a density matrix of all sites of a small chain; or
    a quimb MPS of a vectorised density matrix.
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
        listed = any(each.name == branch for each in self.branches)
        if (node_of((branch, sample)) if listed else (branch, sample)) not in run.ledger.heads:
            raise InputError(f"no state is stored as sample {sample!r} of {branch!r}; see `branches`")
        return to_quimb(run.load((branch, sample)))

    def mpo(self, *, adjoint: bool = False) -> "MatrixProductOperator":
        """The vectorised generator 𝓛, or 𝓛†."""
        mpo = self._source.generator.mpo
        return mpo_to_quimb(mpo.adjoint() if adjoint else mpo)

    def expect(self, observable: Any) -> Observable:
        """Tr(O ρ) in the steady state, measured after the run.

        Args:
            observable: an expression, an operator, a QuTiP operator on all sites, or a list of these.

        Returns:
            The values with their errors, as in `observables`. The run did not watch them, so `converged`
            says whether they are within its tolerance.

        Example:
            >>> from clik_hpc import Model, solve_exact
            >>> solution = solve_exact(Model("spin-1/2", 2, jumps=["Sm[i]", "0.5 * Sp[i]"]))
            >>> solution.expect("Z[i]")[:].round(6)
            array([-0.6, -0.6])
        """
        if isinstance(observable, str) and observable in self.observables:
            return self.observables[observable]
        source = self._source
        return steady.expectation(source.steady, self._measured(observable), source.tolerance)

    def reduced_density_matrix(self, sites: int | Sequence[int]) -> Observable:
        """The steady state of a few sites of a chain of any length, with the others traced out.

        Args:
            sites: in rising order, with 64 levels together at most.

        Returns:
            The matrix, with an error for each entry; `np.array` makes an array of it.

        Example:
            >>> from clik_hpc import Model, solve_exact
            >>> solution = solve_exact(Model("spin-1/2", 3, jumps=["Sm[i]", "0.5 * Sp[i]"]))
            >>> solution.reduced_density_matrix([1]).real.diagonal().round(6)
            array([0.2, 0.8])
        """
        source = self._source
        entries = steady.reduced_entries(
            source.observer, steady.read_sites(sites, len(source.observer.chain))
        )
        return steady.expectation(source.steady, entries, source.tolerance)

    def to_qutip(
        self,
        mode: int = 0,
        *,
        side: Literal["right", "left"] = "right",
        sites: int | Sequence[int] | None = None,
    ) -> "Qobj":
        """A mode of a small model as a QuTiP operator, or the steady state of a few sites of any model.

        Args:
            mode: its place in `modes`; 0 is the steady state, of trace 1.
            side: "right" for r with 𝓛r = λr, or "left" for l with 𝓛†l = λ*l. Then Tr(l†r) = 1.
            sites: for the steady state, the sites to keep, as in `reduced_density_matrix`.

        Returns:
            An operator on the full product of the sites.

        Example:
            >>> from clik_hpc import Model, solve_exact
            >>> solution = solve_exact(Model("spin-1/2", 3, hamiltonian="Z[i]", jumps="Sm[i]"))
            >>> solution.to_qutip(1).dims, solution.to_qutip(sites=[0, 2]).dims
            ([[2, 2, 2], [2, 2, 2]], [[2, 2], [2, 2]])
        """
        is_steady = (mode, side) == (0, "right")
        if mode == 0 and not self.unique_steady_state:
            raise InputError("the model has several steady states")
        if sites is None:
            state = self._source.as_qobj(mode, side)
        elif is_steady:
            chain = self._source.observer.chain
            kept = steady.read_sites(sites, len(chain))
            levels = [chain.sites[site].dimension for site in kept]
            state = import_qutip(levels).Qobj(self.reduced_density_matrix(kept)[:], dims=[levels, levels])
        else:
            raise InputError("sites are traced out of the steady state only")
        if is_steady:
            state /= state.tr()
            state = (state + state.dag()) / 2
        return state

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
        return [
            *shown.items(),
            ("observables", list(self.observables)),
            ("notes", self.notes),
            *[("warnings", self.warnings)] * bool(self.warnings),
        ]

    @property
    def _stored(self) -> StoredSource:
        if isinstance(self._source, ExactSource):
            raise InputError("exact diagonalisation makes no matrix product states: use solve")
        return self._source

    def _observable(self, observable: Any) -> str | Measured:
        if isinstance(observable, str) and (observable in self.observables or observable.isidentifier()):
            return observable
        return self._measured(observable)

    def _measured(self, observable: Any) -> Measured:
        observer = self._source.observer
        array = observer.observable(observable)
        for doubt in array.doubts:
            warnings.warn(f"observable: {doubt}.", ModelWarning, stacklevel=3)
        return observer.measured(array)

    def _state(self, state: Any) -> Any:
        return quimb_parts(state, self._source.generator, adjoints=True) if is_quimb(state) else state
