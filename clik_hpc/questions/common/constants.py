"""The left modes of eigenvalue 0 that are known beforehand: the identity, and the conserved operators."""

import zlib

from clik_hpc.contract.gauge import Gauge
from clik_hpc.contract.problem import Problem
from clik_hpc.contract.work import Branch, Start


def constants(problem: Problem, label: int, gauge: Gauge) -> list[Branch]:
    """Each as a branch of one sample, the identity first. Only the steady state's sector has any."""
    generator = problem.generator
    if label != generator.sectors[0].label:
        return []
    starts = {"identity": Start(kind="identity")}
    starts |= {f"conserved{k}": Start(kind="conserved", number=k) for k in range(len(generator.conserved))}
    suffix = f"-{zlib.crc32(repr(gauge).encode()):08x}"
    still = {"samples": 1, "interval": 0, "time_step": None, "bond_dimension": 1, "cutoff": 0, "gauge": gauge}
    return [
        Branch(name=name + suffix, side="left", sector=label, start=s, **still) for name, s in starts.items()
    ]
