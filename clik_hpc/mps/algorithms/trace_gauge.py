"""A gauge in which truncation spares what local observables see.

On each site G = ‖1‖ (P + (1 − P) / γ), where P projects on the identity. An operator that differs from the
identity on n sites is then stored times γ⁻ⁿ, so long strings, which few observables see, are dropped first.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_array, csr_array, eye_array, kron

from clik_hpc.mps.algorithms.gauge import on_levels
from clik_hpc.mps.tensors.mpo import MPO, MPOTensor
from clik_hpc.mps.tensors.state import MPS

_WEIGHT = 2.0
"""γ² over a site's levels, so γ = 2 for a spin. In quenches of spin chains that lowers the error at equal χ
up to tenfold, and γ = 3 gains no more."""
_ROUNDING = 1e-15


class TraceGauge:
    """The trace vectors of its sites must carry no charge."""

    def __init__(self, trace: Sequence[np.ndarray], strength: float = 1.0) -> None:
        """γ is taken to the power `strength`."""
        self._strength = strength
        self.units = [vector / np.linalg.norm(vector) for vector in trace]
        self._levels = [float(vector @ vector) for vector in trace]

    def _matrix(self, site: int, power: int) -> csr_array:
        unit, levels = csr_array(self.units[site][None]), self._levels[site]
        rest = (_WEIGHT * levels) ** (-power * self._strength / 2)
        return csr_array(
            levels ** (power / 2) * (rest * eye_array(unit.shape[1]) + (1 - rest) * unit.T @ unit)
        )

    def of_arrays(self, arrays: Sequence[np.ndarray]) -> list[np.ndarray]:
        """G|ρ⟩, for dense tensors (left, level, right)."""
        return [np.array([self._matrix(j, 1) @ row for row in array]) for j, array in enumerate(arrays)]

    def of_mpo(self, mpo: MPO) -> MPO:
        """G A G⁻¹."""
        tensors = []
        for j, w in enumerate(mpo.tensors):
            size, (before, after) = len(self.units[j]), map(len, mpo.channel_charges[j : j + 2])
            places = w.left * size + w.row, w.right * size + w.column
            whole = coo_array((w.value, places), (before * size, after * size)).tocsr()
            left = csr_array(kron(eye_array(before), self._matrix(j, 1)))
            right = csr_array(kron(eye_array(after), self._matrix(j, -1)))
            product, sizes = left @ whole @ right, abs(left) @ abs(whole) @ abs(right)
            kept = product.multiply(abs(product) > _ROUNDING * sizes).tocoo()
            rows, columns = (np.divmod(index[kept.data != 0].astype(np.int64), size) for index in kept.coords)
            tensors.append(MPOTensor(rows[0], columns[0], rows[1], columns[1], kept.data[kept.data != 0]))
        return MPO(mpo.moduli, mpo.site_charges, mpo.channel_charges, tuple(tensors))

    def physical(self, state: MPS) -> MPS:
        """G⁻¹|ρ⟩."""
        inverses: dict[bytes, np.ndarray] = {}
        for j, unit in enumerate(self.units):
            if unit.tobytes() not in inverses:
                inverses[unit.tobytes()] = self._matrix(j, -1).toarray()
        own = (inverses[unit.tobytes()] for unit in self.units)
        return MPS.of(state.group, map(on_levels, own, state.tensors))
