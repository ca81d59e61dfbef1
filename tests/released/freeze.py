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
FROM_PYTHON = """
import sys, clik_hpc as clik
model = clik.Model("spin-1/2", 3, hamiltonian=["X[i] * X[i+1]", "0.8 * Z[i]"], jumps="Sm[i]")
clik.solve(model, modes=2, observables={"z": "Z[i]"}, directory=sys.argv[1], cores=1)
"""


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
    for job in ("bosons", "fermions", "mirror", "mistake", "atom", "paper", "campaign"):
        subprocess.run(command(job, scratch / job), check=True)
    subprocess.run([sys.executable, "-c", FROM_PYTHON, scratch / "python"], check=True)
    shutil.copytree(scratch / "atom", scratch / "atom-edited")  # which 0.1.0 took for the same model
    subprocess.run([*command("atom", scratch / "atom-edited"), "--set=parameters.gamma=20000.0"], check=False)
    for job in ("bosons", "fermions"):
        shutil.copytree(scratch / job, scratch / f"{job}-pruned")
        subprocess.run([*CLIK, "prune", scratch / f"{job}-pruned"], check=True)
    killed("bosons", scratch / "bosons-killed", ["rounds/0"])
    killed("fermions", scratch / "fermions-killed", ["rounds/2", "preview/zarr.json"])
    for store in scratch.iterdir():
        with tarfile.open(folder / f"{store.name}.tar.xz", "w:xz") as archive:
            archive.add(store, ".")


if __name__ == "__main__":
    Path(sys.argv[1]).mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        freeze(Path(sys.argv[1]), Path(scratch))
