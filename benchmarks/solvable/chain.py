"""A model with its exact answers."""

from dataclasses import dataclass, field

import numpy as np

from clik_hpc.models.model import Model


@dataclass(frozen=True, eq=False)
class SumRule:
    """Σ weights[name] · observable[name] = total, exactly."""

    weights: dict[str, np.ndarray]
    total: float


@dataclass(frozen=True, eq=False)
class Solved:
    model: Model
    modes: np.ndarray
    """The slowest distinct eigenvalues after the steady state's, in order, with im ≥ 0."""
    observables: dict[str, str]
    expectations: dict[str, np.ndarray]
    sectors: tuple[int, ...] | None = None
    """Those that `modes` covers; None is all."""
    mode_uncertainty: float = 1e-13
    observable_uncertainty: float = 1e-11
    unique: bool = True
    """Whether there is just one steady state."""
    multiplicities: dict[int, int] = field(default_factory=dict)
    """By the place in `modes`, for those that were counted."""
    sum_rules: dict[str, SumRule] = field(default_factory=dict)
    derived: dict[str, str] = field(default_factory=dict)
    """Their values are among `expectations`."""

    @property
    def gap(self):
        return -self.modes[0].real


def distinct(values, fastest=np.inf, most=12):
    """The slowest values as `Solved.modes` lists them, up to the decay rate `fastest`."""
    values = np.real(values) + 1j * np.abs(np.imag(values))
    values = values[np.argsort(-values.real)][: 40 * most]
    values = values[-values.real <= fastest * (1 + 1e-9)]
    repeats = np.abs(values[:, None] - values) <= 1e-10 * np.abs(values) + 1e-14
    values = values[~np.tril(repeats, -1).any(axis=1)]
    return values[values.real >= values[:most][-1].real * (1 + 1e-9)] if len(values) else values


def terms(pattern, coefficients, first=0):
    """One expression for each coefficient c; `pattern` names it and the sites {i} and {j} = {i} + 1."""
    return [
        pattern.format(c=repr(np.asarray(c).item()), i=i, j=i + 1)
        for i, c in enumerate(coefficients, first)
        if c
    ]


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))
