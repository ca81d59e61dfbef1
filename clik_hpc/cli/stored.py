"""`clik report` and `clik prune`, which work on what a directory holds."""

from pathlib import Path

from clik_hpc._errors import InputError
from clik_hpc.cli.output import Output
from clik_hpc.cluster import tickets
from clik_hpc.cluster.campaign import is_campaign, read_campaign
from clik_hpc.cluster.units import readable_size
from clik_hpc.pipeline.status import read_status
from clik_hpc.store.layout import is_store


def report_on(output: Output, directory: Path, sizes: str | None) -> None:
    fit_sizes = None if sizes is None else _numbers(sizes)
    if is_campaign(directory):
        page = _report_on_campaign(directory, fit_sizes)
    else:
        status, result = read_status(directory), tickets.result_if_any(directory)
        if result is None and status.state == "failed":
            raise InputError(f"{directory} has no result: {status.message}")
        if fit_sizes:
            raise InputError(f"--sizes is for a campaign, and {directory} holds a single run")
        from clik_hpc.report.page import write_report

        title = directory.resolve().name.removesuffix(".clik")
        page = write_report([result] if result else [], directory / "report", title)
    output.answer({"report": str(page.absolute())})
    output.show(str(page))


def prune_states(output: Output, directory: Path) -> None:
    from clik_hpc.pipeline.finished import prune

    freed, kept = 0, []
    if not is_campaign(directory):
        freed = prune(directory)
    else:
        for store in filter(is_store, (directory / entry.label for entry in read_campaign(directory).points)):
            try:
                freed += prune(store)
            except InputError as error:
                kept.append(store.name)
                output.say(f"kept: {error}")
    output.answer({"freed_bytes": freed, "kept": kept})
    output.show(f"freed {readable_size(freed)}")


def _report_on_campaign(directory: Path, sizes: tuple[float, ...] | None) -> Path:
    from clik_hpc.report.page import write_report

    campaign = read_campaign(directory)
    found = [
        (entry, campaign.judged(tickets.result_if_any(directory / entry.label))) for entry in campaign.points
    ]
    return write_report(
        [result for _, result in found if result],
        directory / "report",
        campaign.name,
        scanned=campaign.scanned,
        missing=[entry.parameters for entry, result in found if result is None],
        size=campaign.size_parameter,
        sizes=sizes or campaign.fit_sizes,
    )


def _numbers(text: str) -> tuple[float, ...]:
    try:
        return tuple(map(float, text.split(",")))
    except ValueError:
        raise InputError(
            f"--sizes: expected numbers with commas between, such as 8,10,12; got {text!r}"
        ) from None
