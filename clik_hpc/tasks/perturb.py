"""One sweep towards the cumulants θ′(0), θ″(0), … of a count of jumps."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Literal

from clik_hpc.contract.gauge import Gauge, unpacked
from clik_hpc.contract.problem import Problem
from clik_hpc.contract.work import SIDES, Samples
from clik_hpc.models.counted import Counted
from clik_hpc.mps.algorithms.canonical import ProtectedState
from clik_hpc.mps.algorithms.gauge import gauged
from clik_hpc.mps.algorithms.norms import without_frequency
from clik_hpc.mps.solvers.linear import Scaled
from clik_hpc.mps.solvers.perturbation import Perturbation
from clik_hpc.mps.tensors.mpo import MPO
from clik_hpc.tasks import starts
from clik_hpc.tasks.valued import OneSweep, Sample


class Perturb(OneSweep):
    """Its states are those of `Perturbation`."""

    kind: Literal["perturb"] = "perturb"
    orders: int

    @property
    def activity(self) -> str:
        return "cumulants"

    @property
    def products(self) -> float:
        return self.orders * super().products

    def made(self, problem: Problem, stored: Samples, tick: Callable[[], None]) -> Sample:
        counted, problem = problem.asked[self.key]["counted"], problem.in_gauge(self.gauge)
        unit, orders = starts.identity(problem), range(1, self.orders + 1)
        if self.start:
            states = self.resumed(stored)
        else:
            steady = self.steady_state(problem, stored)
            states = [Scaled(steady, float(k == 0)) for k in range(2 * self.orders)]
        operators = [without_frequency(problem.operator(side), unit.charge)[0] for side in SIDES]
        changes = [_change(counted, order, self.gauge) for order in orders]
        solver = Perturbation(operators, changes, states, self.control(tick), ProtectedState(unit))
        node = solver.there_and_back()
        return self.sample(node, solver, solver.coefficients().real * [*map(math.factorial, orders)])


@lru_cache(maxsize=16)
def _change(counted: Counted, order: int, gauge: Gauge) -> MPO:
    change = counted.change(order)
    return gauged(change, unpacked(gauge, ())) if gauge else change
