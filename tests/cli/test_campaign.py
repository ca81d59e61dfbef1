"""A `[scan]` on one machine."""

import csv
import json
import shutil
from pathlib import Path

import pytest
from support.command import QUBITS, clik, write

from clik_hpc.cluster import tickets
from clik_hpc.store import lock

pytestmark = pytest.mark.usefixtures("in_tmp_path")

# The gap is rate / 2 = 1 / L², exactly.
SCAN = QUBITS.replace("rate = 1.0", 'rate = "2 / L**2"') + "[scan]\nL = [3, 1, 2]\n"


def states(point):
    return {path: path.stat().st_mtime_ns for path in Path("scan.clik", point, "states").rglob("*")}


@pytest.mark.parametrize("command", ["run", "exact"])
def test_each_point_has_its_result_and_the_gaps_are_fitted(command):
    ended = clik(command, write("scan.toml", SCAN), "--json")
    assert (ended.status, ended.json["converged"]) == (0, True)
    assert [run["parameters"]["L"] for run in ended.json["runs"]] == [3, 1, 2]
    assert [run["gap"]["value"] for run in ended.json["runs"]] == pytest.approx([1 / 9, 1, 1 / 4], rel=1e-3)
    assert ended.json["gap_scaling"][0]["exponent"]["value"] == pytest.approx(2, abs=5e-3)
    assert "α = " in ended.stderr


def test_a_fit_that_is_no_power_law_says_so():
    ended = clik("exact", write("scan.toml", SCAN.replace("2 / L**2", "2**(-L)")))
    shown = " ".join(ended.stdout.split())
    assert "do not follow one power law" in shown
    # The gap halves with each site, so the local exponents are ln 2 / ln(L' / L).
    leading = ["the local exponents are rising", "L = 1 to 2: 1", "L = 2 to 3: 1.7095", "on average, gap ="]
    assert sorted(leading, key=shown.index) == leading


def test_check_lists_the_points():
    ended = clik("check", write("scan.toml", SCAN), "--json")
    assert [run["length"] for run in ended.json["runs"]] == [3, 1, 2]
    assert "in all:" in ended.stderr


def test_a_refused_point_does_not_stop_the_others_and_only_it_is_run_again():
    job = write("scan.toml", SCAN)
    with lock.hold(Path("scan.clik/L=1")):
        first = clik("run", job, "--set=scan.L=[1,2]", "--json")
    assert (first.status, first.json["converged"]) == (2, False)
    assert [run["converged"] for run in first.json["runs"]] == [False, True]
    assert "live run" in first.json["runs"][0]["error"]
    assert [run["state"] for run in clik("status", "scan.clik", "--json").json["runs"]] == [
        "waiting",
        "converged",
    ]
    assert clik("report", "scan.clik").status == 0

    before = states("L=2")
    assert clik("run", job).status == 0
    assert states("L=2") == before != {}
    assert "3 converged" in clik("status", "scan.clik").stdout
    assert clik("report", "scan.clik", "--sizes=2,3").status == 0
    assert clik("report", "scan.clik", "--sizes=2,7").status == 2
    assert clik("prune", "scan.clik", "--json").json["freed_bytes"] > 0


def test_runs_and_campaigns_keep_out_of_each_others_directories():
    write("scan.toml", SCAN)
    write("single.toml", QUBITS)
    assert clik("run", "scan.toml", "--point=L=1").status == 0
    assert "holds a campaign" in clik("run", "single.toml", "--out=scan.clik").stderr
    assert "holds a single run" in clik("run", "scan.toml", "--out=scan.clik/L=1").stderr
    assert "a scan over L" in clik("run", "single.toml", "--set=scan.rate=[1]", "--out=scan.clik").stderr
    assert "different model" in clik("run", "scan.toml", "--set=parameters.rate=3", "--out=scan.clik").stderr
    assert not Path("scan.clik/L=2").exists(), "refused before any point starts"

    Path("scan.clik/campaign.json").write_text("{")
    assert "campaign.json is damaged" in clik("status", "scan.clik").stderr


def labels(directory="scan.clik"):
    return [run["label"] for run in clik("status", directory, "--json").json["runs"]]


def test_a_folder_of_other_files_is_refused_as_for_a_single_run():
    Path("mine").mkdir()
    write("mine/thesis.tex", "mine")
    job = write("scan.toml", SCAN)
    for cause in ("holds other files (thesis.tex)", "another program's"):
        ended = clik("run", job, "--out=mine")
        assert (ended.status, cause in ended.stderr) == (2, True)
        assert {path.read_text() for path in Path("mine").iterdir()} == {"mine"}
        write("mine/campaign.json", "mine")


def test_a_scan_with_other_values_keeps_the_earlier_points_in_view():
    job = write("scan.toml", SCAN)
    assert clik("run", job, "--set=scan.L=[1,99]", "--point=L=1").status == 0
    # The observable has no meaning at L = 1, but it is no part of the model.
    second = clik("run", job, "--set=scan.L=[3,2]", "--set=observables.z='Z[1]'", "--json").json
    assert [run["parameters"]["L"] for run in second["runs"]] == [3, 2]
    (fit,) = second["gap_scaling"]
    assert [point["gap"]["value"] for point in fit["points"]] == pytest.approx([1, 1 / 4, 1 / 9], rel=1e-3)
    assert labels() == ["L=1", "L=2", "L=3"], "the point that never began is forgotten"

    # Version 0.1 listed the latest scan alone, and let an edited model in.
    assert clik("run", job, "--set=scan.L=[4]", "--set=parameters.rate=1", "--out=other").status == 0
    shutil.move("other/L=4", "scan.clik")
    manifest = json.loads(Path("scan.clik/campaign.json").read_text())
    del manifest["job"], manifest["overrides"], manifest["points"][0]
    write("scan.clik/campaign.json", json.dumps(manifest))
    assert labels() == ["L=1", "L=2", "L=3"]
    assert clik("report", "scan.clik").status == 0
    with Path("scan.clik/report/figures/gap-scaling.csv").open() as file:
        assert [float(row["L"]) for row in csv.DictReader(file)] == [1, 2, 3]

    shutil.rmtree("scan.clik/L=4")
    Path("scan.clik/campaign.json").unlink()
    assert clik("run", job, "--set=scan.L=[2]").status == 0
    assert labels() == ["L=1", "L=2", "L=3"]


