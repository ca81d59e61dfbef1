"""`clik exact`."""

from pathlib import Path

from clik_hpc._errors import InputError
from clik_hpc._result import Result
from clik_hpc.analysis.settings import Analysis
from clik_hpc.cli.outcome import PointOutcome, conclude, warn_of
from clik_hpc.cli.output import Exit, Output
from clik_hpc.job.load import Point, load_job


def diagonalise(output: Output, path: Path, overrides: list[str]) -> Exit:
    job = load_job(path, overrides)
    warn_of(output, job.points())
    outcomes = []
    for count, point in enumerate(job.points(), 1):
        if job.is_campaign:
            output.say(f"point {count} of {len(job)}: {point.label}")
        try:
            outcomes.append(PointOutcome.of(point, _solve(point)))
        except InputError as error:  # too large: the smaller points of a scan are still worth having
            outcomes.append(PointOutcome(point, Exit.BAD_INPUT, message=str(error)))
    return conclude(output, outcomes, is_campaign=job.is_campaign)


def _solve(point: Point) -> Result:
    model, result = point.solved_exactly()
    if point.analysis == Analysis():
        return result
    from clik_hpc.analysis.dense import ExactModes

    measured = {name: model.measured(observable) for name, observable in point.observables.items()}
    return result.model_copy(
        update={"analysis": point.analysed(ExactModes(model, result, measured, point.solver))}
    )
