"""The stored points of a scan."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, overload

from clik_hpc._api.solution import Solution
from clik_hpc._api.sources import StoredSource
from clik_hpc._errors import InputError
from clik_hpc.analysis.records import Average, GapFit, ObservableFit
from clik_hpc.analysis.scan import Scan
from clik_hpc.cluster.campaign import is_campaign, read_campaign
from clik_hpc.cluster.gathering import gather, remarks
from clik_hpc.models.language.disorder import SAMPLE
from clik_hpc.models.language.terms import in_order
from clik_hpc.report.spelling import for_output
from clik_hpc.store.layout import is_store

if TYPE_CHECKING:
    from xarray import Dataset


class Campaign(Sequence[Solution]):
    """The solutions of a campaign's stored points, as a sequence. `open_campaign` makes one."""

    def __init__(self, name: str, solutions: list[Solution], scan: Scan) -> None:
        self.name, self.solutions, self._scan = name, solutions, scan
        self.scanned = list(scan.scanned)
        self.missing = [dict(parameters) for parameters, result in scan.runs if result is None]
        """The parameters of each point that has no values yet."""
        self.converged = not self.missing and all(solution.converged for solution in solutions)

    def __len__(self) -> int:
        return len(self.solutions)

    @overload
    def __getitem__(self, index: int) -> Solution: ...
    @overload
    def __getitem__(self, index: slice) -> list[Solution]: ...
    def __getitem__(self, index: Any) -> Any:
        return self.solutions[index]

    def __repr__(self) -> str:
        converged = sum(solution.converged for solution in self)
        counts = f"{converged} converged, {len(self) - converged} not converged, {len(self.missing)} missing"
        return f"Campaign({self.name!r} over {', '.join(self.scanned)}: {counts})"

    @property
    def averages(self) -> list[Average]:
        """If `sample` is scanned, the mean over it for each combination of the other scanned parameters."""
        return self._scan.averages

    def to_xarray(self, *, average: bool = False) -> "Dataset":
        """All values and errors, with a dimension for each scanned parameter and for each index.

        Args:
            average: whether to give the means over `sample`, and the count of `samples` in each.

        Returns:
            The variables `gap`, `gap_error` and `converged`, and NAME and NAME_error for each observable and
            derived value. A value that is not known is NaN.
        """
        from clik_hpc._api.dataset import as_dataset

        if not average:
            return as_dataset(self._scan.runs, self.scanned, averaged=False)
        if SAMPLE not in self.scanned:
            raise InputError(f"average: the campaign scans {', '.join(self.scanned)}, and not {SAMPLE}")
        others = [name for name in self.scanned if name != SAMPLE]
        return as_dataset([(mean.parameters, mean) for mean in self.averages], others, averaged=True)

    def gap_scaling(self, *, sizes: Sequence[float] | None = None) -> list[GapFit]:
        """Δ = a / L^α for each combination of the other scanned parameters; over samples, of the mean gap.

        Args:
            sizes: those that enter the fit; by default the job's `analysis.fit_sizes`, or all.
        """
        return self._at(sizes).gap_fits()

    def observable_scaling(self, name: str, *, sizes: Sequence[float] | None = None) -> list[ObservableFit]:
        """The same for an observable or a derived value. Of an array, the mean of its entries is fitted.

        Args:
            name: as in the job.
            sizes: as for `gap_scaling`.
        """
        return self._at(sizes).fits_of(name)

    def _at(self, sizes: Sequence[float] | None) -> Scan:
        if self._scan.size not in self.scanned:
            raise InputError(f"a fit is against {self._scan.size}, which the campaign does not scan")
        return self._scan if sizes is None else replace(self._scan, sizes=in_order(sizes, "sizes"))


def open_campaign(directory: str | Path) -> Campaign:
    """A campaign as it stands, finished or not. It only reads, so its jobs may be running.

    Args:
        directory: what `clik run` or `clik submit` made of a job with a `[scan]`.

    Returns:
        The solution of each point that has values, with `to_xarray()`, `averages` and the fits.

    Example:
        >>> from clik_hpc.cli import Output, execute
        >>> job = 'model = {sites = "spin-1/2", length = 1, jumps = "g * Sm[0]"}\\nscan = {g = [1, 2]}'
        >>> _ = Path("decay.toml").write_text(job), execute(["run", "decay.toml"], Output(silent=True))
        >>> open_campaign("decay.clik").to_xarray().gap.round(6).values
        array([0.5, 2. ])
    """
    path = Path(directory).expanduser()
    if not is_campaign(path):
        holds = "a single run: use open_run" if is_store(path) else "no campaign"
        raise InputError(f"{directory} holds {holds}")
    stored = read_campaign(path)
    points = list(gather(stored, path))
    for text in remarks(points):
        warnings.warn(for_output(text), RuntimeWarning, stacklevel=2)
    solutions = [
        Solution._of(each.result, StoredSource(each.run, each.result, None))
        for each in points
        if each.run and each.result
    ]
    runs = [(each.parameters, each.result) for each in points]
    return Campaign(
        stored.name, solutions, Scan(runs, stored.scanned, stored.size_parameter, stored.fit_sizes)
    )
