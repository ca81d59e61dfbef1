"""The cluster file, and the scripts made from it. No Slurm is needed."""

import os
import shlex
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.command import QUBITS, ROOT, clik, shell, write

from clik_hpc._errors import InputError
from clik_hpc.cluster import units
from clik_hpc.cluster.site import load_site

pytestmark = pytest.mark.usefixtures("in_tmp_path")


def directives(script):
    lines = (line.removeprefix("#SBATCH ") for line in script.splitlines() if line.startswith("#SBATCH "))
    return dict(line.partition("=")[::2] for line in lines)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('partion = "a"', "partion: unknown key; did you mean 'partition'"),
        ("[workers]\njob = 2", "workers.job: unknown key; did you mean 'jobs'"),
        ('wall_time = "12:00"', 'wall_time: expected a time such as "12:00:00"'),
        ("wall_time = 12", "wall_time: expected a time"),
        ('wall_time = "5s"', "at least one minute"),
        ("memory = 16", "memory: expected a size with its unit"),
        ("ranks = 0", "ranks: should be greater"),
        ('partition = "a\\n#SBATCH --exclusive"', "partition: expected one word"),
        ('modules = ["gcc; ls"]', r"modules\[0\]: expected one word"),
        ('directives = ["--qos=a\\nls"]', "expected one line"),
        ('directives = ["--comment=it\'s"]', "No closing quotation"),
        ('directives = ["qos=long"]', "expected an option of sbatch"),
        ('[workers]\nscheduler = "node:8786"', "expected an address"),
        ('[workers]\nscheduler = "tcp://127.0.0.1:1"\njobs = 2', "remove jobs"),
        ("partition = a", "not valid TOML"),
    ],
)
def test_mistake(text, cause):
    with pytest.raises(InputError, match=f"^site.toml: .*{cause}"):
        load_site(Path(write("site.toml", text)))


@settings(derandomize=True, max_examples=100, database=None)
@given(st.integers(1, 400 * units.DAY), st.integers(1, 10**7))
def test_what_is_written_for_slurm_reads_back(seconds, mebibytes):
    assert units.parse_duration(units.slurm_duration(seconds)) == seconds
    assert units.parse_size(units.slurm_size(mebibytes * 2**20)) == mebibytes * 2**20


def test_the_example_site_reaches_the_script_and_a_dry_run_writes_nothing():
    pytest.importorskip("mpi4py")
    ended = clik("submit", ROOT / "jobs/quickstart.toml", "--cluster", ROOT / "slurm/site.toml", "--dry-run")
    assert not list(Path().iterdir())
    assert shell("bash", "-n", input=ended.stdout).status == 0
    found = directives(ended.stdout)
    wanted = {"--account": "my-project", "--ntasks": "4", "--time": "2-00:00:00", "--qos": "long"}
    assert found.items() >= (wanted | {"--signal": "B:USR1@300"}).items()
    assert found["--mem-per-cpu"] == "4G", "the 32G for each rank of 8 cores"
    assert "\nmodule load gcc/13 openmpi/5" in ended.stdout
    assert "\nsrun --mpi=pmix " in ended.stdout


def test_a_users_text_reaches_the_program_unchanged():
    odd = """a b'c"$(touch planted)`touch planted`;#*"""
    Path("python").write_text('#!/bin/sh\nprintf "%s\\n" "$@"\n')
    Path("python").chmod(0o755)
    job, setting = write(f"{odd}.toml", QUBITS), f"observables.{odd}=Z[0]"
    cluster = write("site.toml", 'python = "./python"')
    script = clik("submit", job, "--cluster", cluster, "--set", setting, "--out", odd, "--dry-run").stdout
    arguments = shell("bash", input=script).stdout.splitlines()
    assert {str(Path.cwd() / job), f"--set={setting}", f"--out={Path.cwd() / odd}"} <= set(arguments)
    assert not Path("planted").exists()


