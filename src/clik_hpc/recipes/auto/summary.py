"""A verdict, as the result and the modes' vectors that the user gets."""

import numpy as np

from clik_hpc._result import Mode, Result, Value
from clik_hpc.contract.work import ModeVectors, Term
from clik_hpc.recipes.auto import errors
from clik_hpc.recipes.auto.pairing import Pair
from clik_hpc.recipes.auto.snapshot import IDENTITY, Channel, Snapshot
from clik_hpc.recipes.auto.verdict import Cluster, Verdict


def modes(
    verdict: Verdict, steady: Snapshot, listed: list[Cluster], floor: float, settled: bool
) -> list[Mode]:
    """The steady state, whose error is its Rayleigh quotient's distance from 0, then the listed modes."""
    channel, vector = steady.channels[0], steady.steady[1]
    space = channel.spaces["right"]
    norm = space.norm(vector)
    quotient = abs(vector @ space.generator @ vector) / norm**2
    found = [
        Mode(re=0, im=0, error=quotient, converged=settled, mirror=channel.parity, condition_number=norm)
    ]
    for cluster in listed:
        best = cluster.members[0]
        found.append(
            Mode(
                re=cluster.value.real if abs(cluster.value.real) > floor else 0.0,
                im=cluster.value.imag,
                error=cluster.error,
                converged=verdict.certain(cluster),
                sector=best.sector,
                mirror=best.channel.parity,
                condition_number=best.pair.condition,
                exceptional=cluster.exceptional,
            )
        )
    return found


def gap(slow: list[Mode]) -> Value | None:
    """Of the first mode. Its error also covers a close second that may prove to be the slower."""
    if not slow:
        return None
    first = slow[0]
    reaches = [mode.error - max(first.re - mode.re, 0) for mode in slow if mode.converged]
    return Value(value=-first.re + 0.0, error=max([first.error, *reaches]))


def with_gap(before: Result | None, slowest: complex) -> Result:
    """`before`, with the gap of an unfinished round if that is no further off than its error allows."""
    if before is None or before.gap is None:
        gap = Value(value=-slowest.real, error=2 * abs(slowest))
        pairs = ((0j, 0.0), (slowest, gap.error))
        rough = [
            Mode(re=value.real, im=abs(value.imag), error=error, converged=False) for value, error in pairs
        ]
        return Result(converged=False, unique_steady_state=True, gap=gap, modes=rough)
    moved = abs(slowest.real + before.gap.value)
    gap = Value(value=-slowest.real, error=before.gap.error + moved)
    return before.model_copy(update={"gap": gap}) if moved <= before.gap.error else before


def vectors(
    snapshots: dict[int, Snapshot | None], steady: Snapshot, listed: list[Cluster], trace_norm: float
) -> list[ModeVectors]:
    """The listed modes as `snapshots` has them, up to the first that it lacks.

    `trace_norm` is the norm of the identity, which is stored normalised.
    """
    channel, vector = steady.channels[0], steady.steady[1] / trace_norm
    identity = (Term(state=IDENTITY, coefficient=(trace_norm, 0)),)
    norm = channel.spaces["right"].norm(vector)
    found = [
        ModeVectors(
            0j, steady.branches[0].sector, steady.terms("right", channel, vector), identity, norm, trace_norm
        )
    ]
    for cluster in listed:
        best = cluster.members[0]
        snapshot = snapshots[best.sector]
        pair = errors.nearest(snapshot, best.channel.parity, best.pair.value)
        if snapshot is None or pair is None:
            break
        channel = next(c for c in snapshot.channels if c.parity == best.channel.parity)
        found.append(_biorthonormal(snapshot, channel, pair, best.sector, len(cluster.members) > 1))
    return found


def _biorthonormal(
    snapshot: Snapshot, channel: Channel, pair: Pair, label: int, repeated: bool
) -> ModeVectors:
    left, space = pair.left + 0j, channel.spaces["left"]
    if space.traceful is not None:  # a left mode has no overlap with the steady state
        unit = space.span.of_state(IDENTITY).real
        left -= np.vdot(channel.cross[0] @ snapshot.steady[1], left) * unit
    overlap = np.vdot(left, channel.cross[0] @ pair.right)
    left = left / overlap.conjugate() if overlap else 0 * left
    sides = [snapshot.terms("right", channel, pair.right), snapshot.terms("left", channel, left)]
    value = pair.value
    if value.imag < 0:  # the listed mode lies in the adjoint sector
        value = value.conjugate()
        sides = [
            tuple(
                Term(state=t.state, image=t.image ^ 1, coefficient=(t.coefficient[0], -t.coefficient[1]))
                for t in side
            )
            for side in sides
        ]
    return ModeVectors(value, label, sides[0], sides[1], 1.0, space.norm(left), repeated)
