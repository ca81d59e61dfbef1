"""The driver's loop: plan a round, have it done, and plan again."""

import time
from collections import Counter
from contextlib import suppress

from numpy.linalg import LinAlgError

from clik_hpc._result import Result
from clik_hpc.analysis.steady import top_level_weight
from clik_hpc.analysis.stored import StoredModes
from clik_hpc.contract.work import ModeVectors, Recipe, Round, StateId, own_rounds
from clik_hpc.models.model import Model
from clik_hpc.pipeline.errors import WorkFailed
from clik_hpc.pipeline.monitor import Monitor, Throttle
from clik_hpc.pipeline.order import Order
from clik_hpc.pipeline.scheduling.backlog import Backlog
from clik_hpc.pipeline.scheduling.dispatch import Dispatcher
from clik_hpc.pipeline.status import latest_answer
from clik_hpc.pipeline.stopping import Stop
from clik_hpc.recipes.agenda import Agenda
from clik_hpc.recipes.choice import make_recipe
from clik_hpc.store import layout
from clik_hpc.store.ledger import LiveLedger
from clik_hpc.store.nodes import WORTH_A_SYNC
from clik_hpc.store.records import Answer, read_record, write_record
from clik_hpc.store.states import DamagedState

REPAIRS = 8
"""Of one state. With pauses that double, they outlast a network file system's stale view."""


