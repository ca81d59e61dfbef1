"""The one-site sweep, which TDVP and the eigensolver share.

Several states stand between the same isometries, and differ only in their centre tensor:

    ──A──A──[ centre_k ]──B──B──        effective operator = left environment · W · right environment
      │  │       │        │  │

On each site a `LocalUpdate` improves the centres. The bond is then truncated for all of them at once, and
widened by what the operators feed from them. The tensors ahead of the centre wait on a stack, flipped, with
their environments. A pass moves them to the stack behind it, and the pass back is the same code with the two
stacks exchanged.

With two operators, the states are right and left modes in turn, whose eigenvalue errs by the product of both
sides' errors. If χ binds, the truncation therefore minimises

    w = ν w_r + w_l / ν,    ν = √(w_l / w_r),

with the weights w_r and w_l that the sides have lost so far. That is 2 √(w_r w_l), unless ν is at its limit.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from clik_hpc.mps.algorithms.basis import extend
from clik_hpc.mps.algorithms.canonical import (
    ProtectedBasis,
    ProtectedState,
    Truncation,
    reversed_canonical,
    share_basis,
)
from clik_hpc.mps.algorithms.projection import Projection
from clik_hpc.mps.kernels.compiled import concurrently
from clik_hpc.mps.tensors.bond_operator import bond_action
from clik_hpc.mps.tensors.environment import Environment
from clik_hpc.mps.tensors.mpo import MPO
from clik_hpc.mps.tensors.operator import Action, Direction, LeftHalf, directions
from clik_hpc.mps.tensors.sector import bond_spaces
from clik_hpc.mps.tensors.state import MPS
from clik_hpc.mps.tensors.tensor import Tensor, side_by_side

EXPANSION = 1 / 6
"""Of χ: how many directions a bond gains beyond those kept. More costs more than it speeds up."""
_MOST_WEIGHT = 3.0  # the limit of ν and 1 / ν: more gains nothing, and the other side's vector suffers
_OVERSAMPLING = 1.3  # of the sketch, over the directions wanted from it
_BLIND = 0.5
"""The noise that stands in for the far end of a term which passes over the next site. Such a term gains
weight only if all the bonds that it spans admit it at once, so noise in other channels would crowd it out."""


class Centre(NamedTuple):
    """The site that is being updated."""

    site: int
    backward: bool
    actions: list[Action]
    """Each operator's effective one, and then each watched one's."""
    environments: tuple[Environment, Environment]
    """Of the first operator: behind the site, and ahead."""
    fixed: list[np.ndarray]
    """The fixed states' projections on the site's bases."""


class LocalUpdate(Protocol):
    def on_site(self, centre: Centre, tensors: list[Tensor]) -> list[Tensor]: ...

    def on_bond(self, action: "LazyAction", matrices: list[Tensor]) -> list[Tensor]: ...


@dataclass(frozen=True)
class LazyAction:
    """The first operator's effective one on a bond, which only TDVP needs."""

    before: Environment
    after: Environment

    def on(self, matrix: Tensor) -> Action:
        return bond_action(self.before, self.after, matrix)


def _stack(state: MPS) -> tuple[list[Tensor], float]:
    """Its left-canonical tensors, and its log norm."""
    flipped, log_norm = reversed_canonical(state)
    return list(reversed_canonical(flipped)[0].tensors), log_norm


def _overlaps(sides: list[Tensor]) -> np.ndarray:
    """⟨l|r⟩ of each mode."""
    return np.array(
        [np.vdot(left.data, right.data) for right, left in zip(sides[::2], sides[1::2], strict=True)]
    )


