"""Absorbing sweeps give the steady state. It is proved unique, and its error needs no gap."""

from collections.abc import Sequence

from clik_hpc._converged import judged
from clik_hpc._result import Checkpoint, Mode, Result, SweepRecord
from clik_hpc.contract.problem import Problem
from clik_hpc.contract.settings import Solver
from clik_hpc.contract.work import Ledger, ModeVectors, Recipe, Round
from clik_hpc.krylov.fidelity import fidelity
from clik_hpc.krylov.observables import Meter
from clik_hpc.measures.derived import with_derived
from clik_hpc.mps.algorithms.contract import element
from clik_hpc.questions.common.products import Products
from clik_hpc.questions.common.tuning import Tuning
from clik_hpc.questions.spectrum.result import condition
from clik_hpc.questions.transport.drive import Drive
from clik_hpc.questions.transport.estimate import Step
from clik_hpc.questions.transport.question import Transport
from clik_hpc.tasks.settle import Settling


class TransportRecipe(Recipe):
    """`general` reads the rounds of a run that also asked for modes."""

    def __init__(self, problem: Problem, solver: Solver, drive: Drive, general: Recipe) -> None:
        self._problem, self._solver, self._drive, self._general = problem, solver, drive, general
        self._meter, self._steps = Meter(problem), dict[str, Step]()
        self._judged: tuple[list[Step], Transport] | None = None
        self._products: Products | None = None

    def judge(self, rounds: Sequence[Round], ledger: Ledger) -> Transport:
        """What these rounds have shown."""
        own = [series for work in rounds for series in work.others if isinstance(series, Settling)]
        steps = [self._steps.setdefault(series.name, Step(series, self._problem, ledger)) for series in own]
        if self._judged is None or self._judged[0] != steps:
            known = Transport(self._problem, self._drive, steps, self._meter, self._solver, Tuning())
            self._judged = steps, known
        return self._judged[1]

    def plan(self, rounds: Sequence[Round], ledger: Ledger) -> Round | None:
        known = self.judge(rounds, ledger)
        is_inherited = any(work.sweeps or work.diagonalisations for work in rounds) and not known.steps
        if is_inherited and self._general.result(rounds, ledger).converged:
            return None
        return known.plan(len(rounds) + 1).as_round()

    def preview(self, rounds: Sequence[Round], current: Round, ledger: Ledger) -> Result | None:
        known = self.judge(rounds, ledger)
        return self._brief(known) if known.steps else None

    def _brief(self, known: Transport) -> Result:
        return Result(
            converged=False,
            unique_steady_state=True,
            searched=self._solver.search,
            gap=None,
            modes=[Mode(re=0, im=0, error=0, converged=False)],
            sectors=[self._problem.generator.sectors[0].label],
            time=0,
            bond_dimension=known.estimate.last.info.bond_dimension,
        )

    def result(self, rounds: Sequence[Round], ledger: Ledger) -> Result:
        known, problem = self.judge(rounds, ledger), self._problem
        if not known.steps:
            return self._general.result(rounds, ledger)
        vectors, steady, plan = self.vectors(rounds, ledger)[0][0], known.steady, known.plan(len(rounds) + 1)
        assert self._products
        density, infos = self._products.unit(steady.last, "right"), [step.info for step in known.steps]
        first = Mode(
            re=0,
            im=0,
            error=abs(element(density, problem.generator.mpo, density)[1]),
            converged=known.accurate,
            mirror=1 if problem.generator.mirror else None,
            condition_number=condition(vectors),
        )
        sweeps = SweepRecord(
            mode=0,
            sector=vectors.sector,
            eigenvalues=[(0, 0)] * len(infos),
            bond_dimension=[info.bond_dimension for info in infos],
            discarded_weight=[info.discarded_weight for info in infos],
            residual=[step.residual for step in known.steps],
        )
        update = {
            "converged": known.accurate and not plan.as_round(),
            "modes": [first],
            "observables": self._meter.records(*steady.measured, known.accurate)
            if problem.observables
            else {},
            "notes": plan.limits,
            "effective_bond_dimension": infos[-1].bond_dimension,
            "fidelity": fidelity(problem, density, None),
            "convergence": [
                Checkpoint(time=0, bond_dimension=chi, states=1, eigenvalues=[(0, 0)])
                for chi in sweeps.bond_dimension
            ],
            "sweeps": [sweeps],
        }
        result = self._brief(known).model_copy(update=update)
        result = with_derived(result, problem.derived, steady.parts if problem.observables else {})
        return judged(result, self._solver, steady_wanted=True)

    def vectors(self, rounds: Sequence[Round], ledger: Ledger) -> list[list[ModeVectors]]:
        """After the last sweep; then estimates that show the errors of iteration and of truncation."""
        known = self.judge(rounds, ledger)
        if not known.steps:
            return self._general.vectors(rounds, ledger)
        self._products = self._products or Products(self._problem, ledger)
        return [[each] for each in known.steady.vectors(known.identity, self._products)]
