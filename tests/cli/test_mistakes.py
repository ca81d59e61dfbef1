"""Every mistake ends with status 2, names its cause, and writes nothing."""

from pathlib import Path

import pytest
from support.command import QUBITS, clik, shell, write

pytestmark = pytest.mark.usefixtures("in_tmp_path")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("run absent.toml", "absent.toml: cannot read"),
        ("run .", "cannot read"),
        ("run", "JOB"),
        ("rnu job.toml", "rnu"),
        ("run job.toml --cores 0", "--cores"),
        ("run job.toml --set modes", "table.key=value"),
        ("run job.toml --set solver.mode=2", "did you mean 'modes'"),
        ("exact job.toml --set parameters.rte=2", "did you mean 'rate'"),
        ("check job.toml --set model.jumps=['Sm[7]']", "Sm[7]"),
        ("run job.toml --out job.toml", "is a file"),
        ("run job.toml --out job.toml/inside", "cannot write"),
        ("run job.toml --set scan.L=[1,2] --out job.toml", "is a file"),
        ("run job.toml --point L=2", "no [scan]"),
        ("run job.toml --set scan.L=[1,2] --point L=3", "the nearest are L="),
        ("run job.toml --cluster absent.toml", "cannot read the cluster file"),
        ("submit job.toml", "--cluster"),
        ("submit job.toml --cluster job.toml", "job.toml: parameters: unknown key"),
        ("status absent", "holds no run"),
        ("status job.toml", "holds no run"),
        ("report .", "holds no run"),
        ("report . --sizes a,b", "such as 8,10,12"),
        ("prune .", "holds no run"),
    ],
)
def test_mistake(arguments, cause):
    write("job.toml", QUBITS)
    ended = clik(*arguments.split(), "--json")
    assert ended.status == 2
    assert cause in ended.stderr
    assert ended.json["error"]
    assert list(Path().iterdir()) == [Path("job.toml")]


@pytest.mark.parametrize(
    "command", ["run job.toml --out", "run job.toml --set=scan.L=[1] --out", "status", "report"]
)
@pytest.mark.parametrize(
    ("path", "cause"),
    [
        ("loop/run", "form a loop"),
        ("dangling", "a link to nowhere"),
        ("new/" + "x" * 300, "too long"),
        ("/".join(["x" * 99] * 40), "too long"),
    ],
    ids=["loop", "dangling", "name", "path"],
)
def test_a_path_that_cannot_be_followed_is_named(command, path, cause):
    write("job.toml", QUBITS)
    Path("loop").symlink_to("loop")
    Path("dangling").symlink_to("nowhere")
    ended = clik(*command.split(), path)
    assert (ended.status, cause in ended.stderr, path[:8] in ended.stderr) == (2, True, True)
    assert len(list(Path().iterdir())) == 3


def test_a_mistake_gives_no_traceback_and_nothing_on_standard_output():
    ended = shell("clik", "run", write("job.toml", QUBITS.replace("Sm[i]", "Sn[i]")))
    assert (ended.status, ended.stdout) == (2, "")
    assert "model.jumps" in ended.stderr
    assert "Traceback" not in ended.stderr


def test_a_users_text_is_neither_markup_nor_a_terminal_command():
    name = "[bold]z[/red] :smile:"
    job = write("\x1b[2J[red].toml", QUBITS.replace("\nz =", f"\n'{name}' ="))
    assert name in clik("exact", job).stdout
    assert "\\x1b[2J[red].toml is valid" in clik("check", job).stdout
    assert "solver.[/x]" in clik("check", job, "--set", "solver.[/x]=1").stderr


HUGE = [
    "--set=parameters.L=200",
    "--set=solver.bond_dimension=100000",
    "--set=solver.max_bond_dimension=100000",
]


def test_a_job_that_cannot_fit_in_memory_is_refused_with_the_estimate():
    ended = clik("run", write("job.toml", QUBITS), *HUGE)
    assert ended.status == 2
    assert "needs about" in ended.stderr
    assert "iB of memory" in ended.stderr
    assert list(Path().iterdir()) == [Path("job.toml")]


def test_check_only_warns_of_it_since_the_job_may_be_for_another_machine():
    ended = clik("check", write("job.toml", QUBITS), *HUGE, "--json")
    assert (ended.status, ended.json["fits"]) == (0, False)
    assert "of memory" in ended.stderr
    assert "of disk" in ended.stderr


def test_a_job_that_cannot_fit_on_disk_is_refused_with_the_estimate():
    write("cluster.toml", "")
    ended = clik("submit", write("job.toml", QUBITS), *HUGE, "--cluster=cluster.toml", "--dry-run")
    assert ended.status == 2
    assert "iB of disk" in ended.stderr


def test_submit_without_slurm_says_so(monkeypatch):
    monkeypatch.setenv("PATH", "")
    ended = clik("submit", write("job.toml", QUBITS), "--cluster", write("cluster.toml", ""))
    assert ended.status == 2
    assert "sbatch is not on PATH" in ended.stderr
