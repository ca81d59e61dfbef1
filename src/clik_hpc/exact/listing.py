"""The spectra of the sectors → the list of modes, and what must be said about it."""

from collections.abc import Sequence

from clik_hpc._notes import gap_below, special_cases
from clik_hpc._result import Mode, Result, Value
from clik_hpc.exact.records import Demand, Eigenvalue, SectorSpectrum


def summarise(
    spectra: Sequence[SectorSpectrum], searched: list[int], demand: Demand, *, symmetry: bool, may_grow: bool
) -> Result:
    """All but the observables. The first spectrum is the steady state's; modes come from the `searched`.

    `symmetry` is whether a conserved operator proves that there are several steady states.
    """

    def modes(part: str) -> list[Mode]:
        return [
            _as_mode(found, spectrum.label, demand.tolerance, may_grow)
            for spectrum in spectra
            if spectrum.label in searched
            for found in getattr(spectrum, part)
            if not (_may_be_zero(found) and (found.at_rounding or part == "near"))
        ]

    every = [found for spectrum in spectra for found in spectrum.slow]
    bound = max((abs(z.value) + z.error for z in every if _may_be_zero(z) and z.at_rounding), default=None)
    unresolved = [abs(z.re) + z.error for z in every if abs(z.re) <= z.error and not z.at_rounding]
    unique, complete = bound is None and not symmetry, all(spectrum.complete for spectrum in spectra)
    slow = _listed(modes("slow"))[: demand.modes]
    gap = Value(value=-slow[0].re + 0.0, error=slow[0].error) if slow else None
    notes = [f"The model has only {len(slow)} distinct modes."] * (complete and len(slow) < demand.modes)
    if demand.target is not None:
        target = complex(demand.target[0], abs(demand.target[1]))
        near = sorted(_listed(modes("near")), key=lambda mode: abs(mode.eigenvalue - target))
        slow = _listed(slow + near[: demand.target_modes])
    notes += special_cases(slow, unique, symmetry=symmetry, bound=bound) + _faults(slow, may_grow)
    notes += [gap_below(min(unresolved))] if unresolved else []
    notes += ["The iteration did not settle, so a slower mode may be missing."] * (not complete)
    steady = spectra[0].steady
    assert steady is not None
    first = _as_mode(steady, spectra[0].label, demand.tolerance, may_grow)
    first = first.model_copy(update={"re": 0.0, "im": 0.0, "converged": not unresolved})
    return Result(
        converged=complete and all(mode.converged for mode in [first, *slow]),
        unique_steady_state=unique,
        gap=gap,
        modes=[first, *slow],
        sectors=searched,
        notes=notes,
    )


def _may_be_zero(found: Eigenvalue) -> bool:
    return abs(found.value) <= found.error


def _as_mode(found: Eigenvalue, sector: int, tolerance: float, may_grow: bool) -> Mode:
    """A part that cannot be told from zero is zero: a frequency at any error, a rate only at rounding."""
    undamped = found.at_rounding and abs(found.re) <= found.error
    re, im = 0.0 if undamped else found.re, 0.0 if abs(found.im) <= found.error else abs(found.im)
    error = found.error + abs(complex(re - found.re, im - abs(found.im)))
    return Mode(
        re=re,
        im=im,
        error=error,
        converged=undamped or error <= tolerance * (abs(re) if may_grow else -re),
        sector=sector,
        mirror=found.mirror,
        condition_number=None if found.exceptional else found.condition,
        exceptional=found.exceptional,
    )


def _listed(modes: Sequence[Mode]) -> list[Mode]:
    """Each value once, the slowest first; where real parts tie, by rising imaginary part."""
    distinct: list[Mode] = []
    for mode in sorted(modes, key=lambda m: (not m.converged, m.sector, -(m.mirror or 0))):
        for place, other in enumerate(distinct):
            apart = abs(mode.eigenvalue - other.eigenvalue)
            if apart <= mode.error + other.error:
                distinct[place] = other.model_copy(update=_merged(other, mode, apart))
                break
        else:
            distinct.append(mode)
    ties: list[list[Mode]] = []
    for mode in sorted(distinct, key=lambda m: -m.re):
        if ties and mode.converged and ties[-1][0].re - mode.re <= mode.error + ties[-1][0].error:
            ties[-1].append(mode)
        else:
            ties.append([mode])
    return [mode for tie in ties for mode in sorted(tie, key=lambda m: m.im)]


def _merged(kept: Mode, other: Mode, apart: float) -> dict[str, object]:
    return {
        "error": max(kept.error, other.error, apart),
        "converged": kept.converged and other.converged,
        "exceptional": kept.exceptional or other.exceptional,
    }


def _faults(modes: Sequence[Mode], may_grow: bool) -> list[str]:
    cause = (
        "the negative rates make the steady state unstable"
        if may_grow
        else "raise the baths' depth, or check their exponents"
    )
    notes = []
    for mode in modes:
        if mode.re > mode.error:
            notes.append(f"{mode.eigenvalue:.6g} grows: {cause}.")
        elif not mode.converged:
            notes.append(
                f"{mode.eigenvalue:.6g} is too slow or too ill-conditioned for the tolerance "
                "in double precision."
            )
    return notes
