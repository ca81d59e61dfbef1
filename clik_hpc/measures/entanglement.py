"""Purity, entropies, mutual information, negativity and operator entanglement of one state.

Logarithms are natural. The reduced state of fermions is that of their modes, in the Fock basis.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import entr

from clik_hpc.models.algebra.measures import Measure

Parities = Mapping[int, Sequence[int]]

_LEAST_WEIGHT = 1e-6
"""The slope of −p ln p is taken here for any smaller weight, since an error soon lifts a weight that far."""
_EVERY_LEVEL = 0.1
"""Of the state that sizes a gradient: an error need not avoid the empty levels."""
_NEARLY_NEGATIVE = 1e-2
"""An error may turn an eigenvalue of the partial transpose negative, if it is below this."""
_OF_THE_VECTOR = 2.0
"""The error of ρ as a unit vector, around one bond, over that of a local observable."""
_ROUNDING = 1e-15


class Density(Protocol):
    """A vectorised state, divided by its trace. Sites are positions among the fused ones, and rise.

    A fermion that is traced out between the sites carries the Jordan-Wigner string. The part of odd fermion
    parity, which no steady state has, is left out.
    """

    def levels(self, site: int) -> int: ...

    def reduced(self, sites: tuple[int, ...], parities: Parities) -> np.ndarray:
        """The density matrix of these sites, with the fused level of each as an axis."""
        ...

    def purity(self, sites: tuple[int, ...], parities: Parities) -> float:
        """The squared norm of the same, which is not written out."""
        ...

    def schmidt_weights(self, site: int) -> np.ndarray:
        """Of the physical state as a vector, at the bond after this site. They add up to 1."""
        ...


class Reading(NamedTuple):
    """A measure's value, and how much of the state's error it takes on."""

    value: float
    slope: float
    curvature: float
    defect: float = 0.0
    """What the negative eigenvalues of the reduced state show of its error."""

    def least_error(self, local: float) -> float:
        """If each local observable of size 1 errs by `local`."""
        return self.slope * local + self.curvature * local**2 + self.defect


def read(measure: Measure, state: Density) -> Reading:
    if measure.kind == "operator_entanglement":
        weights = state.schmidt_weights(measure.a[0])
        slope = 2 * _OF_THE_VECTOR * _deviation(_logarithms(weights), weights)
        return Reading(float(entr(weights).sum()), slope, -math.log(_LEAST_WEIGHT) * _OF_THE_VECTOR**2)
    if not (measure.a and (measure.b or measure.kind in ("purity", "entropy"))):  # one of the lists is empty
        return Reading(float(measure.kind == "purity"), 0, 0)
    if measure.kind == "purity":
        # It is nearly a product over the sites, so their relative errors add up.
        purity, count = state.purity(measure.a, measure.parities), len(measure.a)
        return Reading(purity, 2 * count * purity, (2 * count) ** 2 * purity)
    joint = _joint_state(measure, state)
    size = joint.shape[0] * joint.shape[1]
    if measure.kind == "negativity":
        values = np.linalg.eigvalsh(joint.transpose(2, 1, 0, 3).reshape(size, size))
        at_risk = max(int(np.count_nonzero(values < _NEARLY_NEGATIVE)), 1)
        return Reading(float(np.maximum(-values, 0).sum()), math.sqrt(at_risk), 0)
    whole = _Entropy(joint.reshape(size, size))
    value, defect, gradient = whole.value, whole.defect, whole.logarithm
    if measure.kind == "mutual_information":
        a, b = _Entropy(np.einsum("abcb->ac", joint)), _Entropy(np.einsum("abad->bd", joint))
        value, defect = max(a.value + b.value - value, 0), defect + a.defect + b.defect
        gradient = gradient - np.kron(a.logarithm, np.eye(b.size)) - np.kron(np.eye(a.size), b.logarithm)
    return Reading(value, whole.deviation(gradient), size, defect)


def bound(measure: Measure, value: float, distance: float) -> float:
    """The most that the measure can change, if the state of its sites moves by this much in the trace norm.

    For entropies this is the inequality of Fannes and Audenaert. The operator entanglement takes the
    distance relative to ρ as a vector.
    """
    levels = measure.levels
    if measure.kind == "purity":
        return 2 * math.sqrt(abs(value)) * distance + distance**2 + _ROUNDING * len(measure.a) * value
    if measure.kind == "operator_entanglement":
        return _entropy_change(4 * distance + 100 * _ROUNDING, levels)
    distance += _ROUNDING * levels
    if measure.kind == "negativity":  # transposing the smaller side raises the trace norm by its levels
        return math.sqrt(levels) * distance / 2
    return _entropy_change(distance, levels) * (3 if measure.b else 1)


def _entropy_change(distance: float, levels: float) -> float:
    half = min(distance / 2, 0.5)
    return float(2 * half * math.log(levels) + entr(half) + entr(1 - half) + half)


def _joint_state(measure: Measure, state: Density) -> np.ndarray:
    """ρ[a, b, a', b'], with the modes of A before those of B."""
    sites, order = measure.sites, measure.a + measure.b
    levels = [state.levels(site) for site in sites]
    split = state.reduced(sites, measure.parities).reshape(np.repeat(levels, 2))
    kets = [2 * sites.index(site) for site in order]
    a, b = (math.prod(map(state.levels, own)) for own in (measure.a, measure.b))
    matrix = split.transpose([*kets, *(ket + 1 for ket in kets)]).reshape(a * b, a * b)
    # Each fermion of A that passes one of B on its way to the front changes the sign.
    parities = [measure.parities.get(site, (0,) * state.levels(site)) for site in order]
    odd = dict(zip(order, (own.ravel() for own in np.meshgrid(*parities, indexing="ij")), strict=True))
    swaps = sum((odd[x] * odd[y] for x in measure.a for y in measure.b if y < x), np.zeros(a * b, int))
    signs = 1 - 2 * (swaps % 2)
    return ((matrix + matrix.conj().T) / 2 * np.outer(signs, signs)).reshape(a, b, a, b)


class _Entropy:
    """−Tr ρ ln ρ. Its gradient is −ln ρ, up to a constant."""

    def __init__(self, matrix: np.ndarray) -> None:
        values, self._vectors = np.linalg.eigh(matrix)
        self._weights, self.size = np.clip(values, 0, 1), len(values)
        self.value = float(entr(self._weights).sum())
        self.defect = float(entr(np.clip(-values, 0, 1 / math.e)).sum())
        self.logarithm = (self._vectors * _logarithms(values)) @ self._vectors.conj().T

    def deviation(self, operator: np.ndarray) -> float:
        """The standard deviation of a Hermitian operator in this state."""
        weights = (1 - _EVERY_LEVEL) * self._weights + _EVERY_LEVEL / self.size
        turned = self._vectors.conj().T @ operator @ self._vectors
        turned -= (weights @ turned.diagonal()) * np.eye(self.size)
        return float(np.sqrt(weights @ (np.abs(turned) ** 2).sum(axis=1)))


def _logarithms(weights: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(weights, _LEAST_WEIGHT))


def _deviation(values: np.ndarray, weights: np.ndarray) -> float:
    return float(np.sqrt(weights @ (values - weights @ values) ** 2))


def odd_levels(parity: Sequence[int] | None, size: int) -> np.ndarray:
    """For each of a site's `size` fused levels, 1 if its ket and its bra differ in fermion parity."""
    return np.zeros(size, int) if parity is None else np.bitwise_xor.outer(parity, parity).ravel()


def string_trace(parity: Sequence[int] | None, trace: np.ndarray) -> np.ndarray:
    """The form Tr((−1)ⁿ ρ) of one site."""
    return trace if parity is None else np.diag(1.0 - 2 * np.array(parity)).ravel()
