"""The real Slurm, as tests look at it."""

import subprocess
import time

import psutil


def slurm(*command):
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()


def state_of(number):
    """PENDING, RUNNING and so on; None once the job has left the queue."""
    queue = dict(
        line.split() for line in slurm("squeue", "--noheader", "--array", "--format=%i %T").splitlines()
    )
    return queue.get(number)


def has_step_daemon(number):
    """It outlives its job by seconds, and then removes the PMI socket, even that of the job's next start."""
    titles = (" ".join(process.info["cmdline"] or ()) for process in psutil.process_iter(["cmdline"]))
    job = number.partition("_")[0]  # the last task of an array runs under the array's number
    return any(title.startswith(f"slurmstepd: [{job}.") for title in titles)


def wait_until(condition, seconds=180, pause=0.2):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still waiting after {seconds} s"
        time.sleep(pause)
    return value
