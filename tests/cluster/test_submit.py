"""`clik submit` on the real Slurm."""

import os
import re
import shutil
import socket
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest
from support.command import BOSONS, QUBITS, ROOT, clik, numbers, shell, write
from support.slurm import slurm, state_of, wait_until

pytestmark = [pytest.mark.slurm, pytest.mark.usefixtures("in_tmp_path")]


def submit(site, *arguments, job=QUBITS):
    return clik("submit", write("job.toml", job), "--cluster", write("site.toml", site), "--json", *arguments)


def states():
    return [run["state"] for run in clik("status", "job.clik", "--json").json["runs"]]


def test_ranks_and_worker_jobs_give_the_answer_of_one_process():
    out = Path("""it's "100%j" $(odd) #1""")
    job = write("job.toml", BOSONS)
    command = ["submit", job, "--cluster", ROOT / "slurm/local.toml", "--out", out, "--wait", "--json"]
    ended = clik(*command)
    assert ended.status == 0, ended.stderr
    alone = clik("run", job, "--cores=1", "--json").json
    assert numbers(ended.json) == pytest.approx(numbers(alone), abs=1e-9)
    assert clik("status", out, "--json").json["progress"]["ranks"] == 2
    assert any("Registered to: " in log.read_text() for log in out.glob("slurm/worker-*.out"))
    (log,) = out.glob("slurm/1/slurm-*.out")
    assert "shows your private link" in log.read_text()
    assert "http://" not in log.read_text()
    assert "Traceback" not in log.read_text()

    again = clik(*command)
    assert (again.status, again.json) == (0, ended.json)
    assert "it is finished" in again.stderr


@pytest.mark.parametrize(
    ("site", "cause"),
    [
        ('partition = "absent"', "Slurm refuses the job"),
        ("cores = 99", "Slurm refuses the job"),
        ('[workers]\npartition = "absent"', "Slurm refuses the workers' jobs"),
    ],
)
def test_what_sbatch_would_reject_is_refused_before_anything_is_written(site, cause):
    ended = submit(site, "--wait")
    assert ended.status == 2
    assert cause in ended.json["error"]
    assert not Path("job.clik").exists()


def test_the_wait_for_workers_that_never_start_is_bounded():
    site = write("site.toml", '[workers]\ndirectives = ["--hold", "--comment=never"]\npatience = "3s"')
    ended = clik("run", write("job.toml", QUBITS), "--cluster", site, "--json")
    assert ended.json["gap"]["value"] == pytest.approx(0.5, rel=1e-3)
    assert "never" not in slurm("squeue", "--noheader", "--format=%k")


def test_wait_ends_with_status_3_as_run_does():
    ended = submit("", "--wait", "--set=solver.max_bond_dimension=3", job=BOSONS)
    assert (ended.status, ended.json["converged"]) == (3, False)
    assert ended.json["modes"]


def test_a_job_that_depends_on_a_failed_one_does_not_wait_for_ever():
    failing = slurm("sbatch", "--parsable", "--output=/dev/null", "--wrap=sleep 3; false")
    ended = submit(f'directives = ["--dependency=afterok:{failing}"]', "--wait")
    assert ended.status == 1
    assert "cancelled before it started" in ended.json["error"]


def test_a_job_that_fails_to_start_shows_its_log():
    ended = submit('prologue = ["echo no licence; exit 1"]', "--wait")
    assert ended.status == 1
    assert "no licence" in ended.json["error"]
    assert clik("status", "job.clik", "--json").json["state"] == "failed"


def test_submitting_again_runs_only_what_is_neither_finished_nor_queued():
    scan = QUBITS + "[scan]\nrate = [1, 2, 4]"
    (array,) = submit('directives = ["--hold"]', job=scan).json["jobs"]
    try:
        assert states() == ["queued"] * 3
        assert submit("", job=scan).json["jobs"] == []
        write("job.toml", "edited while the jobs wait")
        slurm("scontrol", "release", f"{array}_0")
        slurm("scancel", f"{array}_1")
        wait_until(lambda: states() == ["converged", "failed", "queued"])

        second = submit('directives = ["--hold"]', job=scan).json
        assert (second["finished"], second["queued"]) == (["rate=1"], ["rate=4"])
        slurm("scontrol", "release", f"{array}_2,{second['jobs'][0]}_0")
        ended = submit("", "--wait", job=scan)
    finally:
        shell("scancel", array)
    assert ended.status == 0
    assert "submitted job" not in ended.stderr
    assert [run["gap"]["value"] for run in ended.json["runs"]] == pytest.approx([0.5, 1, 2], rel=1e-3)
    tighter = submit("", "--dry-run", "--set=solver.tolerance=1e-5", job=scan)
    assert tighter.json["finished"] == []


