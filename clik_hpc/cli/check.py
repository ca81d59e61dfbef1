"""`clik check`: what a job is, and what it will cost."""

from pathlib import Path
from typing import Any

from clik_hpc.cli.outcome import warn_of
from clik_hpc.cli.output import Output, table
from clik_hpc.cli.tables import term_lines
from clik_hpc.cluster import capacity
from clik_hpc.cluster.units import guessed_duration, guessed_size, readable_size
from clik_hpc.job.load import Point, load_job
from clik_hpc.models.language.messages import brief
from clik_hpc.store.ledger import most_inodes


def check_job(output: Output, path: Path, overrides: list[str]) -> None:
    """A job too large for this machine is still valid: it may be meant for another."""
    job = load_job(path, overrides)
    points = job.points()
    warn_of(output, points)
    runs = [_describe(point) for point in points]
    memory, disk = capacity.memory_limit(), capacity.free_disk(Path.cwd())
    needs = {
        "memory": (max(run["memory_bytes"] for run in runs), memory),
        "disk": (sum(run["disk_bytes"] for run in runs), disk),
    }
    is_sure = all(point.solver.bond_dimension for point in points)
    shortages = [
        f"the job needs about {readable_size(needed)} of {what}, and this machine has "
        f"{readable_size(there)}. " + ("`clik run` would refuse it here." if is_sure else capacity.GUESSED)
        for what, (needed, there) in needs.items()
        if needed > there
    ]
    output.warn(shortages)
    output.answer({"valid": True, "fits": not shortages, **({"runs": runs} if job.is_campaign else runs[0])})
    output.show(f"{path} is valid", "")
    if job.is_campaign:
        output.show(f"at {points[0].label}:")
    output.show(*term_lines(points[0].model.terms), "")
    if job.is_campaign:
        _show_campaign(output, points, runs)
    else:
        rows = {"symmetries": _symmetries(runs[0]), **_open_cuts(points[0], runs[0]), **_figures(runs[0])}
        output.show(table(["", ""], rows.items()))


def _describe(point: Point) -> dict[str, Any]:
    cost = capacity.cost_of(point)
    return {
        "parameters": point.parameters,
        "length": len(point.model.site_dimensions),
        "symmetries": list(point.model.symmetries),
        "terms": [terms.model_dump(mode="json") for terms in point.model.terms],
        "cuts": point.first_model({}).cuts,
        "bond_dimension": cost.bond_dimension,
        "branches": cost.branches,
        "memory_bytes": int(cost.memory_bytes),
        "disk_bytes": int(cost.disk_bytes),
        "inodes": most_inodes(cost.states),
        "cpu_seconds": float(cost.seconds),
    }


def _figures(run: dict[str, Any]) -> dict[str, object]:
    return {
        "sites": run["length"],
        "expected χ": run["bond_dimension"],
        "branches": run["branches"],
        "memory a rank": guessed_size(run["memory_bytes"]),
        "disk": readable_size(run["disk_bytes"]),
        "inodes": f"{run['inodes']:,}",
        "CPU time": guessed_duration(run["cpu_seconds"]),
    }


def _open_cuts(point: Point, run: dict[str, Any]) -> dict[str, str]:
    """Those that the run chooses. Each has a value for every boson, or for every exponent of a bath."""
    return {
        place: f"starts at {cuts[0] if len(set(cuts)) == 1 else brief(cuts)}"
        for place, cuts in run["cuts"].items()
        if point.model.cut_keys[place]
    }


def _symmetries(run: dict[str, Any]) -> str:
    return "; ".join(run["symmetries"]) or "none"


def _show_campaign(output: Output, points: list[Point], runs: list[dict[str, Any]]) -> None:
    rows = [[point.label, *_figures(run).values()] for point, run in zip(points, runs, strict=True)]
    output.show(table(["point", *(f">{name}" for name in _figures(runs[0]))], rows), "")
    labels: dict[str, list[str]] = {}
    for point, run in zip(points, runs, strict=True):
        labels.setdefault(_symmetries(run), []).append(point.label)
    for symmetries, group in labels.items():
        output.show(f"symmetries{' of ' + ' '.join(group) if len(labels) > 1 else ''}: {symmetries}")
    for point, run in zip(points, runs, strict=True):
        output.show(*(f"{point.label}: {place} {start}" for place, start in _open_cuts(point, run).items()))
    disk, inodes, seconds = (sum(run[key] for run in runs) for key in ("disk_bytes", "inodes", "cpu_seconds"))
    time = guessed_duration(seconds)
    output.show(f"in all: {readable_size(disk)} of disk, {inodes:,} inodes and {time} of CPU time")