class Driver:
    def __init__(self, order: Order, ledger: LiveLedger, stop: Stop) -> None:
        self._order, self._ledger, self._stop = order, ledger, stop
        self._solver = order.point.solver
        self._agenda = self._new_agenda()
        self._needed: Model | None = None
        """The model at the higher cuts that the further questions need, as they were last answered."""
        self._finished: list[Round] | None = None
        """None while an earlier round is being repaired."""
        self._repairs: Counter[StateId] = Counter()
        stored = read_record(ledger.directory / layout.RESULT, Answer)
        self._standing = (
            stored.result if stored and stored.stage != ledger.writer.stage and stored.result.modes else None
        )
        """The result of a retired stage. No preview hides it."""
        self.higher: Model | None = None
        """After `drive`: the model at higher cuts, if a chosen one has proved too low."""
        self._previews = Throttle(2.0, first=2.0)

    def _new_agenda(self) -> Agenda:
        order = self._order
        recipe = make_recipe(order.problem, self._solver) if order.point.wants_steady_state else None
        return Agenda(recipe, order.questions, order.model, order.problem, self._solver)

    def drive(self, dispatcher: Dispatcher, monitor: Monitor) -> Answer:
        """To the end; raises Interrupted or OutOfTime."""
        earlier = latest_answer(self._ledger.directory)
        monitor.gap = earlier.result.gap if earlier else None
        self._drop_round_beyond_limits()
        with suppress(DamagedState):  # the loop below meets it again, and repairs it
            self._drop_needless_round()
        while True:
            try:
                return self._go_on(dispatcher, monitor)
            except DamagedState as damage:
                self._audit(damage)

    def best_so_far(self) -> Answer:
        """The answer when the wall time has passed."""
        answer, rounds = None, self._finished or []
        with suppress(DamagedState):
            answer = self._conclude(rounds) if rounds else self._preview()
        if answer is None or not self._is_news(answer):
            answer = latest_answer(self._ledger.directory)
        if answer is None:
            nothing = Result(
                converged=False, unique_steady_state=None, gap=None, modes=[], method=self._solver.recipe
            )
            answer = self._answer(nothing, [])
        note = (
            f"Stopped at solver.max_wall_time = {self._solver.max_wall_time:g} s"
            f"{'' if answer.result.modes or answer.result.curves else ', before any value was known'}: "
            "raise it, or run the job again to go on."
        )
        notes = [other for other in answer.result.notes if "max_wall_time" not in other]
        result = answer.result.model_copy(update={"converged": False, "notes": [note, *notes]})
        return answer.model_copy(update={"result": result, "request": None})

    def _go_on(self, dispatcher: Dispatcher, monitor: Monitor) -> Answer:
        ledger = self._ledger

        def preview() -> None:
            if answer := self._preview():
                monitor.gap = answer.result.gap
            if answer and self._standing is None:
                ledger.tiles.flush()  # a reader needs the elements that it rests on
                write_record(ledger.writer, ledger.directory / layout.PREVIEW, answer, sync=False)

        def step() -> None:
            self._stop.check()
            monitor.step()
            self._previews.run(preview)

        self._finished = None if Backlog(ledger.rounds[:-1], ledger) else ledger.rounds[:-1]
        began = time.monotonic()
        dispatcher.complete(ledger.rounds, step)
        while True:
            self._finished = list(ledger.rounds)
            self._stop.check_signal()
            round_, recipe = self._agenda.plan(self._finished, ledger), self._agenda.recipe
            monitor.forecast = None
            if recipe and round_ and not self._order.questions:
                monitor.forecast = recipe.forecast(own_rounds(self._finished), ledger)
            if round_ is None:
                answer = self._conclude(self._finished)
                monitor.gap = answer.result.gap
                self.higher = self._needed or self._order.point.next_model(self._order.model, answer.result)
                return answer.model_copy(update={"request": None if self.higher else self._order.digest})
            ledger.add_round(round_, sync=time.monotonic() - began > WORTH_A_SYNC)
            began = time.monotonic()
            dispatcher.complete([round_], step)

    def _preview(self) -> Answer | None:
        ledger, finished, recipe = self._ledger, self._finished, self._agenda.recipe
        if finished is None or recipe is None or not (current := own_rounds(ledger.rounds[len(finished) :])):
            return None
        own = own_rounds(finished)
        try:
            result = recipe.preview(own, current[-1], ledger)
            vectors = recipe.vectors(own, ledger) if result and own else []
        except (ArithmeticError, LinAlgError, ValueError):  # half a round may be singular; no reason to stop
            return None
        return self._answer(result, finished).with_vectors(vectors, ledger) if result else None

    def _is_news(self, unfinished: Answer) -> bool:
        """The result of a retired stage stands until this one is finished, or knows the gap better."""
        if self._standing is None:
            return True
        then, now = self._standing.gap, unfinished.result.gap
        return now is not None and (then is None or now.error < then.error)

    def _conclude(self, rounds: list[Round]) -> Answer:
        order, recipe, own = self._order, self._agenda.recipe, own_rounds(rounds)
        result, vectors = order.point.blank(self._solver.recipe), list[list[ModeVectors]]()
        if recipe and own:
            result, vectors = self._steady_state_and_modes(recipe, own)
        replies = self._agenda.replies(rounds, self._ledger)
        result, self._needed = order.point.answered(order.model, result, replies)
        return self._answer(result, rounds).with_vectors(vectors, self._ledger)

    def _steady_state_and_modes(
        self, recipe: Recipe, rounds: list[Round]
    ) -> tuple[Result, list[list[ModeVectors]]]:
        order, point, ledger = self._order, self._order.point, self._ledger
        result, vectors = recipe.result(rounds, ledger), recipe.vectors(rounds, ledger)

        def modes(result: Result) -> StoredModes:
            return StoredModes(
                order.model, order.problem, result, recipe, rounds, ledger, point.solver, estimates=vectors
            )

        top = top_level_weight(modes(result))
        result = point.counted(order.model, result.model_copy(update={"top_level_weight": top}))
        result = result.model_copy(update={"analysis": point.analysed(modes(result))})
        return result, vectors

    def _answer(self, result: Result, rounds: list[Round]) -> Answer:
        result = self._order.point.described(result)
        solver = self._solver.model_dump(mode="json")
        return Answer(result=result, rounds=len(rounds), solver=solver, stage=self._ledger.writer.stage)

    def _audit(self, damage: DamagedState) -> None:
        self._finished = None
        self._repairs[damage.state] += 1
        repairs = self._repairs[damage.state]
        if repairs > REPAIRS:
            raise WorkFailed(f"a state stays unreadable, so the file system is at fault: {damage}")
        if repairs > 1:  # some node may not see it yet
            for _ in range(5 * 2 ** (repairs - 1)):
                self._stop.check()
                time.sleep(0.1)
        self._ledger.audit(damage.state)
        self._agenda = self._new_agenda()  # the old recipe may hold old elements

    def _drop_round_beyond_limits(self) -> None:
        """Whoever lowers the limit on χ, having run out of memory, must not meet that round again."""
        ledger, solver = self._ledger, self._solver
        limit = solver.bond_dimension or solver.max_bond_dimension
        last = ledger.rounds[-1:]
        if any(b.bond_dimension > limit for round_ in last for b in round_.series) and Backlog(last, ledger):
            ledger.keep_rounds(len(ledger.rounds) - 1)

    def _drop_needless_round(self) -> None:
        """Whoever raises the tolerance, to be spared the widest sweep, must not wait for it."""
        ledger, earlier, last = self._ledger, self._ledger.rounds[:-1], self._ledger.rounds[-1:]
        if not earlier or Backlog(earlier, ledger) or not (backlog := Backlog(last, ledger)):
            return
        work = self._agenda.plan(earlier, ledger)
        waiting = max((each.series.bond_dimension for each in backlog.ranges), default=0)
        if work is None or all(series.bond_dimension < waiting for series in work.series):
            ledger.keep_rounds(len(earlier))
