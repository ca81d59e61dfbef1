"""The directory of a job: one store, or campaign.json and a store for each point of a scan.

A campaign holds one model, as a function of the scanned parameters, and every point that any scan of it has
begun.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from clik_hpc._errors import InputError
from clik_hpc._result import Record, Result
from clik_hpc.cluster import tickets
from clik_hpc.cluster.records import write_record
from clik_hpc.job import scan
from clik_hpc.job.load import Job, Point
from clik_hpc.pipeline.finished import StoredRun, check_store
from clik_hpc.pipeline.paths import require_usable
from clik_hpc.store import files
from clik_hpc.store.layout import HoldsOther, is_store, require_vacant

MANIFEST = "campaign.json"


class CampaignPoint(Record):
    label: str = Field(pattern=r"^[^/.][^/]*$")
    """The name of the point's store."""
    parameters: dict[str, Any]

    def values(self, scanned: Sequence[str]) -> dict[str, Any]:
        return {name: self.parameters.get(name) for name in scanned}


class Campaign(Record):
    """The content of campaign.json. Only a file that reads as one is ever replaced."""

    format: Literal[1]
    name: str
    scanned: list[str]
    points: list[CampaignPoint]
    size_parameter: str
    fit_sizes: tuple[float, ...] | None
    fit: tuple[str, ...] = ()
    job: str = ""
    overrides: list[str] = Field(default_factory=list)
    """The latest scan's job file and `--set`, which tell the model of a point that has no store yet."""
    cuts: list[str] = Field(default_factory=list)
    """The places of the cuts that the latest scan counts in the errors of all its points."""

    def judged(self, result: Result | None) -> Result | None:
        """A point that took such a cut as part of the model, as version 0.1 did, may be far off."""
        uncounted = [place for place in self.cuts if result and place not in result.cuts]
        if not (result and result.converged and uncounted):
            return result
        note = (
            f"Its errors do not cover {', '.join(uncounted)}, as those of the latest scan do: list this "
            "point in [scan], and run the job again."
        )
        return result.model_copy(update={"converged": False, "notes": [*result.notes, note]})


def is_campaign(directory: Path) -> bool:
    require_usable(directory)
    return files.exists(directory / MANIFEST)


def read_campaign(directory: Path) -> Campaign:
    """With the stored points of its model that campaign.json does not list, as after two scans at once."""
    campaign = _read_manifest(directory)
    listed = {_key(entry.values(campaign.scanned)) for entry in campaign.points}
    strays = [
        entry
        for entry in _unlisted(directory, campaign.points, campaign.scanned)
        if _key(entry.values(campaign.scanned)) not in listed and _belongs(entry, campaign, directory)
    ]
    return campaign.model_copy(update={"points": _joined(strays, campaign.points, campaign.scanned)})


def write_campaign(job: Job, points: list[Point], directory: Path) -> None:
    """The points of earlier scans stay, unless they were never begun or their folder was deleted."""
    scanned = list(points[0].scanned)
    latest = [CampaignPoint(label=point.label, parameters=point.parameters) for point in points]
    present = set(files.names(directory)) - {point.label for point in points}
    earlier = _known_points(directory, scanned)
    campaign = Campaign(
        format=1,
        name=job.name,
        scanned=scanned,
        points=_joined([entry for entry in earlier if entry.label in present], latest, scanned),
        size_parameter=points[0].analysis.size_parameter,
        fit_sizes=points[0].analysis.fit_sizes,
        fit=points[0].analysis.fit,
        job=job.text,
        overrides=job.overrides,
        cuts=sorted(set.intersection(*(set(point.model.cut_keys) for point in points))),
    )
    write_record(directory / MANIFEST, campaign)


def lists(directory: Path, points: Sequence[Point]) -> bool:
    entries = _read_manifest(directory).points if is_campaign(directory) else []
    return {point.label for point in points} <= {entry.label for entry in entries}


