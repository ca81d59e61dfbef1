"""Absorbing sweeps towards the steady state of a driven chain."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from math import isqrt

import numpy as np

from clik_hpc.contract.problem import Problem
from clik_hpc.contract.work import SampleInfo, Samples, StateId, Work
from clik_hpc.mps.algorithms.fluctuations import Dense, Frame, frame, metric_of, on_sites
from clik_hpc.mps.algorithms.neighbours import Neighbours, neighbours
from clik_hpc.mps.algorithms.norms import without_frequency
from clik_hpc.mps.solvers.absorbing import Absorbing, AbsorbingSweep
from clik_hpc.mps.tensors.state import MPS

_SETTINGS = Absorbing()
_WEIGHTS = (1.4, 2.2)
"""The range of γ. Below it long strings crowd out the short ones, and above it spurious modes grow."""
_CORRELATED = 5.0
"""The factor in the state's norm that its correlations may make, before γ rises. The norm multiplies the
effect of truncation, and grows exponentially with the length."""
_PROFILED = 4.5
"""The same for its profile. Up to this all sites share one frame, in which the sweeps settle sooner."""
_MIXED = 0.5
"""Over the number of levels: what is added to each population in the metric, unless the drive is faint."""
_POLARISED = 3.0  # the ratio of the extreme populations in a second start: ⟨Z⟩ = −1/2
_LOST = 30  # times the norm that a sweep began with, at which it is given up
_RETRIES = (1, 4, 16, 64)  # the caution of each attempt at a sweep


class Settling(Work):
    """A sample is one pass there and back. It is stored with trace 1, and with no gauge."""

    kind: str = "settle"
    start: StateId | None = None
    """With None, a product state."""
    twin: bool = False
    """Whether that state is polarised, in place of fully mixed."""
    faint: tuple[tuple[float, ...], ...] = ()
    """Under a faint drive, about the population of each site's levels."""

    @property
    def inputs(self) -> list[StateId]:
        return [self.start] if self.start else []

    @property
    def activity(self) -> str:
        return "sweep"

    @property
    def products(self) -> float:
        return _SETTINGS.products

    def task(self, problem: Problem, stored: Samples, tick: Callable[[], None]) -> "_Settle":
        return _Settle(problem, self, stored, tick)


@lru_cache(maxsize=4)
def terms_of(problem: Problem) -> Neighbours | None:
    """Without a uniform frequency, which does nothing to the steady state."""
    generator = problem.generator
    return neighbours(without_frequency(generator.mpo, generator.sectors[0].charge)[0])


def floors_of(problem: Problem, faint: tuple[tuple[float, ...], ...]) -> list[np.ndarray]:
    """What is added to each site's populations in the metric."""
    levels = [isqrt(len(trace)) for trace in problem.generator.trace]
    return [*map(np.array, faint)] or [np.full(d, _MIXED / d) for d in levels]


def _coupling_of(chain: Neighbours) -> float:
    """The root mean square of the frequencies of a bond's term."""

    def overlaps(operators: np.ndarray) -> np.ndarray:
        return np.einsum("cst,est", operators.conj(), operators) / operators.shape[1]

    return float(np.sqrt(np.mean([np.sum(overlaps(a) * overlaps(b)).real for a, b, _ in chain.bonds])))


