"""Jobs as new users type them, through the command: a likely slip is refused, and a warning is shown."""

import html
import re
from pathlib import Path

import numpy as np
import pytest
from support.command import QUBITS, ROOT, clik, example, write

from clik_hpc import InputError
from clik_hpc.cluster import capacity
from clik_hpc.job.load import Job

pytestmark = pytest.mark.usefixtures("in_tmp_path")

TYPED = Path(__file__).parent / "typed"
PLACES = {
    "counted-each-time": "model.hamiltonian[1]",
    "current-i": "observables.current",
    "decimal-commas": "parameters.h",
    "one-string": "model.hamiltonian[0]",
    "phase-i": "model.hamiltonian[2]",
    "ring-without-parentheses": "model.hamiltonian[0]",
    "unused-scan": "scan.L",
}
FIELDS = QUBITS.replace("(1 + i) * Z[i]", "h[i] * Z[i]").replace("rate = 1.0", "rate = 1.0\nh = [0.5, 1.5]")


def places(message):
    return set(re.findall(r'add "(.*?)" to model.intended', message))


@pytest.mark.parametrize(("name", "place"), PLACES.items())
def test_a_typed_job_is_refused_until_it_is_said_to_be_meant(name, place):
    job = TYPED / f"{name}.toml"
    ended = clik("exact", job, "--json")
    assert ended.status == 2 and places(ended.json["error"]) == {place}
    meant = clik("exact", job, "--json", "--set", f'model.intended=["{place}"]')
    assert meant.status == 0 and meant.json["warnings"] == [] and "warning" not in meant.stderr
    assert Job(job.read_text(), earlier_release=True).points()


@pytest.mark.parametrize("name", ["one-string", "unused-scan"])
@pytest.mark.parametrize("command", [["check"], ["run"], ["submit", "--cluster=cluster.toml", "--dry-run"]])
def test_every_command_refuses_it_and_writes_nothing(name, command):
    write("cluster.toml", "")
    ended = clik(command[0], TYPED / f"{name}.toml", *command[1:], "--json")
    assert ended.status == 2 and places(ended.json["error"]) == {PLACES[name]}
    assert list(Path().iterdir()) == [Path("cluster.toml")]


def test_a_negative_rate_is_a_warning_in_every_output_and_names_its_points():
    job = write("job.toml", QUBITS + '[[model.dissipators]]\noperators = "Z[i]"\nrates = -0.01\n')
    (warning,) = clik("check", job, "--json").json["warnings"]
    ran = clik("run", job, "--out=run", "--json")
    assert ran.status == 0 and ran.json["warnings"] == [warning] and "a rate is negative" in warning
    assert warning in html.unescape(Path(clik("report", "run", "--json").json["report"]).read_text())
    scanned = clik("exact", job, "--json", "--set=model.dissipators.rates=g", "--set=scan.g=[-0.01, 0.1]")
    assert scanned.json["warnings"] == [f"at g=-0.01: {warning}"]


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ([], set()),
        (["parameters.rate=2", "scan.L=[1, 2]"], set()),
        (["scan.rate=[1, 2]", "model.jumps=Sm[i]"], {"scan.rate"}),
        (["parameters.rate=2", "model.jumps=Sm[i]"], {"parameters.rate"}),
        (["scan.rate=[1, 2]", "model.jumps=sum(Sm[rate] for rate in range(L))"], {"scan.rate"}),
        (["scan.rate=[1, 2]", "model.jumps=Sm[i]", "solver.modes=rate"], set()),
        (["scan.rate=[1, 2]", "model.jumps=Sm[i]", "observables.z=rate * Z[i]"], set()),
        (["scan.rate=[1, 2]", "model.jumps=Sm[i]", "parameters.h=[1, 'rate']"], set()),
        (["scan.L=[1, 2]", "model.length=2", "model.jumps=Sm[L-1]"], {"model.length"}),
        (["parameters.L=1"], {"parameters.h"}),
        (["model.hamiltonian=Z[i]"], {"parameters.h"}),
        (["model.hamiltonian=Z[i]", "observables.z=h[i] * Z[i]"], set()),
        (["parameters.h=[1,5]", "scan.rate=[1,2,3]"], set()),
        (["parameters.rate=L^1/2"], {"parameters.rate"}),
    ],
    ids=str,
)
def test_parameters_are_followed_through_the_whole_job(settings, expected):
    try:
        Job(FIELDS, settings).points()
    except InputError as error:
        assert expected and places(str(error)) == expected
    else:
        assert not expected


