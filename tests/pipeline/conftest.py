import shutil

import pytest
from support.runs import ALONE, point, tiled_estimate

from clik_hpc.pipeline.run import run
from clik_hpc.store.states import States


@pytest.fixture(scope="session")
def reference_run(tmp_path_factory):
    directory = tmp_path_factory.mktemp("reference")
    return directory, run(
        point(), directory, workers=ALONE, job="# the job's text", overrides=["solver.modes=1"]
    )


@pytest.fixture
def reference(reference_run):
    return reference_run[1]


@pytest.fixture
def store(tmp_path):
    return tmp_path / "run"


@pytest.fixture
def finished(reference_run, store):
    return shutil.copytree(reference_run[0], store)


@pytest.fixture
def tiled(monkeypatch):
    monkeypatch.setattr("clik_hpc.pipeline.run.estimate", tiled_estimate)


@pytest.fixture
def single_samples(monkeypatch):
    """An array for each sample, as for a large model."""
    monkeypatch.setattr("clik_hpc.pipeline.scheduling.executor.ARRAY_SECONDS", 0)


@pytest.fixture
def written(monkeypatch):
    """The states that this process writes."""
    states, write = [], States.write

    def note(self, writer, first, samples):
        states.extend((first[0], first[1] + k) for k in range(len(samples)))
        return write(self, writer, first, samples)

    monkeypatch.setattr(States, "write", note)
    return states
