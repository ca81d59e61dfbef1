"""Input that is valid and probably not what was meant: it is refused, unless `model.intended` names it."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from clik_hpc._errors import InputError, ModelWarning
from clik_hpc.models.language.messages import shortened

_MOST_SHOWN = 10
"""Causes in one refusal. A slip that a script repeats on every site would otherwise fill pages."""


@dataclass(frozen=True)
class Diagnostic:
    """One doubt about the input, before `model.intended` has had its say."""

    place: str
    """The key, as errors name it, such as model.hamiltonian[0]."""
    text: str
    """What the input means as it stands, and how to write the likely intent."""
    is_warning: bool = False
    """Whether the input is solved all the same, because the result itself shows what is unusual in it."""

    def __str__(self) -> str:
        return f'{self.place}: {self.text}. If it is meant as it is, add "{self.place}" to model.intended.'


@dataclass(frozen=True)
class Intended:
    """The places that are meant as they stand. Each may be written with or without the leading "model."."""

    places: tuple[str, ...] = ()
    everything: bool = False
    """For the job in a store of an earlier release, which solved every input as it stood."""

    def __contains__(self, place: str) -> bool:
        meant = (own.removeprefix("model.") for own in self.places)
        return self.everything or place.removeprefix("model.") in meant

    def refuse_others(self, diagnostics: Iterable[Diagnostic]) -> None:
        """Raise InputError with every cause that is neither meant nor a mere warning."""
        texts = self._texts(each for each in diagnostics if not each.is_warning)
        if texts:
            rest = len(texts) - _MOST_SHOWN
            raise InputError("\n".join(texts[:_MOST_SHOWN] + [f"There are {rest} more."] * (rest > 0)))

    def warnings(self, diagnostics: Iterable[Diagnostic]) -> list[str]:
        """The text of each warning that is not meant."""
        return self._texts(each for each in diagnostics if each.is_warning)

    def _texts(self, diagnostics: Iterable[Diagnostic]) -> list[str]:
        return list(dict.fromkeys(str(each) for each in diagnostics if each.place not in self))


def merged_warnings(of_points: Mapping[str, Sequence[str]], *, of_all: bool = True) -> list[str]:
    """Those of a campaign's points, by their labels. One that some points lack names those that have it.

    Unless these are the texts `of_all` points, each one does.
    """
    labels: dict[str, list[str]] = {}
    for label, texts in of_points.items():
        for text in texts:
            labels.setdefault(text, []).append(label)
    return [
        text if of_all and len(own) == len(of_points) else f"at {shortened('; '.join(own))}: {text}"
        for text, own in labels.items()
    ]


def warn(texts: Iterable[str], stacklevel: int) -> None:
    """`stacklevel` counts from the caller, as it would for `warnings.warn` there."""
    for text in texts:
        warnings.warn(text, ModelWarning, stacklevel=stacklevel + 1)
