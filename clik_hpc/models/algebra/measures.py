"""The measures of a state that are no expectation value, as they are asked for."""

from dataclasses import dataclass, field, replace

SIGNATURES = {
    "purity": ((0, 1), "purity(), or purity([0, 1]) for some sites"),
    "entropy": ((1,), "entropy([0, 1])"),
    "mutual_information": ((2,), "mutual_information([i], [i+1])"),
    "negativity": ((2,), "negativity([i], [i+1])"),
    "operator_entanglement": ((1,), "operator_entanglement(i)"),
}
"""For each, the counts of arguments that it takes, and how it is written."""


@dataclass(frozen=True)
class Measure:
    """As it is read, it names the model's sites. `Observer.measured` places it on the fused ones."""

    kind: str
    a: tuple[int, ...]
    """Rising. For the operator entanglement, the site before the bond."""
    b: tuple[int, ...] = ()
    parities: dict[int, tuple[int, ...]] = field(default_factory=dict, compare=False)
    """Of the levels of each fermionic site, from its first site to its last."""
    levels: float = field(default=1, compare=False)
    """Of its sites together; for the operator entanglement, of the chain."""

    @property
    def sites(self) -> tuple[int, ...]:
        return tuple(sorted(self.a + self.b))

    @property
    def needs_matrix(self) -> bool:
        """Whether the reduced density matrix of its sites is written out."""
        return self.kind not in ("purity", "operator_entanglement")

    def mirrored(self, length: int) -> "Measure":
        """What it is on the mirror image of a state."""
        last = length - 1 - (self.kind == "operator_entanglement")
        a, b = (tuple(last - site for site in reversed(own)) for own in (self.a, self.b))
        return replace(self, a=a, b=b, parities={last - site: own for site, own in self.parities.items()})
