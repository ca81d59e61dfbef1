"""Eigenvalues from all blocks → the list of modes, and what must be said about it."""

from collections.abc import Sequence

from clik_hpc._result import Mode
from clik_hpc.exact.clusters import Cluster


def as_mode(cluster: Cluster, sector: int, mirror: int | None, tolerance: float, scale: float) -> Mode:
    """A part that cannot be told from zero is zero. `scale` is the generator's norm."""
    error = min(cluster.error, 2 * scale)
    sharp = error <= 1e-6 * scale
    re, im = (0.0 if sharp and abs(x) <= error else x for x in (cluster.value.real, abs(cluster.value.imag)))
    return Mode(
        re=re,
        im=im,
        error=error,
        converged=error <= tolerance * -re or (re == 0 and sharp),
        sector=sector,
        mirror=mirror,
        condition_number=None if cluster.exceptional else cluster.condition,
        exceptional=cluster.exceptional,
    )


def listed(modes: Sequence[Mode]) -> list[Mode]:
    """Each value once, the slowest first; where real parts tie, by rising imaginary part."""
    distinct: list[Mode] = []
    for mode in sorted(modes, key=lambda m: (not m.converged, m.sector, -(m.mirror or 0))):
        for place, other in enumerate(distinct):
            apart = abs(mode.eigenvalue - other.eigenvalue)
            if apart <= mode.error + other.error:
                distinct[place] = other.model_copy(update=_merged(other, mode, apart))
                break
        else:
            distinct.append(mode)
    ties: list[list[Mode]] = []
    for mode in sorted(distinct, key=lambda m: -m.re):
        if ties and mode.converged and ties[-1][0].re - mode.re <= mode.error + ties[-1][0].error:
            ties[-1].append(mode)
        else:
            ties.append([mode])
    return [mode for tie in ties for mode in sorted(tie, key=lambda m: m.im)]


def _merged(kept: Mode, other: Mode, apart: float) -> dict[str, object]:
    return {
        "error": max(kept.error, other.error, apart),
        "converged": kept.converged and other.converged,
        "exceptional": kept.exceptional or other.exceptional,
    }


def faults(modes: Sequence[Mode]) -> list[str]:
    notes = []
    for mode in modes:
        if mode.re > mode.error:
            notes.append(f"{mode.eigenvalue:.6g} grows: raise the baths' depth, or check their exponents.")
        elif not mode.converged:
            notes.append(
                f"{mode.eigenvalue:.6g} is too ill-conditioned for the tolerance in double precision."
            )
    return notes
