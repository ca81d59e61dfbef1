"""A driven chain's observables and its slow modes, each by its own recipe, in the same rounds."""

from collections.abc import Sequence

from clik_hpc._result import Result
from clik_hpc.contract.hint import Hint, Trend
from clik_hpc.contract.problem import Problem
from clik_hpc.contract.work import Ledger, ModeVectors, Recipe, Round


class WithModes(Recipe):
    """`steady` has the observables and seeks no mode, and `slow` seeks the modes and has no observables."""

    def __init__(self, steady: Recipe, slow: Recipe) -> None:
        self._steady, self._slow = steady, slow

    def plan(self, rounds: Sequence[Round], ledger: Ledger) -> Round | None:
        steady, slow = self._steady.plan(rounds, ledger), self._slow.plan(rounds, ledger)
        if not (steady and slow):
            return steady or slow
        branches = {branch.name: branch for branch in (*steady.branches, *slow.branches)}
        return slow.model_copy(update={"branches": tuple(branches.values()), "others": steady.others})

    def preview(self, rounds: Sequence[Round], current: Round, ledger: Ledger) -> Result | None:
        return self._slow.preview(rounds, current, ledger)

    def forecast(self, rounds: Sequence[Round], ledger: Ledger) -> float | None:
        return self._slow.forecast(rounds, ledger)

    def hints(
        self, rounds: Sequence[Round], ledger: Ledger, new: Problem, trend: Trend | None
    ) -> tuple[Hint, ...]:
        return self._slow.hints(rounds, ledger, new, trend)

    def result(self, rounds: Sequence[Round], ledger: Ledger) -> Result:
        steady, slow = self._steady.result(rounds, ledger), self._slow.result(rounds, ledger)
        return slow.model_copy(
            update={
                "converged": steady.converged and slow.converged,
                "modes": [steady.modes[0], *slow.modes[1:]],
                "observables": steady.observables,
                "derived": steady.derived,
                "fidelity": steady.fidelity,
                "notes": list(dict.fromkeys([*steady.notes, *slow.notes])),
                "bond_dimension": max(steady.bond_dimension or 0, slow.bond_dimension or 0),
                "sweeps": [each for each in steady.sweeps if each.mode == 0]
                + [each for each in slow.sweeps if each.mode != 0],
            }
        )

    def vectors(self, rounds: Sequence[Round], ledger: Ledger) -> list[list[ModeVectors]]:
        """The shorter list of estimates is filled up with its last."""
        steady, slow = self._steady.vectors(rounds, ledger), self._slow.vectors(rounds, ledger) or [[]]
        count = max(len(steady), len(slow))
        return [[steady[: k + 1][-1][0], *slow[: k + 1][-1][1:]] for k in range(count)]
