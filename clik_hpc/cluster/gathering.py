"""What the points of a campaign have stored, in a form in which they can be compared and averaged."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from clik_hpc._errors import InputError
from clik_hpc._result import Result
from clik_hpc.cluster.campaign import Campaign, CampaignPoint
from clik_hpc.job.load import Job
from clik_hpc.models.slips.diagnostics import merged_warnings
from clik_hpc.pipeline.finished import StoredRun
from clik_hpc.store.layout import is_store


@dataclass(frozen=True)
class StoredPoint:
    entry: CampaignPoint
    run: StoredRun | None = None
    result: Result | None = None
    """The final one, or the latest preview."""
    remark: str = ""
    """What is left out of it, and why."""

    @property
    def parameters(self) -> dict[str, Any]:
        return self.result.parameters if self.result else self.entry.parameters


def gather(campaign: Campaign, directory: Path, without: Collection[str] = ()) -> Iterator[StoredPoint]:
    """Each point but those labelled as in `without`. A damaged one holds up no other.

    A name means what the latest job that has it says. A point of an earlier scan may have measured something
    else under that name, which must not enter the same curve or mean.
    """

    @cache
    def definitions(text: str, *overrides: str) -> dict[str, Any]:
        with suppress(InputError):  # release 0.1 kept no job in campaign.json
            return Job(text, overrides, earlier_release=True).definitions()
        return {}

    meant = dict(definitions(campaign.job, *campaign.overrides))
    for entry in (entry for entry in campaign.points if entry.label not in without):
        try:
            run = StoredRun(directory / entry.label) if is_store(directory / entry.label) else None
        except InputError as error:
            yield StoredPoint(entry, remark=f"it is left out: {error}")
            continue
        if not (run and (result := campaign.judged(run.result))):
            yield StoredPoint(entry, run)
            continue
        own = definitions(run.job, *run.overrides)
        stale = [name for name, written in own.items() if meant.setdefault(name, written) != written]
        remark = (
            f"{', '.join(stale)} meant something else in its job, and is left out: list this point in "
            "[scan], and run the job again"
        )
        result = _without(result, stale).model_copy(update={"parameters": run.status.parameters})
        yield StoredPoint(entry, run, result, remark * bool(stale))


def _without(result: Result, names: Collection[str]) -> Result:
    """`names` are as in `Job.definitions`. An evolution goes with any of its observables."""
    kept: dict[str, Any] = {
        table: {name: array for name, array in getattr(result, table).items() if name not in names}
        for table in ("observables", "derived")
    }
    for table, field in Result.model_fields.items():
        if f"[{table}]" in names or any(f"{table}.observables.{name}" in result.curves for name in names):
            kept[table] = field.get_default(call_default_factory=True)
    return result.model_copy(update=kept)


def remarks(points: Sequence[StoredPoint]) -> list[str]:
    """Each once, with the points that it holds for."""
    texts = {point.entry.label: [point.remark] for point in points if point.remark}
    return merged_warnings(texts, of_all=False)
