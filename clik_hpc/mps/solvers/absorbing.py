"""Sweeps that solve 𝓛ρ = 0 in bases that absorb, for a chain with no damping in its bulk.

A Hamiltonian carries weight from short operator strings to ever longer ones, which never returns. Projected
on a truncated basis P, it is reflected instead, and the local problems are full of undamped spurious modes.
So the directions Q that each bond drops are eliminated, as if they decayed at a rate σ:

    Y → P Y P + P Y Q (σ − Q Y Q)⁻¹ Q Y P,

where Y is the generator of a block and the next site. A state that lies within the bases has Q Y ρ = 0, so σ
biases no result that has converged in χ. Each basis holds the trace, and the block's own reduced state.

On a site, the two blocks give the matrix equation (A_L + A_R − η) δ = −(A_L + A_R) ψ, an implicit time step
of length 1 / η. GMRES solves it, with one step of alternating directions as its preconditioner.

States and generators are in the frames of `algorithms/fluctuations.py`, in which level 0 is the trace.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg

from clik_hpc.mps.algorithms.fluctuations import Dense
from clik_hpc.mps.algorithms.neighbours import Coupling, Neighbours
from clik_hpc.mps.tensors.charges import Group, group_of


@dataclass(frozen=True)
class Absorbing:
    """Rates are in units of the typical size of a bond's term."""

    decay: float = 1.7
    """σ. Long strings leave at about the rate of the coupling."""
    alternating: float = 1.7
    """The shift of the preconditioner, in the middle of a local problem's frequencies."""
    feeding: float = 2.0
    """The time for which a bond's residual counts beside the state, when the bond chooses its basis. With
    a quarter of this, a strong bias can stick at a false fixed point, and four times this is noisy."""
    caution: float = 2.0
    """η over the residual. A state far from steady takes short steps, and one near it is solved for."""
    most_caution: float = 0.12
    """The largest η."""
    reduction: float = 1e-2
    """Of GMRES's residual."""
    products: int = 60
    """The most on one site."""


_ROUNDING = 1e-16  # of the state's norm: smaller Schmidt values are dropped
_DEGENERATE = 1e-6  # Schmidt values that agree so well are kept or dropped together, which keeps ρ Hermitian
_SKETCHED = 3  # times χ: the columns of a residual from which a random sketch stands in for it

Sectors = dict[int, np.ndarray]


def _sectors(group: Group, charges: np.ndarray) -> Sectors:
    """The indices that have each charge."""
    keys = group.pack(charges)
    return {key: (keys == key).nonzero()[0] for key in set(keys.tolist())}


def _fused(outer: np.ndarray, inner: np.ndarray) -> np.ndarray:
    return (outer[:, None] + inner).reshape(len(outer) * len(inner), -1)


class Block(NamedTuple):
    """The sites behind a bond, in their truncated basis, together with the next site."""

    basis: np.ndarray
    """The isometry that made that basis. Its column 0 is the trace."""
    charges: np.ndarray
    """Of the basis."""
    fused: np.ndarray
    """The charges of the basis and the next site's levels together."""
    sectors: Sectors
    """Of those."""
    generator: dict[int, np.ndarray]
    """For each sector. It holds half of the next site's own term."""

    def whole(self, term: np.ndarray, key: int) -> np.ndarray:
        """With the other half of that term."""
        outer, level = np.divmod(self.sectors[key], len(term))
        return self.generator[key] + term[level[:, None], level] * (outer[:, None] == outer) / 2


