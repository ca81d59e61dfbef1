"""The spectrum of a long chain, by a linear solve at each frequency and in each sector.

An error δρ of the steady state adds 2 Re ⟨y|B δρ⟩, with y = (iω − 𝓛)^−† A†. That is the error of an
equal-time correlation times 2 ‖y‖ / ‖A‖, which is a correlation time. So a narrow line needs a finer
steady state.
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import product

import numpy as np

from clik_hpc.contract.question import Inquiry
from clik_hpc.questions.common.climb import Climb, Step, first_sweep
from clik_hpc.questions.common.findings import Findings, aim, name_for, steps_of
from clik_hpc.questions.common.tuning import Tuning
from clik_hpc.questions.response.sources import SHARE, Sources
from clik_hpc.tasks.resolve import Resolve


def findings(inquiry: Inquiry, frequencies: Sequence[float]) -> Findings:
    problem, solver, tuning = inquiry.problem, inquiry.solver, Tuning()
    sources, steps = Sources(inquiry, centred=True), defaultdict(list)
    for step in steps_of(inquiry, Resolve):
        steps[step.series.frequency, step.series.part].append(step)
    parts = [part for part in range(len(sources.correlator.parts)) if part not in sources.vanishing]
    places = list(product(dict.fromkeys(frequencies), parts))
    climbs = {place: Climb(steps[place], solver, tuning) for place in places if steps[place]}
    found, allowed, share = Findings(work=[*sources.work]), solver.tolerance, max(len(parts), 1)

    def from_steady_state(climb: Climb[Resolve]) -> np.ndarray:
        return 2 * _time(climb.last) * sources.sizes * sources.every[climb.last.series.source].steady_error

    if len(climbs) == len(places):
        # What vanishes in this steady state may not vanish in the true one.
        unseen = 2 * sources.sizes * sources.error / problem.generator.rate * bool(sources.vanishing)
        rows = [[climbs[frequency, part] for part in parts] for frequency in frequencies]
        found.values = np.array([sum((2 * each.values.real for each in row), 0 * unseen) for row in rows])
        found.errors = np.array(
            [sum((2 * c.errors + from_steady_state(c) for c in row), unseen) for row in rows]
        )
        found.bond_dimension = max((each.last.info.bond_dimension for each in climbs.values()), default=None)
        allowed = aim(found.values, found.errors, solver) / share
        time = max((_time(each.last) for each in climbs.values()), default=1 / problem.generator.rate)
        if (weight := 2 * time * sources.sizes.max()) * sources.error > SHARE * allowed:
            found.steady_error = 2 / 3 * SHARE * allowed / weight
    for number, (frequency, part) in enumerate(() if sources.work else places):
        source, climb = sources.latest[part], climbs.get((frequency, part))
        following: dict[str, object] | str | None
        if climb is None:
            following = first_sweep(problem, solver, tuning) | {"rate": problem.generator.rate}
        else:
            own = from_steady_state(climb).max()
            following = climb.following(max(allowed - own, (1 - SHARE) * allowed) / 2)
            if not isinstance(following, dict) and own > SHARE * allowed:
                is_stale = climb.last.series.source != source.state
                following = climb.again("steady state") if is_stale else following
            if isinstance(following, dict):
                following |= {"rate": climb.last.info.found["rate"]}
        if isinstance(following, str):
            found.limits.append(following)
        elif following:
            named = {"name": name_for(inquiry, number), "key": inquiry.key, "gauge": source.gauge}
            asked = {"frequency": frequency, "part": part, "source": source.state}
            found.work.append(Resolve.model_validate(named | asked | following))
    return found


def _time(step: Step[Resolve]) -> float:
    """The larger of ‖x‖ / ‖b‖ and ‖y‖ / ‖a‖."""
    norms = step.info.found["norms"]
    return max(norms[side] / max(norms[2 + side], 1e-8) for side in (0, 1))
