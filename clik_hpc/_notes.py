"""The notes that every method gives in the same words."""

from collections.abc import Sequence

from clik_hpc._result import Mode


def special_cases(
    modes: Sequence[Mode], unique: bool | None, *, symmetry: bool = False, bound: float | None = None
) -> list[str]:
    """On several steady states, and on undamped and defective modes.

    `modes` leaves out the steady state. `symmetry` is whether a conserved operator proves that there are
    several steady states, and `bound` the largest |λ| that a mode taken for a further one may have.
    """
    notes = [_several_steady_states(symmetry, bound)] if unique is False else []
    if undamped := [mode for mode in modes if mode.re == 0 and mode.im > 0]:
        frequencies = ", ".join(f"{mode.im:.6g}" for mode in undamped)
        notes.append(
            f"Undamped modes oscillate at frequency {frequencies}: they decay at a rate below "
            f"{_rounded_up(max(mode.error for mode in undamped))}, if at all."
        )
    return notes + [
        f"{mode.eigenvalue:.6g} is at an exceptional point: defective, or too near it to tell."
        for mode in modes
        if mode.exceptional
    ]


def gap_below(bound: float) -> str:
    """For a decay rate that was not told from 0, where rounding is not what prevents it."""
    return f"The gap is below {_rounded_up(bound)}, and was not resolved: it may be 0."


def _several_steady_states(symmetry: bool, bound: float | None) -> str:
    consequence = "the long-time state depends on the initial one, and no steady-state observables are given"
    if bound is None:
        return f"There are several steady states, so {consequence}."
    if symmetry:
        return (
            f"There are several steady states by symmetry, so {consequence}. "
            f"A mode that decays at a rate below {_rounded_up(bound)} would count as one more."
        )
    return (
        f"There are several steady states, or else the gap is below {_rounded_up(bound)} and could not be "
        f"told from 0. So {consequence}."
    )


def _rounded_up(bound: float) -> str:
    """Two digits that are still a bound."""
    return f"{1.05 * bound:.1e}"