class AbsorbingSweep:
    """Between passes the centre is at an end. `scale` is the typical size of a bond's term."""

    def __init__(
        self, chain: Neighbours, state: Dense, scale: float, settings: Absorbing, tick: Callable[[], None]
    ) -> None:
        self._group, self._scale, self._settings, self._tick = group_of(chain.moduli), scale, settings, tick
        self._chain, flipped, self._random = chain, chain.flipped(), np.random.default_rng(0)
        self._ahead, carried = [self._edge(flipped)], np.ones((1, 1))
        for j, (tensor, charges) in enumerate(zip(state.tensors[:0:-1], state.charges[-2::-1], strict=False)):
            tick()
            matrix = (tensor @ carried).T.reshape(-1, len(tensor))
            columns, rows = _sectors(self._group, -charges), self._untraced(self._ahead[-1])
            spans = {
                key: np.linalg.qr(matrix[rows[key][:, None], columns[key]])[0]
                for key in rows
                if key in columns
            }
            self._ahead.append(self._grown(flipped, j, self._ahead[-1], spans))
            carried = matrix.T @ self._ahead[-1].basis.conj()
        self._centre = state.tensors[0] @ carried
        self._centre /= self._centre[0, 0, 0]
        self.discarded_weight, self.residual, self.saturated = 0.0, 1.0, True
        """Of the last pass: summed over the bonds; the largest on two sites, over `scale`; if χ bound."""

    @property
    def norm(self) -> float:
        """Of the state with trace 1. It is also the condition number, since the trace has norm 1."""
        return float(np.linalg.norm(self._centre))

    def state(self) -> Dense:
        """After a pass there and back."""
        tensors = [self._centre]
        for block, term in zip(self._ahead[:0:-1], self._chain.sites[1:], strict=True):
            tensors.append(block.basis.reshape(-1, len(term), len(block.charges)).T)
        return Dense(tensors, [self._ahead[0].charges, *(-block.charges for block in self._ahead[::-1])])

    def run(self, bond_dimension: int, most_norm: float) -> bool:
        """One pass. Returns whether the norm stayed below the most; if not, the state is lost."""
        chain, centre = self._chain, self._centre
        behind, self.discarded_weight, self.residual, self.saturated = [self._edge(chain)], 0.0, 0.0, False
        for j in range(len(chain)):
            self._tick()
            after = self._ahead.pop()
            centre = self._solved(behind[-1], centre, after)
            if not np.linalg.norm(centre) < most_norm:
                return False
            if not self._ahead:
                break
            matrix = centre.reshape(-1, len(after.charges))
            spans = self._spans(j, behind[-1], matrix, after, bond_dimension)
            behind.append(self._grown(chain, j, behind[-1], spans))
            kept = behind[-1].basis.conj().T @ matrix
            self.discarded_weight += (
                float(np.linalg.norm(matrix - behind[-1].basis @ kept) / np.linalg.norm(matrix)) ** 2
            )
            centre = (kept @ after.basis.T).reshape(len(kept), -1, len(chain.sites[j + 1])).transpose(0, 2, 1)
        self._chain, self._ahead, self._centre = chain.flipped(), behind, centre.T
        return True

    def _edge(self, chain: Neighbours) -> Block:
        charges, half = chain.charges[0], chain.sites[0] / 2
        sectors = _sectors(self._group, charges)
        generator = {key: half[rows[:, None], rows] for key, rows in sectors.items()}
        return Block(np.ones((1, 1)), 0 * charges[:1], charges, sectors, generator)

    @staticmethod
    def _untraced(block: Block) -> Sectors:
        return block.sectors | {0: block.sectors[0][1:]}

    def _grown(self, chain: Neighbours, j: int, block: Block, spans: dict[int, np.ndarray]) -> Block:
        """The block up to site j, in the basis of the trace and of `spans`."""
        rows, size = self._untraced(block), 1 + sum(span.shape[1] for span in spans.values())
        basis = np.zeros((len(block.fused), size), chain.sites[j].dtype)
        basis[0, 0], like = 1, [0]
        for key, span in spans.items():
            basis[rows[key], len(like) : len(like) + span.shape[1]] = span
            like += rows[key][: span.shape[1]].tolist()
        charges, following = block.fused[like], chain.sites[j + 1]
        fused = _fused(charges, chain.charges[j + 1])
        generator = self._eliminated(block, chain.sites[j], chain.bonds[j], basis, charges)
        generator[range(size), range(size)] += following / 2
        sectors, blocks = _sectors(self._group, fused), {}
        for key, own in sectors.items():
            outer, level = np.divmod(own, len(following))
            blocks[key] = generator[outer[:, None], outer, level[:, None], level]
        return Block(basis, charges, fused, sectors, blocks)

    def _eliminated(
        self, block: Block, term: np.ndarray, bond: Coupling, basis: np.ndarray, charges: np.ndarray
    ) -> np.ndarray:
        """P Y P + P Y Q (σ − Q Y Q)⁻¹ Q Y P, of shape (basis, basis, next level, next level).

        Y = Σ_c a_c ⊗ b_c, where a_0 is the block's generator and b_0 = 1. Only a_0 counts in Q Y Q.
        """
        size, count, d = len(charges), len(bond.first) + 1, bond.second.shape[1]
        shifts = np.concatenate([0 * charges[:1], bond.charges])
        kets, bras = _images(bond.first, basis), _images(bond.first.transpose(0, 2, 1), basis.conj())
        reached, left = (_sectors(self._group, _fused(sign * shifts, charges)) for sign in (1, -1))
        own = _sectors(self._group, charges)
        direct = np.zeros((size, count * size), basis.dtype)
        returned = np.zeros((count * size, count * size), basis.dtype)
        for key, rows in block.sectors.items():
            if key not in reached:
                continue
            kept = own.get(key, rows[:0])
            a, u = block.whole(term, key), basis[rows[:, None], kept]
            ket, dual = kets[rows[:, None], reached[key]], u.conj().T
            ket[:, : len(kept)] = a @ u
            direct[kept[:, None], reached[key]] = inside = dual @ ket
            if len(kept) < len(rows) and key in left:
                bra = bras[rows[:, None], left[key]].T
                bra[: len(kept)] = dual @ a
                # σ − Q a has the inverse of σ − Q a Q on what Q leaves.
                decaying = self._settings.decay * self._scale * np.eye(len(a)) - a + u @ bra[: len(kept)]
                returned[left[key][:, None], reached[key]] = bra @ np.linalg.solve(decaying, ket - u @ inside)
        second = np.concatenate([np.eye(d)[None], bond.second])
        returned = returned.reshape(count, size, count, size)
        returned[0] += direct.reshape(size, count, size)
        return np.tensordot(returned, second[:, None] @ second, ((0, 2), (0, 1)))

    def _spans(
        self, j: int, block: Block, matrix: np.ndarray, after: Block, bond_dimension: int
    ) -> dict[int, np.ndarray]:
        """The bond's basis beside the trace: the block's reduced state, and its largest correlations.

        Those are the state's, and those that the residual of two sites is about to make.
        """
        chain, beyond, group = self._chain, self._ahead[-1], self._group
        fed = _images(chain.bonds[j].first, matrix), _images(chain.bonds[j].second, after.basis)
        columns = _sectors(group, -after.charges)
        connected, reduced = matrix - np.outer(matrix[:, 0], matrix[0]), matrix[block.sectors[0][1:], :1]
        floor, found, squares = _ROUNDING * np.linalg.norm(matrix), {}, 0.0
        reduced = reduced / np.linalg.norm(reduced) if np.linalg.norm(reduced) > floor else reduced[:, :0]
        for key, rows in block.sectors.items():
            if (opposite := int(group.pack(-block.fused[rows[0]]))) not in beyond.sectors:
                continue
            others, own = beyond.sectors[opposite], columns.get(key, rows[:0])
            pair = matrix[rows[:, None], own] @ after.basis[others[:, None], own].T
            residual = block.whole(chain.sites[j], key) @ pair + fed[0][rows] @ fed[1][others].T
            residual += pair @ beyond.whole(chain.sites[j + 1], opposite).T
            squares += float(np.linalg.norm(residual)) ** 2
            if len(others) > _SKETCHED * bond_dimension:
                width = bond_dimension + 8
                residual = residual @ self._random.normal(0, width**-0.5, (len(others), width))
            wanted = np.hstack(
                [connected[rows[:, None], own], self._settings.feeding / self._scale * residual]
            )
            if key == 0:
                wanted = wanted[1:] - reduced @ (reduced.conj().T @ wanted[1:])
            found[key] = _left_vectors(wanted)
        self.residual = max(self.residual, squares**0.5 / self._scale)
        values = np.sort(np.concatenate([sizes for _, sizes in found.values()]))[::-1]
        room = max(bond_dimension - 2, 0)
        if len(values) > room and values[room] > floor:
            floor, self.saturated = values[room] * (1 + _DEGENERATE), True
        spans = {key: vectors[:, sizes > floor] for key, (vectors, sizes) in found.items()}
        spans[0] = np.linalg.qr(np.hstack([reduced, spans[0]]))[0]
        return spans

    def _solved(self, block: Block, centre: np.ndarray, after: Block) -> np.ndarray:
        """With C = (s + A)(s − A)⁻¹ on each side and z = (s − A_R) δ:  z − C_L C_R z = 2s (s − A_L)⁻¹ A ψ."""
        places = np.arange(centre.size).reshape(centre.shape)
        sides = _Side(self._group, block, after, places), _Side(self._group, after, block, places.T)
        settings, change = self._settings, np.zeros(centre.size, centre.dtype)
        for side, own in zip(sides, (block, after), strict=True):
            change[side.places] += side.applied(own.generator, centre.ravel()[side.places])
        change[0] = 0  # but for rounding it is, and the trace must not drift
        caution = min(settings.caution * np.linalg.norm(change), settings.most_caution * self._scale)
        if not change.any():
            return centre
        shift = settings.alternating * self._scale
        inverses = [
            {
                key: np.linalg.inv((shift + caution / 2) * np.eye(len(a := own.generator[key])) - a)
                for key in side.keys
            }
            for side, own in zip(sides, (block, after), strict=True)
        ]
        turns = [{key: 2 * shift * x - np.eye(len(x)) for key, x in own.items()} for own in inverses]
        there = np.argsort(sides[0].places)[np.argsort(np.argsort(sides[1].places))]
        back = np.argsort(there)

        def act(z: np.ndarray) -> np.ndarray:
            return z - sides[0].applied(turns[0], sides[1].applied(turns[1], z[there])[back])

        source = 2 * shift * sides[0].applied(inverses[0], change[sides[0].places])
        solution = _gmres(act, source, settings.products, settings.reduction)
        change[sides[1].places] = sides[1].applied(inverses[1], solution[there])
        change[0] = 0
        return centre + change.reshape(centre.shape)


