import pytest

from clik_hpc._errors import InputError
from clik_hpc.pipeline.scheduling.cores import available_cores, processes_that_fit
from clik_hpc.pipeline.scheduling.workers import Workers


@pytest.mark.parametrize(
    ("slurm", "sharers", "expected"),
    [
        ({}, 1, 16),
        ({}, 5, 3),
        ({}, 40, 1),
        ({"SLURM_CPUS_PER_TASK": "2"}, 4, 2),
        ({"SLURM_CPUS_ON_NODE": "6"}, 2, 3),
        ({"SLURM_CPUS_PER_TASK": "64"}, 1, 16),
    ],
)
def test_cores_are_shared_within_the_allocation(monkeypatch, slurm, sharers, expected):
    monkeypatch.setattr("dask.system.cpu_count", lambda: 16)
    for name in ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"):
        monkeypatch.setenv(name, slurm.get(name, ""))
    assert available_cores(sharers) == expected


@pytest.mark.parametrize("options", [{"cores": 0}, {"cores": 1.5}, {"dashboard": 70000}])
def test_bad_settings_are_refused(options):
    with pytest.raises(InputError):
        Workers(**options)


def test_a_ranks_processes_fit_in_the_memory_that_slurm_gave_it(monkeypatch):
    """Two ranks of four cores share the node, and each asked for 2 GiB."""
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "512")
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "8")
    assert [processes_that_fit(4, gib * 2**30, ranks_here=2) for gib in (0.1, 0.5, 1, 3)] == [4, 3, 1, 1]
