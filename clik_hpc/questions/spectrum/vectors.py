"""The listed modes as combinations of stored states, with ⟨l_a|r_b⟩ = δ_ab outside the gauge."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from clik_hpc.contract.work import SIDES, ModeVectors, Term
from clik_hpc.questions.common.products import Products, scaled
from clik_hpc.questions.spectrum.swept import Swept
from clik_hpc.questions.spectrum.table import Eigenvalue

_DEPENDENT = 1e-3  # a smaller singular value, among overlaps of size 1, means that two members are one mode


def estimates_of(eigenvalue: Eigenvalue, steady: ModeVectors, products: Products) -> list[ModeVectors]:
    """After the last sweep, after the one before, and on the coarser rung."""
    ladders = [each.ladder for each in eigenvalue.members[: 1 if eigenvalue.exceptional else None]]
    stages = zip(*((each.last, each.before, each.below or each.before) for each in ladders), strict=True)
    # An eigenvalue errs by the product of the errors of its two sides.
    error = float(np.sqrt(min(eigenvalue.error / max(abs(eigenvalue.value), 1e-100), 1)))
    error = 1.0 if eigenvalue.best.foretold else error
    found = [_biorthonormal(stage, steady, products) for stage in stages]
    return [
        replace(first, repeated=len(eigenvalue.members) > 1, error=error, others=tuple(others))
        for first, *others in found
    ]


def _biorthonormal(members: Sequence[Swept], steady: ModeVectors, products: Products) -> list[ModeVectors]:
    rights, lefts = [], []
    for swept in members:
        right, left = (
            _adjoint(swept.vectors[s]) if swept.value.imag < 0 else swept.vectors[s] for s in SIDES
        )
        rights.append(scaled(right, 1 / products.norm((right, "right"))))
        if swept.series.sector == steady.sector:  # a left mode has no overlap with the steady state
            left += scaled(steady.left, -products((steady.right, "right"), (left, "left")))
        lefts.append(left)
    # A state and its adjoint lie in opposite sectors, unless those are one.
    blocks = [(swept.series.sector, swept.value.imag < 0) for swept in members]
    overlaps = np.array(
        [
            [
                products((left, "left"), (right, "right")) if a == b else 0
                for right, b in zip(rights, blocks, strict=True)
            ]
            for left, a in zip(lefts, blocks, strict=True)
        ]
    )
    own = overlaps.diagonal()
    if not own.all() or np.linalg.svd(overlaps / own[:, None], compute_uv=False).min() < _DEPENDENT:
        if len(members) > 1:
            return _biorthonormal(members[:-1], steady, products)
        duals: list[tuple[Term, ...]] = [()]
    else:
        rows = np.linalg.inv(overlaps).conj()
        duals = [sum((scaled(left, c) for left, c in zip(lefts, row, strict=True) if c), ()) for row in rows]
    return [
        ModeVectors(
            complex(s.value.real, abs(s.value.imag)),
            s.series.sector,
            r,
            dual,
            1.0,
            products.norm((dual, "left")),
        )
        for s, r, dual in zip(members, rights, duals, strict=True)
    ]


def _adjoint(terms: Sequence[Term]) -> tuple[Term, ...]:
    return tuple(
        Term(state=t.state, image=t.image ^ 1, coefficient=(t.coefficient[0], -t.coefficient[1]))
        for t in terms
    )
