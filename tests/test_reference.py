"""Cases with exact answers: through the commands, and through the search and the sweeps."""

import pytest
from in_memory import run_in_memory
from support.command import ROOT, clik
from support.reference import faults, truth_of

from clik_hpc.job.load import load_job
from clik_hpc.pipeline.order import Order
from clik_hpc.recipes.choice import default_recipe

pytestmark = pytest.mark.usefixtures("in_tmp_path")

CASES = ROOT / "tests/reference"
SMALL = [
    "bose-hubbard-5",
    "cat-qubit",
    "cat-qubit-large",
    "collective-decay",
    "complex-jump",
    "dark-ring-direct-6",
    "decaying-qubit",
    "exceptional-point",
    "flux-ring",
    "gain-loss-fermions",
    "gain-loss-spins",
    "junction-cosine",
    "kerr-bistable",
    "long-range-ising",
    "mollow",
    "negative-rate",
    "optomechanics",
    "pseudomodes",
    "quartic",
    "rate-matrix",
    "skin-effect",
    "slow-spectator",
    "spin-flip-5",
    "two-numbers",
    "undamped-qubit",
    "weighted-total",
]
SWEPT = [case for case in SMALL if case not in ("junction-cosine", "mollow", "optomechanics", "quartic")]
"""Those have one site, or two large, stiff ones, on which an evolution takes many minutes."""
LONG = [
    "asep-reflecting-24",
    "bose-hubbard-8",
    "cascade-dark-9",
    "centre-steady-9",
    "dark-ring-9",
    "dephasing-20",
    "entangled-8",
    "far-sector-9",
    "lab-frame-chain",
    "metastable-9",
    "prosen-insulator-10",
    "tasep-open-32",
    "waveguide-12",
    "xx-dephasing-20",
]
"""The quick ones. benchmarks/whole_runs.py runs the others."""


@pytest.mark.parametrize("command", ["exact", "run"])
@pytest.mark.parametrize("case", SMALL)
def test_case(case, command):
    job = CASES / f"{case}.toml"
    ended, truth = clik(command, job, "--json"), truth_of(job)
    assert ended.status in (0, 3), ended.stderr
    assert ended.json["converged"] is (ended.status == 0)
    assert ended.json["converged"] or truth.get("may_give_up") or not ended.json["unique_steady_state"]
    assert faults(job, ended.json) == []


@pytest.mark.parametrize("case", [*SWEPT, *LONG])
def test_case_on_the_path_of_long_chains(case):
    job = CASES / f"{case}.toml"
    point = load_job(job, []).point(0)
    problem = Order(point).problem
    recipe, rounds, ledger = run_in_memory(problem, point.solver, default_recipe(problem, point.solver))
    result = recipe.result(rounds, ledger).model_dump(mode="json")
    assert result["converged"] or truth_of(job).get("may_give_up") or not result["unique_steady_state"]
    assert faults(job, result) == []