class _Settle:
    def __init__(self, problem: Problem, work: Settling, stored: Samples, tick: Callable[[], None]) -> None:
        chain = terms_of(problem)
        assert chain is not None
        self._generator, self._chain, self._work = problem.generator, chain, work
        self._stored, self._tick, self._floors = stored, tick, floors_of(problem, work.faint)
        self._real = all(modulus == 2 for modulus in chain.moduli)

    def start(self) -> tuple[MPS, SampleInfo]:
        if name := self._work.start:
            return self.advance(self._stored.state(name), self._stored.info(name), 0)
        populations = [p == p.max() for p in self._floors]  # fully mixed, or the vacuum under a faint drive
        if self._work.twin:
            populations = [_POLARISED ** np.linspace(0, 1, len(p)) for p in populations]
        tensors = [np.diag(p / p.sum()).reshape(1, -1, 1) for p in populations]
        return self._swept(Dense(tensors, [0 * self._chain.charges[0][:1]] * (len(tensors) + 1)), _WEIGHTS[0])

    def advance(self, state: MPS, last: SampleInfo, number: int) -> tuple[MPS, SampleInfo]:
        # Most of the logarithm is from strings of two operators, and so falls as γ⁻⁴.
        excess = np.log(max(last.found["correlated"], 1)) / np.log(_CORRELATED)
        weight = last.found["weight"] * np.clip(excess**0.25, 0.95, 1.15)
        return self._swept(Dense.of(state), float(np.clip(weight, *_WEIGHTS)))

    def _swept(self, state: Dense, weight: float) -> tuple[MPS, SampleInfo]:
        frames = self._frames(self._on_sites(state), weight)
        state = state.changed([forward for forward, _ in frames])
        state = state._replace(tensors=[t.real if self._real else t + 0j for t in state.tensors])
        sweep = self._sweep(self._chain.in_frames(frames, real=self._real), state)
        state = sweep.state().changed([inverse for _, inverse in frames])
        node = state.sparse(self._chain.moduli, self._chain.charges)
        correlated = sweep.norm / np.exp(_log_norm(frames, self._on_sites(state)))
        return node, SampleInfo(
            time=0,
            bond_dimension=node.bond_dimension,
            discarded_weight=sweep.discarded_weight,
            log_norm=0,
            saturated=sweep.saturated,
            seconds=0,
            found={"weight": weight, "correlated": float(correlated), "residual": sweep.residual},
        )

    def _sweep(self, chain: Neighbours, state: Dense) -> AbsorbingSweep:
        """One that meets a spurious mode is made again with shorter steps, and at last not at all."""
        scale = max(_coupling_of(chain), self._generator.rate)
        for factor in _RETRIES:
            settings = replace(
                _SETTINGS, caution=factor * _SETTINGS.caution, most_caution=factor**2 * _SETTINGS.most_caution
            )
            sweep = AbsorbingSweep(chain, state, scale, settings, self._tick)
            most = _LOST * sweep.norm
            if all(sweep.run(self._work.bond_dimension, most) for _ in range(2)):
                return sweep
        return AbsorbingSweep(chain, state, scale, _SETTINGS, self._tick)

    def _on_sites(self, state: Dense) -> list[np.ndarray]:
        return on_sites(state.pairs(self._generator.trace), self._generator.trace)

    def _frames(self, states: list[np.ndarray], weight: float) -> list[Frame]:
        """About the mean state of the sites of each kind, and as much of each one's own as the norm needs."""
        states = [_positive(state) for state in states] if not self._work.faint else states
        kinds = [
            charges.tobytes() + floor.tobytes()
            for charges, floor in zip(self._chain.charges, self._floors, strict=True)
        ]
        means = {
            kind: np.mean([x for x, k in zip(states, kinds, strict=True) if k == kind], axis=0)
            for kind in set(kinds)
        }

        def about(share: float) -> list[Frame]:
            centres = [
                share * state + (1 - share) * means[kind] for state, kind in zip(states, kinds, strict=True)
            ]
            return [
                frame(x, metric_of(x, floor), weight, real=self._real)
                for x, floor in zip(centres, self._floors, strict=True)
            ]

        shared = about(0)
        excess = _log_norm(shared, states) / np.log(_PROFILED)
        return about(1 - excess**-0.5) if excess > 1 else shared


def _log_norm(frames: list[Frame], states: list[np.ndarray]) -> float:
    """Of the product of these states, in those frames."""
    return float(sum(np.log(np.linalg.norm(g @ x)) for (g, _), x in zip(frames, states, strict=True)))


def _positive(state: np.ndarray) -> np.ndarray:
    """A first sweep can overshoot. Zeros that a charge demands stay exact."""
    values, vectors = np.linalg.eigh(state.reshape(isqrt(len(state)), -1))
    values = np.maximum(values, 0)
    return (vectors * (values / values.sum()) @ vectors.conj().T).ravel() * (state != 0)
