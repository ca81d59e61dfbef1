"""Averages over samples and fits of observables, from the command to `open_campaign`."""

import csv
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import solve_continuous_lyapunov
from support.command import ROOT, clik, write

import clik_hpc
from clik_hpc import InputError, open_campaign

JOB = ROOT / "jobs/disordered-chain.toml"
SMALL = ["--set=scan.W=[2]", "--set=scan.L=[3, 2]", "--set=scan.sample=range(3)", "--set=solver.modes=1"]
SMALL += ["--set=derived.typical=log(current)"]


def densities(fields):
    """The XX chain is free fermions, whose correlations solve a Lyapunov equation."""
    ends = np.eye(len(fields))[[0, -1]]
    drift = 1j * (np.diag(fields) + np.eye(len(fields), k=1) + np.eye(len(fields), k=-1))
    return solve_continuous_lyapunov(drift - np.diag(ends.sum(0)) / 2, -np.diag(ends[0])).diagonal().real


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    directory = tmp_path_factory.mktemp("ensemble") / "chain.clik"
    return directory, clik("run", JOB, *SMALL, "--out", directory, "--json")


@pytest.fixture
def copy(finished, tmp_path):
    return Path(shutil.copytree(finished[0], tmp_path / "copy.clik"))


@pytest.mark.parametrize("command", ["run", "exact"])
def test_the_means_are_those_of_free_fermions_and_are_fitted(command, finished):
    ended = finished[1] if command == "run" else clik("exact", JOB, *SMALL, "--json")
    answer, currents = ended.json, {}
    assert [mean["parameters"] for mean in answer["averages"]] == [{"W": 2, "L": 3}, {"W": 2, "L": 2}]
    for mean in answer["averages"]:
        runs = [run for run in answer["runs"] if run["parameters"]["L"] == mean["parameters"]["L"]]
        exact = np.array([densities(run["parameters"]["h"]) for run in runs])
        found = mean["observables"]["density"]
        assert found["re"] == pytest.approx(exact.mean(0), abs=1e-9)
        assert found["error"] == pytest.approx(exact.std(0, ddof=1) / 3**0.5, abs=1e-7)
        assert mean["derived"]["typical"]["re"] == pytest.approx(np.log(exact[:, -1]).mean())
        assert mean["gap"]["value"] == pytest.approx(np.mean([run["gap"]["value"] for run in runs]))
        assert (mean["samples"], mean["converged"], mean["notes"]) == (3, True, [])
        currents[len(exact[0])] = exact.mean(0)[-1]
    (fit,) = answer["gap_scaling"]
    assert [point["gap"] for point in fit["points"]] == [mean["gap"] for mean in answer["averages"][::-1]]
    (fit,) = answer["observable_scaling"]["current"]
    assert fit["exponent"]["value"] == pytest.approx(np.log(currents[2] / currents[3]) / np.log(1.5))
    assert "mean of 3" in ended.stderr and "current = a / L^α" in ended.stderr


def test_python_opens_it(finished):
    directory, ended = finished
    campaign = open_campaign(directory)
    assert (len(campaign), campaign.converged, campaign.missing) == (6, True, [])
    assert [mean.model_dump(mode="json") for mean in campaign.averages] == ended.json["averages"]
    last = campaign[-1]
    assert last.expect("1 - n[0]") == pytest.approx(densities(last.parameters["h"])[-1], abs=1e-9)
    assert clik_hpc.average(campaign[:3]).gap == campaign.averages[0].gap
    (fit,) = campaign.observable_scaling("current")
    assert clik_hpc.observable_scaling(campaign.averages, "current").exponent == fit.exponent

    data = campaign.to_xarray()
    assert dict(data.density.sizes) == {"W": 1, "L": 2, "sample": 3, "i": 3}
    assert data.gap.sel(W=2, L=2, sample=2) == last.gap.value and data.converged.all()
    np.testing.assert_allclose(
        data.density.sel(W=2, L=2, sample=2), [*densities(last.parameters["h"]), np.nan]
    )
    means = campaign.to_xarray(average=True)
    np.testing.assert_allclose(means.density, data.density.mean("sample"))
    assert (means.samples == 3).all()
    np.testing.assert_allclose(data.typical, np.log(data.current))
    assert data.typical.dtype == float and (data.typical_error < 1e-6).all()

    for call, cause in (
        (lambda: open_campaign(directory / "W=2_L=2_sample=0"), "use open_run"),
        (lambda: open_campaign(directory / "absent"), "holds no campaign"),
        (lambda: clik_hpc.open_run(directory), "use open_campaign"),
        (lambda: campaign.observable_scaling("curent"), "did you mean 'current'"),
        (lambda: clik_hpc.average(campaign), "differ in L"),
        (lambda: clik_hpc.gap_scaling(campaign), "the same L"),
    ):
        with pytest.raises(InputError, match=cause):
            call()


