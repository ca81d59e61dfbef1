"""A `[scan]` on one machine."""

from pathlib import Path

import pytest
from support.command import QUBITS, clik, write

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
