"""An observable in time, Tr(O exp(t𝓛) ρ): at each time by whichever way gives the smaller error."""

from collections.abc import Sequence

import numpy as np

from clik_hpc._converged import allowed_error, is_converged
from clik_hpc._errors import InputError
from clik_hpc._result import Result
from clik_hpc.analysis.curves import Curve, seen_parts
from clik_hpc.analysis.evolved import evolved_curve
from clik_hpc.analysis.mode_sum import mode_sum
from clik_hpc.analysis.modes import Modes
from clik_hpc.analysis.propagated import propagated_curve
from clik_hpc.analysis.records import Relaxation
from clik_hpc.models.chain_states import State
from clik_hpc.models.generator import Measured
from clik_hpc.models.language.terms import in_order

LIFETIMES = 5.0
POINTS = 101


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
    """The curve is linear in `state`, which may be any operator."""
    if times is not None and not np.isscalar(times) and not hasattr(times, "__array__"):
        times = in_order(times, "times")
    grid = default_times(modes.result) if times is None else np.atleast_1d(np.asarray(times, float))
    if grid.ndim != 1 or not len(grid) or not np.all((grid >= 0) & np.isfinite(grid)):
        raise InputError("the times of a relaxation curve are a list of finite numbers, none negative")
    measured, generator = modes.measured(observable), modes.model.generator()
    parts = seen_parts(generator, measured, state)
    curve = evolved_curve(generator, measured, parts, grid)
    if not is_converged(curve.errors, allowed_error(curve.values, modes.solver)):
        curve = _better(curve, mode_sum(modes, measured, state, parts, grid))
        wanted = ~curve.sound | (curve.errors > allowed_error(curve.values, modes.solver)).any(axis=1)
        if wanted.any():
            curve = _better(curve, propagated_curve(modes, measured, state, parts, grid, wanted))
    known = np.isfinite(curve.errors).all(axis=1)
    if not known.any():
        raise InputError(f"no time up to {grid.max():g} has a value: {curve.obstacle}")
    allowed = allowed_error(curve.values[known], modes.solver)

    def rows(array: np.ndarray) -> list[list[float | None]]:
        return np.where(known[:, None], array, np.array(None)).tolist()

    return Relaxation(
        observable=observable if isinstance(observable, str) else "",
        times=grid.tolist(),
        shape=measured.shape,
        **{key: value for key, value in measured.naming.items() if key != "hermitian"},
        re=rows(curve.values.real),
        im=rows(curve.values.imag),
        error=rows(curve.errors),
        omitted=[row[0] for row in rows(curve.omitted[:, None])],
        converged=[
            bool(sound) and is_converged(errors, allowed)
            for errors, sound in zip(curve.errors, curve.sound, strict=True)
        ],
    )


def _better(first: Curve, other: Curve) -> Curve:
    sharper = (other.errors.max(axis=1) < first.errors.max(axis=1)) | (
        other.sound & ~first.sound & np.isfinite(other.errors).all(axis=1)
    )
    return Curve(
        values=np.where(sharper[:, None], other.values, first.values),
        errors=np.where(sharper[:, None], other.errors, first.errors),
        omitted=np.where(sharper, other.omitted, first.omitted),
        sound=np.where(sharper, other.sound, first.sound),
        obstacle=f"{first.obstacle}, and {other.obstacle}",
    )