def test_an_edited_model_gets_its_own_directory_and_grows_there():
    job = write("scan.toml", SCAN)
    assert clik("run", job, "--set=scan.L=[1]").status == 0
    write(job, SCAN.replace("2 / L**2", "4 / L**2"))
    refused = clik("run", job, "--set=scan.L=[2]", "--out=scan.clik")
    assert (refused.status, "different model" in refused.stderr) == (2, True)
    assert clik("run", job, "--set=scan.L=[2]").status == 0
    (own,) = Path().glob("scan-*.clik")
    before = {path: path.stat().st_mtime_ns for path in own.glob("L=2/states/**/*")}
    grown = clik("run", job, "--set=scan.L=[1,2]", "--json").json
    assert [run["gap"]["value"] for run in grown["runs"]] == pytest.approx([2, 1 / 2], rel=1e-3)
    assert {path: path.stat().st_mtime_ns for path in own.glob("L=2/states/**/*")} == before != {}
    assert sorted(Path().glob("*.clik")) == sorted([own, Path("scan.clik")])
    assert (labels(), labels(own)) == (["L=1"], ["L=1", "L=2"])


def test_a_point_that_is_only_queued_has_its_model_too():
    job = write("scan.toml", SCAN)
    assert clik("run", job, "--set=scan.L=[1,2]", "--point=L=1").status == 0
    shutil.rmtree("scan.clik/L=1")
    tickets.write_ticket(Path("scan.clik/L=2"), tickets.Ticket(number="1", log=None, updated=None))
    edited = clik("run", job, "--set=scan.L=[1]", "--set=parameters.rate=3", "--out=scan.clik")
    assert "L=2 was submitted with a different model" in edited.stderr


def test_the_keys_of_a_scan_may_change_places():
    assert clik("run", write("scan.toml", QUBITS + "[scan]\nL = [1]\nrate = [2]")).status == 0
    assert clik("run", write("scan.toml", QUBITS + "[scan]\nrate = [2, 4]\nL = [1]")).status == 0
    assert labels() == ["L=1_rate=2", "rate=4_L=1"]


def test_a_scan_over_a_coupling_prints_fits_only_if_asked():
    job = write("scan.toml", QUBITS + "[scan]\nL = [1, 2]\nrate = [1, 2, 3]")
    assert "α" not in clik("exact", job).stdout
    assert "α" in clik("exact", job, "--set=analysis.fit_sizes=[1,2]").stdout


@pytest.mark.parametrize(
    "cut", ["", "max_occupation = 3", 'max_occupation = 3\nintended = ["max_occupation"]']
)
def test_a_scan_of_an_oscillator_grows_whoever_chooses_its_cut(cut):
    model = f'[model]\nsites = "boson"\nlength = 1\njumps = ["sqrt(rate) * b[0]"]\n{cut}\n'
    job = write("scan.toml", model + "[scan]\nrate = [1]")
    assert ("starts at" in clik("check", job).stdout) == (not cut)
    assert clik("run", job).status == 0
    grown = clik("run", job, "--set=scan.rate=[2]", "--json")
    assert grown.json["runs"][0]["gap"]["value"] == pytest.approx(1, rel=1e-3)
    assert labels() == ["rate=1", "rate=2"]
    assert ("model.max_occupation = " in clik("status", "scan.clik/rate=2").stdout) == ("intended" not in cut)


def test_an_earlier_point_whose_errors_leave_out_the_cut_is_not_fitted():
    job = write(
        "scan.toml",
        '[model]\nsites = "boson"\nlength = "L"\nmax_occupation = 2\njumps = ["b[i]"]\n[scan]\nL = [1]',
    )
    assert clik("run", job, "--set=model.intended=['max_occupation']").status == 0
    grown = clik("run", job, "--set=scan.L=[2]", "--json")
    assert [point["status"] for point in grown.json["gap_scaling"][0]["points"]] == ["unconverged", "fitted"]
    assert "L=1: Its errors do not cover model.max_occupation" in clik("status", "scan.clik").stdout
    assert clik("run", job).status == 0
    assert "2 converged" in clik("status", "scan.clik").stdout


def test_a_task_of_an_array_reads_its_own_points_alone_and_only_of_the_campaigns_model():
    job = write("scan.toml", SCAN)
    assert clik("run", job, "--point=L=1").status == 0
    # This observable is refused at L = 1, so that point is not read.
    task = ["run", job, "--out=scan.clik", "--set=observables.z='Z[1]'", "--point=L=3", "--point=L=2"]
    assert clik(*task, "--set=parameters.rate=3").status == 2
    ended = clik(*task, "--json")
    assert [run["gap"]["value"] for run in ended.json["runs"]] == pytest.approx([1 / 9, 1 / 4], rel=1e-3)
