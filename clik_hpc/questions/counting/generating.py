"""θ(s) of a long chain: the leading mode of 𝓛(s), followed in s from both ends.

At a dynamical transition two branches of θ cross, up to a gap that is exponentially small in the length. A
mode that is followed through it stays on its branch, which is then the wrong one. So on each side of s = 0,

    the steady state              is followed outwards, and
    the identity, and the least   are swept at a field beyond the last, where the most active or the
    damped configuration          quietest phase leads, and are followed inwards.

At each field that is asked for, these branches compete. Each is refined until it has met another, or is
surely lower than another, or is within the tolerance.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, get_args

import numpy as np

from clik_hpc.contract.gauge import Gauge
from clik_hpc.contract.question import Inquiry
from clik_hpc.questions.common import gauge as gauges
from clik_hpc.questions.common.climb import Climb, Step, first_sweep
from clik_hpc.questions.common.findings import Findings, aim, name_for, steady_state, steps_of
from clik_hpc.questions.common.scales import scale_of
from clik_hpc.questions.common.tuning import Tuning
from clik_hpc.tasks.tilt import Origin, Tilt, tilted

_STEP = 0.5  # of s · weight, from one sweep of a path to the next
_BEYOND = 1.5  # of s · weight: how far beyond the last field the inward paths begin
_SETTLING = 3  # sweeps with which they begin
_FIRST_RATE = 4  # of the scale of 𝓛(s): at a new field, the shift must stay to the right of a rising θ
_LAST_RATE = 0.25  # of the typical decay rate, unless the sweeps drift
_NEARER = 6  # by which the rate falls with each sweep
_ALIKE = 0.05  # of all counted jumps' rate, over √L: how far the rates of one branch may differ
_SURELY = 3  # errors, by which a branch must be lower to be dropped


def findings(inquiry: Inquiry, fields: Sequence[float]) -> Findings:
    return _Branches(inquiry, fields).findings()


class _Branches:
    def __init__(self, inquiry: Inquiry, fields: Sequence[float]) -> None:
        self._inquiry, self._fields, self._tuning = inquiry, fields, Tuning()
        self._unit = 1 / max(map(abs, inquiry.problem.asked[inquiry.key]["counted"].weights))
        self._found = Findings()
        steps: dict[tuple[float, Origin], list[Step[Tilt]]] = defaultdict(list)
        for step in steps_of(inquiry, Tilt):
            steps[step.series.field, step.series.origin].append(step)
        self._climbs = {place: Climb(own, inquiry.solver, self._tuning) for place, own in steps.items()}

    def findings(self) -> Findings:
        found, asked = self._found, sorted(set(self._fields) - {0}, key=abs)
        origins: dict[float, list[Origin]] = {}
        for side in ([s for s in asked if s < 0], [s for s in asked if s > 0]):
            origins |= dict.fromkeys(side, self._follow(side) if side else [])
        rivals = {field: self._rivals(field, origins[field]) for field in asked}
        best = {field: (own[0].values[0].real, _error(own)) for field, own in rivals.items() if own}
        best = {0.0: (0.0, 0.0)} | {
            field: (value, error if all((field, each) in self._climbs for each in origins[field]) else np.inf)
            for field, (value, error) in best.items()
        }
        values, errors = np.transpose(list(best.values()))
        allowed = aim(values, errors, self._inquiry.solver)
        for field, own in rivals.items():
            for climb in own:
                following = climb.following(allowed)
                if isinstance(following, str):
                    found.limits.append(following)
                elif following and not self._is_planned(field, climb.last.series.origin):
                    self._plan(field, climb.last.series.origin, climb, following)
        if best.keys() >= set(self._fields):
            found.values, found.errors = np.transpose([best[field] for field in self._fields])[:, :, None]
            found.bond_dimension = max(
                (own[0].last.info.bond_dimension for own in rivals.values()), default=1
            )
        return found

    def _follow(self, fields: list[float]) -> list[Origin]:
        """Plan the next sweep of each path on one side. Returns the origins that compete there."""
        far = fields[-1] + math.copysign(_BEYOND * self._unit, fields[-1])
        path = [0.0]
        for inner, outer in pairwise([0.0, *fields, far]):
            count = math.ceil(abs(outer - inner) / (_STEP * self._unit) - 1e-9)
            path += np.linspace(inner, outer, max(count, 1) + 1)[1:].tolist()
        self._walk("steady", path[1 : path.index(fields[-1]) + 1])
        origins: list[Origin] = list(get_args(Origin)[1:])
        starts = [self._climbs.get((far, origin)) for origin in origins]
        if (
            starts[0]
            and starts[1]
            and len(starts[1].steps) >= _SETTLING
            and self._have_met(starts[0], starts[1])
        ):
            origins.pop()
        for origin, climb in zip(origins, starts, strict=False):
            if climb and len(climb.steps) < _SETTLING:
                self._plan(far, origin, climb, climb.again("start"))
            else:
                self._walk(origin, path[path.index(fields[0]) :][::-1])
        return ["steady", *origins]

    def _walk(self, origin: Origin, path: list[float]) -> None:
        """One sweep at the first field that has none. It stays on the first rung, which is cheap."""
        before: Climb[Tilt] | None = None
        for field in path:
            if (field, origin) not in self._climbs:
                inquiry = self._inquiry
                start = {"start": before.rungs[0][-1].series.state} if before else {}
                self._plan(
                    field, origin, None, first_sweep(inquiry.problem, inquiry.solver, self._tuning) | start
                )
                return
            before = self._climbs[field, origin]

    def _rivals(self, field: float, origins: list[Origin]) -> list[Climb[Tilt]]:
        """The distinct branches that may be the leading one, from the highest down."""
        distinct: list[Climb[Tilt]] = []
        for climb in filter(None, (self._climbs.get((field, origin)) for origin in origins)):
            distinct += [climb] * (not any(self._have_met(other, climb) for other in distinct))
        floor = max((each.values[0].real - each.errors[0] for each in distinct), default=0)
        kept = (each for each in distinct if each.values[0].real + _SURELY * each.errors[0] >= floor)
        return sorted(kept, key=lambda each: -each.values[0].real)

    def _have_met(self, first: Climb[Tilt], second: Climb[Tilt]) -> bool:
        """Whether they agree in θ and in its slopes, on the last rung of the second."""
        rung = first.rungs[min(len(first.rungs), len(second.rungs)) - 1]
        if len(rung) < 2 or len(second.steps) < 2:
            return False
        pairs = [rung[-2:], second.steps[-2:]]
        noise = sum(abs(new.values[0] - old.values[0]) for old, new in pairs)
        one, other = (np.array(new.info.found["rates"]) for _, new in pairs)
        alike = _ALIKE * np.abs(one).sum() / math.sqrt(len(self._inquiry.problem.generator))
        least = self._inquiry.solver.tolerance / 10
        distance = abs(rung[-1].values[0] - second.values[0])
        return bool(np.abs(one - other).sum() <= alike + least and distance <= min(noise, alike) + least)

    def _is_planned(self, field: float, origin: Origin) -> bool:
        return any(isinstance(w, Tilt) and (w.field, w.origin) == (field, origin) for w in self._found.work)

    def _plan(self, field: float, origin: Origin, climb: Climb[Tilt] | None, fields: dict[str, Any]) -> None:
        inquiry, start = self._inquiry, fields.get("start")
        problem = tilted(inquiry.problem, inquiry.key, field)
        if climb:
            least = _LAST_RATE * problem.generator.rate
            rate = climb.last.series.rate
            rate = rate / _NEARER if climb.is_drifting else max(rate / _NEARER, min(least, rate))
        else:
            rate = (
                _FIRST_RATE
                * scale_of(problem, 0)
                * (1 if start or origin == "steady" else len(problem.generator))
            )
        own = {"name": name_for(inquiry, len(self._found.work)), "key": inquiry.key, "field": field}
        own |= {"origin": origin, "rate": rate, "gauge": self._gauge(field, origin, start)}
        if origin == "steady" and not start:
            own["steady"] = steady_state(inquiry)[0].right
        self._found.work.append(Tilt.model_validate(own | fields))

    def _gauge(self, field: float, origin: Origin, start: tuple[str, int] | None) -> Gauge:
        """Tilting parts the two sides of the mode, exponentially in the length. The gauge must undo that."""
        inquiry, ledger = self._inquiry, self._inquiry.ledger
        problem = tilted(inquiry.problem, inquiry.key, field)
        if not start:
            return steady_state(inquiry)[1] if origin == "steady" else gauges.first_gauge(problem)
        info = ledger.info(start)
        if info.found["condition"] <= self._tuning.well_conditioned:
            return info.gauge
        node = ledger.state(start)
        return gauges.between(
            problem, info.gauge, node.member(0), node.member(1), self._tuning.gauge_strength, self._tuning
        )


def _error(rivals: list[Climb[Tilt]]) -> float:
    """Of the highest. It reaches to what any other may be, and holds any imaginary part: θ is real."""
    best = rivals[0].values[0]
    return max(each.values[0].real + each.errors[0] - best.real for each in rivals) + abs(best.imag)