def admitted_points(job: Job, labels: Sequence[str], directory: Path) -> list[Point] | None:
    """The points with these labels, if the campaign has admitted them already, with this job's model.

    Each task of a job array asks for a few. Were it to read them all, the work would grow as their square.
    """
    if not (job.is_campaign and is_campaign(directory)):
        return None
    campaign, points = _read_manifest(directory), []
    entries = {entry.label: entry for entry in campaign.points}
    if not campaign.job:
        return None
    latest = (
        None if (campaign.job, campaign.overrides) == (job.text, job.overrides) else _stored_job(campaign)
    )
    for label in labels:
        if label not in entries or not (numbers := job.numbers_at(entries[label].values(campaign.scanned))):
            return None
        point = replace(job.point(numbers[0]), label=label)
        if sorted(point.scanned) != sorted(campaign.scanned) or (
            latest and _differ(job, latest, entries[label], campaign.scanned, directory)
        ):
            return None
        check_store(point, directory / label)
        points.append(point)
    return points


def store_of(job: Job, point: Point, directory: Path) -> Path:
    return directory / point.label if job.is_campaign else directory


def stores_before(points: Sequence[Point], directory: Path) -> dict[Point, list[Path]]:
    """Of the points that each of these follows, under the labels that the campaign knows them by."""
    lines = {point: point.line for point in points if point.line}
    entries = _read_manifest(directory).points if lines and is_campaign(directory) else []
    listed = {entry.label for entry in entries}
    labels = {_key(entry.values(list(points[0].scanned))): entry.label for entry in entries}

    def label(scanned: dict[str, Any]) -> str:
        own = scan.label(scanned)
        return own if own in listed else labels.get(_key(scanned), own)

    return {point: [directory / label(each) for each in line.before] for point, line in lines.items()}


def placed(points: list[Point], directory: Path) -> list[Point]:
    """Each under the label that the campaign knows it by, as when the keys of [scan] have changed places."""
    if not (points[0].scanned and is_campaign(directory)):
        return points
    campaign, own = _read_manifest(directory), {point.label for point in points}
    listed = {entry.label for entry in campaign.points}
    free = {_key(e.values(campaign.scanned)): e.label for e in campaign.points if e.label not in own}
    return [
        point if point.label in listed else replace(point, label=free.pop(_key(point.scanned), point.label))
        for point in points
    ]


def admit(job: Job, points: list[Point], directory: Path) -> None:
    """Refuse a directory that holds something else, with HoldsOther, or is damaged. Changes nothing."""
    if not job.is_campaign:
        if is_campaign(directory):
            _read_manifest(directory)
            raise HoldsOther(
                f"{directory} holds a campaign, and this job has no [scan]: use another directory"
            )
    elif is_campaign(directory):
        _admit_to_campaign(job, points, directory)
    elif is_store(directory):
        raise HoldsOther(f"{directory} holds a single run, and this job is a campaign: use another directory")
    else:  # it may have lost its campaign.json, or another process may be writing that now
        scanned = list(points[0].scanned)
        strays = list(_unlisted(directory, [], scanned))
        labels = [entry.label for entry in strays] + [point.label for point in points]
        require_vacant(directory, ours={MANIFEST, *labels})
        for entry in strays:
            check_store(_point_at(job, entry, scanned, directory), directory / entry.label)
    for point in points:
        check_store(point, store_of(job, point, directory))


def _admit_to_campaign(job: Job, points: list[Point], directory: Path) -> None:
    """The job must give each earlier point the model that it has, at that point's values."""
    campaign, scanned = _read_manifest(directory), list(points[0].scanned)
    if sorted(campaign.scanned) != sorted(scanned):
        raise HoldsOther(
            f"{directory} holds a scan over {', '.join(campaign.scanned)}, not over {', '.join(scanned)}: "
            "use another directory"
        )
    if (campaign.job, campaign.overrides) == (job.text, job.overrides):
        return  # checked when campaign.json was written, and each task of a job array comes here
    earlier = _stored_job(campaign) if campaign.job else None
    own = {point.label for point in points}
    for entry in campaign.points:
        store = directory / entry.label
        if is_store(store):
            if entry.label not in own:
                _check_unless_damaged(_point_at(job, entry, scanned, directory), store)
        elif earlier and tickets.read_ticket(store) and _differ(job, earlier, entry, scanned, directory):
            raise HoldsOther(
                f"{store} was submitted with a different model, recipe or seed: use another directory"
            )


