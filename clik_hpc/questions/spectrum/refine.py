"""Refine: the sweeps of a sector's next round, one series for each mode or cluster of close modes."""

from collections.abc import Sequence
from math import sqrt
from typing import NamedTuple

from clik_hpc.contract.gauge import Gauge
from clik_hpc.contract.work import SIDES, Guess, Side, Sweeps, Term
from clik_hpc.questions.common.ladder import Rung, first_depth, first_rung, next_depth, regulator
from clik_hpc.questions.common.tuning import Tuning
from clik_hpc.questions.spectrum.candidate import Candidate
from clik_hpc.questions.spectrum.evidence import Sector
from clik_hpc.questions.spectrum.stretch import RitzValue, Stretch
from clik_hpc.questions.spectrum.swept import folded
from clik_hpc.questions.spectrum.table import ORDERING, Table


class Request(NamedTuple):
    """What one mode asks of the series that sweeps it."""

    guess: Guess
    rung: Rung
    depth: int
    damping: float
    follow: bool = True
    condition: float = 1.0
    least_rate: float = 0.0


def guess_of(number: int, value: complex, parity: int | None, sides: dict[Side, tuple[Term, ...]]) -> Guess:
    right, left = (sides.get(side, ()) for side in SIDES)
    return Guess(mode=number, eigenvalue=(value.real, value.imag), parity=parity, right=right, left=left)


def first_request(table: Table, sector: Sector, ritz: RitzValue, stretch: Stretch) -> Request:
    """Both sides in one basis need a wider χ than the search had, or the first sweep loses what was found."""
    tuning = table.tuning
    rises = 1 + (stretch.discarded_weight > tuning.most_discarded / 10)
    rung = first_rung(table.problem, table.solver, tuning, tuning.rise**rises * stretch.last.bond_dimension)
    sides = {side: ritz.vector if side == stretch.side else ritz.dual for side in SIDES}
    guess = guess_of(len(sector.modes), ritz.value, ritz.parity, sides)
    edge = (1 + tuning.close) * table.edge(sector.label)
    guess = guess.model_copy(update={"rival": table.full and ritz.value.real < edge < 0})
    depth = first_depth(sector.scale, abs(ritz.value.real), tuning)
    return Request(guess, rung, depth, tuning.damping[0])


def next_request(table: Table, candidate: Candidate, rung: Rung) -> Request:
    tuning, last, before = table.tuning, candidate.latest, candidate.ladder.before
    most, least = tuning.damping
    # A wild quotient says less than the shift that trails it.
    value = complex(*last.seen.shift) if last.is_wild(tuning.rough) else last.value
    vectors = last.vectors
    if table.problem.sector(candidate.sector).self_adjoint:
        value = folded(value)
        # Unsettled sides can make two conjugates look real. One Hermitian part would lose them for good.
        early, near = len(candidate.ladder.climbed) < tuning.repeats, tuning.close * candidate.rate
        # Nor can a real vector at a real shift ever become one of them. Its residual then stays large.
        stuck = (
            candidate.mixing >= near and last.seen.residuals[0] > tuning.stalled * before.seen.residuals[0]
        )
        tried = last.guess.eigenvalue[1] if early else near * stuck
        frequency = max(tried, abs(last.seen.shift[1]) - 2 * last.seen.spread)
        if not last.value.imag and frequency > near / 2:
            value = complex(value.real, frequency)
            vectors = last.of_parity(last.parity, adjoint=last.seen.shift[1] < 0)
    # If the local problems were solved and yet little was gained, a close mode fades slowly.
    stalled = last.seen.spread > max(tuning.stalled * before.seen.spread, candidate.terms.bound)
    damping = max(last.series.damping / 2 ** (stalled and last.seen.unsolved <= tuning.stalled), least)
    if not candidate.rough or tuning.stalled * last.seen.spread > before.seen.spread:
        damping = min(2 * last.series.damping, most)
    guess = guess_of(candidate.number, value, last.parity, vectors)
    depth = next_depth(before, last, candidate.rate, tuning)
    request = Request(
        guess, rung, depth, damping, True, last.condition, _least_rate(candidate, depth, tuning)
    )
    if candidate.ladder.steps[0].series.follow:
        return request
    # A mode near a given point has slower ones all around, to which any damping would draw it.
    if last.series.follow or (candidate.rough and last.seen.spread < least * candidate.rate):
        return request._replace(damping=least)
    guess = guess.model_copy(update={"eigenvalue": candidate.guess.eigenvalue})
    return request._replace(guess=guess, damping=least, follow=False)


