"""One branch, as a stream of states."""

import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import cached_property
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from clik_hpc.krylov import starts
from clik_hpc.krylov.combine import fit
from clik_hpc.krylov.images import coordinates
from clik_hpc.krylov.paper.warm_up import warm_start
from clik_hpc.krylov.problem import Problem
from clik_hpc.krylov.work import Branch, Loader, SampleInfo
from clik_hpc.mps import compiled
from clik_hpc.mps.frame import frame_of
from clik_hpc.mps.gauge import Guide, Truncation, truncate
from clik_hpc.mps.propagator import propagate
from clik_hpc.mps.state import MPS
from clik_hpc.mps.stepping import advance
from clik_hpc.mps.tdvp import TDVP


def evolve(
    problem: Problem,
    branch: Branch,
    load: Loader,
    first: int = 0,
    threads: int = 1,
    *,
    previous: SampleInfo | None = None,
    tick: Callable[[], None] = lambda: None,
) -> Iterator[tuple[MPS, SampleInfo]]:
    """Yield the samples from number `first` on; `previous` is the record of the one before.

    Each interval begins afresh from the stored state, so that a resumed branch repeats an unbroken one.
    `tick` is called at each time step, and may raise to stop.
    """
    evolution = _Evolution(problem, branch, load, tick)
    state = load((branch.name, first - 1)) if first else None
    info = previous or SampleInfo(
        time=0, bond_dimension=0, discarded_weight=0, log_norm=0, saturated=False, seconds=0
    )
    for number in range(first, branch.samples):
        began = time.perf_counter()
        with _using(threads, problem):
            state, changes = evolution.start() if state is None else evolution.advance(state, info, number)
        changes.update(
            time=branch.origin + number * branch.interval,
            bond_dimension=state.bond_dimension,
            seconds=time.perf_counter() - began,
        )
        info = SampleInfo(**(info.model_dump() | changes))
        yield state, info


def _using(threads: int, problem: Problem) -> ExitStack:
    """Many small sectors are shared among threads; a few large ones are left to BLAS."""
    stack = ExitStack()
    if threads > 1:
        many = problem.generator.mpo.moduli.count(0) > 0
        stack.enter_context(compiled.threads(threads) if many else threadpool_limits(threads, "blas"))
    return stack


class _Evolution:
    def __init__(self, problem: Problem, branch: Branch, load: Loader, tick: Callable[[], None]) -> None:
        self._problem, self._branch, self._load, self._tick = problem, branch, load, tick
        self._truncation = Truncation(branch.bond_dimension, branch.cutoff)
        self._keeps_trace = branch.keep_trace and branch.sector == problem.generator.sectors[0].label
        self._seed = [branch.seed, zlib.crc32(branch.name.encode())]

    @cached_property
    def _guide(self) -> Guide | None:
        branch, problem = self._branch, self._problem
        if branch.time_step is None or not self._keeps_trace:
            return None
        guide = Guide(starts.identity(problem))
        return guide if 2 * guide.bond_dimension <= branch.bond_dimension else None

    def start(self) -> tuple[MPS, dict[str, Any]]:
        """Sample 0, and what its record holds."""
        start = self._branch.start
        if start.kind != "combination":
            return self._first_state(), {}
        state, log_norm = fit(self._problem, start.terms, self._load, self._truncation, self._guide)
        return state, {"log_norm": log_norm}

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
                return truncate(problem.given[start.number], self._truncation, self._guide)[0]
            case "wave" | "random":
                make = starts.wave if start.kind == "wave" else starts.generic
                state = make(problem, branch.sector, random)
                return starts.traceless(problem, state, self._truncation, self._guide)
        raise ValueError(f"unknown start {start.kind!r}")

    def advance(self, state: MPS, last: SampleInfo, number: int) -> tuple[MPS, dict[str, Any]]:
        """The next state, and what changes in its record."""
        problem, branch = self._problem, self._branch
        mpo = problem.operator(branch.side)
        # 𝓛† has the conjugate spectrum: the opposite tilt favours the same modes.
        z = branch.interval * np.exp(1j * branch.angle * (1 if branch.side == "left" else -1))
        # The identity never decays under 𝓛†, and would use up the precision meant for the modes.
        deflate = self._keeps_trace and branch.side == "left"
        if branch.time_step is None:
            self._tick()
            frame = frame_of(mpo, state.charge)
            vector, growth = propagate(mpo, state.charge, coordinates(problem, state), z, branch.cutoff)
            if deflate:
                unit = coordinates(problem, starts.identity(problem))
                rest = vector - np.vdot(unit, vector) * unit
                vector = rest if np.linalg.norm(rest) > 1e-12 else vector
            return frame.state(vector), {"log_norm": last.log_norm + growth}
        tolerance, seed = min(10 * branch.cutoff, 1e-4), [*self._seed, number]
        engine = TDVP(mpo, state, self._truncation, tolerance=tolerance, guide=self._guide, seed=seed)
        fresh = number == 1 and branch.start.kind != "combination"
        longest = branch.time_step if branch.adaptive else None
        step = advance(engine, z, last.time_step or branch.time_step, longest, fresh, self._tick)
        state = engine.state()
        return starts.traceless(problem, state, self._truncation, self._guide) if deflate else state, {
            "log_norm": last.log_norm + engine.log_norm,
            "discarded_weight": engine.discarded_weight,
            "saturated": engine.saturated,
            "time_step": step,
        }
