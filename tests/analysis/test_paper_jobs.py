from pathlib import Path

import pytest

from clik_hpc.analysis.requested import check
from clik_hpc.job.load import load_job

FOLDER = Path(__file__).parents[2] / "jobs" / "paper"


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.toml")), ids=lambda path: path.stem)
def test_a_paper_job_is_valid_and_listed(path):
    point = load_job(path).point(0)
    check(point.analysis, point.model, point.observables, point.solver.modes)
    assert point.model.generator().mirror
    assert f"({path.name})" in (FOLDER / "README.md").read_text(encoding="utf-8")
