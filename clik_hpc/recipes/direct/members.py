"""The members of a diagonalised sector's node, as modes."""

from collections.abc import Sequence
from dataclasses import replace

from clik_hpc._result import Mode
from clik_hpc.contract.work import SIDES, Diagonalisation, Ledger, ModeVectors, Term, mode_state
from clik_hpc.exact.listing import Listing
from clik_hpc.exact.records import Eigenvalue


class Members:
    """What was stored of one sector: both sides of each mode that `spectrum` keeps."""

    def __init__(self, series: Diagonalisation, ledger: Ledger) -> None:
        record = ledger.info(series.states[0]).diagonalised
        assert record is not None
        self.series, self.record, self.spectrum = series, record, record.spectrum

    def steady_vectors(self, *, moved: bool = False) -> ModeVectors:
        assert self.spectrum.steady is not None
        relative = self.spectrum.steady_error / (self.record.norms[0] * self.record.norms[1])
        exact = self.spectrum.steady.model_copy(update={"re": 0, "im": 0, "vector_error": min(relative, 1)})
        return self.vectors(0, exact, moved=moved)

    def vectors(self, number: int, eigenvalue: Eigenvalue, *, moved: bool) -> ModeVectors:
        """A value below the real axis is listed as its conjugate, whose mode is the adjoint.

        `moved` adds ε e^{iφ} with a random φ to each entry of the unit vectors. That changes any linear form
        by about ε times its norm, which is the most that an error of norm ε can.
        """
        error, norms, node = eigenvalue.vector_error, self.record.norms, self.series.states[0]
        image = int(eigenvalue.im < -eigenvalue.error)
        right_norm, left_norm = norms[2 * number : 2 * number + 2]
        sides = []
        for side, norm in zip(SIDES, (right_norm, left_norm), strict=True):
            parts = {mode_state(node, number, side): norm}
            if moved:
                parts[mode_state(node, len(norms) // 2 - 1, side)] = error * norm * norms[-1]
            sides.append(tuple(Term(state=s, image=image, coefficient=(c, 0)) for s, c in parts.items()))
        right, left = sides
        return ModeVectors(
            eigenvalue.folded, self.series.sector, right, left, right_norm, left_norm, error=error
        )


def listed_vectors(mode: Mode, listing: Listing, sectors: Sequence[Members], *, moved: bool) -> ModeVectors:
    """Every stored mode of a listed eigenvalue, in whichever sector it lies."""
    by_label = {each.series.sector: each for each in sectors}
    held = listing.held(mode, [each.spectrum for each in sectors])
    first, *others = (
        by_label[each.sector.label].vectors(each.first + k, each.eigenvalue, moved=moved)
        for each in held
        for k in range(each.eigenvalue.vectors)
    )
    repeated = sum(each.eigenvalue.multiplicity for each in held) > 1
    return replace(first, repeated=repeated, others=tuple(others))