def test_a_plain_srun_is_refused_once():
    ended = shell("srun", "--ntasks=2", "clik", "run", write("job.toml", QUBITS), "--json")
    assert ended.status == 2
    assert "--mpi=pmi2" in ended.json["error"]
    assert not Path("job.clik").exists()


def test_the_plain_script():
    number = slurm("sbatch", "--parsable", ROOT / "slurm/run.sbatch", write("job.toml", QUBITS))
    wait_until(lambda: state_of(number) is None)
    status = clik("status", "job.clik", "--json").json
    assert (status["state"], status["progress"]["ranks"]) == ("converged", 2)
    assert status["gap"]["value"] == pytest.approx(0.5, rel=1e-3)


def test_a_submitted_run_goes_on_without_workers_that_slurm_now_refuses():
    site = write("site.toml", '[workers]\npartition = "absent"')
    command = ["run", write("job.toml", QUBITS), "--cluster", site]
    assert clik(*command).status == 2
    forced = clik(*command, "--force")
    assert forced.status == 0
    assert "without workers" in forced.stderr


def test_a_controller_that_does_not_answer_is_no_fault_of_the_input(monkeypatch):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        running = Path(os.environ["SLURM_CONF"]).read_text()
        dead = re.sub(
            r"SlurmctldPort=\d+", f"SlurmctldPort={closed.getsockname()[1]}\nMessageTimeout=1", running
        )
        monkeypatch.setenv("SLURM_CONF", str(Path(write("slurm.conf", dead)).absolute()))
        ended = submit("")
    assert ended.status == 1
    assert "Slurm does not answer" in ended.stderr


@contextmanager
def held(site, *arguments, job=QUBITS):
    """The submission's ending, and Slurm's record of its first job."""
    ended = submit(site, *arguments, job=job)
    assert ended.status == 0, ended.stderr
    try:
        yield ended, slurm("scontrol", "show", "job", ended.json["jobs"][0])
    finally:
        slurm("scancel", *ended.json["jobs"])


def test_a_job_with_a_name_and_a_log_of_the_users_is_still_found():
    site = 'directives = ["--hold", "-J mine", "--output=elsewhere.log"]'
    with held(site) as (_, record):
        assert "JobName=mine" in record
        assert clik("status", "job.clik", "--json").json["state"] == "queued"
        assert submit(site).json["jobs"] == []
    assert "where the cluster file's directives send it" in clik("status", "job.clik").stdout


def test_the_cluster_file_wins_over_sbatch_variables(monkeypatch):
    users = {"TIMELIMIT": "7", "MEM_PER_NODE": "77", "ARRAY_INX": "0-5", "WAIT": "1", "ACCOUNT": "usual"}
    for name, value in users.items():
        monkeypatch.setenv(f"SBATCH_{name}", value)
    with held('wall_time = "3h"\nmemory = "3G"\ndirectives = ["--hold"]') as (ended, record):
        assert "1 core and 3G, for 03:00:00" in ended.stderr
        assert {"TimeLimit=03:00:00", "MinMemoryCPU=3G", "Account=usual"} <= set(record.split())
        assert "ArrayJobId" not in record


@pytest.mark.parametrize(
    ("setting", "asked"),
    [
        ('directives = ["--hold", "--mem=5G"]', "5G"),
        ('directives = "--hold"\nskip_directives = "--mem-per-cpu"', "0"),
    ],
)
def test_submit_does_not_claim_memory_that_it_leaves_to_the_site(setting, asked):
    with held(f'memory = "3G"\n{setting}') as (ended, record):
        assert "1 core and the site's memory" in ended.stderr
        assert f"MinMemoryNode={asked}" in record.split()