class _Side:
    """The centre's numbers in the order in which one block acts on them: a matrix for each of its sectors."""

    def __init__(self, group: Group, block: Block, other: Block, places: np.ndarray) -> None:
        columns, matrix = _sectors(group, -other.charges), places.reshape(len(block.fused), -1)
        self.keys = [key for key in block.sectors if key in columns]
        parts = [matrix[block.sectors[key][:, None], columns[key]] for key in self.keys]
        ends = np.cumsum([part.size for part in parts]).tolist()
        self.places = np.concatenate([part.ravel() for part in parts])
        self._parts = [
            (slice(end - part.size, end), part.shape) for part, end in zip(parts, ends, strict=True)
        ]

    def applied(self, matrices: dict[int, np.ndarray], vector: np.ndarray) -> np.ndarray:
        out = np.empty_like(vector)
        for key, (part, shape) in zip(self.keys, self._parts, strict=True):
            np.dot(matrices[key], vector[part].reshape(shape), out=out[part].reshape(shape))
        return out


def _images(operators: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Side by side: room for as many columns, and then each operator applied to their last site."""
    d, count = operators.shape[1], columns.shape[1]
    out = np.zeros((len(columns) // d, d, len(operators) + 1, count), columns.dtype)
    stacked = operators.transpose(1, 0, 2).reshape(-1, d) @ columns.reshape(-1, d, count)
    out[:, :, 1:] = stacked.reshape(len(out), d, len(operators), count)
    return out.reshape(len(columns), -1)


def _left_vectors(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """And the singular values. Their squares would lose the small ones, which a faint drive needs."""
    try:
        return np.linalg.svd(matrix, full_matrices=False)[:2]
    except np.linalg.LinAlgError:
        return scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")[:2]


def _gmres(
    act: Callable[[np.ndarray], np.ndarray], source: np.ndarray, most: int, reduction: float
) -> np.ndarray:
    """The relative residual is 1 / ‖u‖, for the vector with u H = 0 and u₀ = 1."""
    norm, most = np.linalg.norm(source), min(most, len(source))
    basis, hessenberg = (
        np.empty((most + 1, len(source)), source.dtype),
        np.zeros((most + 1, most), source.dtype),
    )
    basis[0], null, squares = source / norm, np.ones(most + 1, source.dtype), 1.0
    for count in range(1, most + 1):
        vector = act(basis[count - 1])
        hessenberg[:count, count - 1] = parts = (basis[:count] @ vector.conj()).conj()
        vector -= parts @ basis[:count]
        hessenberg[count, count - 1] = length = np.sqrt(np.vdot(vector, vector).real)
        if length < 1e-12:
            break
        np.multiply(vector, 1 / length, out=basis[count])
        null[count] = -(null[:count] @ parts) / length
        if (squares := squares + abs(null[count]) ** 2) > reduction**-2:
            break
    first = np.eye(count + 1, 1, dtype=source.dtype)[:, 0]
    weights = scipy.linalg.lstsq(hessenberg[: count + 1, :count], first, lapack_driver="gelsy")[0]
    return norm * weights @ basis[:count]
