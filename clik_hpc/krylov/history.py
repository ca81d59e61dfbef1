"""What a result records of the evolutions behind it."""

from collections.abc import Iterable, Sequence

from clik_hpc._result import Checkpoint, Trajectory
from clik_hpc.contract.work import Ledger, Round, StateId


def trajectories(rounds: Sequence[Round], ledger: Ledger) -> list[Trajectory]:
    """Of the branches that evolve."""
    found = []
    for branch in {branch.name: branch for work in rounds for branch in work.branches}.values():
        if branch.samples > 1:
            infos = [ledger.info(state) for state in branch.states]
            found.append(
                Trajectory(
                    name=branch.name,
                    side=branch.side,
                    angle=branch.angle,
                    time=[info.time for info in infos],
                    bond_dimension=[info.bond_dimension for info in infos],
                    discarded_weight=[info.discarded_weight for info in infos],
                )
            )
    return found


def effective_bond_dimension(states: Iterable[StateId], ledger: Ledger) -> int:
    """The paper's χ_eff."""
    return sum(ledger.info(state).bond_dimension for state in states)


def checkpoint(states: Sequence[StateId], eigenvalues: Iterable[complex], ledger: Ledger) -> Checkpoint:
    infos = [ledger.info(state) for state in states]
    return Checkpoint(
        time=max(info.time for info in infos),
        bond_dimension=max(info.bond_dimension for info in infos),
        states=len(states),
        eigenvalues=[(value.real, abs(value.imag)) for value in eigenvalues],
    )
