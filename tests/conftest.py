"""What every test shares: the environment of child processes, and whether there is a Slurm."""

import fcntl
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("UCX_TLS", "self,sm")  # MPI over shared memory, so that nothing listens on the network

NO_SLURM = 'no local Slurm; as root, start one with: eval "$(slurm/local-slurm up /tmp/slurm)"'


def pytest_addoption(parser):
    parser.addoption(
        "--require-slurm", action="store_true", help="fail, and not skip, where there is no Slurm"
    )


def pytest_configure(config):
    if config.getoption("--require-slurm") and not has_local_slurm():
        raise pytest.UsageError(NO_SLURM)


def pytest_collection_modifyitems(items):
    needing = [item for item in items if item.get_closest_marker("slurm")]
    if needing and not has_local_slurm():
        for item in needing:
            item.add_marker(pytest.mark.skip(reason=NO_SLURM))


def has_local_slurm():
    """Only the private one counts: on a login node the tests must not spend the user's allocation."""
    configuration = Path(os.environ.get("SLURM_CONF", ""))
    if not (shutil.which("sinfo") and configuration.is_file()):
        return False
    if not configuration.read_text().startswith("# Written by local-slurm"):
        return False
    return subprocess.run(["sinfo"], capture_output=True).returncode == 0


@pytest.fixture
def in_tmp_path(tmp_path, monkeypatch):
    """An empty working directory."""
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def one_at_a_time_on_slurm(request, tmp_path_factory):
    """The test processes share one node, so one test's jobs would delay or disturb another's."""
    if request.node.get_closest_marker("slurm") is None or "nodes" in request.fixturenames:
        yield
        return
    with (tmp_path_factory.getbasetemp().parent / "clik-slurm.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield
