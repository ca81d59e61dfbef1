"""The directory of a job: one store, or campaign.json and a store for each point of a scan."""

import uuid
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from clik_hpc._errors import InputError
from clik_hpc._result import Record
from clik_hpc.job.load import Job, Point
from clik_hpc.pipeline.finished import check_store
from clik_hpc.store import files
from clik_hpc.store.layout import is_store

MANIFEST = "campaign.json"


class CampaignPoint(Record):
    label: str = Field(pattern=r"^[^/.][^/]*$")
    """The name of the point's store."""
    parameters: dict[str, Any]


class Campaign(Record):
    """The content of campaign.json."""

    format: Literal[1] = 1
    name: str
    scanned: list[str]
    points: list[CampaignPoint]
    size_parameter: str
    fit_sizes: tuple[float, ...] | None


def is_campaign(directory: Path) -> bool:
    return files.exists(directory / MANIFEST)


def read_campaign(directory: Path) -> Campaign:
    try:
        return Campaign.model_validate_json(files.read(directory / MANIFEST))
    except ValueError:
        raise InputError(
            f"{directory / MANIFEST} is damaged or from a later version of clik-hpc: "
            "upgrade, or delete that file and run the job again"
        ) from None


def write_campaign(job: Job, points: list[Point], directory: Path) -> None:
    """The stores of points that the scan no longer lists stay, and count again once it does."""
    campaign = Campaign(
        name=job.name,
        scanned=list(points[0].scanned),
        points=[CampaignPoint(label=point.label, parameters=point.parameters) for point in points],
        size_parameter=points[0].analysis.size_parameter,
        fit_sizes=points[0].analysis.fit_sizes,
    )
    write_record(directory / MANIFEST, campaign)


def store_of(job: Job, point: Point, directory: Path) -> Path:
    return directory / point.label if job.is_campaign else directory


def admit(job: Job, points: list[Point], directory: Path) -> None:
    """Refuse a directory that holds something else. Changes nothing."""
    if not job.is_campaign:
        if is_campaign(directory):
            raise InputError(
                f"{directory} holds a campaign, and this job has no [scan]: use another directory"
            )
    elif is_store(directory):
        raise InputError(f"{directory} holds a single run, and this job is a campaign: use another directory")
    elif is_campaign(directory):
        before, now = read_campaign(directory).scanned, list(points[0].scanned)
        if sorted(before) != sorted(now):
            raise InputError(
                f"{directory} holds a scan over {', '.join(before)}, not over {', '.join(now)}: "
                "use another directory"
            )
    for point in points:
        check_store(point, store_of(job, point, directory))


def write_record(path: Path, record: Record) -> None:
    """In one step, so that no reader sees half of it."""
    make_directory(path.parent)
    temporary = path.with_name(f".{path.name}.{uuid.uuid4().hex}")

    def put() -> None:
        temporary.write_text(record.model_dump_json(indent=1), encoding="utf-8")
        temporary.replace(path)

    files.retry(put, path)


def make_directory(path: Path) -> None:
    try:
        files.retry(lambda: path.mkdir(parents=True, exist_ok=True), path)
    except (FileExistsError, FileNotFoundError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"cannot write to {path}: {error.strerror}") from error