def _differ(job: Job, other: Job, entry: CampaignPoint, scanned: Sequence[str], directory: Path) -> bool:
    """In the model, the recipe or the seed, at this point."""
    one, another = (_point_at(each, entry, scanned, directory) for each in (job, other))
    return one.model.fingerprint() != another.model.fingerprint() or one.solver != another.solver


def _check_unless_damaged(point: Point, store: Path) -> None:
    """A damaged point of an earlier scan holds up no other. `clik status` names it."""
    try:
        check_store(point, store)
    except HoldsOther:
        raise
    except InputError:
        pass


def _point_at(job: Job, entry: CampaignPoint, scanned: Sequence[str], directory: Path) -> Point:
    try:
        return job.bare_point(entry.values(scanned))
    except InputError as error:
        raise HoldsOther(
            f"{directory} holds a campaign of a different model, since this one cannot be read at its point "
            f"{entry.label} ({error}): use another directory"
        ) from None


def _read_manifest(directory: Path) -> Campaign:
    try:
        return Campaign.model_validate_json(files.read(directory / MANIFEST))
    except (ValueError, IsADirectoryError):
        raise InputError(
            f"{directory / MANIFEST} is damaged, from a later version of clik-hpc, or another program's: "
            "move it away and run the job again, upgrade, or use another directory"
        ) from None


def _known_points(directory: Path, scanned: Sequence[str]) -> list[CampaignPoint]:
    if is_campaign(directory):
        return read_campaign(directory).points
    return list(_unlisted(directory, [], scanned))


def _unlisted(
    directory: Path, listed: list[CampaignPoint], scanned: Sequence[str]
) -> Iterator[CampaignPoint]:
    """The further stores in `directory` that a scan with these parameters has written."""
    for name in sorted(set(files.names(directory)) - {entry.label for entry in listed}):
        if not name.startswith(".") and is_store(directory / name):
            with suppress(InputError):
                run = StoredRun(directory / name)
                if _stored_job(run).is_campaign and set(scanned) <= set(run.status.parameters):
                    yield CampaignPoint(label=name, parameters=run.status.parameters)


def _belongs(stray: CampaignPoint, campaign: Campaign, directory: Path) -> bool:
    """Whether it is of the campaign's model. Version 0.1 let the points of an edited model in."""
    stores = (directory / entry.label for entry in campaign.points)
    with suppress(InputError):
        source = campaign if campaign.job else next(map(StoredRun, filter(is_store, stores)), None)
        if source:
            point = _stored_job(source).bare_point(stray.values(campaign.scanned))
            check_store(point, directory / stray.label)
            return True
    return False


def _stored_job(source: Campaign | StoredRun) -> Job:
    """Read only to tell its model, so without the refusals that its own release may have lacked."""
    return Job(source.job, source.overrides, earlier_release=True)


def _joined(
    earlier: list[CampaignPoint], latest: list[CampaignPoint], scanned: Sequence[str]
) -> list[CampaignPoint]:
    """One scan keeps its own order. The points of several are sorted by their values, if those compare."""
    taken = {_key(entry.values(scanned)) for entry in latest}
    others = [entry for entry in earlier if _key(entry.values(scanned)) not in taken]
    if others:
        with suppress(TypeError):
            return sorted(others + latest, key=lambda entry: list(entry.values(scanned).values()))
    return others + latest


def _key(values: Mapping[str, Any]) -> str:
    return scan.label(dict(sorted(values.items())))
