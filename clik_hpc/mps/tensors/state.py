"""A block-sparse matrix product state, and its flat form for storage."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from clik_hpc.mps.tensors.charges import Group, group_of
from clik_hpc.mps.tensors.tensor import Leg, Tensor, layout


class _View(Sequence[Tensor]):
    """Tensors made each time they are read, which take no memory in between."""

    def __init__(self, length: int, make: Callable[[int], Tensor]) -> None:
        self._sites, self._make = range(length), make

    def __len__(self) -> int:
        return len(self._sites)

    def __getitem__(self, index: Any) -> Any:
        sites = self._sites[index]
        return tuple(map(self._make, sites)) if isinstance(sites, range) else self._make(sites)


def rekeyed(
    group: Group, bonds: list[np.ndarray], change: Callable[[np.ndarray], np.ndarray]
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """The bonds with their charges changed, and for each new sector the old one."""
    joined, ends = np.concatenate(bonds, axis=1), np.cumsum([bond.shape[1] for bond in bonds]).tolist()
    joined[0] = group.pack(change(group.unpack(joined[0])))
    unsorted = [joined[:, start:end] for start, end in zip([0, *ends], ends, strict=False)]
    sectors = [bond[0].argsort() for bond in unsorted]
    return [bond.take(order, axis=1) for bond, order in zip(unsorted, sectors, strict=True)], sectors


class MPS:
    """An immutable state, in any gauge.

    `structure` lists L, the count of charges and their moduli; then for each site d and each state's
    charges; then for each of the L + 1 bonds its count of sectors, their charges and their dimensions.
    `data` joins the buffers of the tensors.

    Several states that differ only in their last tensor are held as one, with the rightmost bond left open.
    """

    group: Group
    tensors: Sequence[Tensor]

    def __init__(self, structure: np.ndarray, data: np.ndarray | Callable[[int, int], np.ndarray]) -> None:
        """A function that gives data[start:end] is called each time a tensor is read."""
        position = 0

        def take(*shape: int) -> np.ndarray:
            nonlocal position
            start, position = position, position + int(np.prod(shape))
            return structure[start:position].reshape(shape)

        length, count = take(2).tolist()
        self.group = group = group_of(tuple(take(count).tolist()))
        legs = [Leg.of(group.both_signs(take(int(take()), count)), group.rule) for _ in range(length)]
        bonds = []
        for _ in range(length + 1):
            sectors = int(take())
            bonds.append(np.array([group.pack(take(sectors, count)), take(sectors)], np.int64))
        tables, sizes = zip(
            *(layout(bonds[j], leg.keys, bonds[j + 1], leg.rule) for j, leg in enumerate(legs)), strict=True
        )
        offsets = np.cumsum([0, *sizes]).tolist()
        if callable(data):  # on large sites the tables are a fifth of the state
            tables = ()

        def tensor(j: int) -> Tensor:
            start, end = offsets[j : j + 2]
            numbers = data(start, end) if callable(data) else data[start:end]
            left, leg, right = bonds[j], legs[j], bonds[j + 1]
            table = tables[j] if tables else layout(left, leg.keys, right, leg.rule)[0]
            return Tensor(left, leg, right, table, np.require(numbers, np.complex128, ["C", "A", "W"]))

        if not callable(data) and offsets[-1] != len(data):
            raise ValueError(f"the structure describes {offsets[-1]} numbers, but the data has {len(data)}")
        self.bonds = bonds
        self.tensors = _View(length, tensor) if callable(data) else tuple(map(tensor, range(length)))

    @classmethod
    def of(cls, group: Group, tensors: Iterable[Tensor]) -> "MPS":
        state = cls.__new__(cls)
        state.group, state.tensors = group, tensors if isinstance(tensors, _View) else tuple(tensors)
        return state

    def __reduce__(self) -> tuple[type["MPS"], tuple[np.ndarray, np.ndarray]]:
        return MPS, (self.structure, self.data)

    def __len__(self) -> int:
        return len(self.tensors)

    @cached_property
    def bonds(self) -> list[np.ndarray]:
        return [self.tensors[0].left, *(tensor.right for tensor in self.tensors)]

    @cached_property
    def bond_dimension(self) -> int:
        return int(max(bond[1].sum() for bond in self.bonds))

    @property
    def charge(self) -> tuple[int, ...]:
        return tuple(self.group.unpack(self.tensors[-1].right[0, 0]).tolist())

    @property
    def structure(self) -> np.ndarray:
        parts: list[object] = [[len(self), len(self.group.moduli), *self.group.moduli]]
        for tensor in self.tensors:
            parts += [[tensor.leg.keys.shape[1]], self.group.unpack(tensor.leg.keys[0])]
        for bond in self.bonds:
            parts += [[bond.shape[1]], self.group.unpack(bond[0]), bond[1]]
        return np.concatenate([np.asarray(part, np.int64).ravel() for part in parts])

    @property
    def data(self) -> np.ndarray:
        return np.concatenate([tensor.data for tensor in self.tensors])

    def member(self, index: int) -> "MPS":
        """The state at one index of the open bond."""
        last = self.tensors[-1]
        column = last.data.reshape(-1, last.right[1, 0])[:, index]
        closed = Tensor.zeros(last.left, last.leg, np.array([last.right[0], [1]], np.int64))
        closed.data[:] = column
        tensors, end = self.tensors, len(self) - 1
        view = self._view([*self.bonds[:-1], closed.right], lambda j: closed if j == end else tensors[j])
        return view if isinstance(tensors, _View) else view.stored()

    def scaled(self, factor: complex) -> "MPS":
        last = self.tensors[-1]
        return MPS.of(self.group, (*self.tensors[:-1], last.holding(last.data * factor)))

    def flipped(self) -> "MPS":
        """The same state, as a sweep from the right meets it."""
        return MPS.of(self.group, (tensor.flipped() for tensor in self.tensors[::-1]))

    def mirrored(self, end: np.ndarray | None = None) -> "MPS":
        """A view with the order of the sites reversed. Part of a chain needs the last bond, `end`."""
        charge = self.group.unpack((self.bonds[-1] if end is None else end)[0, 0])
        bonds, sectors = rekeyed(self.group, self.bonds[::-1], lambda charges: charge - charges)

        def tensor(j: int) -> Tensor:
            t = self.tensors[-1 - j].flipped()
            order = np.arange(t.leg.keys.shape[1])
            return t.relabelled(bonds[j], t.leg.flipped(), bonds[j + 1], sectors[j + 1], order)

        return self._view(bonds, tensor)

    def conjugated(self, orders: Sequence[np.ndarray], charge_map: np.ndarray) -> "MPS":
        """A view of conj(ψ[order(s)]), for permutations that act on charges as the matrix `charge_map`."""
        bonds, sectors = rekeyed(self.group, self.bonds, lambda charges: charges @ charge_map.T)

        def tensor(j: int) -> Tensor:
            t, order = self.tensors[j], np.asarray(orders[j], np.int64)
            return t.holding(t.data.conj()).relabelled(bonds[j], t.leg, bonds[j + 1], sectors[j + 1], order)

        return self._view(bonds, tensor)

    def _view(self, bonds: list[np.ndarray], make: Callable[[int], Tensor]) -> "MPS":
        view = MPS.of(self.group, _View(len(self), make))
        view.bonds = bonds
        return view

    def stored(self) -> "MPS":
        """A view's tensors, made once and kept."""
        return MPS.of(self.group, tuple(self.tensors))

    def to_dense(self) -> np.ndarray:
        """The whole vector, with the first site's index the slowest."""
        vector = np.ones((1, 1), np.complex128)
        for tensor in self.tensors:
            dense = tensor.to_dense()
            vector = (vector @ dense.reshape(len(dense), -1)).reshape(-1, dense.shape[2])
        return vector[:, 0]
