"""Which chains take absorbing sweeps: those that carry a current between baths, and the faintly driven."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from math import isqrt

import numpy as np

from clik_hpc.contract.problem import Problem
from clik_hpc.mps.algorithms.neighbours import Coupling, Neighbours
from clik_hpc.tasks.settle import terms_of

_LARGEST_SITE = 64  # fused levels: a block's generator is a dense matrix of that many times χ rows
_MOST_BATHS = 4  # sites. With more, the bulk is damped, and the usual sweeps do better
_FAINT = 0.03  # of a drive over the loss, so that a level holds about a thousandth of the one below
_ROUNDING = 1e-13  # of a term's size


@dataclass(frozen=True, eq=False)
class Drive:
    chain: Neighbours
    carried: list[list[np.ndarray]]
    """The numbers that flow through the chain. Each has its value on every level of every site."""
    faint: tuple[tuple[float, ...], ...] = ()
    """Under a faint drive, about the population of each site's levels."""

    @property
    def needs_twin(self) -> bool:
        """With no current to balance, only a second start shows what the sweeps have left unsettled."""
        return not (self.carried or self.faint)


@lru_cache(maxsize=4)
def drive_of(problem: Problem) -> Drive | None:
    """None for any other chain, and unless the operators prove that there is only one steady state."""
    generator = problem.generator
    for unit, charges in zip(generator.trace, generator.mpo.site_charges, strict=True):
        is_plain = 1 < len(unit) <= _LARGEST_SITE and np.array_equal(unit, np.eye(isqrt(len(unit))).ravel())
        if not is_plain or charges[unit != 0].any():  # a bath's hierarchy, or a fixed number
            return None
    if len(generator) < 3 or not generator.unique_steady_state or (chain := terms_of(problem)) is None:
        return None
    if not all(len(bond.first) for bond in chain.bonds):
        return None
    return _faintly_driven(chain) or _between_baths(chain, generator.mirror)


def _between_baths(chain: Neighbours, mirror: bool) -> Drive | None:
    """Bonds are coherent, and each conserved number enters and leaves at a few sites. Others may dephase.

    A mirror forbids its current. With no such number, only a few sites may be damped at all.
    """
    counted = [k for k, modulus in enumerate(chain.moduli) if modulus == 0]
    carried = [[q[:: isqrt(len(q)), k] for q in chain.charges] for k in counted]
    baths = [_exchanging(chain, number) for number in carried] or [_damped(chain)]
    least, most = 2 if carried else 1, min(_MOST_BATHS, len(chain) / 2)
    if (carried and mirror) or not all(least <= len(sites) <= most for sites in baths):
        return None
    return Drive(chain, carried) if all(map(_is_coherent, chain.bonds)) else None


def _damped(chain: Neighbours) -> list[int]:
    """The sites whose own term is not anti-Hermitian."""
    least = _ROUNDING * max(np.abs(h).max() for h in chain.sites)
    return [j for j, h in enumerate(chain.sites) if np.abs(h + h.conj().T).max() > least]


def _exchanging(chain: Neighbours, number: list[np.ndarray]) -> list[int]:
    """The sites whose own term changes that number."""
    changes = (np.abs(np.diag(n).ravel() @ h).max() for n, h in zip(number, chain.sites, strict=True))
    least = _ROUNDING * max(np.abs(h).max() for h in chain.sites)
    return [j for j, change in enumerate(changes) if change > least]


def _is_coherent(bond: Coupling) -> bool:
    """Whether it is anti-Hermitian, as a Hamiltonian's part is."""
    a, b = (np.concatenate([x, x.conj().transpose(0, 2, 1)]) for x in bond[:2])
    return _size(a, b) <= _ROUNDING * _size(bond.first, bond.second)


def _size(a: np.ndarray, b: np.ndarray) -> float:
    """About the largest entry of Σ a ⊗ b, however its terms cancel."""
    triangle = np.linalg.qr(a.reshape(len(a), -1).T, mode="r")
    return float(np.abs(triangle @ b.reshape(len(b), -1)).max() / np.sqrt(a.shape[1]))


def _faintly_driven(chain: Neighbours) -> Drive | None:
    """Every term that adds a quantum is weak beside the loss. Each kind of site counts from one end."""
    kinds = sorted({len(h) for h in chain.sites})
    loss = max(-h.diagonal().real.mean() for h in chain.sites)
    for steps in product((1, -1), repeat=len(kinds)) if loss > 0 else ():
        quanta = [np.arange(isqrt(len(h)))[:: steps[kinds.index(len(h))]] for h in chain.sites]
        if 0 < (amplitude := _amplitude(chain, quanta, loss)) < _FAINT:
            is_damped = len(_exchanging(chain, quanta)) == len(chain)
            populations = tuple(tuple((amplitude ** (2.0 * n)).tolist()) for n in quanta)
            return Drive(chain, [] if is_damped else [quanta], populations)
    return None


def _amplitude(chain: Neighbours, quanta: list[np.ndarray], loss: float) -> float:
    """The φ with which no term adds k quanta, to the ket and the bra together, faster than loss · φᵏ."""
    fused = [np.add.outer(n, n).ravel() for n in quanta]
    added, largest = [np.subtract.outer(n, n) for n in fused], 0.0

    def counted(size: float, whole: float, count: int) -> float:
        return max(largest, (size / loss) ** (1 / count)) if size > _ROUNDING * whole else largest

    for h, steps in zip(chain.sites, added, strict=True):
        for count in np.unique(steps[(steps > 0) & (h != 0)]).tolist():
            largest = counted(np.abs(h[steps == count]).max(), np.abs(h).max(), count)
    for (a, b, _), left, right in zip(chain.bonds, added, added[1:], strict=False):
        if largest >= _FAINT:
            break
        whole = _size(a, b)
        for x, y in product(set(left[a.any(axis=0)].tolist()), set(right[b.any(axis=0)].tolist())):
            if x + y > 0:
                largest = counted(_size(a * (left == x), b * (right == y)), whole, x + y)
    return largest
