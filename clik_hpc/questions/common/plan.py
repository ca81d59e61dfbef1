"""The next round, as the questions put it together."""

from dataclasses import dataclass, field

from clik_hpc.contract.work import Block, Branch, Round, Sweeps, Work


@dataclass
class Plan:
    branches: list[Branch] = field(default_factory=list)
    sweeps: list[Sweeps] = field(default_factory=list)
    others: list[Work] = field(default_factory=list)
    blocks: list[Block] = field(default_factory=list)
    limits: list[str] = field(default_factory=list)
    """Notes on what keeps other work out of it."""

    def as_round(self) -> Round | None:
        if not (self.branches or self.sweeps or self.others):
            return None
        branches = tuple({branch.name: branch for branch in self.branches}.values())
        return Round(
            branches=branches, sweeps=tuple(self.sweeps), others=tuple(self.others), blocks=tuple(self.blocks)
        )
