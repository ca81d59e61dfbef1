"""Every tuned number of the recipe for long chains. benchmarks/calibration.py tests a change of any.

Below, s is the typical size of 𝓛 on one site, κ a mode's condition number, and w a discarded weight.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    """It is passed in as a value, so that a study can change one number and keep the rest."""

    # The gauge.
    gauge_strength: float = 0.28
    """The share of the full balance between the sides. More lowers κ further, but costs entanglement."""
    most_condition: tuple[float, float] = (300, 3000)
    """The κ that a gauge must reach, whatever that costs, and the κ at which it is chosen anew. Beyond
    these, each side of a sweep barely sees the other."""
    condition_from_a_wave: float = 4
    """The first of these where sweeps start with no search. It is estimated as for products, and the true κ
    is ten times that. On the paper's model at 28 sites, a weaker gauge lets such sweeps diverge."""
    rare: float = 1e-4
    """The weight of a level below which truncation may have set it, so that the gauge ignores it."""

    # The ladder of truncations.
    rise: float = 1.5
    """Of χ from one rung to the next. One sweep fills that much, and costs as much as all before it."""
    least_bond_dimension: int = 24
    """Below this χ a sweep's time is all overhead."""
    first_cutoff: float = 1e-5
    """Of Schmidt values. It leaves easy chains narrow, and lets the products be in single precision."""
    sharp: float = 0.03
    """κ times the cutoff must be below this share of the tolerance, or the mode may be of a perturbed 𝓛."""
    repeats: int = 3
    """Sweeps at one χ whose changes truncation can explain. Three times as many are made if it cannot."""
    most_sweeps: int = 40
    """Of one mode. Beyond that the spectrum is too dense, or the tolerance below rounding."""
    most_settling: int = 8
    """Sweeps within which a mode that the point before foretold must be roughly known, or it is dropped."""

    # The local problems of a sweep.
    depth: float = 0.65
    """Krylov vectors on a site, in units of s over the mode's rate: GMRES needs that many to see the mode."""
    depths: tuple[int, int, int] = (24, 64, 300)
    """Their least number, the most to begin with, and the most of all."""
    damping: tuple[float, float] = (0.4, 0.025)
    """How many decay rates the shift lies to the right of λ, at first and at least. Less lets the quotient
    wander, and more parts close modes slowly."""
    stalled: float = 0.4
    """A sweep that leaves more than this share of the spread has stalled, and the local problems change."""
    well_conditioned: float = 30
    """Beyond this κ the penalty on large corrections falls as 1 / κ, since a skewed mode needs them."""

    # The errors.
    series: tuple[float, float] = (0.2, 3)
    """The range of q / (1 − q), by which a last change is multiplied. Errors do not fall steadily, so a part
    always counts; and where q nears 1 the changes are noise, and no longer a series."""
    spread: float = 1.5
    """A sweep that gains little moves the quotient by about its distance from λ."""
    lost_overlap: float = 4
    """Times κ s Σ |⟨δl|δr⟩|, which truncation takes from the quotient at first order. True errors are 0.5 to
    7 times that. It guards against two χ that agree by chance."""
    margin: float = 2
    """Of a mode's likely truncation error. The error can fall as slowly as √w, and the extrapolation in w is
    then short by this much."""
    least_truncation: float = 0.005
    """Of κ s w, which bounds what truncation does to λ. It counts where δl and δr do not overlap."""
    close: float = 0.1
    """Of the rate. Sweeps part modes that lie this near only slowly, so such modes share one basis."""
    rough: float = 0.15
    """The relative error from which a mode is good enough to project out, or a Ritz value to sweep."""
    local: float = 0.5
    """The share of the error of the worst two-site density matrix that every observable answers for."""
    least_gap: float = 1e-6
    """Of s: the gap that is assumed for a steady state so nearly exact that no search is worth its time."""

    # The search.
    first_steps: int = 6
    """The least in a stretch of evolution, and all of the first, which only lets the fastest parts fade."""
    most_steps: int = 400
    """In a stretch, so that a slow run still reports."""
    narrower: float = 4.5
    """How far the search's χ may lie below the χ at which sweeps first had the modes roughly."""
    exclusion: float = 5.5
    """−ln of the amplitude that a hidden mode may have. One on a single site has e⁻³ to e⁻⁴."""
    tie_times: float = 12
    """Modes that tie with the last one wanted never fade beside it. A search that sees only such modes ends
    after this many decay times, in which a mode half as fast would gain a factor of 400."""
    decay_times: tuple[float, float] = (1, 4)
    """The usual and the longest stretch. In a longer one, the modes wanted would sink below a slower one."""
    hastened: float = 25
    """Times √w: by what share truncation may have raised a Ritz value's rate."""
    most_discarded: float = 3e-3
    """The w of a step beyond which a search may damp a slow mode away. It then excludes nothing."""
    left_weight: float = 3
    """By which the left side's w counts more when the sides are compared: it starts low, and then rises."""
    step_error: float = 0.01
    """The weight that too long a time step may misplace in a decay time, where dissipation is weak."""
    sweep_steps: int = 40
    """Time steps that cost as much as sweeping a well-conditioned mode at the search's χ."""
    most_copies: int = 4
    """Modes of one eigenvalue that are swept. With more, the multiplicity is left open."""
    most_rivals: int = 10
    """Modes of a sector that are swept only to be told from those wanted."""
    most_stretches: int = 60
    """Of one sector's search, or of the evolution towards the steady state."""
