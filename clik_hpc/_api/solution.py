"""A result, with its states and its analyses."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self

from pydantic import PrivateAttr

from clik_hpc._api.answers import Answers, callable_field
from clik_hpc._api.sources import ExactSource, StoredSource
from clik_hpc._api.states import mode_as_mps, mode_as_qobj
from clik_hpc._errors import InputError
from clik_hpc._result import Curve, Observable, Result, Statistics
from clik_hpc.analysis import (
    correlations,
    distance,
    expectations,
    overlaps,
    ratios,
    records,
    relaxation,
    steady,
)
from clik_hpc.contract.question import Question
from clik_hpc.contract.work import node_of
from clik_hpc.cuts import afterwards
from clik_hpc.models.chain_states import read_state
from clik_hpc.models.conversion import import_qutip
from clik_hpc.models.generator import Measured
from clik_hpc.models.language.messages import at
from clik_hpc.models.model import Model
from clik_hpc.mps.tensors.bridge import mpo_to_quimb, to_quimb
from clik_hpc.questions.counting.question import Counting
from clik_hpc.questions.response.question import PowerSpectrum, TwoTime
from clik_hpc.report.spelling import for_output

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

    if TYPE_CHECKING:
        two_time: Answers[Curve]
        counting: Answers[Statistics]

    @classmethod
    def _of(cls, result: Result, source: ExactSource | StoredSource) -> Self:
        solution = cls(**dict(result))
        solution._source = source
        return solution

    def mode(
        self,
        number: int,
        *,
        member: int = 0,
        side: Literal["right", "left"] = "right",
        bond_dimension: int | None = None,
    ) -> "MatrixProductState":
        """𝓛|r⟩ = λ|r⟩ or ⟨l|𝓛 = λ⟨l|, with ⟨l|r⟩ = 1, built from the stored states of `solve`.

        Args:
            number: the mode's place in `modes`; 0 is the steady state, of trace 1.
            member: which mode of a repeated eigenvalue, from 0 to below its `multiplicity`.
            side: "right" or "left".
            bond_dimension: the χ to compress it to; by default twice that of the stored states.

        Returns:
            A quimb MPS, in which ρ[ket, bra] has the local index ket · d + bra. Its `entropy` and
            `schmidt_values` are those of the normalised vector.

        Example:
            >>> from clik_hpc import Model, solve
            >>> pair = solve(Model("spin-1/2", 2, hamiltonian="(1 + i) * Z[i]", jumps="Sm[i]"))
            >>> print(f"{abs(pair.mode(1, side='left').H @ pair.mode(1)):.3f}")
            1.000
        """
        return to_quimb(mode_as_mps(self._source.steady, number, member, side, bond_dimension))

    def state(self, branch: str, sample: int) -> "MatrixProductState":
        """A state as the run stored it.

        Args:
            branch: the name of one of `branches`.
            sample: the place in that branch's `time`.

        Returns:
            A quimb MPS of norm 1.

        Example:
            >>> from clik_hpc import Model, solve
            >>> run = solve(Model("spin-1/2", 2, jumps="Sm[i]"), recipe="paper", modes=0)
            >>> print(f"{abs(run.state(run.branches[0].name, 0).norm()):.3f}")
            1.000
        """
        run = self._stored.run
        listed = any(each.name == branch for each in self.branches)
        if (node_of((branch, sample)) if listed else (branch, sample)) not in run.ledger.heads:
            raise InputError(f"no state is stored as sample {sample!r} of {branch!r}; see `branches`")
        return to_quimb(run.load((branch, sample)))

    def mpo(self, *, adjoint: bool = False) -> "MatrixProductOperator":
        """The vectorised generator 𝓛.

        Args:
            adjoint: whether to give 𝓛† instead.

        Returns:
            A quimb MPO on the sites of `mode`.

        Example:
            >>> from clik_hpc import Model, solve_exact
            >>> qubit = solve_exact(Model("spin-1/2", 1, hamiltonian="Z[0]", jumps="Sm[0]"), modes=2)
            >>> qubit.mpo().to_dense().diagonal().real.round(6).tolist()
            [-1.0, -0.5, -0.5, 0.0]
        """
        if model := self._known_model:
            model.require_constant("one generator")
        mpo = self._source.generator.mpo
        return mpo_to_quimb(mpo.adjoint() if adjoint else mpo)

    def expect(self, observable: Any) -> Observable:
        """Tr(O ρ) in the steady state, measured after the run.

        Args:
            observable: an expression, an operator, a QuTiP operator on all sites, a measure such as
                "entropy([i])", or a list of these.

        Returns:
            The values with their errors, as in `observables`. The run did not watch them, so `converged`
            says whether they are within its tolerance, and the steady state is converged.

        Example:
            >>> from clik_hpc import Model, solve_exact
            >>> solution = solve_exact(Model("spin-1/2", 2, jumps=["Sm[i]", "0.5 * Sp[i]"]))
            >>> solution.expect("Z[i]")[:].round(6)
            array([-0.6, -0.6])
        """
        if isinstance(observable, str) and observable in (named := self.observables | self.derived):
            return named[observable]
        source = self._source
        array = source.observer.asked(observable)
        measured = source.observer.measured(array)
        found = steady.expectation(source.steady, measured)
        return afterwards.counted_expectation(self._known_model, self, array, measured, found, source.solver)

    def derive(self, expression: str, **observables: Any) -> Observable:
        """A function of observables, taken after the run, with an error as in `derived`.

        Args:
            expression: as in a job's `[derived]` table.
            **observables: each name in it, with what `expect` takes.

        Returns:
            The values with their errors, which know that the parts are correlated.

        Example:
            >>> from clik_hpc import Model, solve_exact
            >>> warm = solve_exact(Model("boson", 1, jumps=["b[0]", "0.3 * bdag[0]"]), tolerance=1e-6)
            >>> print(f"{warm.derive('pairs / n**2', pairs='bdag[0]**2 * b[0]**2', n='n[0]'):.3f}")
            2.000
        """
        source, arrays = self._source, {}
        for name, written in observables.items():
            with at(name):
                arrays[name] = source.observer.asked(written)
        (derived,) = source.observer.derived({"<expression>": expression}, arrays).values()
        return afterwards.counted_derived(self._known_model, source.steady, source.observer, derived, arrays)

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
        kept = steady.read_sites(sites, len(source.observer.chain))
        found = steady.expectation(source.steady, steady.reduced_entries(source.observer, kept))
        return afterwards.counted_reduced_state(self._known_model, self, kept, found, source.solver)

    def to_qutip(
        self,
        mode: int = 0,
        *,
        member: int = 0,
        side: Literal["right", "left"] = "right",
        sites: int | Sequence[int] | None = None,
    ) -> "Qobj":
        """A mode of a small model as a QuTiP operator, or the steady state of a few sites of any model.

        Args:
            mode: its place in `modes`; 0 is the steady state, of trace 1.
            member: which mode of a repeated eigenvalue, from 0 to below its `multiplicity`.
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
        if mode == 0 and self.unique_steady_state is False:
            raise InputError("the model has several steady states")
        if sites is None:
            state = mode_as_qobj(self._source.modes, mode, member, side)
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
        """C_ij = Tr(O_ij ρ) in the steady state, its largest eigenvalue N₀, and the correlation length.

        Args:
            observable: the square matrix O_ij, as from two free indices.

        Returns:
            The `matrix`, N₀ as `occupation`, and from nine sites the `fit` of ξ.

        Example:
            >>> from clik_hpc import Model, solve_exact
            >>> solution = solve_exact(Model("spin-1/2", 2, jumps=["Sm[i]", "0.5 * Sp[i]"]))
            >>> print(f"{solution.correlations('Sp[i] * Sm[j]').occupation:.3f}")
            0.200
        """
        asked = self._observable(observable)
        return afterwards.counted_analysis(
            self._source.modes, lambda modes, lift: correlations.correlations(modes, lift(asked))
        )

    def overlaps(self, state: Any) -> records.Overlaps:
        """|⟨l_j|ρ⟩| and |⟨r_j|ρ⟩|, with modes of norm 1. The left one says how much of a mode ρ excites.

        Args:
            state: ρ.

        Returns:
            The lists `left` and `right`, in the order of `modes`. At a repeated eigenvalue, each is the
            largest overlap with any of its modes.

        Example:
            >>> from clik_hpc import Model, solve_exact
            >>> qubit = solve_exact(Model("spin-1/2", 1, hamiltonian="Z[0]", jumps="Sm[0]"), modes=2)
            >>> print(f"{qubit.overlaps([[1, 1]]).left[1]:.3f}")
            0.500
        """
        return afterwards.counted_analysis(
            self._source.modes,
            lambda modes, _: overlaps.overlaps(modes, read_state(modes.model, state)),
            [state],
        )

    def sampled_overlaps(self, *, samples: int = 50, seed: int = 0) -> records.SampledOverlaps:
        """The mean |⟨l_j|ρ⟩| over mirror-symmetric product states, and over random ones.

        Args:
            samples: how many states of each family to draw.
            seed: for the drawing.

        Returns:
            The families `symmetric` and `random`, each with a `mean` for each decaying mode.

        Example:
            >>> from clik_hpc import Model, solve_exact
            >>> qubit = solve_exact(Model("spin-1/2", 1, hamiltonian="Z[0]", jumps="Sm[0]"), modes=2)
            >>> len(qubit.sampled_overlaps(samples=5).random.mean)
            2
        """
        return afterwards.counted_analysis(
            self._source.modes, lambda modes, _: overlaps.sampled_overlaps(modes, samples, seed)
        )

    def mpemba_ratios(self) -> records.Ratios:
        """Re λ_j / Re λ₂: how much faster a state relaxes if it excites no slower mode than the j-th.

        Returns:
            The `ratios` for j = 3, 4, …, where λ₁ is the steady state's. A repeated eigenvalue counts as
            often as it is repeated.

        Example:
            >>> from clik_hpc import Model, solve_exact
            >>> qubit = solve_exact(Model("spin-1/2", 1, hamiltonian="Z[0]", jumps="Sm[0]"), modes=2)
            >>> print(f"{qubit.mpemba_ratios().ratios[0]:.3f}")
            2.000
        """
        return ratios.mpemba_ratios(self, self._source.steady.solver.modes)

    def relaxation(
        self, observable: Any, state: Any, *, times: Sequence[float] | None = None
    ) -> records.Relaxation:
        """Tr(O exp(t𝓛) ρ): by exact evolution on a small system, and else from the listed modes.

        Args:
            observable: O.
            state: ρ. A quimb MPS may be any operator, such as Bρ for a two-time correlation.
            times: by default, five lifetimes of the slowest mode.

        Returns:
            `re`, `im` and `error` for each time and entry. They are None at times when the omitted modes
            could outweigh the listed ones.

        Example:
            >>> from clik_hpc import Model, solve_exact
            >>> qubit = solve_exact(Model("spin-1/2", 1, hamiltonian="Z[0]", jumps="Sm[0]"), modes=2)
            >>> print(f"{qubit.relaxation('n[0]', [1], times=[1]).re[0][0]:.4f}")
            0.3679
        """
        asked = self._observable(observable)
        return afterwards.counted_analysis(
            self._source.modes,
            lambda modes, lift: relaxation.relaxation(
                modes, lift(asked), read_state(modes.model, state), times
            ),
            [state],
        )

    def mode_expectations(self, observable: Any) -> records.ModeExpectations:
        """Tr(O r_j). A decaying mode has norm 1, and the phase that makes its largest entry positive.

        Args:
            observable: O.

        Returns:
            In `modes`, an observable for each of the solution's.

        Example:
            >>> from clik_hpc import Model, solve_exact
            >>> qubit = solve_exact(Model("spin-1/2", 1, hamiltonian="Z[0]", jumps="Sm[0]"), modes=2)
            >>> print(f"{qubit.mode_expectations('X[0]').modes[1].re:.3f}")
            1.000
        """
        asked = self._observable(observable)
        return afterwards.counted_analysis(
            self._source.modes, lambda modes, lift: expectations.mode_expectations(modes, lift(asked))
        )

    def spectrum(self, a: Any, b: Any, frequencies: Sequence[float] | str) -> Curve:
        """S(ω) = 2 Re ∫₀^∞ e^(−iωτ) (⟨A(τ) B⟩ − ⟨A⟩⟨B⟩) dτ in the steady state, as QuTiP's `spectrum`.

        Args:
            a: A, as an expression or operators. It may have a free index.
            b: B, one operator.
            frequencies: each ω.

        Returns:
            The values with their errors, with ω as the first axis.

        Example:
            >>> from clik_hpc import Model, solve_exact
            >>> atom = solve_exact(Model("spin-1/2", 1, jumps=["Sm[0]", "Sp[0]"]))
            >>> atom.spectrum("Sp[0]", "Sm[0]", [0, 1])[:].round(6)
            array([1. , 0.5])
        """
        table = {"a": a, "b": b, "frequencies": frequencies}
        found: Curve = self._ask(PowerSpectrum.of("asked", table, self._source.sites, "spectrum"))
        return found

    def _two_time(self, a: Any, b: Any, times: Sequence[float] | str, c: Any = None) -> Curve:
        """⟨C(0) A(τ) B(0)⟩ = Tr[A e^(τ𝓛)(B ρ C)] in the steady state. `two_time[NAME]` is one of the job's.

        Args:
            a: A, as an expression or operators. It may have a free index.
            b: B, one operator.
            times: each τ, rising from 0 or later.
            c: C, one operator; by default the identity.

        Returns:
            The values with their errors, with τ as the first axis.

        Example:
            >>> from clik_hpc import Model, solve_exact
            >>> atom = solve_exact(Model("spin-1/2", 1, jumps=["Sm[0]", "Sp[0]"]))
            >>> atom.two_time("n[0]", "Sm[0]", [0, 20], c="Sp[0]")[:].round(6)
            array([0.  , 0.25])
        """
        table = {"a": a, "b": b, "c": c, "times": times}
        found: Curve = self._ask(TwoTime.of("asked", table, self._source.sites, "two_time"))
        return found

    def _counting(
        self, weights: Sequence[float], cumulants: int = 2, fields: Sequence[float] | str = ()
    ) -> Statistics:
        """The statistics of a weighted count of jumps. `counting[NAME]` is one of the job's.

        Args:
            weights: one for each entry of the model's `jumps`, and perhaps of its `dissipators`.
            cumulants: how many.
            fields: each s at which θ(s) is wanted.

        Returns:
            `cumulants` and `generating_function`, each with its errors.

        Example:
            >>> from clik_hpc import Model, solve_exact
            >>> atom = solve_exact(Model("spin-1/2", 1, jumps=["Sm[0]", "Sp[0]"]))
            >>> atom.counting([1, 0]).cumulants[:].round(6)
            array([0.5 , 0.25])
        """
        table = {"weights": weights, "cumulants": cumulants, "fields": fields}
        found: Statistics = self._ask(Counting.of("asked", table, self._source.model, "counting"))
        return found

    def _ask(self, question: Question) -> Any:
        if self.unique_steady_state is False:
            raise InputError("the model has several steady states")
        reply = self._source.ask(question)
        if not reply.converged:
            warnings.warn(
                for_output(" ".join(["Not converged.", *reply.notes])), RuntimeWarning, stacklevel=3
            )
        return reply.found

    def exact_distance(self) -> records.ExactDistance:
        """How far each mode that `solve` found for a small model is from the exact one.

        Returns:
            The sines of the angles and the eigenvalues' distances: `final`, and each round's in `history`.

        Example:
            >>> from clik_hpc import Model, solve
            >>> pair = solve(Model("spin-1/2", 2, hamiltonian="(1 + i) * Z[i]", jumps="Sm[i]"))
            >>> pair.exact_distance().final.eigenvalue[1] < 1e-3
            True
        """
        return distance.exact_distance(self._source.modes)

    def report(self, directory: str | Path, *, title: str = "clik-hpc") -> Path:
        """Write the page that `clik report` does, with each figure as PDF and CSV.

        Args:
            directory: where to.
            title: the page's heading.

        Returns:
            The page's path.

        Example:
            >>> from clik_hpc import Model, solve_exact
            >>> qubit = solve_exact(Model("spin-1/2", 1, hamiltonian="Z[0]", jumps="Sm[0]"), modes=2)
            >>> qubit.report("qubit").as_posix()
            'qubit/index.html'
        """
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
            *[("derived", list(self.derived))] * bool(self.derived),
            *[("curves", list(self.curves))] * bool(self.curves),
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
        observer = self._source.observer
        return observer.measured(observer.asked(observable))

    @property
    def _known_model(self) -> Model | None:
        """None for a store that was made from Python, and opened without its model."""
        try:
            return self._source.model
        except InputError:
            return None


callable_field(Solution, "two_time", Solution._two_time)
callable_field(Solution, "counting", Solution._counting)
