"""An observable in time from the listed modes, with a bound on the others.

    Tr(O exp(t𝓛) ρ) = Σ_j ⟨l_j|ρ⟩ Tr(O r_j) exp(λ_j t)

The omitted terms can be huge and cancel at first, as they do ahead of a front, so nothing that is seen at
t = 0 limits them. But a mode of condition number κ adds at most κ ‖O‖₂ ‖ρ‖₂ exp(t Re λ). The omitted modes
are taken together as one, as slow as any of them can be, and as ill-conditioned as the worst one listed.
For a normal generator that is a strict bound.
"""

from collections.abc import Sequence

import numpy as np

from clik_hpc._errors import InputError
from clik_hpc.analysis.curves import Curve
from clik_hpc.analysis.modes import Modes, Pick
from clik_hpc.analysis.overlaps import state_overlap
from clik_hpc.exact.observables import operator_norms
from clik_hpc.models.chain_states import State, norm_of, sector_labels
from clik_hpc.models.generator import Measured
from clik_hpc.mps.tensors.state import MPS

TAIL_MARGIN = 2.0
"""Omitted modes come in conjugate pairs."""
_LARGEST_EXPONENT = 600
"""Double precision ends at exp(709)."""


def mode_sum(
    modes: Modes, measured: Measured, state: State, parts: Sequence[MPS], times: np.ndarray
) -> Curve:
    """`parts` are those of the state that the observable sees."""
    if obstacle := _obstacle(modes, parts):
        return Curve.unknown(times, measured, obstacle)
    listed = modes.result.modes[: modes.solver.modes + 1]
    trace = state_overlap(modes, state, "left", [Pick(0)])[0, 0, 0].conjugate()
    steady, steady_errors = modes.steady_values(measured.entries)
    values = np.tile(trace * steady, (len(times), 1))
    errors = np.tile(abs(trace) * steady_errors, (len(times), 1))
    rate = -listed[-1].re - listed[-1].error  # of the omitted modes, at least
    for number, mode in enumerate(listed[1:], start=1):
        terms = _amplitudes(modes, measured, state, number)
        if not (terms and modes.is_whole(number)):
            rate = min(rate, -mode.re - mode.error)
        growth = mode.re if modes.model.may_grow else min(mode.re, 0)
        if not times.max() * growth < _LARGEST_EXPONENT:
            raise InputError("a mode grows beyond any number in that time")
        for sign, estimates in zip((1, -1), terms, strict=False):
            decay = np.exp(times * (growth + 1j * sign * mode.im))
            drift = np.exp(np.minimum(times * (growth + mode.error), _LARGEST_EXPONENT)) - np.abs(decay)
            values += np.outer(decay, estimates[0])
            errors += np.outer(np.abs(decay) + drift, modes.errors(estimates, number))
            errors += np.outer(drift, np.abs(estimates[0]))
    if rate <= 0:
        return Curve.unknown(times, measured, "the omitted modes are not known to decay: raise solver.modes")
    picks = modes.listed[: len(listed)]
    left, right = modes.norms("left", picks)[0], modes.norms("right", picks)[0]
    norm = norm_of(parts)
    # The steady state's left mode is the identity, and ‖O‖₂ ≤ ‖O‖ ‖1‖₂.
    amplitude, size = TAIL_MARGIN * np.nanmax(left * right) * left[0] * norm, max(abs(trace), norm)
    tail = amplitude * np.exp(-rate * times)
    omitted = np.outer(tail, operator_norms(measured.entries))
    return Curve(
        values=values,
        errors=np.where((tail < size)[:, None], errors + omitted, np.inf),
        omitted=omitted.max(axis=1),
        sound=np.full(len(times), all(mode.converged for mode in listed)),
        obstacle="the omitted modes may outweigh the listed ones until "
        f"t = {np.log(amplitude / size) / rate:.3g}: ask for later times, or raise solver.modes",
    )


def _obstacle(modes: Modes, parts: Sequence[MPS]) -> str | None:
    result, generator = modes.result, modes.model.generator()
    searched = generator.labels(modes.solver.sectors) if result.converged else result.sectors
    labels = sector_labels(generator)
    if len(result.modes) < 2 or not modes.solver.modes:
        return "a sum over modes needs one after the steady state"
    if result.unique_steady_state is False:
        return "a sum over modes needs a unique steady state"
    if any(mode.exceptional for mode in result.modes[: modes.solver.modes + 1]):
        return "at an exceptional point the relaxation is no sum of exponentials"
    if unsearched := sorted({labels[part.charge] for part in parts} - set(searched)):
        return f"the state has a part in sector {unsearched[0]}, which was not searched"
    return None


def _amplitudes(modes: Modes, measured: Measured, state: State, number: int) -> list[np.ndarray]:
    """Σ ⟨l|ρ⟩ Tr(O r) over one eigenvalue's modes, and for a complex one also over its conjugate's.

    Each is given in every estimate. The list is empty if a side is not known.
    """
    own = modes.eigenspace(number)
    spaces = [own, [pick._replace(adjoint=True) for pick in own]] if modes.result.modes[number].im else [own]
    terms = [
        np.sum(
            state_overlap(modes, state, "left", picks).conj() * modes.forms("right", measured.entries, picks),
            1,
        )
        for picks in spaces
        if picks
    ]
    return [] if any(np.isnan(term[0]).any() for term in terms) else terms
