"""The compiled model in the store, so that workers and readers need only the store's path."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from clik_hpc.contract.hint import Hint
from clik_hpc.contract.problem import Problem
from clik_hpc.models.algebra.measures import Measure
from clik_hpc.models.correlator import Correlator, Part
from clik_hpc.models.counted import Counted
from clik_hpc.models.evolving import Evolving
from clik_hpc.models.generator import Derived, Generator, Measured, Sector
from clik_hpc.mps.tensors.mpo import MPO, MPOTensor
from clik_hpc.store import nodes
from clik_hpc.store.files import Writer
from clik_hpc.store.layout import PROBLEM
from clik_hpc.store.packing import pack, unpack


def write_problem(writer: Writer, packed: bytes) -> None:
    path = writer.work / PROBLEM
    try:
        if nodes.read_array(path)[0].tobytes() == packed:
            return
        nodes.remove(writer, path)
    except nodes.Damaged:
        pass
    nodes.write_array(writer, path, np.frombuffer(packed, np.uint8), {})


def read_problem(work: Path) -> Problem:
    """`work` is the group of a stage."""
    packed = nodes.read_array(work / PROBLEM)[0].tobytes()
    asked = Evolving, Correlator, Part, Counted
    return unpack(
        packed, (Problem, Hint, Generator, Measured, Measure, Derived, Sector, MPO, MPOTensor, *asked)
    )


def drop_hinted_states(writer: Writer) -> None:
    """For pruning: those that the stage took from the point before. Its sweeps can start without them."""
    with suppress(nodes.Damaged):
        problem = read_problem(writer.work)
        if any(hint.sides for hint in problem.hints):
            hints = tuple(replace(hint, sides=()) for hint in problem.hints)
            write_problem(writer, pack(replace(problem, hints=hints)))
