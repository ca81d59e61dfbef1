"""Means over samples, fits of observables and the dataset, on made-up results."""

import numpy as np
import pytest
from support.results import made_up

from clik_hpc._api.dataset import as_dataset
from clik_hpc._result import Curve, Evolved, Observable
from clik_hpc.analysis.averages import average
from clik_hpc.analysis.scaling import observable_scaling
from clik_hpc.analysis.scan import Scan
from clik_hpc.job.load import Job


def array(values, error=1e-3, kind=Observable, **fields):
    values = np.array(values)
    parts = {"re": values.real, "im": values.imag, "error": np.full(values.shape, error)}
    own = {name: part.tolist() for name, part in parts.items()}
    return kind(**own, converged=True, hermitian=not np.iscomplexobj(values), **fields)


def test_the_error_of_a_mean_is_one_standard_deviation_and_a_shared_bias_does_not_average_out():
    random = np.random.default_rng(0)
    means = [average([made_up(gap, 0) for gap in random.normal(5, 1, 20)], {}).gap for _ in range(200)]
    assert np.mean([abs(mean - 5) < mean.error for mean in means]) == pytest.approx(0.67, abs=0.07)
    assert average([made_up(1.1, 0.1)] * 100, {}).gap.error == pytest.approx(0.1)


def test_an_unconverged_sample_counts_and_spoils_the_flag():
    samples = [made_up(1, derived={"d": array(1j)}), made_up(3, converged=False, derived={"d": array(3j)})]
    mean = average(samples, {})
    assert (mean.gap.value, mean.converged, mean.derived["d"].converged) == (2, False, False)
    assert (complex(mean.derived["d"]), mean.derived["d"].error) == pytest.approx((2j, 1.001))


def test_a_whole_number_and_its_float_are_one_ensemble():
    results = [made_up(parameters={"W": W, "sample": k}) for k, W in enumerate((2, 2.0))]
    (mean,) = Scan([(result.parameters, result) for result in results], ["W", "sample"]).averages
    assert mean.samples == 2


def fit(values, error=1e-9):
    results = [made_up(parameters={"L": L}, observables={"j": array(v, error)}) for L, v in values.items()]
    return observable_scaling(results, "j", scanned=["L"])[0]


def test_an_observable_is_fitted_with_its_sign_over_its_entries_or_by_its_modulus():
    current = fit({L: [-3 / L**0.5] * (L - 1) for L in (4, 8, 16)})
    assert (current.exponent, current.prefactor) == pytest.approx((0.5, -3))
    assert (current.fitted, current.power_law, current.trend) == ("mean of j", True, "level")
    assert all(local.exponent.error > 0 for local in current.local_exponents)
    turning = fit({L: np.exp(1j * L) / L for L in (4, 8, 16)})
    assert (turning.fitted, turning.exponent) == ("|j|", pytest.approx(1))


@pytest.mark.parametrize(
    ("values", "note"),
    [
        ({4: 1.0, 8: -1.0}, "change their sign"),
        ({4: 1e-10, 8: 1e-11}, "Zero"),
        ({100: 1, 101: 1e-8}, "steeply"),
    ],
)
def test_what_no_power_describes_is_not_fitted(values, note):
    found = fit(values)
    assert found.exponent is None and note in found.note


def test_names_that_clash_and_entries_that_differ_keep_their_values_in_a_dataset():
    def result(L):
        sites, bonds = ({"axes": ["i"], "indices": [[i] for i in range(first, L)]} for first in (0, 1))
        pairs = {"axes": ["i", "j"], "indices": [[i, j] for i in range(L) for j in range(L)]}
        observables = {
            "z": array(np.arange(L), **sites),
            "j": array(np.arange(1, L) * 1j, **bonds),
            "C": array(np.eye(L), **pairs),
            "gap": array(7),
            "z_error": array(8),
        }
        curve = array([np.arange(L), -np.arange(L)], kind=Curve, along="time", points=[0, L / 2], **sites)
        evolution = Evolved(times=curve.points, observables={"z": curve}, converged_until=None)
        return made_up(observables=observables, derived={"L": array(9)}, evolution=evolution)

    points = [({"L": L, "h": [1, "2j"]}, result(L)) for L in (3, 2)]
    data = as_dataset(points, ["L", "h"], averaged=False).isel(h=0)
    assert (data.z.dims, data.j.dims, data.C.dims) == (("L", "i"), ("L", "j_i"), ("L", "i", "C_j"))
    np.testing.assert_array_equal(data.j.sel(j_i=2), [np.nan, 2j])
    np.testing.assert_array_equal(data.C.sel(L=3), np.eye(3))
    np.testing.assert_array_equal(data.evolution_z.sel(time=1.5, i=1), [np.nan, -1])
    names = ("gap", "observable_gap", "z_error", "observable_z_error", "observable_L")
    assert [data[name].max().item() for name in names] == [0.5, 7, 1e-3, 8, 9]
    assert average([result(2)] * 2, {}).curves["evolution.observables.z"].points == [0, 1]


def test_a_definition_holds_what_it_reads_and_nothing_else():
    job = """
    parameters = {q = 1, k = "2 * q", other = 1}
    model = {sites = "spin-1/2", length = 1, jumps = "Sm[0]"}
    observables = {x = "k * X[0]", z = "Z[0]"}
    """

    def changed(setting):
        before, after = (Job(job, own).definitions() for own in ([], [setting]))
        return [name for name in before if before[name] != after[name]]

    assert [changed(f"parameters.{own}") for own in ("q=2", "q=1.0", "other=2")] == [["x"], [], []]
