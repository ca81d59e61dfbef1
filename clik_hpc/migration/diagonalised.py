"""The modes of the direct recipe of format 2.

Its result names the right and the left side of each mode among its `branches`, as members of one sample. That
sample's record lists their eigenvalues and norms, and its last two members have random phases.
"""

from clik_hpc._result import Mode, Result
from clik_hpc.contract.work import SIDES, ModeVectors, StateId, Term, member_of, mode_state, node_of
from clik_hpc.store import nodes
from clik_hpc.store.ledger import StoredLedger


def made(result: Result) -> bool:
    """Whether that recipe made this result."""
    return any(branch.name.startswith("direct-") for branch in result.branches)


def vectors(result: Result, ledger: StoredLedger) -> list[list[ModeVectors]]:
    """The second estimate is the first, moved at random by its error."""
    states = [(branch.name, 0) for branch in result.branches[::2]]
    records = {
        node: nodes.read_array_attributes(ledger.path(node))["samples"][0]["info"]["diagonalised"]
        for node in set(map(node_of, states))
    }
    slow = [value for record in records.values() for value in record["spectrum"]["slow"]]
    repeated = [not result.unique_steady_state, *(_copies(mode, slow) > 1 for mode in result.modes[1:])]
    return [
        [
            _mode(mode, state, records[node_of(state)], several, moved)
            for mode, state, several in zip(result.modes, states, repeated, strict=True)
        ]
        for moved in (False, True)
    ]


def _copies(mode: Mode, values: list[nodes.Attributes]) -> int:
    near = (
        v for v in values if abs(complex(v["re"], abs(v["im"])) - mode.eigenvalue) <= v["error"] + mode.error
    )
    return sum(value["multiplicity"] for value in near)


def _mode(mode: Mode, state: StateId, record: nodes.Attributes, repeated: bool, moved: bool) -> ModeVectors:
    spectrum, norms, number = record["spectrum"], record["norms"], (member_of(state) or 0) // 2
    value = [*filter(None, [spectrum["steady"]]), *spectrum["slow"], *spectrum["near"]][number]
    own, error = norms[2 * number : 2 * number + 2], value["vector_error"]
    if value is spectrum["steady"]:
        error = min(spectrum["steady_error"] / (own[0] * own[1]), 1)
    image = int(value["im"] < -value["error"])  # the listed mode is then the adjoint one
    sides = []
    for side, norm in zip(SIDES, own, strict=True):
        parts = {number: norm} | ({len(norms) // 2 - 1: error * norm * norms[-1]} if moved else {})
        members = ((mode_state(node_of(state), k, side), size) for k, size in parts.items())
        sides.append(
            tuple(Term(state=member, image=image, coefficient=(size, 0)) for member, size in members)
        )
    repeated = repeated or value["multiplicity"] > 1
    return ModeVectors(mode.eigenvalue, mode.sector, sides[0], sides[1], own[0], own[1], repeated, error)
