"""One branch: |ψ(z)⟩ = exp(z𝓛)|ψ⟩ along z = t exp(−iα), or the same with 𝓛†."""

import zlib
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from clik_hpc.contract.problem import Problem
from clik_hpc.contract.work import Branch, SampleInfo, Samples
from clik_hpc.mps.algorithms.canonical import ProtectedState, Truncation, truncate
from clik_hpc.mps.algorithms.complete_basis import complete_basis
from clik_hpc.mps.algorithms.norms import without_frequency
from clik_hpc.mps.solvers.propagator import propagate
from clik_hpc.mps.solvers.stepping import advance, step_error
from clik_hpc.mps.solvers.tdvp import TDVP
from clik_hpc.mps.tensors.state import MPS
from clik_hpc.tasks import starts
from clik_hpc.tasks.combine import fit
from clik_hpc.tasks.gauges import regauged
from clik_hpc.tasks.images import coordinates
from clik_hpc.tasks.warm_up import warm_start

_RESOLVED = 0.5  # a step times the state's spread of eigenvalues: below this its error is not worth measuring


class Evolution:
    def __init__(self, problem: Problem, branch: Branch, stored: Samples, tick: Callable[[], None]) -> None:
        self._as_given, self._problem, self._branch = problem, problem.in_gauge(branch.gauge), branch
        self._stored, self._tick = stored, tick
        self._truncation = Truncation(branch.bond_dimension, branch.cutoff)
        self._keeps_trace = branch.keep_trace and branch.sector == problem.generator.sectors[0].label
        self._seed = [branch.seed, zlib.crc32(branch.name.encode())]

    @cached_property
    def _protected(self) -> ProtectedState | None:
        branch, problem = self._branch, self._problem
        if branch.time_step is None or not self._keeps_trace:
            return None
        protected = ProtectedState(starts.identity(problem))
        return protected if 2 * protected.bond_dimension <= branch.bond_dimension else None

    def start(self) -> tuple[MPS, SampleInfo]:
        branch = self._branch
        if branch.start.kind != "combination":
            return self._sample(self._first_state(), 0, log_norm=0)
        state, log_norm = fit(
            self._problem, branch.start.terms, self._stored, branch.side, self._truncation, self._protected
        )
        if self._protected and branch.known is not None:
            # The fit leaves a little trace, which would outlast every mode and pass for a slow one.
            state = self._protected.removed_from(state)
        return self._sample(state, 0, log_norm)

    def _first_state(self) -> MPS:
        problem, branch, start = self._problem, self._branch, self._branch.start
        random = np.random.default_rng(self._seed)
        match start.kind:
            case "identity":
                return starts.identity(problem)
            case "conserved":
                return starts.product_operator(problem, problem.generator.conserved[start.number])
            case "physical" | "traceless":
                return warm_start(problem, branch, random)
            case "given":
                state = regauged(problem.given[start.number], branch.side, (), branch.gauge)
                return truncate(state, self._truncation, self._protected)[0]
            case "wave":
                state = starts.seeded_wave(self._as_given, branch.gauge, branch.sector, random)
                return starts.traceless(problem, state, self._truncation, self._protected)[0]
            case "random":
                state = starts.generic(problem, branch.sector, random)
                return starts.traceless(problem, state, self._truncation, self._protected)[0]
        raise ValueError(f"unknown start {start.kind!r}")

    def advance(self, state: MPS, last: SampleInfo, number: int) -> tuple[MPS, SampleInfo]:
        problem, branch = self._problem, self._branch
        mpo = problem.operator(branch.side)
        # 𝓛† has the conjugate spectrum: the opposite tilt favours the same modes.
        z = branch.interval * np.exp(1j * branch.angle * (1 if branch.side == "left" else -1))
        # The identity never decays under 𝓛†, and would use up the precision meant for the modes.
        deflate = self._keeps_trace and branch.side == "left"
        if branch.time_step is None:
            self._tick()
            basis = complete_basis(mpo, state.charge)
            vector, growth = propagate(mpo, state.charge, coordinates(problem, state), z, branch.cutoff)
            if deflate:
                unit = coordinates(problem, starts.identity(problem))
                rest = vector - np.vdot(unit, vector) * unit
                vector = rest if np.linalg.norm(rest) > 1e-12 else vector
            return self._sample(basis.state(vector), number, last.log_norm + growth)
        tolerance, seed = min(10 * branch.cutoff, 1e-4), [*self._seed, number]
        mpo = without_frequency(mpo, state.charge)[0]  # in real time, that only changes the phase
        start = partial(
            TDVP, mpo, truncation=self._truncation, tolerance=tolerance, protected=self._protected, seed=seed
        )
        # A search's start is arbitrary, so what its narrow bonds do to its first step is no matter.
        fresh = number == 1 and branch.start.kind != "combination" and branch.known is None
        longest = branch.time_step if branch.adaptive else None
        step = last.time_step or branch.first_step or branch.time_step
        engine, step = advance(partial(start, state), z, step, longest, fresh, self._tick)
        state, lost = engine.state(), 0.0
        if deflate:
            state, lost = starts.traceless(problem, state, self._truncation, self._protected)
        state, info = self._sample(state, number, last.log_norm + engine.log_norm + lost)
        measured = {"discarded_weight": engine.discarded_weight, "saturated": engine.saturated}
        dz = z * min(step / branch.interval, 1)
        if branch.tests_step and number == branch.samples - 1 and engine.spread * abs(dz) > _RESOLVED:
            measured["step_error"] = step_error(partial(start, state), dz)
        return state, info.model_copy(update={**measured, "time_step": step})

    def _sample(self, state: MPS, number: int, log_norm: float) -> tuple[MPS, SampleInfo]:
        return state, SampleInfo(
            time=self._branch.origin + number * self._branch.interval,
            bond_dimension=state.bond_dimension,
            discarded_weight=0,
            log_norm=log_norm,
            saturated=False,
            seconds=0,
            gauge=self._branch.gauge,
        )
