"""A generator that depends on time, as 𝓛(t) = 𝓛₀ + Σ_m g_m(t) 𝓛_m with real envelopes g_m.

Each 𝓛_m has a Hermitian Hamiltonian and Hermitian rates, so it conserves the trace by itself.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import scipy.linalg

from clik_hpc.models.algebra.operators import Operator
from clik_hpc.models.language import timed
from clik_hpc.models.language.envelopes import Course, Envelope, evaluate, is_real
from clik_hpc.models.language.messages import at
from clik_hpc.models.language.terms import TermEntry
from clik_hpc.models.language.timed import Monomial, Timed
from clik_hpc.models.physics.dissipators import Dissipator, Pair, read_rates
from clik_hpc.models.slips.checks import Checks

_INDEPENDENT = 1e-9
"""Of an envelope's largest value: what is left of it beside the others, if it is no combination of them."""


@dataclass
class Part:
    """𝓛₀ without the baths, or one 𝓛_m."""

    coherent: list[Operator] = field(default_factory=list)
    pairs: list[Pair] = field(default_factory=list)

    @property
    def hamiltonian(self) -> Operator:
        return Operator.sum(self.coherent)


class Drive:
    def __init__(
        self, coherent: Sequence[TermEntry], jumps: Sequence[TermEntry], dissipators: Sequence[Dissipator]
    ) -> None:
        self._coherent, self._dissipators = coherent, dissipators
        self._places: dict[Monomial, str] = {}
        self.constant = Part()
        self.parts: dict[Envelope, Part] = defaultdict(Part)
        for entry in coherent:
            for monomial, operator in (item for own in entry.in_time for item in own.items()):
                for part, weight in self._shares(monomial, entry.place):
                    own = operator * weight
                    part.coherent.append((own + own.dag()) / 2 if monomial else own)
        for entry in jumps:
            for jump in entry.in_time:
                self._add(entry.place, jump, jump, (), 1)
        for dissipator in dissipators:
            operators = [own for entry in dissipator.entries for own in entry.in_time]
            for monomial, rates in (dissipator.timed or {(): dissipator.rates}).items():
                matrix = rates if rates.ndim == 2 else np.diag(np.broadcast_to(rates, len(operators)))
                for a, b in zip(*np.nonzero(matrix), strict=True):
                    self._add(dissipator.place, operators[a], operators[b], monomial, matrix[a, b])
        self.parts = dict(self.parts)

    def _shares(self, monomial: Monomial, place: str) -> Iterator[tuple[Part, complex]]:
        """f = Re f + i Im f. A product and its conjugate have the same two parts."""
        if not monomial:
            yield self.constant, 1
            return
        self._places.setdefault(monomial, place)
        other = timed.product(*map(timed.conjugate, monomial))
        envelope = timed.as_envelope(min(monomial, other, key=repr))
        yield self.parts[envelope if is_real(envelope) else ("real", envelope)], 1
        if other != monomial:
            yield self.parts["imag", envelope], 1j if repr(monomial) < repr(other) else -1j

    def _add(self, place: str, jump: Timed, partner: Timed, rate: Monomial, size: complex) -> None:
        """The Hermitian part of size · rate(t) · (A(t) ρ B(t)† − …). The rest cancels in the whole sum."""
        for first, a in jump.items():
            for second, b in partner.items():
                monomial = timed.product(*rate, *first, *map(timed.conjugate, second))
                for part, weight in self._shares(monomial, place):
                    factor = complex(size * weight)
                    if a is b:
                        part.pairs += [(a, a if factor == 1 else a * factor.real)] * bool(factor.real)
                    else:
                        part.pairs += [(a * (factor / 2), b), (b, a * (factor / 2))]

    def check(self, checks: Checks, end: float) -> None:
        """Raise InputError unless each coefficient is finite until then, and H and the rates Hermitian."""
        if end == 0:
            return
        for monomial, place in self._places.items():
            with at(place):
                Course([timed.as_envelope(monomial)], 0, end).require_finite()
        for time in self._telling_times(end):
            value = partial(_value, time)
            with at(f"at t = {time:.6g}"):
                checks.hamiltonian([entry.frozen(value) for entry in self._coherent])
                for dissipator in (each for each in self._dissipators if each.timed):
                    with at(f"{dissipator.place}.rates"):
                        read_rates(timed.frozen(dissipator.timed, value), len(dissipator.operators))

    def _telling_times(self, end: float) -> np.ndarray:
        """At any other time, the coefficients are a real combination of those at these times."""
        course = Course([timed.as_envelope(monomial) for monomial in self._places], 0, end)
        times = course.quadrature(0, end)[0]
        values = np.vstack([course.at(times), np.ones(len(times))])
        values = values / np.maximum(np.abs(values).max(axis=1, keepdims=True), 1e-300)
        triangle, order = scipy.linalg.qr(np.vstack([values.real, values.imag]), mode="r", pivoting=True)
        return times[order[: np.count_nonzero(np.abs(triangle.diagonal()) > _INDEPENDENT)]]


def _value(time: float, monomial: Monomial) -> complex:
    return complex(evaluate(timed.as_envelope(monomial), np.array([time]))[0]) if monomial else 1