def test_an_unfinished_or_damaged_campaign_opens_and_its_mean_is_not_fitted(copy):
    shutil.rmtree(copy / "W=2_L=3_sample=0")
    os.truncate(copy / "W=2_L=3_sample=1/zarr.json", 5)
    with pytest.warns(RuntimeWarning, match="sample=1: it is left out.* is damaged"):
        campaign = open_campaign(copy)
    assert (len(campaign), [own["sample"] for own in campaign.missing]) == (4, [0, 1])
    data = campaign.to_xarray().sel(W=2, L=3)
    assert np.isnan(data.gap).values.tolist() == (~data.converged).values.tolist() == [True, True, False]
    assert [(mean.samples, mean.converged) for mean in campaign.averages] == [(1, False), (3, True)]
    assert [point.status for point in campaign.gap_scaling()[0].points] == ["fitted", "unconverged"]


def test_more_samples_join_the_mean_but_not_under_a_name_that_has_changed_its_meaning(copy):
    more = ["--set=scan.L=[2]", "--set=scan.sample=[3, 4]", "--set=observables.current=2 * n[L-1]"]
    ended = clik("run", JOB, *SMALL, *more, "--out", copy, "--json")
    mean = ended.json["averages"][0]
    assert (mean["samples"], mean["notes"][0][:32]) == (5, "Only 2 of 5 samples give current")
    doubled = [2 * densities(run["parameters"]["h"])[-1] for run in ended.json["runs"]]
    assert mean["observables"]["current"]["re"] == pytest.approx(np.mean(doubled))
    assert "current, typical meant something else" in ended.stderr


def test_the_report_shows_the_means_and_no_page_for_each_sample(copy, monkeypatch):
    monkeypatch.setattr("clik_hpc.report.export.Figure.savefig", lambda *_, **__: None)  # nine tenths of it
    assert clik("report", copy, "--fit=absent").status == 2
    page = Path(clik("report", copy, "--json").json["report"]).read_text()
    leading = ["Scanned: L", "Scaling of current", "Gap scaling", "Means over the samples<", "Each ensemble"]
    assert sorted(leading, key=page.index) == leading
    assert page.count("<details") == 2
    campaign = open_campaign(copy)
    for name, column, values in (
        ("gap-scaling", "gap", [mean.gap for mean in campaign.averages[::-1]]),
        ("W2-L3-samples-gap", "value", [solution.gap for solution in campaign[:3]]),
    ):
        with (copy / f"report/figures/{name}.csv").open() as file:
            assert [float(row[column]) for row in csv.DictReader(file)] == values


@pytest.mark.parametrize(
    ("setting", "cause"),
    [("analysis.fit=['curent']", "did you mean 'current'"), ("analysis.size_parameter=N", "[scan] lacks")],
)
def test_a_fit_that_cannot_be_made_is_refused_before_the_run(setting, cause):
    ended = clik("check", JOB, "--set", setting)
    assert (ended.status, cause in ended.stderr) == (2, True)


def test_a_ladder_without_rungs_carries_the_current_of_two_chains(in_tmp_path):
    job = write("ladder.toml", (ROOT / "jobs/ladder.toml").read_text())
    ended = clik("exact", job, "--set=scan.L=[2]", "--set=scan.K=[0]", "--json")
    assert ended.json["runs"][0]["observables"]["current"]["re"] == pytest.approx(2 * densities([0, 0])[-1])
    assert "current" in ended.stderr and "averages" not in ended.json
