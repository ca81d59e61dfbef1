"""The spectrum's part of a result."""

import math
from collections.abc import Sequence

from clik_hpc._notes import gap_below
from clik_hpc._result import Mode, Value
from clik_hpc.contract.work import ModeVectors
from clik_hpc.questions.common.products import LARGEST
from clik_hpc.questions.spectrum.question import Spectrum
from clik_hpc.questions.spectrum.table import Eigenvalue


def listed_modes(spectrum: Spectrum, vectors: Sequence[ModeVectors] = ()) -> tuple[list[Mode], Value | None]:
    """The modes after the steady state, and the gap. Without their `vectors`, none is called converged."""
    table, unswept = spectrum.table, _ritz_modes(spectrum)
    # Modes that tie are listed by their frequency, so one that is left out may be the slower.
    rival = max((each.value.real for each in table.further), default=-math.inf)
    tie = max((each.search.tie or 0 for each in spectrum.sectors.opened), default=0)
    modes = []
    for k, each in enumerate(table.slowest + table.targeted):
        mode = _mode(spectrum, each)
        if each in table.slowest:
            mode = mode.model_copy(
                update={"error": max(mode.error, rival - mode.re, tie * (each is table.slowest[-1]))}
            )
        if vectors:
            settled = all(map(table.settled, each.members)) and (spectrum.ordered or each in table.targeted)
            known = {
                "converged": settled,
                "condition_number": None if each.exceptional else condition(vectors[k]),
            }
            counted = settled and each in table.slowest and spectrum.sectors.has_counted(each)
            mode = mode.model_copy(
                update=known | {"multiplicity": _count(spectrum, vectors[k], mode) if counted else None}
            )
        modes.append(mode)
    slow, targeted = modes[: len(table.slowest)], modes[len(table.slowest) :]
    slow += unswept[: table.solver.modes - len(slow)]
    # A slower mode that is mixed into a rival stays in the search, which answers for it.
    further = [
        _mode(spectrum, each).model_copy(update={"error": each.error - max(m.mixing for m in each.members)})
        for each in table.further
        if all(map(table.settled, each.members))
    ]
    return [*slow, *targeted], gap(slow, further, unswept) if slow else None


def gap(slow: Sequence[Mode], further: Sequence[Mode], unswept: Sequence[Mode]) -> Value:
    """Of the first mode. Its error also covers a close second that may prove to be the slower."""
    first = slow[0]
    reaches = [
        mode.error - max(first.re - mode.re, 0) for mode in (*(m for m in slow if m.converged), *further)
    ]
    reaches += [mode.re - first.re for mode in (*slow, *further, *unswept[:1])]
    return Value(value=-first.re + 0.0, error=max([first.error, *reaches]))


def notes(spectrum: Spectrum, modes: Sequence[Mode], done: bool) -> list[str]:
    table, found = spectrum.table, []
    if table.slowest and 0 < abs(modes[0].re) <= modes[0].error and table.slowest[0].best.rough:
        found.append(gap_below(abs(modes[0].re) + modes[0].error))
    if not table.solver.search and table.solver.modes:
        found.append("Not searched: with solver.search = false, a slower mode was not excluded.")
    if table.targeted:
        found.append(
            "Modes between the slowest and those near the target are not listed, and on a long chain a mode "
            "that is nearer to the target is not excluded."
        )
    if done and not table.full:
        found.append(f"The model has only {len(table.slowest)} distinct modes.")
    return found


def condition(vectors: ModeVectors) -> float | None:
    """‖l‖‖r‖ / |⟨l|r⟩|, if that is known and a number can hold it."""
    return vectors.right_norm * vectors.left_norm if 0 < vectors.left_norm < LARGEST / 2 else None


def _count(spectrum: Spectrum, vectors: ModeVectors, mode: Mode) -> int:
    """At a real eigenvalue, the adjoint of a mode is a further one if it lies in another sector."""
    sector = spectrum.table.problem.sector
    return sum(1 + (mode.im == 0 and not sector(v.sector).self_adjoint) for v in (vectors, *vectors.others))


def _mode(spectrum: Spectrum, each: Eigenvalue) -> Mode:
    undamped = each.best in spectrum.table.undamped
    return Mode(
        re=0.0 if undamped else each.value.real,
        im=each.value.imag,
        error=each.error + undamped * abs(each.value.real),
        converged=False,
        sector=each.best.sector,
        mirror=each.best.latest.parity,
        exceptional=each.exceptional,
    )


def _ritz_modes(spectrum: Spectrum) -> list[Mode]:
    """What the unfinished searches see, slowest first. A growing value is most likely a transient."""
    modes = [
        Mode(
            re=z.real,
            im=abs(z.imag),
            error=abs(z),
            converged=False,
            sector=search.sector.label,
            mirror=ritz.parity,
        )
        for search in spectrum.sectors.unsearched
        if search.sector.label in spectrum.table.listed
        for ritz in search.unswept
        for z in [ritz.value]
    ]
    return sorted(modes, key=lambda mode: (mode.re > 0, -mode.re))
