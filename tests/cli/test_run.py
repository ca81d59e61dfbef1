"""`clik run` and the commands that read its directory."""

import os
import pty
import signal
import subprocess
import sys
from contextlib import suppress
from importlib import metadata
from pathlib import Path

import pytest
from support.command import BOSONS, QUBITS, ROOT, clik, numbers, shell, write

from clik_hpc.cli.tables import rounded
from clik_hpc.cluster.units import guessed_duration, readable_duration, readable_size

pytestmark = pytest.mark.usefixtures("in_tmp_path")


def directories():
    return sorted(path.name for path in Path().iterdir() if path.is_dir())


def test_version_starts_without_the_numerics():
    ended = shell(sys.executable, "-X", "importtime", "-m", "clik_hpc", "--version")
    assert ended.stdout == f"clik-hpc {metadata.version('clik-hpc')}\n"
    assert not {"numba", "dask", "quimb", "matplotlib"} & set(ended.stderr.split())


@pytest.mark.parametrize("command", ["run", "exact"])
def test_the_closing_table(command):
    ended = clik(command, write("job.toml", QUBITS))
    assert ended.status == 0
    (gap,) = (line for line in ended.stdout.splitlines() if line.startswith("gap = "))
    assert float(gap.split()[2]) == pytest.approx(0.5, rel=1e-3)
    assert ended.stdout.splitlines()[-1].startswith("converged")


@pytest.mark.parametrize(
    ("value", "error", "shown"),
    [
        (0.596615, 2.3e-4, "0.59662"),
        (-1e-9, 1e-4, "0"),
        (1234.4, 50.0, "1234"),
        (-0.5, 0.0, "-0.500000000000000"),
        (1.23456e-8, 2e-11, "1.2346e-8"),
    ],
)
def test_values_are_rounded_to_their_errors(value, error, shown):
    assert rounded(value, error) == shown


def test_check_shows_symmetries_and_costs():
    ended = clik("check", ROOT / "jobs/quickstart.toml", "--json")
    assert ended.json["fits"]
    assert min(ended.json[key] for key in ("memory_bytes", "disk_bytes", "cpu_seconds")) > 0
    assert "mirror" in ended.stderr
    assert f"to {readable_duration(4 * ended.json['cpu_seconds'])}" in ended.stderr
    assert f"{readable_size(ended.json['memory_bytes'] / 2)} to" in ended.stderr
    assert not directories()


@pytest.mark.parametrize(
    ("seconds", "least", "shown"),
    [(240, 0, "60 s to 16 min"), (240, 200, "3.3 min to 16 min"), (0.1, 0, "1 s")],
)
def test_a_forecast_is_a_range_above_what_is_sure(seconds, least, shown):
    assert guessed_duration(seconds, least) == shown


def test_another_model_gets_another_directory_and_another_tolerance_does_not():
    job = write("job.toml", QUBITS)
    assert clik("run", job).status == 0
    assert clik("run", job, "--set", "solver.tolerance=1e-5").status == 0
    assert directories() == ["job.clik"]
    faster = clik("run", job, "--set", "parameters.rate=4", "--json")
    assert faster.json["gap"]["value"] == pytest.approx(2, rel=1e-3)
    assert directories() == ["job-rate=4.clik", "job.clik"]

    write(job, QUBITS.replace("rate = 1.0", "rate = 2.0"))
    for _ in range(2):
        assert clik("run", job, "--json").json["gap"]["value"] == pytest.approx(1, rel=1e-3)
    assert len(directories()) == 3
    refused = clik("run", job, "--out", "job.clik")
    assert refused.status == 2
    assert "different model" in refused.stderr
    assert clik("status", "job.clik", "--json").json["gap"]["value"] == pytest.approx(0.5, rel=1e-3)


def test_a_starved_run_ends_with_status_3_and_its_best_values():
    ended = clik("run", write("job.toml", BOSONS), "--set", "solver.max_bond_dimension=3", "--json")
    assert (ended.status, ended.json["converged"]) == (3, False)
    assert ended.json["modes"]
    assert "max_bond_dimension" in ended.stderr
    assert "NOT CONVERGED" in ended.stderr


def test_status_report_and_prune_of_a_finished_run():
    result = clik("run", write("job.toml", QUBITS), "--json").json
    assert "job.clik: converged" in clik("status", "job.clik").stdout
    assert clik("prune", "job.clik", "--json").json["freed_bytes"] > 0
    status = clik("status", "job.clik", "--json").json
    assert (status["pruned"], status["result"]) == (True, result)
    assert clik("report", "job.clik").stdout == "job.clik/report/index.html\n"
    assert "<html" in Path("job.clik/report/index.html").read_text()
    assert clik("run", "job.toml", "--json").json == result


def test_a_signal_ends_with_status_75_and_the_run_resumes():
    command = ["run", write("job.toml", BOSONS), "--cores=1", "--out=run", "--json"]
    with subprocess.Popen(
        ["clik", *command], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as run:
        assert any("round 1" in line for line in run.stderr)
        run.send_signal(signal.SIGSTOP)
        try:
            assert clik("status", "run", "--json").json["state"] == "running"
            assert "live run" in clik(*command).stderr
            assert clik("prune", "run").status == 2
            run.send_signal(signal.SIGINT)
        finally:
            run.send_signal(signal.SIGCONT)
        stdout, stderr = run.communicate()
    assert run.returncode == 75
    assert '"converged": false' in stdout
    assert "stopped by SIGINT" in stderr
    assert "run: stopped" in clik("status", "run").stdout
    assert clik("report", "run").status == 0
    assert clik(*command).status == 0


def test_progress_is_redrawn_on_a_terminal():
    ours, theirs = pty.openpty()
    environment = {**os.environ, "TERM": "xterm", "COLUMNS": "100"}
    command = ["clik", "run", write("job.toml", QUBITS), "--set=solver.time_step=0.1"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=theirs, env=environment) as run:
        os.close(theirs)
        screen = b""
        with suppress(OSError), os.fdopen(ours, "rb", buffering=0) as terminal:
            while chunk := terminal.read(4096):
                screen += chunk
    assert run.returncode == 0
    assert b"branch" in screen
    assert b"refines" in screen, "sweeps have a table too"
    assert b"\x1b[2K" in screen, "lines are erased"


def test_standard_output_is_one_object_under_mpiexec():
    pytest.importorskip("mpi4py")
    job = write("job.toml", QUBITS + "[scan]\nrate = [1, 2]")
    ranks = shell("mpiexec.gforker", "-n", "2", "clik", "run", job, "--out=ranks", "--json")
    assert ranks.status == 0, ranks.stderr
    assert " +- " in ranks.stderr, "this launcher carries only ASCII"
    alone = clik("run", job, "--out=alone", "--json")
    for first, second in zip(ranks.json["runs"], alone.json["runs"], strict=True):
        assert numbers(first) == pytest.approx(numbers(second), abs=1e-9)

    refused = shell("mpiexec.gforker", "-n", "2", "clik", "run", job, "--set=solver.mode=1", "--json")
    assert refused.status == 2
    assert refused.stderr.count("error:") == 1
    assert "modes" in refused.json["error"]


def test_a_list_of_expressions_has_a_row_for_each():
    shown = clik("exact", write("job.toml", QUBITS + 'both = ["Z[i]", "X[i]"]')).stdout
    assert "both[0]" in shown and "both[1]" in shown
