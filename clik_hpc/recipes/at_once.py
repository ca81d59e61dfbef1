"""A question that is asked after a run: answered in this process, with nothing written to the store."""

from dataclasses import replace

import numpy as np

from clik_hpc.contract.problem import Problem
from clik_hpc.contract.question import Inquiry, Known, Question, Reply
from clik_hpc.contract.settings import Solver
from clik_hpc.contract.work import Block, Ledger, Round, SampleInfo, StateId, member_of, node_of
from clik_hpc.models.model import Model
from clik_hpc.mps.kernels.blas_threads import one_blas_thread
from clik_hpc.mps.tensors.state import MPS
from clik_hpc.tasks.elements import shared_gauge, tile
from clik_hpc.tasks.series import make_samples

_KEY = "afterwards"


def answer_at_once(
    question: Question, model: Model, solver: Solver, known: Known, stored: Ledger | None = None
) -> Reply | None:
    """`stored` holds the states that `known` names."""
    problem = Problem(model.generator(), asked={_KEY: question.posed(model, solver)})
    ledger = _Scratch(problem, stored)
    inquiry = Inquiry(_KEY, model, problem, solver, [], ledger, known)
    with one_blas_thread():
        while work := question.plan(inquiry):
            ledger.carry_out(work)
            inquiry = replace(inquiry, rounds=[*inquiry.rounds, work])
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
        problem = self._problem.in_gauge(shared_gauge(map(self.info, block.bras + block.kets)))
        bras, kets = ([self.state(state) for state in side] for side in (block.bras, block.kets))
        return np.asarray(tile(problem, bras, kets, block.images))