def test_a_job_for_drained_nodes_is_queued():
    node = slurm("sinfo", "--noheader", "--format=%N")
    slurm("scontrol", "update", f"NodeName={node}", "State=DRAIN", "Reason=maintenance")
    try:
        with held("[workers]") as (ended, _):
            assert (
                slurm("squeue", "--noheader", "--states=PENDING", "--format=%i").split() == ended.json["jobs"]
            )
    finally:
        slurm("scontrol", "update", f"NodeName={node}", "State=RESUME")


def test_arrays_are_no_longer_than_the_site_allows():
    assert "MaxArraySize            = 5" in slurm("scontrol", "show", "config")
    with held('directives = ["--hold"]', job=QUBITS + "[scan]\nrate = [1, 2, 3, 4, 5, 6, 7]") as (ended, _):
        assert len(ended.json["jobs"]) == 2
        assert states() == ["queued"] * 7


def test_a_rank_that_cannot_load_mpi_says_so_and_ends_the_job():
    write(
        "python",
        f'#!/bin/sh\n[ $SLURM_PROCID = 0 ] || export MPI4PY_LIBMPI=absent\nexec {sys.executable} "$@"',
    )
    Path("python").chmod(0o755)
    ended = submit('ranks = 2\npython = "./python"', "--wait")
    assert ended.status == 1
    (log,) = Path().glob("job.clik/slurm/1/slurm-*.out")
    assert re.search("rank 1 on .*MPI cannot be loaded", log.read_text())
    assert "has waited" not in log.read_text()


def in_front_of(command, script, monkeypatch):
    """This Slurm has no accounting, so a script before the real command plays the limits of one that has."""
    Path("bin").mkdir()
    write(f"bin/{command}", f"#!/bin/bash\nreal={shutil.which(command)}\n{script}")
    Path("bin", command).chmod(0o755)
    monkeypatch.setenv("PATH", f"{Path('bin').absolute()}:{os.environ['PATH']}")


AT_MOST_THREE_JOBS = """
[[ $* =~ --array=0-([0-9]+) ]]
if (($(squeue --noheader --array --name=clik-job | wc -l) + BASH_REMATCH[1] + 1 > 3)); then
    echo "sbatch: error: QOSMaxSubmitJobPerUserLimit" >&2
    exit 1
fi
exec $real "$@"
"""


def test_a_scan_beyond_the_limit_on_queued_jobs_is_submitted_in_parts(monkeypatch):
    in_front_of("sbatch", AT_MOST_THREE_JOBS, monkeypatch)
    scan = QUBITS + "[scan]\nrate = [1, 2, 3, 4, 5]"
    first = submit('directives = ["--hold"]', job=scan)
    try:
        assert (first.status, first.json["waiting"]) == (75, ["rate=4", "rate=5"])
        assert states() == ["queued"] * 3 + ["waiting"] * 2
    finally:
        slurm("scancel", *first.json["jobs"])
    # Each job ends at once, which shows that it was submitted.
    ended = submit('prologue = ["sleep 1; echo started; exit 1"]', "--wait", job=scan)
    assert ["started" in run["error"] for run in ended.json["runs"]] == [True] * 5


def test_a_job_over_a_limit_of_its_qos_is_withdrawn(monkeypatch):
    in_front_of("squeue", '$real "$@" | sed s/JobHeldUser/QOSMaxWallDurationPerJobLimit/', monkeypatch)
    ended = submit('directives = ["--hold"]', "--wait")
    assert (ended.status, "QOSMaxWallDurationPerJobLimit" in ended.json["error"]) == (2, True)
    assert not slurm("squeue", "--noheader", "--name=clik-job", "--states=PENDING")


def test_ranks_get_the_cores_that_slurm_added_for_their_memory():
    slurm("scontrol", "update", "PartitionName=local", "MaxMemPerCPU=256")
    try:
        site = """ranks = 2\nmemory = "512M"\nlauncher = "srun sh -c 'echo cores: $SLURM_CPUS_PER_TASK'" """
        assert "cores: 2" in submit(site, "--wait").json["error"]
    finally:
        slurm("scontrol", "update", "PartitionName=local", "MaxMemPerCPU=0")


def test_a_file_with_the_tickets_name_is_not_replaced():
    Path("job.clik/slurm").mkdir(parents=True)
    write("job.clik/slurm/ticket.json", "mine")
    assert "another program's" in submit("").json["error"]
    assert Path("job.clik/slurm/ticket.json").read_text() == "mine"
