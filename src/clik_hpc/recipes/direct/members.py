"""The members of a diagonalised sector's node, as modes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from clik_hpc._result import Mode
from clik_hpc.contract.work import (
    SIDES,
    Diagonalisation,
    Ledger,
    ModeVectors,
    Side,
    StateId,
    Term,
    mode_state,
)
from clik_hpc.exact.records import Eigenvalue


class Members:
    def __init__(self, series: Diagonalisation, ledger: Ledger) -> None:
        record = ledger.info(series.states[0]).diagonalised
        assert record is not None
        self.series, self.record, self.spectrum = series, record, record.spectrum

    @property
    def modes(self) -> list["StoredMode"]:
        """All but the steady state."""
        spectrum = self.spectrum
        found = enumerate(spectrum.slow + spectrum.near, start=spectrum.steady is not None)
        return [StoredMode(self, number, value, value.multiplicity > 1) for number, value in found]

    def steady_state(self, *, repeated: bool) -> "StoredMode":
        assert self.spectrum.steady is not None
        relative = self.spectrum.steady_error / (self.record.norms[0] * self.record.norms[1])
        exact = self.spectrum.steady.model_copy(update={"re": 0, "im": 0, "vector_error": min(relative, 1)})
        return StoredMode(self, 0, exact, repeated)


@dataclass(frozen=True, eq=False)
class StoredMode:
    members: Members
    number: int
    eigenvalue: Eigenvalue
    repeated: bool

    @staticmethod
    def of(mode: Mode, stored: Sequence["StoredMode"]) -> "StoredMode":
        """The one that was listed as `mode`."""
        own = [
            s for s in stored if (s.members.series.sector, s.eigenvalue.mirror) == (mode.sector, mode.mirror)
        ]
        found = min(own, key=lambda s: abs(s.folded - mode.eigenvalue))
        slow = [s for s in stored if s.is_slow == found.is_slow]
        alike = [s for s in slow if abs(s.folded - mode.eigenvalue) <= s.eigenvalue.error + mode.error]
        return replace(found, repeated=found.repeated or len(alike) > 1)

    @property
    def folded(self) -> complex:
        return complex(self.eigenvalue.re, abs(self.eigenvalue.im))

    @property
    def is_slow(self) -> bool:
        """One that is also near the target is stored twice."""
        return any(self.eigenvalue is value for value in self.members.spectrum.slow)

    def state(self, side: Side) -> StateId:
        return mode_state(self.members.series.states[0], self.number, side)

    def vectors(self, *, moved: bool = False) -> ModeVectors:
        """A value below the real axis is listed as its conjugate, whose mode is the adjoint.

        `moved` adds ε e^{iφ} with a random φ to each entry of the unit vectors. That changes any linear form
        by about ε times its norm, which is the most that an error of norm ε can.
        """
        members, error = self.members, self.eigenvalue.vector_error
        norms, node = members.record.norms, members.series.states[0]
        image = int(self.eigenvalue.im < -self.eigenvalue.error)
        right_norm, left_norm = norms[2 * self.number : 2 * self.number + 2]
        sides = []
        for side, norm in zip(SIDES, (right_norm, left_norm), strict=True):
            parts = {self.state(side): norm}
            if moved:
                parts[mode_state(node, len(norms) // 2 - 1, side)] = error * norm * norms[-1]
            sides.append(tuple(Term(state=s, image=image, coefficient=(c, 0)) for s, c in parts.items()))
        right, left = sides
        sector = members.series.sector
        return ModeVectors(self.folded, sector, right, left, right_norm, left_norm, self.repeated, error)
