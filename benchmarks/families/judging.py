"""A result beside the exact answers: the error of each value, and what is wrong."""

from typing import NamedTuple

import numpy as np

from clik_hpc._converged import allowed_error

OVERCONFIDENT = 3  # reported errors: a value that is farther off is wrong


class Comparison(NamedTuple):
    """One value: how far off it is, how far it says, and how far the tolerance allows."""

    name: str
    true: float
    reported: float
    allowed: float
    uncertainty: float
    """That of the exact value."""
    converged: bool

    @property
    def certain(self):
        """The part of the true error that the exact value's own uncertainty cannot explain."""
        return max(self.true - self.uncertainty, 0)

    @property
    def over_reported(self):
        return self.certain / max(self.reported, 1e-300)

    @property
    def is_wrong(self):
        return self.converged and (self.over_reported > OVERCONFIDENT or self.certain > self.allowed)


def comparisons(result, trial):
    """Of the gap, the modes, the observables and the sum rules."""
    found = [*_modes(result, trial), *_observables(result, trial), *_sum_rules(result, trial)]
    return [Comparison(name, *map(float, errors), bool(converged)) for name, *errors, converged in found]


def faults(result, trial):
    """What the result claims and is not so, in words."""
    truth, found = trial.truth, []
    if not truth.unique:  # no run may claim this without having shown it, whether converged or not
        return ["claims one steady state"] * bool(result.unique_steady_state)
    if result.converged:
        found += ["claims several steady states"] * (result.unique_steady_state is False)
        found += ["lists too few modes"] * (
            sum(m.multiplicity or 1 for m in result.modes[1:]) < trial.solver.modes
        )
        found += [f"lacks {name}" for name in truth.observables if name not in result.observables]
        found += [f"lacks {name}" for name in truth.derived if name not in result.derived]
    return [
        *found,
        *_multiplicities(result, truth),
        *(c.name for c in comparisons(result, trial) if c.is_wrong),
    ]


def _modes(result, trial):
    truth, found, wanted, tolerance = (
        trial.truth,
        result.modes[1:],
        trial.solver.modes,
        trial.solver.tolerance,
    )
    if not (wanted and found and len(truth.modes)):
        return
    own = truth.mode_uncertainty
    if gap := result.gap:
        yield "gap", abs(gap.value - truth.gap), gap.error, tolerance * truth.gap, own, found[0].converged
    distances = np.abs(truth.modes[:, None] - [mode.eigenvalue for mode in found])
    # Each wanted mode must be listed, unless one that is not wanted is as slow within the errors.
    rival = truth.modes[wanted].real + 2 * found[-1].error if len(truth.modes) > wanted else -np.inf
    pairs = {(k, distances[k].argmin()) for k in range(wanted) if truth.modes[k].real > rival}
    # Each listed mode must be one, as far as the exact list reaches.
    pairs |= {(distances[:, j].argmin(), j) for j, mode in enumerate(found) if mode.re > truth.modes[-1].real}
    for k, j in sorted(pairs):
        allowed = -tolerance * truth.modes[k].real
        yield f"mode {k + 1}", distances[k, j], found[j].error, allowed, own, found[j].converged


def _multiplicities(result, truth):
    """A mode need not be counted, and one of definite mirror parity may count only those of that parity."""
    for k, count in truth.multiplicities.items():
        for mode in result.modes[1:]:
            near = np.flatnonzero(np.abs(truth.modes - mode.eigenvalue) <= OVERCONFIDENT * mode.error + 1e-12)
            possible = range(1 if mode.mirror else count, count + 1)
            if mode.converged and near.tolist() == [k] and mode.multiplicity not in (None, *possible):
                yield f"multiplicity {mode.multiplicity} for {count}"


def _values(observable):
    return np.add(observable.re, 1j * np.array(observable.im))


def _observables(result, trial):
    truth = trial.truth
    for name, exact in truth.expectations.items():
        if (found := (result.observables | result.derived).get(name)) is not None:
            distances, allowed = np.abs(_values(found) - exact), allowed_error(exact, trial.solver)
            for k, errors in enumerate(zip(distances.flat, np.ravel(found.error), strict=True)):
                yield f"{name}[{k}]", *errors, allowed, truth.observable_uncertainty, found.converged


def _sum_rules(result, trial):
    """If each value is within its error, the rule holds within the weighted sum of the errors."""
    for name, rule in trial.truth.sum_rules.items():
        if rule.weights.keys() <= result.observables.keys():
            parts = [(weights, result.observables[key]) for key, weights in rule.weights.items()]
            yield (
                f"sum rule {name}",
                abs(sum(weights @ _values(found) for weights, found in parts) - rule.total),
                sum(np.abs(weights) @ found.error for weights, found in parts),
                sum(np.abs(weights).sum() for weights, _ in parts) * trial.solver.tolerance,
                trial.truth.observable_uncertainty,
                all(found.converged for _, found in parts),
            )
