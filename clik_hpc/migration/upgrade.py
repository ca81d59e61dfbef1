"""An old store's answers get their vectors, in memory for a reader and on disk for a run.

A kill may come at any moment. Each step replaces one file by one that this package reads alike, and the root,
which says that the store is of the new format, comes last.
"""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from clik_hpc.contract.settings import Solver
from clik_hpc.contract.work import ModeVectors
from clik_hpc.migration import arrays, diagonalised, evolved, swept
from clik_hpc.migration.arrays import OldLedger
from clik_hpc.migration.records import OldRound, read_answer, read_rounds, require_idle
from clik_hpc.recipes.choice import make_recipe
from clik_hpc.store import layout, nodes
from clik_hpc.store.files import Writer
from clik_hpc.store.problem import read_problem
from clik_hpc.store.records import Answer, write_record

_METHODS = {"auto": 2, "paper": 1}
"""The recipes' revisions in the last release of format 2."""


def upgrade(writer: Writer, description: layout.Description, identity: layout.Identity) -> layout.Description:
    """Rewrite all but the root, and return what that must say. The results stand, and answer no request."""
    directory = writer.store
    require_idle(directory, description)
    ledger = OldLedger(directory, description)
    for path in (directory / layout.RESULT, directory / layout.PREVIEW):
        if answer := read_answer(path):
            with suppress(nodes.Damaged):  # without its states, the values stand alone
                answer = with_vectors(answer, ledger)
            write_record(writer, path, answer)
    if description.clik_format == 1:
        arrays.rewrite(writer, ledger)
    basis = nodes.read_attributes(directory)["identity"]["basis"]
    stage = layout.Stage(model=identity.model, basis=basis, method=_METHODS[identity.recipe])
    changes = {"clik_format": layout.FORMAT, "identity": identity, "stages": [stage]}
    return description.model_copy(update=changes)


def with_vectors(answer: Answer, ledger: OldLedger) -> Answer:
    """Raises Damaged if what it rests on is gone."""
    if answer.vectors or not (answer.rounds and answer.result.modes):
        return answer
    rounds = read_rounds(ledger.directory, answer.rounds)
    if any(np.isnan(ledger.elements(block)).any() for work in rounds for block in work.blocks):
        raise nodes.Damaged(f"{ledger.directory} lacks states or elements")
    return answer.with_vectors(_vectors(answer, rounds, ledger), ledger)


def _vectors(answer: Answer, rounds: Sequence[OldRound], ledger: OldLedger) -> list[list[ModeVectors]]:
    problem, result = read_problem(ledger.directory), answer.result
    if not ledger.states.retired:
        recipe = make_recipe(problem, Solver.model_validate(answer.solver))
        return recipe.vectors(ledger.rounds[: answer.rounds], ledger)
    if diagonalised.made(result):
        return diagonalised.vectors(result, ledger)
    if evolved.planned(rounds[-1]):
        return evolved.vectors(problem, result, rounds, ledger)
    return swept.vectors(problem, result, rounds, ledger)
