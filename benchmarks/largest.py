"""The paper's largest size, L = 40, N = 20 and χ = 1400: what each piece of work takes, and the whole point.

    python benchmarks/largest.py [--quick]

The state is the default recipe's start, with faint noise that fills χ in the proportions of evolved states.
Each piece runs in a process of its own, whose peak memory is that of a rank doing it. Measurements are kept
in runs/largest/. The last line is JSON.
"""

import argparse
import json
import multiprocessing
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from clik_hpc.recipes.auto import ladder, restart
from common import TIME_STEP, TOLERANCE, bose_hubbard, timed
from records import RUNS, kept, table
from threadpoolctl import threadpool_limits

from clik_hpc.contract.problem import Problem
from clik_hpc.contract.settings import Solver
from clik_hpc.contract.work import SampleInfo, Term
from clik_hpc.mps import compiled
from clik_hpc.mps.build import random_like
from clik_hpc.mps.canonical import Truncation, truncate
from clik_hpc.mps.combination import combination
from clik_hpc.mps.state import MPS
from clik_hpc.mps.tdvp import TDVP
from clik_hpc.mps.tensor import Tensor
from clik_hpc.recipes.cost import typical_bonds
from clik_hpc.store import lock
from clik_hpc.store.states import States
from clik_hpc.tasks import starts
from clik_hpc.tasks.combine import fit
from clik_hpc.tasks.elements import tile

DAY = 86400
BRANCHES, END, INTERVAL = 4, 120, 0.6
"""The paper's evolutions at L = 40, its T and its δt."""
INFO = SampleInfo(time=0, bond_dimension=0, discarded_weight=0, log_norm=0, saturated=True, seconds=0)


class Pieces:
    """Each method gives its CPU seconds."""

    def __init__(self, length: int, chi: int) -> None:
        self._problem, self._truncation = Problem(bose_hubbard(length).generator()), Truncation(chi, 1e-12)
        self._states, self._name = States(RUNS / "largest"), (f"L{length}-chi{chi}", 0)

    def _load(self) -> MPS:
        ((_, heads, _),) = self._states.arrays(self._name[0])
        return self._states.open(self._name, heads[self._name])

    def state(self) -> dict:
        problem, random = self._problem, np.random.default_rng(0)
        wave = starts.wave(problem, 0, random)
        bonds = typical_bonds(problem.generator, round(1.05 * self._truncation.bond_dimension))
        shapes = map(Tensor.zeros, bonds, (tensor.leg for tensor in wave.tensors), bonds[1:])
        noise = MPS.of(wave.group, (random_like(shape, random) for shape in shapes))
        state = combination([(1, wave), (1e-2, truncate(noise, self._truncation)[0])], self._truncation)[0]
        (self._states.root / self._name[0]).mkdir(parents=True, exist_ok=True)
        with lock.hold(RUNS / "largest") as writer:
            heads = self._states.write(writer, self._name, [(state, INFO)])
        return {"bytes": heads[self._name].size, "chi": state.bond_dimension}

    def _engine(self, tolerance: float) -> TDVP:
        state = self._load()
        return TDVP(self._problem.generator.mpo, state, self._truncation, tolerance=tolerance)

    def short_step(self) -> dict:
        """The paper's: dt = 0.01, in double precision. The second has two threads."""
        setting_up, engine = timed(lambda: self._engine(TOLERANCE))
        engine.step(TIME_STEP)  # widens the bonds
        seconds = timed(lambda: engine.step(TIME_STEP))[0]
        with compiled.threads(2):
            shared = timed(lambda: engine.step(TIME_STEP), clock=time.perf_counter)[0]
        return {"seconds": seconds, "two_threads": shared, "each_sample": setting_up + timed(engine.state)[0]}

    def long_step(self) -> dict:
        """The default recipe's: half its longest dt, in single precision."""
        engine, step = self._engine(1e-5), ladder.longest_step(self._problem.generator) / 2
        return {"seconds": timed(lambda: engine.step(step))[0], "dt": step}

    def element(self) -> dict:
        ((_, heads, _),) = self._states.arrays(self._name[0])
        bras, kets = ([self._states.read(self._name, heads[self._name]) for _ in range(2)] for _ in range(2))
        return {"seconds": timed(lambda: tile(self._problem, bras, kets, (0,)))[0] / 4}

    def restart(self) -> dict:
        """The default recipe's start of a round: a mode from every image of one side's stored states."""
        duration = ladder.MOST_STEPS * ladder.longest_step(self._problem.generator)
        breadth = restart.affordable(self._problem, Solver(), 0, duration)
        count = 2 + breadth.mode_samples + breadth.explorer_samples + breadth.guards
        terms = [
            Term(state=("copy", k), image=image, coefficient=(1, image))
            for k in range(count)
            for image in self._problem.images(0)
        ]
        work = partial(fit, self._problem, terms, lambda _: self._load(), self._truncation)
        return {"seconds": timed(work)[0], "states": count}


def measure(piece: str, length: int, chi: int) -> dict:
    with threadpool_limits(1):
        small = Pieces(8, 30)
        small.state()
        getattr(small, piece)()  # compiles
        found = getattr(Pieces(length, chi), piece)()
    return {**found, "peak_gb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9}


def in_a_process(*arguments: object) -> dict:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measure, *arguments).result()


def published_point(found: dict) -> dict:
    """The paper's settings, with a rank for each branch, and enough workers to keep up with them."""
    step, samples = found["short_step"], round(END / INTERVAL)
    branch = (END / TIME_STEP * step["seconds"] + samples * step["each_sample"]) / DAY
    states = BRANCHES * (samples + 1)
    elements = 3 * (states / 2) ** 2 * found["element"]["seconds"] / DAY  # on each side, and between them
    serial = np.clip(2 * step["two_threads"] / step["seconds"] - 1, 0, 1)  # Amdahl's law
    rows = []
    for threads in (1, 2, 4, 8, 16, 32):
        days = branch * (serial + (1 - serial) / threads)
        # Elements grow as T², so at the end they arrive at twice their mean rate.
        workers = int(np.ceil(2 * elements / days))
        cores = BRANCHES * threads + workers
        rows.append((threads, workers, cores, days, f"{(BRANCHES * branch + elements) / (cores * days):.0%}"))
    table("The paper's point", ["threads of a rank", "workers", "cores", "days", "efficiency"], rows)
    disk = states * found["state"]["bytes"] / 1e9
    return {"step_days": BRANCHES * branch, "element_days": elements, "disk_gb": disk, "serial_share": serial}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="L = 10 and χ = 60, as a smoke test")
    size = (10, 60) if parser.parse_args().quick else (40, 1400)
    found = {
        piece: kept("largest/L{}-chi{}-{}".format(*size, piece), partial(in_a_process, piece, *size))
        for piece in ("state", "short_step", "long_step", "element", "restart")
    }
    rows = [(piece, each["seconds"], each["peak_gb"]) for piece, each in found.items() if "seconds" in each]
    table("L = {}, χ = {}".format(*size), ["work", "CPU s", "peak GB"], rows)
    point = published_point(found)
    print(f"\n{json.dumps({**found, 'point': point})}")


if __name__ == "__main__":
    main()
