"""⟨α|O|α⟩ for the operators on a boson that hold cos, sin or exp, and so are no polynomials in ᾱ and α.

With α = r exp(iθ), and the amplitudes c_n(r) = exp(−r²/2) rⁿ / √n! of a coherent state,

    ⟨α|O|α⟩ = Σ_k exp(ikθ) q_k(r),    q_k(r) = Σ_n c_n(r) O_(n,n+k) c_(n+k)(r).

The harmonics q_k are tabulated once, so that each step of the mean field only interpolates.
"""

import math
from functools import lru_cache

import numpy as np
from scipy.special import gammaln, xlogy

from clik_hpc._errors import InputError
from clik_hpc.cuts.system import boson
from clik_hpc.models.algebra.sites import Word
from clik_hpc.models.language import limits

_SPACING = 0.1
"""Of the radii. A coherent state is 0.5 wide, and smooths out whatever is finer."""
_MARGIN = 3.0
"""Between the largest radius and the root of the top level: six times that width."""
_NEGLIGIBLE = 1e-12
"""Of the largest harmonic at the same radius."""
_FEWEST_LEVELS = 16


class Harmonics:
    """Of one word. Beyond the largest radius, where n is about 170, it keeps the value that it has there."""

    def __init__(self, word: Word) -> None:
        from scipy.interpolate import CubicSpline  # here, since few models need it

        matrix = _matrix(word)
        levels = len(matrix)
        self.radii = np.arange(0, math.sqrt(levels) - _MARGIN, _SPACING)
        n, r = np.arange(levels), self.radii[:, None]
        c = np.exp(xlogy(n, r) - (r**2 + gammaln(n + 1)) / 2)
        orders = np.array([k for k in range(1 - levels, levels) if k == 1 or matrix.diagonal(k).any()])
        table = np.transpose(
            [(c[:, : levels - abs(k)] * c[:, abs(k) :]) @ matrix.diagonal(k) for k in orders]
        )
        sizes = np.abs(table)
        kept = (sizes > _NEGLIGIBLE * sizes.max(axis=1, keepdims=True)).any(axis=0) | (orders == 1)
        self._orders, self._spline = orders[kept], CubicSpline(self.radii, table[:, kept])

    def __len__(self) -> int:
        return len(self._orders)

    def __call__(self, alpha: np.ndarray) -> np.ndarray:
        harmonics = self._spline(np.minimum(np.abs(alpha), self.radii[-1]))
        return (harmonics * np.exp(1j * np.angle(alpha)[..., None] * self._orders)).sum(axis=-1)

    def turning_with_alpha(self, radii: np.ndarray) -> np.ndarray:
        """q_1, which is all that a mean over the phase leaves of ᾱ ⟨α|O|α⟩."""
        return self._spline(radii)[:, self._orders == 1][:, 0]


harmonics_of = lru_cache(maxsize=256)(Harmonics)


def _matrix(word: Word) -> np.ndarray:
    """On as many levels as a site can have; or on fewer, if an exponential would overflow there."""
    levels = limits.SITE_DIMENSION
    while True:
        try:
            return boson(levels - 1).ket.matrix(word)
        except InputError:
            if (levels := levels * 3 // 4) < _FEWEST_LEVELS:
                raise