def test_no_example_and_no_reference_case_gets_a_warning_before_its_run():
    jobs = [*ROOT.glob("jobs/*.toml"), *ROOT.glob("tests/reference/*.toml")]
    warned = {job.stem for job in jobs for point in example(job).points() if point.warnings}
    assert warned == {"negative-rate"}


def test_check_shows_the_terms_and_shortens_a_long_chain():
    settings = ["--set=parameters.L=40", "--set=model.hamiltonian=2 * Sp[i] * Sm[i+1] + h.c."]
    shown = clik("check", write("job.toml", QUBITS), *settings).stdout
    for words in (
        "78 terms on sites 0–39",
        "2 Sp[1] Sm[0]",
        "2 Sp[39] Sm[38]",
        "40 jumps on sites 0–39",
        "2 Sm[3]",
    ):
        assert words in shown
    assert len(shown.splitlines()) < 35


@pytest.mark.parametrize("command", [["run"], ["check"], ["submit", "--cluster=cluster.toml", "--dry-run"]])
def test_an_estimate_from_a_guessed_bond_dimension_only_warns(command, monkeypatch):
    monkeypatch.setattr(capacity, "free_disk", lambda directory: 10)
    monkeypatch.setattr(capacity, "memory_limit", lambda: 10)
    write("cluster.toml", 'memory = "256M"')
    ended = clik(command[0], write("job.toml", QUBITS), *command[1:], "--json")
    assert ended.status == 0
    memory, disk = ended.json["warnings"]
    assert "of memory" in memory and "of disk" in disk and "a guess" in disk


def test_results_name_their_sites():
    job = write(
        "job.toml",
        """
        [model]
        sites = ["spin-1/2", "boson"]
        length = 4
        max_occupation = [1, 2]
        jumps = ["Sm[i]", "b[i]", "0.01 * sqrt(i) * bdag[i]"]
        [observables]
        bosons = "bdag[i] * b[i]"
        shifted = "n[2 * i + 1]"
        both = ["Z[i]", "bdag[i] * b[i]"]
        mixed = "Z[i] * n[j + 0 * i] * b[j]"
        """,
    )
    ended = clik("exact", job, "--json")
    found = ended.json["observables"]
    assert found["bosons"]["re"] == pytest.approx([1e-4, 3e-4], rel=1e-3)
    assert (found["bosons"]["axes"], found["bosons"]["indices"]) == (["i"], [[1], [3]])
    assert (found["shifted"]["indices"], found["shifted"]["sites"]) == ([[0], [1]], [1, 3])
    assert found["both"]["indices"] == [[0, 0], [0, 2], [1, 1], [1, 3]]
    assert found["mixed"]["indices"] == [[0, 1], [0, 3], [2, 1], [2, 3]] and found["mixed"]["sites"] is None
    assert "sites 1, 3" in ended.stderr and "i = 0, 2; j = 1, 3" in ended.stderr
    assert re.search(r"both\[0\] +sites 0, 2 +-1.0+ +-1.0+ .*\nboth\[1\] +sites 1, 3 ", ended.stderr)

    from clik_hpc._result import Observable
    from clik_hpc.report.observables import observable_plate

    for name in ("bosons", "shifted"):
        plate = observable_plate(name, Observable(**found[name]))
        (axes,) = plate.figure.axes
        assert axes.get_xlabel() == "site" and [row[plate.columns.index("site")] for row in plate.rows] == [
            1,
            3,
        ]
        np.testing.assert_array_equal([axes.lines[0].get_xdata(), axes.get_xticks()], [[1, 3], [1, 3]])
    plate = observable_plate("mixed", Observable(**found["mixed"]))
    assert [list(row[:2]) for row in plate.rows] == found["mixed"]["indices"]
    assert [label.get_text() for label in plate.figure.axes[0].get_yticklabels()] == ["0", "2"]
