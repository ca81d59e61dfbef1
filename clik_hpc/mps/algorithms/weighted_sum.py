"""A₀ + Σ_m g_m A_m as one MPO, for weights that change at every step."""

from collections.abc import Sequence

import numpy as np

from clik_hpc.mps.tensors.mpo import MPO, MPOTensor

_END = -1


class WeightedSum:
    """A weight enters where its term ends, so terms that begin alike share a channel whatever their part."""

    def __init__(self, parts: Sequence[MPO]) -> None:
        self._first = first = parts[0]
        self._charges, self._tensors, self._owners = [first.channel_charges[0]], [], []
        # For each part and each of its channels on the present bond: the joint channel, and a factor.
        joint = [{0: (0, 1 + 0j)} for _ in parts]
        for j, levels in enumerate(map(len, first.site_charges)):
            neutral, same = first.channel_charges[0][0], np.arange(levels)
            charges, known = [neutral], dict[bytes, tuple[int, complex]]()
            blocks = [(0, 0, same, same, 1 + 0j, 0), (_END, _END, same, same, 1 + 0j, 0)]
            for number, part in enumerate(parts):
                w, last, following = part.tensors[j], len(part.channel_charges[j + 1]) - 1, {0: (0, 1 + 0j)}
                begun = np.isin(w.left, list(joint[number]))
                for right in np.unique(w.right[begun & (w.right > 0)]).tolist():
                    own = begun & (w.right == right)
                    lefts, factors = map(
                        np.array, zip(*map(joint[number].get, w.left[own].tolist()), strict=True)
                    )
                    places, values = np.array([lefts, w.row[own], w.column[own]]), factors * w.value[own]
                    if right == last:
                        blocks.append((places[0], _END, places[1], places[2], values, number))
                        continue
                    order = np.lexsort(places)
                    size = values[order[0]]
                    key = places[:, order].tobytes() + (np.round(values[order] / size, 14) + 0).tobytes()
                    if key not in known:
                        known[key] = len(charges), size
                        blocks.append((places[0], len(charges), places[1], places[2], values, 0))
                        charges.append(part.channel_charges[j + 1][right])
                    following[right] = known[key][0], size / known[key][1]
                joint[number] = following
            columns = zip(*(np.broadcast_arrays(*block) for block in blocks), strict=True)
            left, right, row, column, value, owners = map(np.concatenate, columns)
            left, right = left % len(self._charges[-1]), right % (len(charges) + 1)
            self._charges.append(np.array([*charges, neutral], np.int64))
            self._tensors.append(MPOTensor(left, right, row, column, value))
            self._owners.append(owners)

    def __call__(self, weights: np.ndarray) -> MPO:
        """For each part after the first."""
        every = np.concatenate([[1], weights])
        tensors = tuple(
            MPOTensor(w.left, w.right, w.row, w.column, w.value * every[owners])
            for w, owners in zip(self._tensors, self._owners, strict=True)
        )
        return MPO(self._first.moduli, self._first.site_charges, tuple(self._charges), tensors)
