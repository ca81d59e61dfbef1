"""The mean over the samples of a disordered model."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from clik_hpc._result import Observable, Result, Value
from clik_hpc.analysis.records import Average

Array = TypeVar("Array", bound=Observable)


def average(results: Sequence[Result], parameters: Mapping[str, Any], missing: int = 0) -> Average:
    """Of samples that share `parameters`, while `missing` further ones have no result.

    An unconverged sample counts too, with its error. The hard samples are those with small gaps, so a mean of
    the others would be biased.
    """
    valued = [result for result in results if result.modes or result.observables or result.curves]
    missing += len(results) - len(valued)
    unconverged = sum(not result.converged for result in valued)
    total = len(valued) + missing
    doubts = {
        f"No result yet from {missing} of {total} samples, and the hard ones may be the last.": missing,
        f"Not converged in {unconverged} of {total} samples, which count with their errors.": unconverged,
        "One sample gives no standard error: the errors are those of its run alone.": len(valued) == 1,
    }
    notes = [text for text, holds in doubts.items() if holds]
    converged = not notes

    def is_averaged(name: str, count: int) -> bool:
        """An earlier scan may have asked for other things. One value has no standard error."""
        if 0 < count < len(valued):
            notes.append(f"Only {count} of {total} samples give {name}: run the job again, with all samples.")
        return count > 1 or 0 < count == len(valued)

    def means(tables: Sequence[Mapping[str, Array]]) -> dict[str, Array]:
        found = {}
        for name in dict.fromkeys(name for table in tables for name in table):
            own = [table[name] for table in tables if name in table]
            if any(_entries(each) != _entries(own[0]) for each in own):
                notes.append(f"{name} has other entries in each sample, so it has no mean.")
            elif is_averaged(name, len(own)):
                found[name] = _mean_observable(own, converged)
        return found

    gaps, gap = [result.gap for result in valued if result.gap], None
    if is_averaged("a gap", len(gaps)):
        mean, error = _mean([each.value for each in gaps], [each.error for each in gaps])
        gap = Value(value=mean, error=error)
    return Average(
        parameters=dict(parameters),
        samples=len(valued),
        converged=converged,
        gap=gap,
        observables=means([result.observables for result in valued]),
        derived=means([result.derived for result in valued]),
        curves=means([result.curves for result in valued]),
        notes=notes,
    )


def _entries(array: Observable) -> object:
    return array.shape, array.indices, getattr(array, "points", None)


def _mean_observable(samples: Sequence[Array], converged: bool) -> Array:
    mean, error = _mean(
        [np.array(each.re) + 1j * np.array(each.im) for each in samples], [each.error for each in samples]
    )
    return samples[0].model_copy(
        update={
            "re": mean.real.tolist(),
            "im": mean.imag.tolist(),
            "error": error.tolist(),
            "converged": converged and all(each.converged for each in samples),
            "hermitian": all(each.hermitian for each in samples),
        }
    )


def _mean(values: Sequence[Any], errors: Sequence[Any]) -> tuple[Any, Any]:
    """x̄, and the error √(Σ |x − x̄|² / (n (n − 1))) + (Σ error) / n.

    Truncation tends to push every sample the same way, so the runs' errors do not shrink with their number.
    """
    count = len(values)
    standard = np.std(values, axis=0, ddof=1) / np.sqrt(count) if count > 1 else 0.0
    return np.mean(values, axis=0), standard + np.mean(errors, axis=0)
