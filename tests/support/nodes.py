"""A Slurm of several nodes with a modelled NFS, for the tests and the soak."""

import json
import os
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
from support.slurm import wait_until

from clik_hpc.store import lock

SCRIPT = Path(__file__).parents[2] / "slurm/local-slurm"
ENVIRONMENT = {"PYTHON": sys.executable, "UCX_TLS": "tcp,self"}
CLIK = (sys.executable, "-m", "clik_hpc")


class Nodes:
    """Commands run in the shared directory, as their host sees it. `server` is what it really holds."""

    def __init__(self, directory, count=3):
        self.directory, self.server = Path(directory), Path(directory) / "export"
        self.names = [f"node{k + 1}" for k in range(count)]

    @contextmanager
    def running(self):
        try:
            self.boot()
            yield self
        finally:
            self._script("down", check=True)

    def boot(self):
        self._script("up", "--nodes", len(self.names), "--nfs", check=True)

    def crash(self, node):
        """Slurm is told at once, as it would find out after SlurmdTimeout."""
        self._script("crash", node, check=True)
        self.slurm("scontrol", "update", f"NodeName={node}", "State=DOWN", "Reason=crashed")

    def run(self, *command, host="login"):
        return self._script("on", host, *command, capture_output=True, text=True)

    def start(self, *command, host, **options):
        return subprocess.Popen([SCRIPT, "on", self.directory, host, *command], **options)

    def slurm(self, *command):
        done = self.run(*command)
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    def clik(self, *arguments, through=()):
        done = self.run(*through, *CLIK, *arguments, "--json")
        assert done.returncode in (0, 3), done.stderr
        return json.loads(done.stdout)

    def state(self, job):
        """PENDING, RUNNING, FAILED and so on."""
        return self.slurm("squeue", "--noheader", "--states=all", f"--jobs={job}", "--format=%T")

    def hasten(self, job):
        """Start a requeued job without Slurm's two minutes of delay."""
        wait_until(lambda: self.state(job) == "PENDING")
        wait_until(lambda: not self.processes(f"slurmstepd: [{job}."))  # it would remove the new PMI socket
        self.slurm("scontrol", "update", f"JobId={job}", "StartTime=now+2")

    def driver(self, store, restarts=0):
        """The holder of a store, once that start of its job has taken it."""
        holder = lock.holder(self.server / store)
        return holder if holder and holder.restarts == restarts else None

    def processes(self, words):
        """Those on the hosts whose command line has these words, each with its host."""
        hosts = {}
        for name in ("login", *self.names):
            with suppress(OSError):
                hosts[_namespace((self.directory / f"{name}.host").read_text().strip())] = name
        found = {}
        for process in psutil.process_iter(["cmdline"]):
            with suppress(OSError, KeyError):
                if words in " ".join(process.info["cmdline"] or ()):
                    found[process] = hosts[_namespace(process.pid)]
        return found

    def ranks(self, store):
        """By rank: the process and its host."""
        found = {}
        for process, host in self.processes("-m clik_hpc run").items():
            with suppress(psutil.Error, KeyError, IndexError):
                if process.cmdline()[1] == "-m" and any(word.endswith(store) for word in process.cmdline()):
                    found[int(process.environ().get("PMI_RANK", 0))] = process, host
        return found

    def workers(self):
        return self.processes("-m clik_hpc.cluster.worker_job")

    def logs(self, store):
        return "\n".join(path.read_text() for path in (self.server / store).glob("slurm/*/slurm-*.out"))

    def _script(self, verb, *arguments, **options):
        command = [SCRIPT, verb, self.directory, *map(str, arguments)]
        return subprocess.run(command, env=os.environ | ENVIRONMENT, timeout=600, **options)


def _namespace(pid):
    return Path(f"/proc/{pid}/ns/pid").readlink()
