"""The `clik` command, as tests call it, and two small jobs."""

import io
import json
import subprocess
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from clik_hpc.cli import execute
from clik_hpc.cli.output import Output
from clik_hpc.job.load import load_job

ROOT = Path(__file__).parents[2]

# Independent qubits that decay: the gap is that of one coherence, rate / 2, and all end in the lower level.
QUBITS = """
[parameters]
L = 2
rate = 1.0

[model]
sites = "spin-1/2"
length = "L"
hamiltonian = ["(1 + i) * Z[i]"]
jumps = ["sqrt(rate * (1 + i)) * Sm[i]"]

[observables]
z = "Z[i]"
"""

# The paper's model: its numbers are not round, and with a time step it takes several rounds.
BOSONS = """
[parameters]
L = 4
U = 0.5

[model]
sites = "boson"
length = "L"
particles = 2
hamiltonian = ["-(bdag[i+1] * b[i] + h.c.)", "U/2 * bdag[i]**2 * b[i]**2"]
jumps = ["(bdag[i+1] + bdag[i]) * (b[i+1] - b[i])"]

[solver]
time_step = 0.2

[observables]
density = "n[i]"
"""


@dataclass
class Ended:
    status: int
    stdout: str
    stderr: str

    @property
    def json(self):
        return json.loads(self.stdout)


def clik(*arguments):
    """In this process, which saves the imports."""
    stdout, stderr = io.StringIO(), io.StringIO()
    with redirect_stdout(stdout), redirect_stderr(stderr):
        status = execute(
            [str(word) for word in arguments], Output(json=stdout if "--json" in arguments else None)
        )
    return Ended(status, stdout.getvalue(), stderr.getvalue())


def shell(*command, timeout=600, **options):
    done = subprocess.run(
        [str(word) for word in command], capture_output=True, text=True, timeout=timeout, **options
    )
    return Ended(done.returncode, done.stdout, done.stderr)


def example(path):
    """A job file, with only one of its samples."""
    return load_job(path, ["scan.sample=[0]"] * ("\nsample = " in path.read_text(encoding="utf-8")))


def write(name, text):
    Path(name).write_text(text, encoding="utf-8")
    return name


def numbers(result):
    """The eigenvalues and observables of a JSON result, in one list."""
    values = [mode[part] for mode in result["modes"] for part in ("re", "im")]
    for found in result["observables"].values():
        values += np.ravel([found["re"], found["im"]]).tolist()
    return values
