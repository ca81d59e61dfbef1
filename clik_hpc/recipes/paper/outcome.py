"""What one round's spaces say: the result, and whether a longer time can improve it."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from clik_hpc._converged import judged_array
from clik_hpc._result import Mode, Observable, Result, Value
from clik_hpc.contract.problem import Problem
from clik_hpc.contract.settings import Solver
from clik_hpc.contract.work import Ledger, Round, StateId, Term
from clik_hpc.krylov import history
from clik_hpc.krylov.observables import Meter
from clik_hpc.krylov.span import terms
from clik_hpc.measures.derived import Part, with_derived
from clik_hpc.mps.algorithms.measure import ProductForms
from clik_hpc.mps.tensors.sector import dimension
from clik_hpc.recipes.paper.errors import observable_drift, observable_errors
from clik_hpc.recipes.paper.space import Ritz, Space
from clik_hpc.recipes.paper.spectrum import Spectrum, Tracked, folded

_RESOLVED = 0.5  # the relative error below which the slowest value is known to be no steady state
_SETTLED, _DECAYED = 5, 15  # T times the gap
_OFFSET_WEIGHT = 5
_NESTED = np.linspace(0.3, 1, 8)


class Outcome:
    def __init__(self, problem: Problem, solver: Solver, meter: Meter, work: Round, ledger: Ledger) -> None:
        self._problem, self._solver, self._meter, self._ledger = problem, solver, meter, ledger
        self.rate = problem.generator.rate
        self.work, self.right, self.left = work, Space(work, "right", ledger), Space(work, "left", ledger)

    @cached_property
    def spectrum(self) -> Spectrum:
        generator, upper = self._problem.generator, sum(b.angle for b in self.work.branches) >= 0
        size = dimension(generator.mpo, generator.sectors[0].charge)
        return Spectrum(self.right, self.left, self._solver, generator.rate, upper, size)

    @cached_property
    def truncated(self) -> bool:
        """Whether χ limited any branch."""
        return any(self._ledger.info(state).saturated for b in self.work.branches for state in b.states)

    @property
    def symmetry(self) -> bool:
        """Whether the operators prove that there are several steady states."""
        generator = self._problem.generator
        return bool(generator.conserved) or generator.unique_steady_state is False

    @property
    def unique(self) -> bool | None:
        """Two starts can miss a second steady state, unless they span all that could hold one."""
        generator = self._problem.generator
        if generator.unique_steady_state:
            return True
        if self.symmetry or self.spectrum.further_steady:
            return False
        return (self.spectrum.complete and sum(s.self_adjoint for s in generator.sectors) == 1) or None

    @property
    def gap_bound(self) -> float | None:
        """Of a rate that the Gram matrix cannot tell from 0, where no symmetry says that it is 0."""
        spectrum = self.spectrum
        stationary = spectrum.further_steady and not self.symmetry
        undamped = any(spectrum.is_undamped(mode.value) for mode in spectrum.listed)
        return spectrum.hidden + spectrum.floor + spectrum.offset if stationary or undamped else None

    @property
    def growing(self) -> list[complex]:
        return self.spectrum.growing if self._problem.generator.may_grow else []

    @cached_property
    def _decay(self) -> float:
        """The slowest rate at which anything is seen to decay."""
        rates = (
            -mode.value.real for mode in self.spectrum.modes if not self.spectrum.is_undamped(mode.value)
        )
        return next(rates, self._problem.generator.rate)

    @cached_property
    def _resolved(self) -> bool:
        slowest = self.spectrum.modes[:1]
        return self.spectrum.complete or any(m.error <= _RESOLVED * abs(m.value) for m in slowest)

    def traces(self, states: Sequence[StateId]) -> np.ndarray:
        trace = ProductForms(self._problem.generator.trace, [[(1, {})]])
        return np.array([trace(self._ledger.state(state))[0] for state in states])

    @cached_property
    def _right_traces(self) -> np.ndarray:
        return self.traces(self.right.states)

    def steady_vector(self, ritz: Ritz) -> np.ndarray:
        """With trace 1."""
        zeros = self.spectrum.further_steady if ritz is self.spectrum.latest else []
        columns = ritz.vectors[:, [ritz.nearest(0), *zeros]]
        traces = self._right_traces @ columns
        return columns @ traces.conj() / max(np.vdot(traces, traces).real, 1e-100)

    def steady_terms(self, ritz: Ritz) -> tuple[Term, ...]:
        """Hermitised, and symmetrised where the model has a mirror."""
        vector, images = self.steady_vector(ritz), self._problem.images(0)
        shares = np.column_stack([vector.conj() if number & 1 else vector for number in images])
        return terms(self.right.states, images, shares / len(images))

    @property
    def steady_error(self) -> float:
        """Relative. A residual |λ₁| moves the steady state by about |λ₁| / gap."""
        spectrum = self.spectrum
        noise = spectrum.floor + spectrum.latest.noise[spectrum.steady]
        return float(_OFFSET_WEIGHT * spectrum.offset + noise) / self._decay

    @cached_property
    def steady_estimates(self) -> np.ndarray:
        """The observables' values at the latest time, and then at the nested ones."""
        times = [self.spectrum.latest, *self.spectrum.earlier]
        return np.array([self._meter.values(self.steady_terms(ritz), self._ledger) for ritz in times])

    def _errors(self, estimates: np.ndarray) -> np.ndarray:
        parts = self._meter.slices.values()
        return np.concatenate([observable_errors(estimates[:, own], self.steady_error) for own in parts])

    def _estimates(self, coarser: "Outcome | None") -> np.ndarray:
        return np.vstack([self.steady_estimates, *(coarser.steady_estimates[:1] if coarser else ())])

    def _parts(self, coarser: "Outcome | None") -> dict[str, Part]:
        if self.unique is False or not self._problem.derived:
            return {}
        return self._meter.parts(estimates := self._estimates(coarser), self._errors(estimates))

    @property
    def _derived_excess(self) -> float:
        if not self._parts(None):
            return 0
        estimates = self.steady_estimates
        return self._meter.derived_excess(estimates, self._errors(estimates), self._solver)

    def observables(self, coarser: "Outcome | None" = None) -> dict[str, Observable]:
        if self.unique is False or not self._meter.slices:
            return {}
        estimates = self._estimates(coarser)
        found = self._meter.records(estimates[0], self._errors(estimates), self._resolved)
        return {name: judged_array(each, self._solver) for name, each in found.items()}

    @property
    def _gap_is_hidden(self) -> bool:
        """Where the steady state is proved unique, a second value at 0 is a gap below the resolution."""
        return bool(self.unique and self.spectrum.further_steady)

    @property
    def _steady_converged(self) -> bool:
        allowed = max(self._solver.tolerance * self._decay, self.spectrum.floor)
        return self._resolved and self.spectrum.offset <= allowed and not self._gap_is_hidden

    @property
    def enough_modes(self) -> bool:
        return self.spectrum.complete or len(self.spectrum.modes) >= self._solver.modes

    @property
    def converged(self) -> bool:
        """In the steady state's sector."""
        modes = self.enough_modes and all(map(self.spectrum.is_converged, self.spectrum.listed))
        arrays = all(o.converged for o in self.observables().values()) and self._derived_excess <= 1
        return self._steady_converged and modes and arrays

    @property
    def exhausted(self) -> bool:
        """Whether a longer time is of no use: what error remains is not drift, or everything has decayed."""
        spectrum, decays = self.spectrum, self.right.time * self._decay
        if self._gap_is_hidden or (spectrum.complete and decays >= 1):
            return True
        if decays < _SETTLED or not spectrum.modes or spectrum.modes[0].drift > _RESOLVED * self._decay:
            return decays >= 3 * _DECAYED
        parts = [(m.drift, m.error) for m in spectrum.listed if not spectrum.is_converged(m)]
        if self.observables():
            drifts, errors = observable_drift(self.steady_estimates), self._errors(self.steady_estimates)
            missed = errors > self._meter.aims(self.steady_estimates[0], errors, self._solver)
            parts += zip(drifts[missed], errors[missed], strict=True)
        return decays >= _DECAYED or (bool(parts) and all(drift < error / 8 for drift, error in parts))

    @property
    def unsearched(self) -> list[int]:
        """The other sectors in which the job wants modes."""
        others = set(self._problem.generator.labels(self._solver.sectors)) - {0}
        return sorted(others) if self._solver.modes or self._solver.target else []

    def brief(self, coarser: "Outcome | None" = None) -> Result:
        """From the elements alone, with nothing called converged."""
        spectrum, first = self.spectrum, complex(self.spectrum.latest.values[self.spectrum.steady])
        steady = Mode(
            re=first.real, im=abs(first.imag), error=spectrum.offset + spectrum.floor, converged=False
        )
        modes = [steady, *(self._mode(mode, coarser) for mode in spectrum.listed)]
        gap = self._solver.modes and len(modes) > 1
        return Result(
            converged=False,
            unique_steady_state=self.unique,
            gap=Value(value=abs(modes[1].re), error=modes[1].error) if gap else None,
            modes=modes,
            method="paper",
            time=self.right.time,
            bond_dimension=max(self._ledger.info(state).bond_dimension for state in self.right.states),
            effective_bond_dimension=history.effective_bond_dimension(self.right.states, self._ledger),
        )

    def result(self, conditions: Sequence[float | None], coarser: "Outcome | None") -> Result:
        """`conditions` holds the condition number of each mode.

        Where χ limited the evolution, nothing is converged without `coarser`, the same run at a smaller χ.
        """
        brief, spectrum = self.brief(coarser), self.spectrum
        tested = coarser is not None or not self.truncated
        ordered = tested and not (self.unsearched or self.gap_bound or self.growing)
        flags = [tested and self._steady_converged]
        flags += [self._resolved and spectrum.is_converged(m) and ordered for m in spectrum.listed]
        modes = [
            mode.model_copy(
                update={"converged": flag, "condition_number": None if mode.exceptional else number}
            )
            for mode, flag, number in zip(brief.modes, flags, conditions, strict=True)
        ]
        nested = {ritz.states: ritz for ritz in (self.right.at(part * self.right.time) for part in _NESTED)}
        wanted = [0j, *(mode.value for mode in spectrum.listed)]
        convergence = [
            history.checkpoint(
                self.right.until(ritz.time), [ritz.values[ritz.nearest(v)] for v in wanted], self._ledger
            )
            for ritz in nested.values()
        ]
        converged = self.converged and ordered
        parts = {"converged": converged, "modes": modes, "observables": self.observables(coarser)}
        result = brief.model_copy(update={**parts, "convergence": convergence})
        return with_derived(result, self._problem.derived, self._parts(coarser))

    def _mode(self, mode: Tracked, coarser: "Outcome | None") -> Mode:
        value = folded(mode.value)
        re = 0.0 if self.spectrum.is_undamped(value) else value.real
        error = mode.error + abs(re - value.real)
        if coarser:
            error += min(
                (abs(folded(other.value) - value) for other in coarser.spectrum.modes), default=abs(value)
            )
        # Only a space that is the whole sector shows every mode of an eigenvalue.
        alone = self.spectrum.complete and not (mode.repeated or self.unsearched)
        return Mode(
            re=re,
            im=value.imag,
            error=error,
            converged=False,
            exceptional=mode.exceptional,
            multiplicity=1 if alone else None,
        )
