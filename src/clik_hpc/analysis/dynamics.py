"""Observables in the decaying modes, and their relaxation."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from clik_hpc._errors import InputError
from clik_hpc._result import Result
from clik_hpc.analysis.modes import Modes, as_observable
from clik_hpc.analysis.overlaps import State, is_vectorised, state_overlap
from clik_hpc.analysis.records import ModeExpectations, Relaxation
from clik_hpc.analysis.states import product_vectors, read_state, sector_labels, sector_parts
from clik_hpc.models.generator import Covector, Generator, Measured
from clik_hpc.models.terms import in_order
from clik_hpc.mps.build import product_state
from clik_hpc.mps.contract import element
from clik_hpc.mps.state import MPS

LIFETIMES = 5.0
POINTS = 101
_LARGEST_EXPONENT = 600
"""Double precision ends at exp(709)."""
TAIL_MARGIN = 2.0
"""The modes left out may cancel at t = 0, so their size is taken as this many times their sum."""


def mode_expectations(modes: Modes, observable: str | Measured) -> ModeExpectations:
    """Tr(O r_j). A decaying mode has norm 1, and the phase that makes its largest entry positive."""
    measured = modes.measured(observable)
    values = modes.forms("right", measured.entries)
    values[:, 1:] /= modes.norms("right")[:, 1:, None]
    for j in range(1, values.shape[1]):
        values[:, j] = _in_phase(values[:, j])
    # One entry may agree by chance, so all answer for the largest error.
    errors = np.broadcast_to(modes.errors(values).max(axis=1, keepdims=True), values[0].shape)
    complex_ = replace(measured, naming=measured.naming | {"hermitian": False})  # a mode is not Hermitian
    return ModeExpectations(
        modes=[
            None if np.isnan(row).any() else as_observable(row, error, complex_, mode.converged)
            for row, error, mode in zip(values[0], errors, modes.result.modes, strict=True)
        ]
    )


def _in_phase(estimates: np.ndarray) -> np.ndarray:
    sizes = np.abs(estimates[0])
    # A mirror makes entries equal in size; the first of them decides, and not rounding.
    largest = np.argmax(sizes >= 0.98 * sizes.max())
    first = estimates[0] * np.exp(-1j * np.angle(estimates[0, largest]))
    return estimates * np.exp(1j * np.angle(estimates.conj() @ first))[:, None]


def default_times(result: Result, until: float | None = None, points: int = POINTS) -> np.ndarray:
    """Up to `until`, or for five lifetimes of the slowest mode that decays."""
    if until is None:
        rates = [-mode.re for mode in result.modes[1:] if -mode.re > mode.error]
        if not rates:
            raise InputError("no mode is known to decay, so the times of a relaxation curve must be given")
        until = LIFETIMES / min(rates)
    return np.linspace(0, until, points)


def relaxation(
    modes: Modes, observable: str | Measured, state: State, times: Sequence[float] | np.ndarray | None = None
) -> Relaxation:
    """Tr(O ρ(t)) ≈ Σ_j ⟨l_j|ρ⟩ Tr(O r_j) exp(λ_j t), over the listed modes and their conjugates.

    The state must be Hermitian. What the sum misses of the value and the slope at t = 0 is put down to the
    modes that are not listed, and is taken to decay as slowly as they can.
    """
    listed = modes.result.modes
    if len(listed) < 2:
        raise InputError("a relaxation curve needs a mode after the steady state")
    if not modes.result.unique_steady_state:
        raise InputError("a relaxation curve needs a unique steady state")
    if any(mode.exceptional for mode in listed):
        raise InputError("at an exceptional point the relaxation is no sum of exponentials")
    if times is not None and not np.isscalar(times) and not hasattr(times, "__array__"):
        times = in_order(times, "times")
    grid = default_times(modes.result) if times is None else np.atleast_1d(np.asarray(times, float))
    if grid.ndim != 1 or not len(grid) or not np.all((grid >= 0) & np.isfinite(grid)):
        raise InputError("the times of a relaxation curve are a list of finite numbers, none negative")
    measured, state = modes.measured(observable), read_state(modes.model, state)
    (initial, slope), unsearched, trace = _initial_values(modes, measured, state)
    amplitudes, amplitude_errors, eigenvalues, eigenvalue_errors = _terms(modes, measured, state, trace)

    growth = eigenvalues.real if modes.model.may_grow else np.minimum(eigenvalues.real, 0)
    if not (grid.max() * growth.max()) < _LARGEST_EXPONENT:
        raise InputError("a mode grows beyond any number in that time")
    decays = np.exp(np.outer(grid, growth + 1j * eigenvalues.imag))
    curve = decays @ amplitudes
    drift = np.abs(decays) * np.expm1(np.minimum(np.outer(grid, eigenvalue_errors), 1))
    errors = np.abs(decays) @ amplitude_errors + drift @ np.abs(amplitudes)
    missed = np.abs(initial - amplitudes.sum(axis=0)).max()
    missed_slope = np.abs(slope - eigenvalues @ amplitudes).max()
    # A slope cannot last beyond the time in which a typical mode decays.
    rise = np.minimum(grid, 1 / max(modes.model.generator().rate, -listed[-1].re, 1e-100))
    omitted = TAIL_MARGIN * (missed + missed_slope * rise) * np.exp(-_slowest_omitted_rate(modes) * grid)
    # Nothing is known of the rates in a sector that was not searched.
    omitted += TAIL_MARGIN * (np.abs(unsearched[0]).max() + np.abs(unsearched[1]).max() * rise)
    return Relaxation(
        observable=observable if isinstance(observable, str) else "",
        times=grid.tolist(),
        shape=measured.shape,
        **{key: value for key, value in measured.naming.items() if key != "hermitian"},
        re=curve.real.tolist(),
        im=curve.imag.tolist(),
        error=(errors + omitted[:, None]).tolist(),
        omitted=omitted.tolist(),
    )


def _initial_values(modes: Modes, measured: Measured, state: State) -> tuple[np.ndarray, np.ndarray, complex]:
    """Tr(O ρ) and Tr(O 𝓛ρ) over Tr ρ, from the sectors that were searched and from the rest; and Tr ρ."""
    model, generator = modes.model, modes.model.generator()
    parts = state if is_vectorised(state) else sector_parts(model, product_vectors(model, state))
    trace = _value_and_slope(generator, [(1, {})], parts)[0]
    if trace == 0:
        raise InputError("the state has no trace, so it is no density matrix")
    labels, known = sector_labels(generator), {0, *modes.result.sectors}
    groups = (
        [part for part in parts if (labels[part.charge] in known) == inside] for inside in (True, False)
    )
    searched, rest = (
        np.array([_value_and_slope(generator, entry, group) for entry in measured.entries]).T / trace
        for group in groups
    )
    return searched, rest, trace


def _value_and_slope(generator: Generator, covector: Covector, parts: Sequence[MPS]) -> np.ndarray:
    total = np.zeros(2, complex)
    for coefficient, vectors in covector:
        dual = [vectors.get(j, trace).conj() for j, trace in enumerate(generator.trace)]
        for part in parts:
            with suppress(ValueError):  # The operator does not see this sector.
                bra = product_state(generator.mpo, dual, part.charge)
                total += coefficient * np.array(element(bra, generator.mpo, part))
    return total


def _terms(modes: Modes, measured: Measured, state: State, trace: complex) -> tuple[np.ndarray, ...]:
    """Amplitudes (terms, entries) and their errors; then each term's eigenvalue and its error."""
    listed, generator = modes.result.modes, modes.model.generator()
    weights = state_overlap(modes, "left", state).conj()[..., None] / trace
    weights[np.isnan(modes.norms("left"))] = np.nan
    weights[:, 0] = 1  # The left mode of the one steady state is the identity.
    adjoints = [_adjoint(entry, generator.dagger) for entry in measured.entries]
    direct, adjoint = np.split(weights * modes.forms("right", [*measured.entries, *adjoints]), 2, axis=-1)
    if np.isnan(direct[0]).any():
        raise InputError("a relaxation curve needs every listed mode from both sides, and some are not known")
    own_adjoint = {sector.label for sector in generator.sectors if sector.self_adjoint}
    pairs = [j for j, m in enumerate(listed) if j and (m.im > m.error or m.sector not in own_adjoint)]
    eigenvalues = np.array([0, *(mode.eigenvalue for mode in listed[1:])])
    errors = np.array([0, *(mode.error for mode in listed[1:])])
    return (
        np.concatenate([direct[0], adjoint[0, pairs].conj()]),
        np.concatenate([modes.errors(direct), modes.errors(adjoint)[pairs]]),
        np.concatenate([eigenvalues, eigenvalues[pairs].conj()]),
        np.concatenate([errors, errors[pairs]]),
    )


def _adjoint(covector: Covector, dagger: Sequence[np.ndarray]) -> Covector:
    """The form of O†: its value on r is the conjugate of Tr(O r†)."""
    return [
        (np.conj(coefficient), {j: vector[dagger[j]].conj() for j, vector in vectors.items()})
        for coefficient, vectors in covector
    ]


def _slowest_omitted_rate(modes: Modes) -> float:
    """A repeated eigenvalue is listed once, so its other modes are omitted too."""
    result = modes.result
    twins = [mode for mode, repeated in zip(result.modes, modes.repeated(), strict=False) if repeated]
    # Between the slowest modes and those near a target, there are unlisted ones.
    last = result.modes[: modes.slowest + 1][-1]
    return max(min(-mode.re for mode in [*twins, last]), 0.0)