class Sweep:
    """State k belongs to operator k modulo their count. Between passes the centre is at an end."""

    halved = False
    """Whether the right half of the chain is only the image of the left."""

    def __init__(
        self,
        operators: Sequence[MPO],
        states: Sequence[MPS],
        truncation: Truncation,
        dtype: type,
        *,
        protected: ProtectedState | None = None,
        fixed: Sequence[MPS] = (),
        watched: Sequence[MPO] = (),
        seed: int | list[int] = 0,
    ) -> None:
        """The `fixed` states and the `watched` operators are only looked at: they do not shape the bases."""
        self._group, self.truncation, self._protected, self._dtype = (
            states[0].group,
            truncation,
            protected,
            dtype,
        )
        self._directions, self._sides = [directions(mpo) for mpo in (*operators, *watched)], len(operators)
        self._spaces, random = bond_spaces(operators[0], states[0].charge), np.random.default_rng(seed)
        self._random = [random, *random.spawn(len(operators) - 1)]  # one each, or threads would race
        self.widest = 0
        """The expansion may fill a bond up to this, where that is more than its usual share."""
        self.saturated = False
        """Whether the limit on the bond dimension has ever bound."""
        self.lost_overlap = np.zeros(max(len(states) // 2, 1))
        """For each mode, Σ |⟨δl|δr⟩| of the parts that the last pass discarded from its two sides."""
        self._lost = np.full(len(operators), 1e-14)  # by each side, from what rounding resolves
        size = max(len(tensor.data) for tensor in states[0].tensors)
        stacks, log_norms = zip(*concurrently(_stack, states, size), strict=True)
        self.log_norm = log_norms[0]
        """Of the first state, as it was given."""
        centres = [stack.pop().flipped() for stack in stacks]
        behind, centres, _ = share_basis(stacks, centres, truncation, protected, backward=True)
        del stacks  # a gigabyte at a large χ
        self._ahead, self._backward, self._end, self._size = behind, False, states[0].bonds[-1], size
        self._length = len(states[0])
        self._environments = self._environments_ahead()
        """For each operator, those of the bonds ahead."""
        self._centres = [centre.flipped() for centre in centres]
        self._fixed = concurrently(lambda state: Projection(state, behind), fixed, size)

    def _environments_ahead(self) -> list[list[Environment]]:
        return self._environments_along(self._ahead, True, self._end)

    def _environments_along(
        self, bases: Sequence[Tensor], backward: bool, edge: np.ndarray
    ) -> list[list[Environment]]:
        """For each operator, from one end. Those within an imaged half are not kept."""
        imaged = self.halved * (self._length - 1) // 2

        def environments(direction: Direction) -> list[Environment]:
            found = [direction.edge(edge, self._dtype)]
            for j, (site, basis) in enumerate(zip(direction.sites, bases, strict=False)):
                before = found.pop() if j < imaged else found[-1]
                found.append(LeftHalf(before, site, basis).next_environment(basis))
            return found

        return concurrently(environments, [both[backward] for both in self._directions], self._size)

    def use(self, operators: Sequence[MPO]) -> None:
        """After a pass there and back: other operators in the place of all, between the same bases."""
        self._directions = [directions(mpo) for mpo in operators]
        self._environments = self._environments_ahead()

    def state(self, truncation: Truncation) -> MPS:
        """After a pass there and back: all states, on an open bond."""
        stacks = [self._ahead] * len(self._centres)
        behind, centres, _ = share_basis(stacks, self._centres, truncation, self._protected)
        return MPS.of(self._group, [*behind, side_by_side(centres)])

    def member(self, number: int) -> MPS:
        """After a pass there and back: one state as it stands, with no further truncation."""
        return MPS.of(self._group, [self._centres[number], *(each.flipped() for each in self._ahead[::-1])])

    def run(self, update: LocalUpdate, expansion_floor: float | None) -> float:
        """One pass. Directions fed with a weight above the floor join each bond; with None, none do.

        Returns the discarded weight, summed over the bonds.
        """
        return self._pass(update, expansion_floor)

    def _turned_early(self, behind: list[Tensor], centres: list[Tensor]) -> list[Tensor] | None:
        """The centres with which a pass turns back before the chain's end, if it does so here."""
        return None

    def _pass(
        self, update: LocalUpdate, expansion_floor: float | None, given: Sequence[Tensor] = ()
    ) -> float:
        """It starts after the isometries that are `given`."""
        sides, length = [both[self._backward] for both in self._directions], self._length
        before = self._environments_along(given, self._backward, (given or self._centres)[0].left)
        behind, centres, discarded = list(given), self._centres, 0.0
        self.lost_overlap = np.zeros_like(self.lost_overlap)
        walk, operators = ProtectedBasis(self._protected, self._backward, given), range(len(sides))
        for projection in self._fixed:
            projection.pass_over(given)

        def enter(j: int, shape: Tensor, k: int) -> tuple[LeftHalf, Action, Environment]:
            half, after = LeftHalf(before[k][-1], sides[k].sites[j], shape), self._environments[k].pop()
            return half, half.effective_operator(after, shape), after

        def leave(j: int, basis: Tensor, k: int) -> None:
            before[k].append(LeftHalf(before[k][-1], sides[k].sites[j], basis).next_environment(basis))

        for j in range(len(given), length):
            if turned := self._turned_early(behind, centres):
                centres = turned
                break
            size = len(centres[0].data)
            entered = concurrently(partial(enter, j, centres[0]), operators, size)
            halves, actions, after = zip(*entered, strict=True)
            site = length - 1 - j if self._backward else j
            fixed = concurrently(Projection.on_site, self._fixed, size)
            centre = Centre(site, self._backward, list(actions), (before[0][-1], after[0]), fixed)
            centres = update.on_site(centre, centres)
            if not self._ahead:
                break
            weighted = self._weighted(centres)
            basis, lost, saturated = self.truncation.basis(side_by_side(weighted), walk.held())
            discarded, self.saturated = discarded + lost, self.saturated or saturated
            if expansion_floor is not None:
                basis = self._expanded(basis, halves[: self._sides], weighted, j, expansion_floor)
            walk.advance(basis)
            for projection in self._fixed:
                projection.advance(basis)
            behind.append(basis)
            concurrently(partial(leave, j, basis), operators, size)
            matrices = concurrently(partial(Tensor.in_basis, basis=basis), centres, size)
            if saturated and self._sides > 1:
                kept = [np.linalg.norm(matrix.data) ** 2 for matrix in matrices]
                self._lost += np.maximum(1 - np.reshape(kept, (-1, 2)), 0).sum(axis=0)
                self.lost_overlap += np.abs(_overlaps(centres) - _overlaps(matrices))
            matrices = update.on_bond(LazyAction(before[0][-1], after[0]), matrices)
            centres = concurrently(self._ahead.pop().after, matrices, size)
        self._ahead, self._environments, self._centres = behind, before, [c.flipped() for c in centres]
        self._backward = not self._backward
        for projection in self._fixed:
            projection.turn()
        return discarded

    @property
    def balance(self) -> float:
        """2 √(w_r w_l) / w, which is 1 unless ν is at its limit."""
        nu = np.sqrt(self._lost[-1] / self._lost[0])
        excess = nu / np.clip(nu, 1 / _MOST_WEIGHT, _MOST_WEIGHT)
        return float(2 / (excess + 1 / excess))

    def _weighted(self, centres: list[Tensor]) -> list[Tensor]:
        """The sides times √ν and 1 / √ν."""
        nu = np.clip(np.sqrt(self._lost[-1] / self._lost[0]), 1 / _MOST_WEIGHT, _MOST_WEIGHT)
        return (
            centres if nu == 1 else [c.holding(c.data * nu ** (0.5 - k % 2)) for k, c in enumerate(centres)]
        )

    def _expanded(
        self, basis: Tensor, halves: Sequence[LeftHalf], centres: list[Tensor], j: int, floor: float
    ) -> Tensor:
        """Add the directions that the operators feed most, found from a random sketch of two sites."""
        length, kept = len(self._spaces) - 1, int(basis.right[1].sum())
        budget = max(min(int(EXPANSION * self.truncation.bond_dimension), kept), 4)
        budget = max(budget, min(self.widest - kept, kept // 2))
        space = self._spaces[length - 1 - j if self._backward else j + 1]
        shares = np.zeros(len(space.keys), np.int64)
        shares[np.searchsorted(space.keys, basis.right[0])] = basis.right[1]
        ranks = np.minimum(space.left, space.right)
        widths = np.minimum(2 + _OVERSAMPLING * budget / kept * shares, ranks).astype(np.int64)
        following = self._ahead[-1]
        probe = Tensor.zeros(following.left, following.leg, np.array([space.keys, widths], np.int64))
        probe = probe.holding(_noise(self._random[0], widths, np.diff(probe.table[1, :, -1], prepend=0)))

        def fed(k: int) -> list[Tensor]:
            onward, back = (self._directions[k][way] for way in (self._backward, not self._backward))
            half = LeftHalf(self._environments[k][-1], back.sites[length - 2 - j], following)
            sketch = half.next_environment(probe)
            if len(passing := onward.sites[j].after.passing):
                noise = _noise(self._random[k], widths, sketch.table[0, :, -1] * widths)
                sketch.data[:] += _BLIND * noise * sketch.within(passing)
            return [halves[k].applied(centre, sketch) for centre in centres[k :: len(halves)]]

        parts = concurrently(fed, range(len(halves)), len(centres[0].data))
        return extend(basis, side_by_side([each for part in parts for each in part]), budget, floor).basis


def _noise(random: np.random.Generator, widths: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Random numbers for each sector, scaled so that a sketch of that width keeps norms."""
    uniform = random.random(2 * sizes.sum()) - 0.5
    return uniform.view(np.complex128) * np.repeat(np.sqrt(6 / widths), sizes)
