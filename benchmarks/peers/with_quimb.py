"""quimb on symmray's packed arrays. It has no TDVP."""

from collections import Counter

import numpy as np
import quimb.tensor as qtn
import symmray

from peers.blocks import blocks, bond_charges

_PATH = ((0, 1), (0, 2), (0, 1))  # the environment takes the ket, the operator, then the bra


class Quimb:
    def __init__(self, mpo):
        self._symmetry = "U1" * len(mpo.moduli)
        self._levels = [self._labels(charges) for charges in mpo.site_charges]
        channels = [mpo.channel_charges[0][:1], *mpo.channel_charges[1:-1], mpo.channel_charges[-1][-1:]]
        self._operator = []
        for j, (array, levels) in enumerate(zip(mpo.to_arrays(), self._levels, strict=True)):
            maps = [self._labels(channels[j]), self._labels(channels[j + 1]), levels, levels]
            data = symmray.utils.from_dense(array, self._symmetry, maps, duals=[False, True, False, True])
            data.drop_missing_blocks()
            self._operator.append(qtn.Tensor(data.to_packed(), (f"w{j}", f"w{j + 1}", f"p{j}", f"q{j}")))
        zero = self._labels(channels[0])
        edge = symmray.utils.from_dense(
            np.ones((1, 1, 1), complex), self._symmetry, [zero] * 3, [False, True, True]
        )
        self._edge = qtn.Tensor(edge.to_packed(), ("b0", "w0", "k0"))

    @staticmethod
    def _labels(charges):
        return [tuple(q) if len(q) > 1 else q[0] for q in np.asarray(charges).tolist()]

    def load(self, state):
        """As a bra and as a ket."""
        labels, bras, kets = [*map(self._labels, bond_charges(state))], [], []
        sizes = [
            dict(zip(q, bond[1].tolist(), strict=True)) for q, bond in zip(labels, state.bonds, strict=True)
        ]
        for j, (tensor, levels) in enumerate(zip(state.tensors, self._levels, strict=True)):
            legs = ((sizes[j], False), (Counter(levels), False), (sizes[j + 1], True))
            data = symmray.AbelianArray(
                [symmray.BlockIndex(dict(leg), dual=dual) for leg, dual in legs],
                charge=labels[0][0],
                blocks={
                    (labels[j][a], levels[s], labels[j + 1][b]): block for a, s, b, block in blocks(tensor)
                },
                symmetry=self._symmetry,
            ).to_packed()
            bras.append(qtn.Tensor(data.conj(), (f"b{j}", f"p{j}", f"b{j + 1}")))
            kets.append(qtn.Tensor(data, (f"k{j}", f"q{j}", f"k{j + 1}")))
        return bras, kets

    def element(self, bra, ket):
        environment = self._edge
        for upper, operator, lower in zip(bra[0], self._operator, ket[1], strict=True):
            environment = qtn.tensor_contract(environment, lower, operator, upper, optimize=_PATH)
        return environment.data.to_dense().item()