def test_points_get_resources_by_their_size_within_the_limits():
    site = write("site.toml", 'ranks = 4\ncores = 8\nmemory = "200G"\nwall_time = "2d"\nmax_running = 5')
    scan = ["--set=scan.L=[4,5,24]", "--set=parameters.N=L//2", "--force", "--dry-run", "--json"]
    small, large = clik("submit", ROOT / "jobs/quickstart.toml", "--cluster", site, *scan).json["scripts"]
    assert shlex.split(small.partition("points=(")[2].partition(")")[0]) == ["L=4", "L=5"]
    small, large = directives(small), directives(large)
    assert (small["--array"], large["--array"]) == ("0-1%5", "0-0%5")
    cores = [int(found["--ntasks"]) * int(found["--cpus-per-task"]) for found in (small, large)]
    assert 1 == cores[0] < cores[1] <= 32
    times = [units.parse_duration(found["--time"]) for found in (small, large)]
    assert times[0] < times[1] <= 2 * units.DAY


def test_a_point_beyond_the_sites_memory_is_refused():
    site = write("site.toml", 'memory = "256M"')
    size = ["--set=parameters.L=40", "--set=parameters.N=20", "--set=solver.bond_dimension=800"]
    ended = clik("submit", ROOT / "jobs/quickstart.toml", "--cluster", site, *size, "--dry-run")
    assert ended.status == 2
    assert "the cluster file allows 256 MiB" in ended.stderr


def program(name, text):
    Path(name).write_text(f"#!/bin/bash\n{text}\n")
    Path(name).chmod(0o755)


def test_a_requeue_that_the_controller_refuses_is_tried_again():
    program("python", "kill -USR1 $PPID; exec tail -f /dev/null")
    program("scontrol", 'echo "$@" >>asked; (($(wc -l <asked) == 3))')
    program("sleep", "")
    site = write("site.toml", 'python = "./python"')
    script = clik("submit", write("job.toml", QUBITS), "--cluster", site, "--dry-run").stdout
    environment = os.environ | {"PATH": f"{Path.cwd()}:{os.environ['PATH']}", "SLURM_JOB_ID": "7"}
    assert shell("bash", input=script, env=environment).status == 75
    assert Path("asked").read_text() == "requeue 7\n" * 3


def test_a_job_on_another_cluster_is_looked_for_there(monkeypatch):
    """Several clusters need an accounting database, so two commands stand in, as their manuals say."""
    program("sbatch", '[[ $* == *--clusters=far* ]] && echo "7;far" && echo "${@: -1}" >script')
    program(
        "squeue",
        '[[ $1 == --clusters=far ]] && printf "CLUSTER: far\\n7\\tPENDING\\tNone\\tx\\t%s\\n" $(<script)',
    )
    monkeypatch.setenv("PATH", f"{Path.cwd()}:{os.environ['PATH']}")
    site = write("site.toml", 'directives = ["--clusters=far"]')
    assert clik("submit", write("job.toml", QUBITS), "--cluster", site, "--json").json["jobs"] == ["7"]
    assert clik("status", "job.clik", "--json").json["state"] == "queued"


def test_many_short_points_share_tasks_within_the_limit_on_arrays(monkeypatch):
    program("scontrol", "echo 'MaxArraySize            = 10'")
    program("python", 'printf "%s\\n" "$@"')
    monkeypatch.setenv("PATH", f"{Path.cwd()}:{os.environ['PATH']}")
    job, site = write("job.toml", QUBITS), write("site.toml", 'python = "./python"')
    scan = ["--set=scan.rate=range(1, 34)", "--set=parameters.L=1"]
    scripts = clik("submit", job, "--cluster", site, *scan, "--dry-run", "--json").json["scripts"]
    assert [directives(script)["--array"] for script in scripts] == ["0-9", "0-6"]
    asked = [
        shell("bash", input=script, env=os.environ | {"SLURM_ARRAY_TASK_ID": str(task)}).stdout.split()
        for script, tasks in zip(scripts, (10, 7), strict=True)
        for task in range(tasks)
    ]
    points = [word for words in asked for word in words if word.startswith("--point")]
    assert points == [f"--point=rate={rate}" for rate in range(1, 34)]
