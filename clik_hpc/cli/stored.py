"""`clik report` and `clik prune`, which work on what a directory holds."""

from pathlib import Path

from clik_hpc._errors import InputError
from clik_hpc.analysis.scaling import arrays
from clik_hpc.cli.outcome import say_remarks
from clik_hpc.cli.output import Output
from clik_hpc.cluster import tickets
from clik_hpc.cluster.campaign import is_campaign, read_campaign
from clik_hpc.cluster.gathering import gather
from clik_hpc.cluster.units import readable_size
from clik_hpc.pipeline.status import read_status
from clik_hpc.store.layout import is_store


def report_on(output: Output, directory: Path, sizes: str | None, fit: list[str]) -> None:
    fit_sizes = None if sizes is None else _numbers(sizes)
    if is_campaign(directory):
        page = _report_on_campaign(output, directory, fit_sizes, fit)
    else:
        status, result = read_status(directory), tickets.result_if_any(directory)
        if result is None and status.state == "failed":
            raise InputError(f"{directory} has no result: {status.message}")
        if fit_sizes or fit:
            option = "--sizes" if fit_sizes else "--fit"
            raise InputError(f"{option} is for a campaign, and {directory} holds a single run")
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


def _report_on_campaign(
    output: Output, directory: Path, sizes: tuple[float, ...] | None, fit: list[str]
) -> Path:
    from clik_hpc.report.page import write_report

    campaign = read_campaign(directory)
    points = list(gather(campaign, directory))
    say_remarks(output, points)
    results = [point.result for point in points if point.result]
    known = {name for result in results for name in arrays(result)}
    return write_report(
        results,
        directory / "report",
        campaign.name,
        scanned=campaign.scanned,
        missing=[point.parameters for point in points if point.result is None],
        size=campaign.size_parameter,
        sizes=sizes or campaign.fit_sizes,
        fit=fit or [name for name in campaign.fit if name in known],
    )


def _numbers(text: str) -> tuple[float, ...]:
    try:
        return tuple(map(float, text.split(",")))
    except ValueError:
        raise InputError(
            f"--sizes: expected numbers with commas between, such as 8,10,12; got {text!r}"
        ) from None
