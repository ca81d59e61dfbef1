"""Warnings about input that is valid, and probably not what was meant."""

import warnings
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

from clik_hpc._errors import ModelWarning
from clik_hpc.models.messages import shortened


@dataclass(frozen=True)
class Diagnostic:
    """One warning, before `model.intended` has had its say."""

    place: str
    """The key, as errors name it, such as model.hamiltonian[0]."""
    text: str
    """What will be solved, and how to write the likely intent."""


def as_warnings(diagnostics: Iterable[Diagnostic], intended: Collection[str]) -> list[str]:
    """The text of each, unless `intended` names its place, with or without the leading "model."."""
    meant = {place.removeprefix("model.") for place in intended}
    texts = (
        f'{each.place}: {each.text}. If it is meant as it is, add "{each.place}" to model.intended.'
        for each in diagnostics
        if each.place.removeprefix("model.") not in meant
    )
    return list(dict.fromkeys(texts))


def merged_warnings(of_points: Mapping[str, Sequence[str]]) -> list[str]:
    """Those of a campaign's points, by their labels. One that some points lack names those that have it."""
    labels: dict[str, list[str]] = {}
    for label, texts in of_points.items():
        for text in texts:
            labels.setdefault(text, []).append(label)
    return [
        text if len(own) == len(of_points) else f"at {shortened('; '.join(own))}: {text}"
        for text, own in labels.items()
    ]


def warn(texts: Iterable[str], stacklevel: int) -> None:
    """`stacklevel` counts from the caller, as it would for `warnings.warn` there."""
    for text in texts:
        warnings.warn(text, ModelWarning, stacklevel=stacklevel + 1)
