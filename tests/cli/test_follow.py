"""`solver.follow` under `run`, under `submit` and in Python."""

import shutil
from pathlib import Path

import pytest
from support.command import BOSONS, QUBITS, clik, numbers, write
from support.slurm import slurm, wait_until

import clik_hpc
from clik_hpc.cluster.directives import arguments_of
from clik_hpc.job.load import load_job
from clik_hpc.pipeline import driver
from clik_hpc.pipeline.finished import StoredRun

pytestmark = pytest.mark.usefixtures("in_tmp_path")

SCAN = (
    BOSONS.replace("[solver]", '[solver]\nfollow = "U"\nsearch = false').replace("L = 4", "L = 3")
    + "[scan]\nU = [0.4, 0.5]"
)


def run(*arguments):
    return clik("run", write("job.toml", SCAN), "--cores=1", "--json", *arguments)


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    """The campaign's directory, and its runs."""
    folder = tmp_path_factory.mktemp("follow")
    ended = clik("run", write(folder / "job.toml", SCAN), "--cores=1", "--json", "--out", folder / "job.clik")
    assert ended.status == 0, ended.stderr
    return folder / "job.clik", ended.json["runs"]


@pytest.fixture
def first_point(unbroken):
    shutil.copytree(unbroken[0], "job.clik", ignore=shutil.ignore_patterns("U=0.5"))


def test_each_point_but_the_first_follows_and_is_right(unbroken):
    exact = clik("exact", write("job.toml", SCAN), "--json").json["runs"]
    assert [each["followed"] for each in unbroken[1]] == [False, True]
    for found, truth in zip(unbroken[1], exact, strict=True):
        assert abs(found["gap"]["value"] - truth["gap"]["value"]) <= found["gap"]["error"]


def test_a_stopped_point_goes_on_alike_without_the_point_before(unbroken, first_point, monkeypatch):
    def full_disk(self, round_, **options):
        if len(self.rounds) == 2:  # the next would be the first to use a hint
            raise OSError("no space")
        add_round(self, round_, **options)

    add_round = driver.LiveLedger.add_round
    with monkeypatch.context() as patch:
        patch.setattr(driver.LiveLedger, "add_round", full_disk)
        assert run("--point=U=0.5").status == 1
    shutil.rmtree("job.clik/U=0.4")
    resumed = run("--point=U=0.5").json
    assert resumed["followed"] and numbers(resumed) == numbers(unbroken[1][1])


@pytest.mark.parametrize("mishap", ["missing", "damaged"])
def test_without_the_point_before_the_start_is_cold(unbroken, first_point, mishap):
    shutil.rmtree("job.clik/U=0.4" if mishap == "missing" else "job.clik/U=0.4/states")
    cold = run("--point=U=0.5").json
    assert cold["converged"] and not cold["followed"]
    assert numbers(cold) == pytest.approx(numbers(unbroken[1][1]), abs=2e-3)


def test_pruning_deletes_the_states_that_were_taken_over_and_the_run_still_extends(unbroken):
    shutil.copytree(unbroken[0], "job.clik")
    assert StoredRun(Path("job.clik/U=0.5")).problem.hints[0].sides
    assert clik("prune", "job.clik").status == 0
    assert not StoredRun(Path("job.clik/U=0.5")).problem.hints[0].sides
    tighter = run("--point=U=0.5", "--set=solver.tolerance=1e-4").json
    assert tighter["converged"] and numbers(tighter) == pytest.approx(numbers(unbroken[1][1]), abs=2e-3)


def test_python_follows_a_directory(unbroken):
    model = load_job(write("job.toml", SCAN)).point(1).model
    solution = clik_hpc.solve(model, follow=unbroken[0] / "U=0.4", time_step=0.2, search=False, cores=1)
    assert solution.followed and solution.gap.value == pytest.approx(unbroken[1][1]["gap"]["value"], rel=1e-3)
    with pytest.raises(clik_hpc.InputError, match="the directory of an earlier run"):
        clik_hpc.solve(model, follow="U")


@pytest.mark.parametrize(
    ("scan", "cause"), [("", "the job has no [scan]"), ("[scan]\nrate = [1, 2]", "did you mean 'rate'")]
)
def test_it_must_name_a_key_of_the_scan(scan, cause):
    ended = clik("run", write("job.toml", f'{QUBITS}[solver]\nfollow = "rates"\n{scan}'))
    assert ended.status == 2 and "solver.follow" in ended.stderr and cause in ended.stderr


LINES = f'{QUBITS}[solver]\nfollow = "L"\n[scan]\nL = [3, 2]\nrate = [1, 2, 4]'


def test_no_point_runs_before_one_that_it_follows_however_cheap_it_is():
    said = clik("run", write("job.toml", LINES), "--cores=1", "--set=scan.rate=[1]").stderr
    assert 0 < said.index("1 of 2: L=3") < said.index("2 of 2: L=2")


@pytest.mark.parametrize(("site", "names"), [("", 3), ("max_running = 2", 2)])
def test_each_line_has_a_name_whose_jobs_run_in_turn(site, names):
    site = write("site.toml", f'{site}\ndirectives = ["-J mine", "--dependency=afterok:7"]')
    scripts = clik("submit", write("job.toml", LINES), "--cluster", site, "--dry-run", "--json").json[
        "scripts"
    ]
    last = [arguments_of(script)[-2:] for script in scripts]
    assert {dependency for _, dependency in last} == {"--dependency=afterok:7,singleton"}
    assert len({name for name, _ in last if name.startswith("--job-name=mine-")}) == names
    text = "".join(scripts)
    assert all(text.index(f"L=3_rate={k}") < text.index(f"L=2_rate={k}") for k in (1, 2, 4))


@pytest.mark.slurm
def test_a_submitted_point_waits_for_the_one_before_and_gets_the_same_answer(unbroken):
    def submit(site, *arguments):
        site = write("site.toml", site)
        return clik("submit", write("job.toml", SCAN), "--cluster", site, "--json", *arguments).json

    jobs = submit('directives = ["--hold"]', "--set=scan.U=[0.4]")["jobs"] + submit("")["jobs"]
    try:
        wait_until(lambda: slurm("squeue", "--noheader", f"--jobs={jobs[1]}", "--format=%r") == "Dependency")
        slurm("scontrol", "release", jobs[0])
        runs = submit("", "--wait")["runs"]
    finally:
        slurm("scancel", *jobs)
    assert runs[1]["followed"] and numbers(runs[1]) == pytest.approx(numbers(unbroken[1][1]), abs=1e-9)
