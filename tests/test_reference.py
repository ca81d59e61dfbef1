"""Cases with exact answers, through the command. A value must lie within the tolerance and three errors."""

import json
import tomllib

import numpy as np
import pytest
from support.command import ROOT, clik

pytestmark = pytest.mark.usefixtures("in_tmp_path")

CASES = ROOT / "tests/reference"
SMALL = [
    "bose-hubbard-5",
    "cat-qubit",
    "cat-qubit-large",
    "collective-decay",
    "complex-jump",
    "decaying-qubit",
    "exceptional-point",
    "flux-ring",
    "gain-loss-fermions",
    "gain-loss-spins",
    "kerr-bistable",
    "long-range-ising",
    "negative-rate",
    "optomechanics",
    "pseudomodes",
    "quartic",
    "rate-matrix",
    "skin-effect",
    "slow-spectator",
    "two-numbers",
    "undamped-qubit",
]


def comparisons(solver, truth, result):
    """For each exact value: its name, the true error, the reported error and the allowed error."""
    tolerance, wanted = solver["tolerance"], solver["modes"]
    if "gap" in truth and wanted:
        gap = result["gap"]
        yield "gap", abs(gap["value"] - truth["gap"]), gap["error"], tolerance * truth["gap"]
    exact = [complex(*pair) for pair in truth.get("modes", [])]
    found = {complex(mode["re"], mode["im"]): mode for mode in result["modes"][1:]}
    for value in exact[:wanted]:
        if len(exact) > wanted and abs(value.real - exact[wanted].real) < 1e-6:
            continue  # tied with a mode that was not asked for
        nearest = min(found, key=lambda other: abs(other - value))
        yield f"mode {value}", abs(nearest - value), found[nearest]["error"], tolerance * abs(value.real)
    for value, mode in found.items():
        if mode["converged"] and exact and value.real > exact[-1].real:
            distance = min(abs(value - other) for other in exact)
            yield f"reported mode {value}", distance, mode["error"], tolerance * abs(value.real)
    for name, known in truth.get("observables", {}).items():
        got = result["observables"][name]
        assert np.shape(got["re"]) == np.shape(known["re"])
        distances = np.hypot(np.subtract(got["re"], known["re"]), np.subtract(got["im"], known["im"]))
        for index, distance in np.ndenumerate(distances):
            yield f"{name}{list(index)}", distance, np.asarray(got["error"])[index], tolerance


@pytest.mark.parametrize("command", ["exact", "run"])
@pytest.mark.parametrize("case", SMALL)
def test_case(case, command):
    job = CASES / f"{case}.toml"
    truth = json.loads(job.with_suffix(".json").read_text())
    ended = clik(command, job, "--json")
    assert ended.status in (0, 3), ended.stderr
    result = ended.json
    assert result["unique_steady_state"] is truth.get("unique_steady_state", True)
    assert result["converged"] is (ended.status == 0)
    if not result["unique_steady_state"] or (truth.get("may_give_up") and not result["converged"]):
        return
    assert result["converged"]
    slack = truth.get("uncertainty", 2e-7)
    for name, error, reported, allowed in comparisons(
        tomllib.loads(job.read_text())["solver"], truth, result
    ):
        assert error <= allowed + slack, f"{name} is wrong"
        assert error <= 3 * reported + slack, f"{name} is overconfident"
        assert reported <= allowed + slack, f"{name} is called converged beyond the tolerance"
