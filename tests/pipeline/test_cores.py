import pytest

from clik_hpc._errors import InputError
from clik_hpc.pipeline.cores import available_cores
from clik_hpc.pipeline.workers import Workers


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
