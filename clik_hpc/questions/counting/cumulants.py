"""The cumulants of a long chain. The sweeps refine the steady state too, so their changes hold its error."""

from clik_hpc.contract.question import Inquiry
from clik_hpc.questions.common.climb import Climb, first_sweep
from clik_hpc.questions.common.findings import Findings, aim, name_for, steady_state, steps_of
from clik_hpc.questions.common.tuning import Tuning
from clik_hpc.tasks.perturb import Perturb


def findings(inquiry: Inquiry, orders: int) -> Findings:
    problem, solver, tuning = inquiry.problem, inquiry.solver, Tuning()
    own = {"name": name_for(inquiry, "cumulants"), "key": inquiry.key, "orders": orders}
    steps = [step for step in steps_of(inquiry, Perturb) if step.series.orders == orders]
    if not steps:
        steady, gauge = steady_state(inquiry)
        start = {"steady": steady.right, "gauge": gauge, "rate": problem.generator.rate}
        return Findings(work=[Perturb.model_validate(own | start | first_sweep(problem, solver, tuning))])
    climb, last = Climb(steps, solver, tuning), steps[-1].info
    found = Findings(climb.values[:, None], climb.errors[:, None], bond_dimension=last.bond_dimension)
    following = climb.following(aim(climb.values, climb.errors, solver))
    if isinstance(following, str):
        found.limits.append(following)
    elif following:
        found.work.append(
            Perturb.model_validate(own | following | {"gauge": last.gauge, "rate": last.found["rate"]})
        )
    return found
