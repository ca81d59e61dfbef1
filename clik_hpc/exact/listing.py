"""The spectra of the sectors → the list of modes, and what must be said about it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from clik_hpc._converged import is_converged
from clik_hpc._notes import gap_below, special_cases
from clik_hpc._result import Mode, Result, Value
from clik_hpc.exact.records import Demand, Eigenvalue, SectorSpectrum
from clik_hpc.models.generator import Sector

_EDGE_MARGIN = 1.01  # so that a mode which ties with the last one wanted is never excluded


@dataclass(frozen=True, eq=False)
class Held:
    """An eigenvalue in one block of a sector. Its modes are the sector's from the place `first` on."""

    sector: Sector
    eigenvalue: Eigenvalue
    first: int
    near: bool

    @property
    def multiplicity(self) -> int:
        """A real value is shared by the sector that ρ → ρ† takes this one to."""
        real = abs(self.eigenvalue.im) <= self.eigenvalue.error
        return self.eigenvalue.multiplicity * (2 if real and not self.sector.self_adjoint else 1)


@dataclass(frozen=True, eq=False)
class Listing:
    """What is wanted of a model's sectors, and how their spectra make one list."""

    sectors: Sequence[Sector]
    """All of the model's."""
    chosen: Sequence[int]
    """The labels of those that modes may come from."""
    demand: Demand
    proved_unique: bool | None
    """What the operators alone prove."""
    may_grow: bool

    @cached_property
    def searched(self) -> list[int]:
        searching = self.demand.modes or self.demand.target is not None
        return list(self.chosen) if searching else [self.sectors[0].label]

    def demands(self) -> dict[int, Demand]:
        """For each sector that must be diagonalised, the steady state's first.

        A parity can exchange two steady states, whose difference then lies in the odd sector. A U(1) cannot:
        it acts continuously, so if there are several steady states, then several lie in sector 0.
        """
        odd = [s.label for s in self.sectors if s.self_adjoint and self.proved_unique is None]
        demands = dict.fromkeys([self.sectors[0].label, *odd], self.demand.steady_only())
        return demands | dict.fromkeys(self.searched, self.demand)

    def edge(self, spectra: Sequence[SectorSpectrum]) -> float | None:
        """A decay rate beyond which no mode is wanted, once these sectors are known."""
        slow = self._modes(spectra, near=False)[: self.demand.modes]
        if len(slow) < self.demand.modes:
            return None
        return _EDGE_MARGIN * max([0.0, *(mode.error - mode.re for mode in slow)])

    def held(self, mode: Mode, spectra: Sequence[SectorSpectrum]) -> list[Held]:
        """Where a listed mode's eigenvalue lies, its own block first. Of a slow one near the target, once."""
        alike = [
            each
            for each in self._every(spectra)
            if each.sector.label in self.searched
            and abs(each.eigenvalue.folded - mode.eigenvalue) <= each.eigenvalue.error + mode.error
        ]
        slow = {(each.sector.label, each.eigenvalue.mirror) for each in alike if not each.near}
        return sorted(
            (
                each
                for each in alike
                if not (each.near and (each.sector.label, each.eigenvalue.mirror) in slow)
            ),
            key=lambda each: (
                (each.sector.label, each.eigenvalue.mirror) != (mode.sector, mode.mirror),
                abs(each.eigenvalue.folded - mode.eigenvalue),
            ),
        )

    def result(self, spectra: Sequence[SectorSpectrum]) -> Result:
        """All but the observables. The first spectrum is the steady state's."""
        demand, complete = self.demand, all(spectrum.complete for spectrum in spectra)
        every = [each.eigenvalue for each in self._every(spectra) if not each.near]
        bound = max((abs(z.value) + z.error for z in every if self._is_steady(z)), default=None)
        unresolved = [z for z in every if abs(z.re) <= z.error and not self._is_undamped(z)]
        unique = self.proved_unique
        if unique is None and bound is not None:
            unique = False
        elif unique is None and complete and not any(z.may_be_zero for z in unresolved):
            unique = True
        slow = self._modes(spectra, near=False)[: demand.modes]
        gap = Value(value=-slow[0].re + 0.0, error=slow[0].error) if slow else None
        notes = [f"The model has only {len(slow)} distinct modes."] * (complete and len(slow) < demand.modes)
        if demand.target is not None:
            target = complex(demand.target[0], abs(demand.target[1]))
            near = sorted(self._modes(spectra, near=True), key=lambda mode: abs(mode.eigenvalue - target))
            slow = _listed(slow + near[: demand.target_modes])
        notes += special_cases(slow, unique, symmetry=self.proved_unique is False, bound=bound)
        notes += _faults(slow, self.may_grow)
        notes += [gap_below(min(abs(z.re) + z.error for z in unresolved))] if unresolved else []
        notes += ["The iteration did not settle, so a wanted mode may be missing."] * (not complete)
        slow = [self._counted(mode, spectra) if complete else _doubted(mode) for mode in slow]
        return Result(
            converged=complete and unique is not None and all(mode.converged for mode in slow),
            unique_steady_state=unique,
            gap=gap,
            modes=[self._steady_mode(spectra, unique), *slow],
            sectors=list(self.searched),
            notes=notes,
        )

    def _steady_mode(self, spectra: Sequence[SectorSpectrum], unique: bool | None) -> Mode:
        """Of several steady states none is singled out, and the flag is then that of the eigenvalue."""
        steady = spectra[0].steady
        assert steady is not None
        accurate = spectra[0].complete and is_converged(spectra[0].steady_error, self.demand.tolerance)
        multiplicity = 1 if unique else None
        if unique is False and len(spectra) == len(self.sectors) and all(s.complete for s in spectra):
            zeros = [each for each in self._every(spectra) if each.eigenvalue.may_be_zero and not each.near]
            if all(each.eigenvalue.counted and each.eigenvalue.at_rounding for each in zeros):
                # The steady state is among these unless it is alone in its block.
                multiplicity = sum(each.multiplicity for each in zeros) + (steady not in spectra[0].slow)
        update = {
            "re": 0.0,
            "im": 0.0,
            "converged": unique is False or accurate,
            "multiplicity": multiplicity,
        }
        return self._as_mode(steady, spectra[0].label).model_copy(update=update)

    def _counted(self, mode: Mode, spectra: Sequence[SectorSpectrum]) -> Mode:
        held = self.held(mode, spectra)
        if not (mode.converged and all(each.eigenvalue.counted for each in held)):
            return mode
        return mode.model_copy(update={"multiplicity": sum(each.multiplicity for each in held)})

    def _every(self, spectra: Sequence[SectorSpectrum]) -> Iterator[Held]:
        sectors = {sector.label: sector for sector in self.sectors}
        for spectrum in spectra:
            first = int(spectrum.steady is not None)
            for number, value in enumerate(spectrum.slow + spectrum.near):
                yield Held(sectors[spectrum.label], value, first, near=number >= len(spectrum.slow))
                first += value.vectors

    def _modes(self, spectra: Sequence[SectorSpectrum], *, near: bool) -> list[Mode]:
        return _listed(
            [
                self._as_mode(each.eigenvalue, each.sector.label)
                for each in self._every(spectra)
                if each.near == near
                and each.sector.label in self.searched
                and not (each.eigenvalue.may_be_zero if near else self._is_steady(each.eigenvalue))
            ]
        )

    def _is_undamped(self, found: Eigenvalue) -> bool:
        """A rate within rounding of 0 is 0, unless it is known to be more, or a faint term may make it so.

        Where the steady state is proved unique, every other mode decays.
        """
        doubted = found.hides_a_term if self.proved_unique is None else self.proved_unique
        return found.at_rounding and abs(found.re) <= found.error and not doubted

    def _is_steady(self, found: Eigenvalue) -> bool:
        return found.may_be_zero and self._is_undamped(found)

    def _as_mode(self, found: Eigenvalue, sector: int) -> Mode:
        """A frequency that cannot be told from zero is zero."""
        undamped = self._is_undamped(found)
        re, im = 0.0 if undamped else found.re, 0.0 if abs(found.im) <= found.error else abs(found.im)
        error = found.error + abs(complex(re - found.re, im - abs(found.im)))
        rate = abs(re) if self.may_grow else -re
        return Mode(
            re=re,
            im=im,
            error=error,
            converged=undamped or is_converged(error, self.demand.tolerance * rate),
            sector=sector,
            mirror=found.mirror,
            condition_number=None if found.exceptional else found.condition,
            exceptional=found.exceptional,
        )


def _doubted(mode: Mode) -> Mode:
    return mode.model_copy(update={"converged": False})


def _listed(modes: Sequence[Mode]) -> list[Mode]:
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


def _faults(modes: Sequence[Mode], may_grow: bool) -> list[str]:
    cause = (
        "the negative rates make the steady state unstable"
        if may_grow
        else "raise the baths' depth, or check their exponents"
    )
    notes = []
    for mode in modes:
        if mode.re > mode.error:
            notes.append(f"{mode.eigenvalue:.6g} grows: {cause}.")
        elif not mode.converged:
            notes.append(
                f"{mode.eigenvalue:.6g} is too slow or too ill-conditioned for the tolerance "
                "in double precision."
            )
    return notes
