"""Write the stores that a release leaves behind, as archives in a folder named for its commit.

    git worktree add /tmp/released COMMIT
    PYTHONPATH=/tmp/released/src python tests/released/freeze.py tests/released/COMMIT

Do it once for each release, and never again: the archives stand for what users have on their disks.
"""

import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

JOBS = Path(__file__).with_name("jobs")
CLIK = [sys.executable, "-m", "clik_hpc"]


def command(job, store):
    return [*CLIK, "run", JOBS / f"{job}.toml", "--out", store, "--cores", "1"]


def killed(job, store, awaited):
    """Killed outright, as soon as the store holds a file that matches each pattern."""
    with subprocess.Popen(command(job, store)) as process:
        while not all(any(store.glob(pattern)) for pattern in awaited):
            assert process.poll() is None, "the run ended first"
            time.sleep(0.002)
        process.kill()


def freeze(folder, scratch):
    for job in ("bosons", "fermions", "paper", "campaign"):
        subprocess.run(command(job, scratch / job), check=True)
    for job in ("bosons", "fermions"):
        shutil.copytree(scratch / job, scratch / f"{job}-pruned")
        subprocess.run([*CLIK, "prune", scratch / f"{job}-pruned"], check=True)
    killed("bosons", scratch / "bosons-killed", ["states/1.*/1"])
    killed("fermions", scratch / "fermions-killed", ["states/3.*/1", "preview/zarr.json"])
    for store in scratch.iterdir():
        with tarfile.open(folder / f"{store.name}.tar.xz", "w:xz") as archive:
            archive.add(store, ".")


if __name__ == "__main__":
    Path(sys.argv[1]).mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        freeze(Path(sys.argv[1]), Path(scratch))
