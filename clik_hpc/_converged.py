"""The one rule for `converged`, which every method and every analysis applies.

A value is converged when its error meets the tolerance, and whatever it rests on is converged too.

| value | its error is at most | it rests on |
|---|---|---|
| an eigenvalue | tolerance · abs(Re λ) | the method's evidence that no wanted mode is missing before it |
| the steady state | tolerance, as the method measures it | knowing whether there is a second one |
| a value of a mode, such as Tr(O ρ) | tolerance, in every entry | that mode |
| the run | | all that was asked for |
"""

from typing import Any

from clik_hpc._result import Mode, Result


def is_converged(errors: Any, tolerance: float, *rests_on: Mode) -> bool:
    """Whether a number or an array that is computed from the modes `rests_on` is converged."""
    import numpy as np  # here, so that the command starts quickly

    return bool(np.all(np.asarray(errors) <= tolerance)) and all(mode.converged for mode in rests_on)


def judged(result: Result, tolerance: float, *, steady_wanted: bool, searched: bool = True) -> Result:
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
    modes = [m.model_copy(update={"converged": _is_resolved(m, tolerance)}) for m in result.modes[1:]]
    observables = {
        name: each.model_copy(
            update={"converged": each.converged and is_converged(each.error, tolerance, steady)}
        )
        for name, each in result.observables.items()
    }
    asked = {f"mode {number}": mode.converged for number, mode in enumerate(modes, start=1)}
    asked |= {name: each.converged for name, each in observables.items()}
    if steady_wanted:
        asked["the steady state"] = steady.converged
    missed = [name for name, converged in asked.items() if not converged]
    notes = [f"Not converged: {', '.join(missed)}."] if missed and result.converged else []
    return result.model_copy(
        update={
            "converged": result.converged and not missed,
            "modes": [steady, *modes],
            "observables": observables,
            "notes": result.notes + notes,
        }
    )


def _is_resolved(mode: Mode, tolerance: float) -> bool:
    """An undamped mode has no rate to set the scale. Its note gives the rate that could hide in its error."""
    return mode.converged and (mode.re == 0 or is_converged(mode.error, tolerance * abs(mode.re)))