def _least_rate(candidate: Candidate, depth: int, tuning: Tuning) -> float:
    """A rate that is not told from 0 gives no damping, and a site's projected 𝓛 has spurious null vectors.

    Their singular values are as small as the residual ρ, so a damping of √(ρ s) keeps them out. It need not
    exceed what GMRES can resolve.
    """
    if candidate.rate > candidate.error:
        return 0.0
    scale = candidate.scale
    return min(sqrt(max(candidate.latest.seen.residuals) * scale), tuning.depth * scale / depth)


def are_close(a: Request, b: Request, share: float) -> bool:
    """Whether they have one parity, and lie within that share of their rate."""
    x, y = (complex(*each.guess.eigenvalue) for each in (a, b))
    return a.guess.parity == b.guess.parity and abs(x - y) <= share * max(abs(x.real), abs(y.real))


def clustered(table: Table, requests: Sequence[Request]) -> list[list[Request]]:
    clusters: list[list[Request]] = []
    for request in requests:
        near = [
            cluster
            for cluster in clusters
            if any(are_close(request, other, table.tuning.close) for other in cluster)
        ]
        clusters = [cluster for cluster in clusters if cluster not in near]
        clusters.append([*(other for cluster in near for other in cluster), request])
    return clusters


def series_of(table: Table, label: int, gauge: Gauge, cluster: Sequence[Request]) -> Sweeps:
    """It is a check only if every mode asks for one."""
    numbers = "-".join(str(request.guess.mode + 1) for request in cluster[:4])
    check, rise = all(request.rung.check for request in cluster), table.tuning.rise
    widths = [r.rung.bond_dimension * (rise if r.rung.check and not check else 1) for r in cluster]
    return Sweeps(
        name=f"{table.evidence.rounds + 1}.s{label}.mode{numbers}",
        reason=", ".join(sorted({request.rung.reason for request in cluster})),
        sector=label,
        samples=1,
        bond_dimension=min(
            round(max(widths)), table.solver.bond_dimension or table.solver.max_bond_dimension
        ),
        check=check,
        cutoff=min(request.rung.cutoff for request in cluster),
        arnoldi_vectors=max(request.depth for request in cluster),
        damping=max(request.damping for request in cluster),
        least_rate=min(request.least_rate for request in cluster),
        regulator=regulator(max(request.condition for request in cluster), table.tuning),
        follow=any(request.follow for request in cluster),
        guesses=tuple(request.guess for request in cluster),
        deflated=_slower(table, label, gauge, [request.guess for request in cluster]),
        gauge=gauge,
        seed=table.solver.seed,
    )


def _slower(table: Table, label: int, gauge: Gauge, guesses: list[Guess]) -> tuple[Guess, ...]:
    """The known modes that decay no faster, or all until these are caught. Its conjugate follows each."""
    own, deflated = {guess.mode for guess in guesses}, []
    caught = own <= {each.number for each in table.of_sector(label) if each.rough}
    rate, number = max((-guess.eigenvalue[0], guess.mode) for guess in guesses)
    error = min((each.error for each in table.of_sector(label) if each.number in own), default=0)
    for other in table.of_sector(label):
        # Of two that may tie, the later gives way. One that is left rough must not bend one that is wanted.
        bar = rate if other in table.wanted else min(rate, -table.edge(label) or rate)
        tied = other.number < number and -other.value.real - ORDERING * other.error <= bar
        # The penalty on a mode that is known worse than these would keep their residuals from falling.
        tied &= other in table.wanted or other.error <= error
        usable = other.rough and other.latest.series.gauge == gauge and other.number not in own
        if usable and (-other.value.real < rate or tied or not caught):
            paired = table.problem.sector(label).self_adjoint and other.value.imag > 0
            for image in range(1 + paired):
                sides: dict[Side, tuple[Term, ...]] = {
                    s: (Term(state=other.latest.state(s), image=image, coefficient=(1, 0)),) for s in SIDES
                }
                deflated.append(guess_of(other.number, other.latest.value, other.latest.parity, sides))
    return tuple(deflated)
