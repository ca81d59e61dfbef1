"""The example of a transition, from its job to its report."""

from itertools import product
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse import lil_array
from scipy.sparse.linalg import spsolve
from support.command import ROOT, clik

JOB = ROOT / "jobs/binder-crossing.toml"


def exact_binder(length, coupling):
    """From the Heisenberg equations of the means of a X's, b Y's and c Z's on different sites."""
    counts = [k for k in product(range(length + 1), repeat=3) if sum(k) <= length and (k[0] + k[1]) % 2 == 0]
    place, g = {key: k for k, key in enumerate(counts)}, 4 * coupling / length
    matrix = lil_array((len(counts),) * 2)
    for (a, b, c), row in place.items():
        rest = length - a - b - c
        rates = {
            (a, b, c): -(a + b) / 2 - c,
            (a, b, c - 1): -c,
            (a - 1, b + 1, c): -a,
            (a + 1, b - 1, c): b,
            (a + 1, b - 1, c + 1): g * b * rest,
            (a - 1, b - 1, c + 1): g * b * a,
            (a + 1, b + 1, c - 1): -g * c * rest,
            (a - 1, b + 1, c - 1): -g * c * a,
        }
        for key in filter(rates.get, rates):
            matrix[row, place[key]] = rates[key]
    matrix[0, 0] = 1  # the trace
    means = spsolve(matrix.tocsc(), np.eye(1, len(counts))[0])
    two = length * (length - 1) * means[place[2, 0, 0]]
    four = length * (length - 1) * (length - 2) * (length - 3) * means[place[4, 0, 0]]
    return 1 - (3 * length**2 - 2 * length + (6 * length - 8) * two + four) / (3 * (length + two) ** 2)


@pytest.mark.usefixtures("in_tmp_path")
@pytest.mark.parametrize(("command", "length"), [("exact", 4), ("run", 8)])
def test_the_cumulant_is_within_its_error(command, length):
    ended = clik(command, JOB, f"--set=scan.L=[{length}]", "--set=scan.J=[0.35]", "--json")
    assert ended.status == 0, ended.stderr
    binder = ended.json["runs"][0]["derived"]["binder"]
    assert abs(binder["re"] - exact_binder(length, 0.35)) <= binder["error"] <= 5e-3


@pytest.mark.usefixtures("in_tmp_path")
def test_derived_values_are_shown_and_an_edited_one_is_not_reused():
    job = ROOT / "tests/reference/entangled-8.toml", "--set=parameters.L=3", "--cores=1"
    assert "binder" in clik("run", *job).stdout
    edited = clik("run", *job, "--set=derived.binder=2 * information", "--json").json
    twice = 2 * np.array(edited["observables"]["information"]["re"])
    assert edited["derived"]["binder"]["re"] == pytest.approx(twice)
    assert clik("report", "entangled-8-L=3.clik").status == 0
    assert any(Path("entangled-8-L=3.clik/report/figures").glob("*binder.pdf"))
