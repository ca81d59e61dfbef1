"""The default recipe's decisions: which sectors to search, when to go on, and what to report."""

from collections.abc import Sequence

import numpy as np

from clik_hpc._notes import special_cases
from clik_hpc._result import Checkpoint, Fidelity, Observable, Result
from clik_hpc.contract.problem import Problem
from clik_hpc.contract.settings import Solver
from clik_hpc.contract.work import Branch, Ledger, ModeVectors, Round
from clik_hpc.krylov import history
from clik_hpc.krylov.fidelity import fidelity
from clik_hpc.krylov.observables import Meter
from clik_hpc.mps.sector import dimension
from clik_hpc.recipes.auto import errors, ladder, restart, summary
from clik_hpc.recipes.auto.snapshot import Focus, Snapshot, lacking
from clik_hpc.recipes.auto.verdict import Cluster, Verdict
from clik_hpc.tasks import starts
from clik_hpc.tasks.combine import combine

_FIRST_SECTORS = 3  # of a long chain; a further one is opened while the last holds a wanted mode
_ALL_SECTORS = 12  # searched from the start where each is small


class AutoRecipe:
    def __init__(self, problem: Problem, solver: Solver) -> None:
        self._problem, self._solver, self._meter = problem, solver, Meter(problem)
        self._steady = problem.generator.sectors[0].label
        searching = solver.modes or solver.target is not None
        self._listed = problem.generator.labels(solver.sectors) if searching else [self._steady]
        self._floor = 1e-7 * problem.generator.rate
        self._snapshots: list[dict[int, Snapshot]] = []
        self._verdicts: dict[int, Verdict] = {}

    def plan(self, rounds: Sequence[Round], ledger: Ledger) -> Round | None:
        problem, solver = self._problem, self._solver
        verdict = self._verdict(rounds, ledger) if rounds else None
        planners = []
        for label in self._open_sectors(verdict, ledger):
            if verdict is None or label not in verdict.histories:
                rung = ladder.first_rung(problem, solver, label)
                planners.append(restart.Planner(problem, solver, label, len(rounds), rung))
                planners[-1].begin()
            elif isinstance(following := self._next_rung(rounds, label, ledger), ladder.Rung):
                planners.append(restart.Planner(problem, solver, label, len(rounds), following))
                planners[-1].restart(verdict)
        if not planners:
            return None
        branches = tuple(branch for planner in planners for branch in planner.branches)
        return Round(
            branches=branches, blocks=tuple(block for planner in planners for block in planner.blocks)
        )

    def preview(self, rounds: Sequence[Round], current: Round, ledger: Ledger) -> Result | None:
        """The last whole round's result, with the gap from those elements that have arrived since."""
        before = self._report(rounds, ledger, whole=False) if rounds else None
        arrived = self._analysed(current, len(rounds), ledger)
        values = [
            p.value
            for s in arrived.values()
            for c in s.channels
            for p in c.pairs
            if abs(p.value) > self._floor
        ]
        if not (values and self._solver.modes and set(arrived) <= set(self._listed)):
            return before
        return summary.with_gap(before, max(values, key=lambda value: value.real))

    def result(self, rounds: Sequence[Round], ledger: Ledger) -> Result:
        return self._report(rounds, ledger, whole=True)

    def vectors(self, rounds: Sequence[Round], ledger: Ledger) -> list[list[ModeVectors]]:
        verdict = self._verdict(rounds, ledger)
        histories, listed = verdict.histories, self._reported(verdict)
        choices: list[dict[int, Snapshot | None]] = [
            {label: past[-1] for label, past in histories.items()},
            {label: past[-1].shortened for label, past in histories.items()},
            {label: errors.lower_rung(past, ledger) for label, past in histories.items()},
        ]
        norm = starts.identity_norm(self._problem)
        return [
            summary.vectors(each, steady, listed, norm) for each in choices if (steady := each[self._steady])
        ]

    def _verdict(self, rounds: Sequence[Round], ledger: Ledger) -> Verdict:
        for number in range(len(self._snapshots), len(rounds)):
            self._snapshots.append(self._analysed(rounds[number], number, ledger))
        if len(rounds) not in self._verdicts:
            histories: dict[int, list[Snapshot]] = {}
            for snapshots in self._snapshots[: len(rounds)]:
                for label, snapshot in snapshots.items():
                    ladder.file_under(histories.setdefault(label, []), snapshot)
            self._verdicts[len(rounds)] = Verdict(histories, self._listed, self._solver, self._floor, ledger)
        return self._verdicts[len(rounds)]

    def _analysed(self, work: Round, number: int, ledger: Ledger) -> dict[int, Snapshot]:
        """By sector. Of an unfinished round, the states whose elements are there."""
        snapshots = {}
        for k, label in enumerate(dict.fromkeys(branch.sector for branch in work.branches)):
            branches, blocks = [b for b in work.branches if b.sector == label], work.blocks[3 * k : 3 * k + 3]
            elements = [ledger.elements(block) for block in blocks]
            size = dimension(self._problem.generator.mpo, self._problem.sector(label).charge)
            snapshots[label] = Snapshot(
                branches, blocks, elements, self._focus(branches, number), size, lacking(blocks, elements)
            )
        return snapshots

    def _focus(self, branches: Sequence[Branch], number: int) -> Focus:
        solver, exact = self._solver, branches[-1].time_step is None
        target = None if solver.target is None else complex(solver.target[0], abs(solver.target[1]))
        guards = (
            restart.exact_breadth(number).guards if exact else max(max(b.samples for b in branches) // 3, 1)
        )
        return Focus(
            max(solver.modes, 1), guards, 1e-13 if exact else 1e-12, self._floor, target, solver.target_modes
        )

    def _open_sectors(self, verdict: Verdict | None, ledger: Ledger) -> list[int]:
        """Those that need a further round, or a first."""
        small = ladder.is_exact(self._problem, self._solver, self._steady)
        count = _ALL_SECTORS if small or self._solver.sectors is not None else _FIRST_SECTORS
        if verdict is None:
            return sorted({self._steady, *self._listed[:count]})
        holding = [self._listed.index(e.sector) for e in verdict.wanted if e.sector in self._listed]
        if all(map(verdict.explored, verdict.histories)):
            count = max(count, max(holding, default=0) + 2)
        labels = sorted({*verdict.histories, *self._listed[:count]})
        return [
            label
            for label in labels
            if label not in verdict.histories
            or not (verdict.explored(label) and self._accurate(verdict, label, ledger))
        ]

    def _next_rung(self, rounds: Sequence[Round], label: int, ledger: Ledger) -> ladder.Rung | str:
        verdict = self._verdict(rounds, ledger)
        motion, bias, unrest = self._shortfall(verdict, label, ledger)
        before = self._verdict(rounds[:-1], ledger) if len(verdict.histories[label]) > 1 else None
        earlier = self._shortfall(before, label, ledger)[0] if before else np.inf
        progress = ladder.Progress(self._accurate(verdict, label, ledger), motion, earlier, bias, unrest)
        return ladder.next_rung(self._problem, self._solver, verdict, label, ledger, progress)

    def _shortfall(self, verdict: Verdict, label: int, ledger: Ledger) -> list[float]:
        """The largest motion, bias and unrest of the numbers that a sector owes, over what is allowed."""
        wanted = [e for e in verdict.wanted if e.sector == label] or verdict.guards(label)[:1]
        owed = wanted if verdict.listing or not verdict.settled(label) else []
        scaled = [(e.changes, verdict.allowed(e.value)) for e in owed]
        threats = [e for e in verdict.threats(verdict.edge) if e.sector == label and e not in wanted]
        scaled += [
            (e.changes, abs(verdict.edge - e.value.real) + verdict.allowed(verdict.edge)) for e in threats
        ]
        if label == self._steady and self._problem.observables and self._unique(verdict):
            changes = errors.observables(verdict.histories[label], self._meter, ledger)[2]
            scaled.append((changes, self._solver.tolerance))
        rows = [[np.max(part) / allowed for part in (c.motion, c.bias, c.unrest)] for c, allowed in scaled]
        return np.max([[0, 0, 0], *rows], axis=0).tolist()

    def _accurate(self, verdict: Verdict, label: int, ledger: Ledger) -> bool:
        latest, fixed = verdict.histories[label][-1], self._solver.bond_dimension
        if fixed and latest.widest.bond_dimension < fixed and errors.saturated(latest, ledger):
            return False
        if not verdict.settled(label):
            return False
        measured = self._observables(verdict, ledger) if label == self._steady else {}
        return all(observable.converged for observable in measured.values())

    def _unique(self, verdict: Verdict) -> bool:
        return not verdict.stationary and not self._problem.generator.conserved

    def _observables(self, verdict: Verdict, ledger: Ledger) -> dict[str, Observable]:
        if not self._problem.observables or not self._unique(verdict):
            return {}
        values, spread, _ = errors.observables(verdict.histories[self._steady], self._meter, ledger)
        return self._meter.records(values, spread, self._solver.tolerance)

    def _reported(self, verdict: Verdict) -> list[Cluster]:
        return verdict.slowest[: self._solver.modes] + verdict.targeted

    def _report(self, rounds: Sequence[Round], ledger: Ledger, whole: bool) -> Result:
        solver, verdict = self._solver, self._verdict(rounds, ledger)
        steady, listed = verdict.histories[self._steady][-1], self._reported(verdict)
        unfinished = self._open_sectors(verdict, ledger) if whole else list(verdict.histories)
        found = summary.modes(verdict, steady, listed, self._floor, self._steady not in unfinished)
        notes = special_cases(found[1:], self._unique(verdict))
        if verdict.targeted:
            notes.append("Modes between the slowest and those near the target are not listed.")
        for label in unfinished if whole else ():
            if label in verdict.histories and isinstance(
                limit := self._next_rung(rounds, label, ledger), str
            ):
                notes.append(limit)
        latest = [past[-1] for past in verdict.histories.values()]
        return Result(
            converged=not unfinished,
            unique_steady_state=self._unique(verdict),
            gap=summary.gap(found[1 : 1 + solver.modes]),
            modes=found,
            observables=self._observables(verdict, ledger) if whole else {},
            sectors=[label for label in self._listed if label in verdict.histories],
            notes=list(dict.fromkeys(notes)),
            time=max(snapshot.time for snapshot in latest),
            bond_dimension=max(
                ledger.info(s).bond_dimension
                for each in latest
                for s in each.states["right"] + each.states["left"]
            ),
            effective_bond_dimension=history.effective_bond_dimension(steady.states["right"], ledger),
            fidelity=self._fidelity(verdict, ledger) if whole and self._unique(verdict) else None,
            convergence=[self._checkpoint(rounds[: k + 1], ledger) for k in range(len(rounds))],
            branches=history.trajectories(rounds, ledger),
        )

    def _checkpoint(self, rounds: Sequence[Round], ledger: Ledger) -> Checkpoint:
        verdict = self._verdict(rounds, ledger)
        states = [s for past in verdict.histories.values() for side in past[-1].states.values() for s in side]
        return history.checkpoint(
            states, [0j, *(cluster.value for cluster in self._reported(verdict))], ledger
        )

    def _fidelity(self, verdict: Verdict, ledger: Ledger) -> Fidelity | None:
        steady = verdict.histories[self._steady][-1]
        terms = steady.terms("right", steady.channels[0], steady.steady[1])
        state = combine(self._problem, terms, ledger, "right", steady.widest.bond_dimension)
        matrices = [c.spaces["right"].matrix for c in steady.channels if c.spaces["right"].basis.size]
        second = min((np.linalg.svd(matrix, compute_uv=False)[-1] for matrix in matrices), default=None)
        return fidelity(self._problem, state, second)
