"""Stores of every released format must open and extend.

Run this file as a script to freeze the current format, once, before it is released.
"""

import shutil
import tempfile
from pathlib import Path

import pytest

from clik_hpc.job.load import Job
from clik_hpc.pipeline.finished import StoredRun
from clik_hpc.pipeline.run import run
from clik_hpc.store.layout import FORMAT

JOB = '[model]\nsites = "spin-1/2"\nlength = 1\nhamiltonian = ["Z[0]"]\njumps = ["Sm[0]"]\n'
FROZEN = Path(__file__).with_name("formats")


def freeze(folder):
    with tempfile.TemporaryDirectory() as store:
        run(Job(JOB).point(0), Path(store), job=JOB)
        return shutil.make_archive(folder / f"format-{FORMAT}", "gztar", store)


@pytest.mark.parametrize(
    "archive", [*sorted(FROZEN.glob("*.tar.gz")), None], ids=lambda a: a.name if a else "current"
)
def test_a_stored_run_opens_and_extends(tmp_path, archive):
    store = tmp_path / "store"
    shutil.unpack_archive(archive or freeze(tmp_path), store)
    opened = StoredRun(store)
    assert opened.vectors()[0][1].eigenvalue == pytest.approx(-0.5 + 2j)
    chunks = {chunk: chunk.read_bytes() for chunk in store.glob("states/*/*/c.0")}
    assert all(opened.load(state) for state in opened.ledger.heads)
    assert {opened.ledger.path(state) for state in opened.ledger.heads} == {chunk.parent for chunk in chunks}
    result = run(Job(opened.job, ["solver.modes=2"]).point(0), store)
    assert [mode.eigenvalue for mode in result.modes] == pytest.approx([0, -0.5 + 2j, -1], abs=1e-6)
    assert all(chunk.read_bytes() == content for chunk, content in chunks.items())


if __name__ == "__main__":
    print(freeze(FROZEN))
