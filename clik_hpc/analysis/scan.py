"""The results of a scan, as tables, figures and fits take them: averaged, if the scan has samples."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from clik_hpc._result import Result, Value
from clik_hpc.analysis.averages import average
from clik_hpc.analysis.records import Average, GapFit, ObservableFit
from clik_hpc.analysis.scaling import Parameters, Point, arrays, gap_scaling, group_points, observable_scaling
from clik_hpc.models.language.disorder import SAMPLE


@dataclass(frozen=True)
class Scan:
    runs: Sequence[tuple[Parameters, Result | None]]
    """The parameters of each point, and its result if it has one."""
    scanned: Sequence[str]
    size: str = "L"
    sizes: Sequence[float] | None = None
    """The parameter that fits are made against, and those of its values that enter them."""

    @cached_property
    def is_ensemble(self) -> bool:
        return SAMPLE in self.scanned and len({repr(run[0].get(SAMPLE)) for run in self.runs}) > 1

    @cached_property
    def ensembles(self) -> list[tuple[Average, list[Result]]]:
        """For each combination of the other scanned parameters, the mean and its samples."""
        others, found = [name for name in self.scanned if name != SAMPLE], []
        for shared, group in group_points(self.runs, others) if SAMPLE in self.scanned else ():
            samples = [result for _, result in group if result]
            found.append((average(samples, shared, len(group) - len(samples)), samples))
        return found

    @property
    def averages(self) -> list[Average]:
        return [mean for mean, _ in self.ensembles]

    @property
    def axes(self) -> list[str]:
        """The parameters that tell `points` apart."""
        return [name for name in self.scanned if name != SAMPLE or not self.is_ensemble]

    @cached_property
    def points(self) -> list[Point]:
        if self.is_ensemble:
            return [(mean.parameters, mean if mean.samples else None) for mean in self.averages]
        return list(self.runs)

    @cached_property
    def single_numbers(self) -> list[str]:
        """The observables and derived values that have no index; the derived ones first."""
        tables = [arrays(found) for _, found in self.points if found]
        indexed = {name for table in tables for name, array in table.items() if isinstance(array.re, list)}
        return [
            name for name in dict.fromkeys(name for table in tables for name in table) if name not in indexed
        ]

    @cached_property
    def columns(self) -> list[tuple[str, list[Value | None]]]:
        """For a table of `points`: the heading of each single number, and its real part at each point."""
        found = []
        for name in self.single_numbers:
            own = [arrays(point).get(name) if point else None for _, point in self.points]
            is_complex = any(each is not None and abs(each.imag) > each.error for each in own)
            values = [None if each is None else Value(value=each.re, error=each.error) for each in own]
            found.append(("Re " * is_complex + name, values))
        return found

    def gap_fits(self) -> list[GapFit]:
        results, missing = self._split
        return gap_scaling(results, scanned=self.axes, size=self.size, sizes=self.sizes, missing=missing)

    def fits_of(self, name: str) -> list[ObservableFit]:
        results, missing = self._split
        return observable_scaling(
            results, name, scanned=self.axes, size=self.size, sizes=self.sizes, missing=missing
        )

    @property
    def _split(self) -> tuple[list[Result | Average], list[Parameters]]:
        return [found for _, found in self.points if found], [p for p, found in self.points if not found]
