"""A question that is asked after a run: answered in this process, with nothing written to the store."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from clik_hpc.contract.problem import Problem
from clik_hpc.contract.question import Inquiry, Known, Question, Reply
from clik_hpc.contract.settings import Solver
from clik_hpc.contract.work import Block, Ledger, Round, SampleInfo, StateId, member_of, node_of
from clik_hpc.models.model import Model
from clik_hpc.mps.kernels.blas_threads import one_blas_thread
from clik_hpc.mps.tensors.state import MPS
from clik_hpc.recipes.sharpening import Sharpening
from clik_hpc.tasks.elements import shared_gauge, tile
from clik_hpc.tasks.series import make_samples

_KEY = "afterwards"


def answer_at_once(
    question: Question,
    model: Model,
    solver: Solver,
    known: Known,
    stored: Ledger | None = None,
    rounds: Sequence[Round] = (),
) -> Reply | None:
    """`stored` holds the states that `known` names, and the `rounds` that made them."""
    problem = Problem(model.generator(), asked={_KEY: question.posed(model, solver)})
    ledger = _Scratch(problem, stored)
    inquiry = Inquiry(_KEY, model, problem, solver, [], ledger, known)
    sharpening = Sharpening(problem, solver)
    with one_blas_thread():
        while True:
            if work := sharpening.plan(question.steady_error(inquiry), rounds, ledger):
                ledger.carry_out(work)
                rounds = [*rounds, work]
                inquiry = replace(inquiry, known=replace(known, vectors=sharpening.vectors(rounds, ledger)))
            elif work := question.plan(inquiry):
                ledger.carry_out(work)
                inquiry = replace(inquiry, rounds=[*inquiry.rounds, work])
            else:
                return question.reply(inquiry)


class _Scratch:
    """A `Ledger` that keeps its own samples in memory, and reads all others from a store."""

    def __init__(self, problem: Problem, stored: Ledger | None) -> None:
        self._problem, self._stored = problem, stored
        self._samples: dict[StateId, tuple[MPS, SampleInfo]] = {}

    def carry_out(self, work: Round) -> None:
        for series in work.series:
            first = sum(state in self._samples for state in series.states)
            made = make_samples(self._problem, series, self, first)
            self._samples.update(zip(series.states[first:], made, strict=True))

    def state(self, state: StateId) -> MPS:
        if self._stored and node_of(state) not in self._samples:
            return self._stored.state(state)
        node, member = self._samples[node_of(state)][0], member_of(state)
        return node if member is None else node.member(member)

    def info(self, state: StateId) -> SampleInfo:
        if self._stored and node_of(state) not in self._samples:
            return self._stored.info(state)
        return self._samples[node_of(state)][1]

    def elements(self, block: Block) -> np.ndarray:
        is_new = any(node_of(state) in self._samples for state in block.bras + block.kets)
        if self._stored and not is_new and not np.isnan(found := self._stored.elements(block)).any():
            return found
        problem = self._problem.in_gauge(shared_gauge(map(self.info, block.bras + block.kets)))
        bras, kets = ([self.state(state) for state in side] for side in (block.bras, block.kets))
        return np.asarray(tile(problem, bras, kets, block.images))
