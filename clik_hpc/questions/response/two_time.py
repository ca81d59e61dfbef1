"""A two-time correlation of a long chain: each part of B ρ C climbs the ladder of an evolution.

The evolution makes no observable larger, so an error δρ of the steady state adds no more than it does to an
equal-time correlation of operators of these sizes.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from clik_hpc.contract.question import Inquiry
from clik_hpc.contract.work import Round, Work
from clik_hpc.mps.algorithms.norms import without_frequency
from clik_hpc.questions.common.findings import Findings, aim, planned
from clik_hpc.questions.evolution.ladder import Ladder
from clik_hpc.questions.response.sources import SHARE, Sources
from clik_hpc.tasks.regress import Regressing, Regression
from clik_hpc.tasks.source import Source


def findings(inquiry: Inquiry, times: Sequence[float]) -> Findings:
    solver, sources = inquiry.solver, Sources(inquiry, centred=False)
    parts = [part for part in range(len(sources.correlator.parts)) if part not in sources.vanishing]
    used = {run.part: sources.every[run.source] for run in planned(inquiry, Regression) if run.part in parts}
    found = Findings(work=[*sources.work])
    replies = [_Runs(inquiry, times, sources, source, None).found() for source in used.values()]
    # Under a relative tolerance, only the first values tell what is allowed.
    allowed = None if solver.relative_tolerance else solver.tolerance
    known = [(each.values, each.errors) for each in replies if each.values is not None]
    if len(known) == len(parts):
        nothing = np.zeros((len(times), len(sources.sizes)))
        # What vanishes in this steady state may not vanish in the true one.
        unseen = nothing + sources.sizes * sources.error * bool(sources.vanishing)
        values, errors = np.sum(np.array([(nothing, unseen), *known]), axis=0)
        found.values, found.errors = values, errors.real
        found.bond_dimension = max((reply.bond_dimension or 0 for reply in replies), default=None)
        allowed = aim(values, errors.real, solver)
    each = allowed and allowed / max(len(parts), 1)
    most = SHARE * each / (sources.sizes.max() + 1e-300) if each else np.inf
    if sources.error > most:
        found.steady_error = 2 / 3 * most
    for part in () if sources.work else parts:
        source = used[part] if part in used and used[part].steady_error <= most else sources.latest[part]
        runs = _Runs(inquiry, times, sources, source, each)
        work = runs.work()
        found.work += work
        found.limits += [] if work else runs.found().limits
    return found


class _Runs(Ladder):
    """Those that start from one source. They may use up what the steady state leaves of `allowed`."""

    def __init__(
        self,
        inquiry: Inquiry,
        times: Sequence[float],
        sources: Sources,
        source: Source,
        allowed: float | None,
    ) -> None:
        self._key, self._source, self._sources = inquiry.key, source, sources
        key, system = (
            f"{inquiry.key}.{source.part}",
            Regressing.of_part(inquiry.problem, sources.correlator, source.part),
        )
        own = [[run for run in work.others if isinstance(run, Regression)] for work in inquiry.rounds]
        own = [[run for run in runs if run.source == source.state] for runs in own]
        self._scale = next((run.scale for runs in own for run in runs), sources.scale)
        self._from_steady_state, solver = sources.sizes * source.steady_error, inquiry.solver
        if allowed:
            tolerance = max(allowed - self._from_steady_state.max(), (1 - SHARE) * allowed) / self._scale
            solver = solver.model_copy(update={"tolerance": tolerance, "relative_tolerance": None})
        self._frequency = without_frequency(system.mpos[0], system.charge)[1]
        problem = replace(inquiry.problem, asked={key: {"": system}})
        rounds = [Round(others=tuple(runs)) for runs in own]
        super().__init__(replace(inquiry, key=key, problem=problem, solver=solver, rounds=rounds), times)

    def _is_sparse(self, largest: float) -> bool:
        return False  # a small sector does not come here

    def work(self) -> list[Work]:
        own = {"kind": "regress", "question": self._key, "scale": self._scale}
        own |= {"part": self._source.part, "source": self._source.state}
        return [Regression.model_validate(dict(series) | own) for series in (self.plan() or Round()).others]

    def found(self) -> Findings:
        if (reply := self.reply()) is None:
            return Findings()
        curve, times = reply.found.observables[""], np.array(self._times)
        values = np.add(curve.re, 1j * np.array(curve.im)).reshape(len(times), -1)
        return Findings(
            self._scale * values * np.exp(self._frequency * times)[:, None],
            self._scale * np.reshape(curve.error, values.shape) + self._from_steady_state,
            limits=[*reply.notes],
            bond_dimension=reply.bond_dimension,
        )
