"""The rounds of the published method: find the angle, lengthen the branches, pair left and right modes."""

from collections.abc import Sequence

import numpy as np

from clik_hpc._converged import judged
from clik_hpc._errors import InputError
from clik_hpc._result import Result
from clik_hpc.contract.problem import Problem
from clik_hpc.contract.settings import Solver
from clik_hpc.contract.work import Branch, Ledger, ModeVectors, Recipe, Round, Side
from clik_hpc.krylov import history
from clik_hpc.krylov.observables import Meter
from clik_hpc.mps.tensors.sector import dimension
from clik_hpc.recipes.paper import branches, contour, pairing
from clik_hpc.recipes.paper.branches import Variant
from clik_hpc.recipes.paper.notes import notes
from clik_hpc.recipes.paper.outcome import Outcome

_FIRST_INTERVALS = 10
_GROWTH = 1.2
_MOST_INTERVALS = 300  # where no max_time is given
_COARSER = 0.75  # of χ: a run that is nearer shares too much of the truncation error to show it


class PaperRecipe(Recipe):
    """Its rounds lengthen the same branches, so each needs only the new rows and columns."""

    def __init__(self, problem: Problem, solver: Solver, variant: Variant | None = None) -> None:
        self._problem, self._solver, self._variant = problem, solver, variant or Variant()
        if 0 not in problem.generator.labels(solver.sectors):
            raise InputError(
                'solver.sectors: recipe = "paper" searches only sector 0, so the list must hold it'
            )
        self._like = branches.template(problem, solver, self._variant.cutoff)
        self._meter = Meter(problem)
        self._cached: Outcome | None = None

    def plan(self, rounds: Sequence[Round], ledger: Ledger) -> Round | None:
        done = {branch.name for work in rounds for branch in work.branches}
        if any(probe.name not in done for probe in self._probes):
            return Round(branches=self._probes, blocks=())
        wanted, work = self._evolutions(ledger), self._latest(rounds)
        limit = self._solver.max_time
        most = int(limit / self._like.interval + 1e-9) if limit else _MOST_INTERVALS
        if work is None or [b.name for b in work.branches] != [b.name for b in wanted]:
            stored = [b.samples - 1 for each in rounds for b in each.branches if b.name == wanted[0].name]
            return branches.lengthened(wanted, 1 + max([min(_FIRST_INTERVALS, most), *stored]))
        outcome, intervals = self._outcome(work, ledger), work.branches[0].samples - 1
        if intervals < most and not (self._variant.stop_early and (outcome.converged or outcome.exhausted)):
            return branches.lengthened(wanted, 1 + min(max(int(_GROWTH * intervals), intervals + 4), most))
        block = pairing.between(outcome)
        if block is None or any(block in each.blocks for each in rounds):
            return None
        return Round(branches=(), blocks=(block,))

    def preview(self, rounds: Sequence[Round], current: Round, ledger: Ledger) -> Result | None:
        if self._latest([current]) is None:
            return None
        outcome = Outcome(self._problem, self._solver, self._meter, current, ledger)
        return outcome.brief() if outcome.right.time > 0 else None

    def result(self, rounds: Sequence[Round], ledger: Ledger) -> Result:
        if (work := self._latest(rounds)) is None:
            return Result(converged=False, unique_steady_state=None, gap=None, modes=[], method="paper")
        outcome, modes = self._outcome(work, ledger), self.vectors(rounds, ledger)[0]
        coarser = self._coarser(outcome, rounds, ledger)
        result = outcome.result([mode.right_norm * mode.left_norm or None for mode in modes], coarser)
        said = notes(outcome, result, self._solver, coarser)
        update = {"notes": said, "branches": history.trajectories([work], ledger)}
        solver, result = self._solver, result.model_copy(update=update)
        return judged(result, solver, steady_wanted=not solver.modes, searched=False)

    def vectors(self, rounds: Sequence[Round], ledger: Ledger) -> list[list[ModeVectors]]:
        if (work := self._latest(rounds)) is None:
            return []
        outcome = self._outcome(work, ledger)
        block = pairing.between(outcome)
        overlaps = ledger.elements(block)[:, :, 0, 0] if block else np.full(1, np.nan)
        # The last round's overlaps hold those of every earlier one.
        estimates = pairing.paired(outcome, None if np.isnan(overlaps).any() else overlaps)
        if coarser := self._coarser(outcome, rounds, ledger):
            estimates.append([pairing.steady_vectors(coarser, coarser.spectrum.latest)])
        return estimates

    def _coarser(self, outcome: Outcome, rounds: Sequence[Round], ledger: Ledger) -> Outcome | None:
        """Where χ limited the evolution, the store's run at the largest χ that is clearly smaller."""
        most = _COARSER * outcome.work.branches[0].bond_dimension
        earlier = [w for w in rounds if w.branches and w.blocks and w.branches[0].bond_dimension <= most]
        if not (earlier and outcome.truncated):
            return None
        work = max(earlier, key=lambda w: (w.branches[0].bond_dimension, w.branches[0].samples))
        return Outcome(self._problem, self._solver, self._meter, work, ledger)

    @property
    def _probes(self) -> tuple[Branch, ...]:
        generator = self._problem.generator
        trivial = dimension(generator.mpo, generator.sectors[0].charge) == 1
        if self._solver.angles or trivial or not self._variant.complex_time:
            return ()
        return tuple(branches.named(probe, "probe") for probe in contour.probes(self._like, generator.rate))

    def _evolutions(self, ledger: Ledger) -> list[Branch]:
        solver, variant = self._solver, self._variant
        angles = solver.angles or () if variant.complex_time else ()
        if probes := self._probes:
            angles = (contour.safe_angle(probes, ledger, self._problem.generator.rate),)
        sides: list[Side] = (
            ["right", "left"] if variant.left and (solver.modes or solver.target) else ["right"]
        )
        return branches.evolutions(self._problem, self._like, angles, variant, sides)

    @staticmethod
    def _latest(rounds: Sequence[Round]) -> Round | None:
        """The last round that lengthened the branches."""
        return next((work for work in reversed(rounds) if work.branches and work.blocks), None)

    def _outcome(self, work: Round, ledger: Ledger) -> Outcome:
        if self._cached is None or self._cached.work != work:
            self._cached = Outcome(self._problem, self._solver, self._meter, work, ledger)
        return self._cached
