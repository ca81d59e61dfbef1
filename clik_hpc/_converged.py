"""The one rule for `converged`, which every method and every analysis applies.

A value is converged when its error meets the tolerance, and whatever it rests on is converged too.

| value | its error is at most | it rests on |
|---|---|---|
| an eigenvalue | tolerance · abs(Re λ) | the method's evidence that no wanted mode is missing before it |
| the steady state | tolerance, as the method measures it | knowing whether there is a second one |
| an array from a mode, such as Tr(O ρ) | `allowed_error`, in every entry | that mode |
| the run | | all that was asked for |
"""

from typing import Any, Protocol

from clik_hpc._result import Mode, Observable, Result

_VANISHING = 1e-8
"""Of its error: an array that is smaller than this is zero by a symmetry, and not merely unresolved."""


class Tolerances(Protocol):
    """The two keys of `[solver]`, or whatever carries them."""

    @property
    def tolerance(self) -> float: ...

    @property
    def relative_tolerance(self) -> float | None: ...


def allowed_error(values: Any, wanted: Tolerances) -> float:
    """The error that each entry of an array may have, unless the array is of eigenvalues."""
    if wanted.relative_tolerance is None:
        return wanted.tolerance
    return wanted.relative_tolerance * _largest(values)


def aimed_error(values: Any, errors: Any, wanted: Tolerances) -> float:
    """The error to work for: the allowed one, unless the array vanishes, so that no work could meet that."""
    vanishes = _largest(values) <= _VANISHING * _largest(errors)
    return wanted.tolerance if vanishes else allowed_error(values, wanted)


def _largest(values: Any) -> float:
    """The largest magnitude among those that are known."""
    import numpy as np  # here, so that the command starts quickly

    sizes = np.abs(np.asarray(values))
    return float(sizes[np.isfinite(sizes)].max(initial=0))


def is_converged(errors: Any, allowed: float, *rests_on: Mode) -> bool:
    """Whether a number or an array that is computed from the modes `rests_on` is converged."""
    import numpy as np

    return bool(np.all(np.asarray(errors) <= allowed)) and all(mode.converged for mode in rests_on)


def judged_array(found: Observable, wanted: Tolerances, *rests_on: Mode) -> Observable:
    """The array, with its flag lowered unless it meets the rule."""
    meets = is_converged(found.error, allowed_error(found, wanted), *rests_on)
    return found.model_copy(update={"converged": found.converged and meets})


def judged(result: Result, wanted: Tolerances, *, steady_wanted: bool, searched: bool = True) -> Result:
    """The result with the rule applied to each of its flags. A flag is never raised, only lowered.

    A method sets a flag where its own tests hold: for the steady state, `modes[0]`, only where that state
    itself is accurate. `steady_wanted` is whether the job asks for the steady state even if it has no
    observables, as one with `modes = 0` does. `searched` is false where the job chose a method that does
    not look for a second steady state, whose flags then speak of the one that it reached.
    """
    if not result.modes:
        return result.model_copy(update={"converged": False})
    first, decided = result.modes[0], result.unique_steady_state is not None or not searched
    steady = first.model_copy(update={"converged": first.converged and decided})
    modes = [m.model_copy(update={"converged": _is_resolved(m, wanted.tolerance)}) for m in result.modes[1:]]
    observables = {name: judged_array(each, wanted, steady) for name, each in result.observables.items()}
    derived = {name: judged_array(each, wanted, steady) for name, each in result.derived.items()}
    asked = {f"mode {number}": mode.converged for number, mode in enumerate(modes, start=1)}
    asked |= {name: each.converged for name, each in (observables | derived).items()}
    if steady_wanted:
        asked["the steady state"] = steady.converged
    missed = [name for name, converged in asked.items() if not converged]
    notes = [f"Not converged: {', '.join(missed)}."] if missed and result.converged else []
    notes += [
        f"{name} is zero within its error, so it cannot meet solver.relative_tolerance. If it vanishes by a "
        "symmetry, leave it out, or use solver.tolerance."
        for name, each in (observables | derived).items()
        if wanted.relative_tolerance is not None and _largest(each) < _largest(each.error)
    ]
    return result.model_copy(
        update={
            "converged": result.converged and not missed,
            "modes": [steady, *modes],
            "observables": observables,
            "derived": derived,
            "notes": list(dict.fromkeys(result.notes + notes)),
        }
    )


def _is_resolved(mode: Mode, tolerance: float) -> bool:
    """An undamped mode has no rate to set the scale. Its note gives the rate that could hide in its error."""
    return mode.converged and (mode.re == 0 or is_converged(mode.error, tolerance * abs(mode.re)))
