"""What one round's spaces say: the result, and whether a longer time can improve it."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from clik_hpc._result import Mode, Observable, Result, Value
from clik_hpc.contract.problem import Problem
from clik_hpc.contract.settings import Solver
from clik_hpc.contract.work import Ledger, Round, StateId, Term
from clik_hpc.krylov import history
from clik_hpc.krylov.observables import Meter
from clik_hpc.krylov.span import terms
from clik_hpc.mps.measure import ProductForms
from clik_hpc.mps.sector import dimension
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

    @property
    def symmetry(self) -> bool:
        """Whether a conserved operator proves that there are several steady states."""
        return bool(self._problem.generator.conserved)

    @property
    def unique(self) -> bool:
        return not (self.symmetry or self.spectrum.further_steady)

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

    @cached_property
    def _measured(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The observables' values, the part of their errors that is drift, and their errors."""
        spectrum = self.spectrum
        estimates = [spectrum.latest, *spectrum.earlier]
        values = np.array([self._meter.values(self.steady_terms(r), self._ledger) for r in estimates])
        drift = 2 * np.abs(values - values[0]).max(axis=0)
        # A residual |λ₁| moves the steady state by about |λ₁| / gap.
        noise = spectrum.floor + spectrum.latest.noise[spectrum.steady]
        relative = (_OFFSET_WEIGHT * spectrum.offset + noise) / self._decay
        errors = drift.copy()
        for where in self._meter.slices.values():
            errors[where] += relative * max(np.abs(values[0, where]).max(), 0.5)
        return values[0], drift, errors

    @cached_property
    def observables(self) -> dict[str, Observable]:
        if not (self.unique and self._meter.slices):
            return {}
        values, _, errors = self._measured
        records = self._meter.records(values, errors, lambda own: bool(own.max() <= self._solver.tolerance))
        unsure = {} if self._resolved else {"converged": False}
        return {name: record.model_copy(update=unsure) for name, record in records.items()}

    @property
    def _steady_converged(self) -> bool:
        allowed = max(self._solver.tolerance * self._decay, self.spectrum.floor)
        return self._resolved and self.spectrum.offset <= allowed

    @property
    def enough_modes(self) -> bool:
        return self.spectrum.complete or len(self.spectrum.modes) >= self._solver.modes

    @property
    def converged(self) -> bool:
        """In the steady state's sector."""
        modes = self.enough_modes and all(map(self.spectrum.is_converged, self.spectrum.listed))
        return self._steady_converged and modes and all(o.converged for o in self.observables.values())

    @property
    def exhausted(self) -> bool:
        """Whether a longer time is of no use: what error remains is not drift, or everything has decayed."""
        spectrum, decays = self.spectrum, self.right.time * self._decay
        if spectrum.complete and decays >= 1:
            return True
        if decays < _SETTLED or not spectrum.modes or spectrum.modes[0].drift > _RESOLVED * self._decay:
            return decays >= 3 * _DECAYED
        parts = [(m.drift, m.error) for m in spectrum.listed if not spectrum.is_converged(m)]
        if self.observables:
            parts += [(d, e) for d, e in zip(*self._measured[1:], strict=True) if e > self._solver.tolerance]
        return decays >= _DECAYED or (bool(parts) and all(drift < error / 8 for drift, error in parts))

    @property
    def unsearched(self) -> list[int]:
        """The other sectors in which the job wants modes."""
        others = set(self._problem.generator.labels(self._solver.sectors)) - {0}
        return sorted(others) if self._solver.modes or self._solver.target else []

    def brief(self) -> Result:
        """From the elements alone, with nothing called converged."""
        spectrum, first = self.spectrum, complex(self.spectrum.latest.values[self.spectrum.steady])
        steady = Mode(
            re=first.real, im=abs(first.imag), error=spectrum.offset + spectrum.floor, converged=False
        )
        modes = [steady, *map(self._mode, spectrum.listed)]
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

    def result(self, conditions: Sequence[float | None]) -> Result:
        """`conditions` holds the condition number of each mode."""
        brief, spectrum = self.brief(), self.spectrum
        ordered = not (self.unsearched or self.gap_bound or self.growing)
        flags = [self._steady_converged]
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
        parts = {"converged": converged, "modes": modes, "observables": self.observables}
        return brief.model_copy(update={**parts, "convergence": convergence})

    def _mode(self, mode: Tracked) -> Mode:
        value = folded(mode.value)
        re = 0.0 if self.spectrum.is_undamped(value) else value.real
        error = mode.error + abs(re - value.real)
        return Mode(re=re, im=value.imag, error=error, converged=False, exceptional=mode.exceptional)
