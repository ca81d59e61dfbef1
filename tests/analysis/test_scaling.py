import numpy as np
import pytest
from support.results import made_up

from clik_hpc._errors import InputError
from clik_hpc.analysis.ratios import mpemba_ratios
from clik_hpc.analysis.scaling import gap_scaling


def point(size, gap, error=1e-4, converged=True, **others):
    return made_up(gap, error, converged=converged, parameters={"L": size, "N": size // 2, **others})


def test_each_combination_gets_its_own_power_law():
    results = [point(L, 3 * L ** -(1 + U), U=U) for L in (16, 8, 12) for U in (0.0, 0.5)]
    fits = gap_scaling(results, scanned=["L", "U"])
    assert [fit.parameters for fit in fits] == [{"U": 0.0}, {"U": 0.5}]
    for fit, exponent in zip(fits, (1, 1.5), strict=True):
        assert fit.exponent.value == pytest.approx(exponent)
        assert fit.prefactor.value == pytest.approx(3)
        assert [local.sizes for local in fit.local_exponents] == [(8, 12), (12, 16)]
        assert [local.exponent.value for local in fit.local_exponents] == pytest.approx([exponent] * 2)


def test_weights_and_error_agree_with_polyfit():
    sizes, errors = np.array([8, 12, 16, 24]), np.array([1e-3, 4e-3, 5e-4, 2e-3])
    gaps = 2 / sizes**1.5 + errors * [0.3, -0.5, 0.2, 0.4]
    (fit,) = gap_scaling(list(map(point, sizes.tolist(), gaps, errors)), scanned=["L"])
    (slope, _), covariance = np.polyfit(np.log(sizes), np.log(gaps), 1, w=gaps / errors, cov="unscaled")
    assert (fit.exponent.value, fit.exponent.error) == pytest.approx((-slope, covariance[0, 0] ** 0.5))


def test_error_covers_the_true_exponent():
    random, sizes = np.random.default_rng(0), [8, 12, 16, 24, 32]
    covered = 0
    for _ in range(200):
        results = [point(L, (1 + 0.01 * random.normal()) / L**2, 0.01 / L**2) for L in sizes]
        (fit,) = gap_scaling(results, scanned=["L"])
        covered += abs(fit.exponent.value - 2) < fit.exponent.error
    assert 120 < covered < 170


def test_exact_gaps_of_the_papers_model_are_not_one_power_law():
    gaps = {6: 0.967935, 8: 0.596615, 10: 0.40460, 12: 0.29301}
    (fit,) = gap_scaling([point(L, gap, 0) for L, gap in gaps.items()], scanned=["L"])
    assert [round(local.exponent.value, 2) for local in fit.local_exponents] == [1.68, 1.74, 1.77]
    assert 0.005 < fit.exponent.error < 0.05
    assert "do not follow one power law" in fit.note and (fit.power_law, fit.trend) == (False, "rising")


def test_where_no_power_fits_the_most_accurate_gaps_do_not_take_the_weight():
    sizes = np.array([6, 8, 10, 12, 16])
    gaps = 1 - np.cos(np.pi / (sizes + 1))
    (fit,) = gap_scaling(
        list(map(point, sizes.tolist(), gaps, gaps * [0, 0, 1e-4, 3e-4, 3e-4])), scanned=["L"]
    )
    assert fit.exponent.value == pytest.approx(-np.polyfit(np.log(sizes), np.log(gaps), 1)[0], abs=1e-3)
    for local in fit.local_exponents:
        assert abs(local.exponent - fit.exponent) <= fit.exponent.error + local.exponent.error + 1e-12


@pytest.mark.parametrize(
    ("exponents", "error", "trend"),
    [
        ([1.5, 1.5, 1.5], 0, "level"),
        ([1.5, 1.51, 1.49], 1e-2, "level"),
        ([1.5, 1.49, 1.48, 1.47], 3e-3, "falling"),
        ([1.5, 1.7, 1.6, 1.2], 1e-3, "rising, then falling"),
        ([1.5, 1.7, 1.5, 1.7], 1e-3, "irregular"),
    ],
)
def test_the_trend_counts_only_changes_beyond_the_errors(exponents, error, trend):
    gaps = 2.0 ** -np.cumsum([0, *exponents])
    (fit,) = gap_scaling([point(2**k, gap, error * gap) for k, gap in enumerate(gaps)], scanned=["L"])
    assert fit.trend == trend and fit.power_law == (trend == "level")


def test_unsound_points_are_listed_and_left_out():
    results = [point(4, 9.0), point(8, 1 / 8), point(12, 7.0, converged=False), point(16, 1 / 16)]
    results += [point(20, None), point(22, 1e-9)]
    (fit,) = gap_scaling(results, scanned=["L"], sizes=[8, 12, 16, 24], missing=[{"L": 24}])
    statuses = ["not chosen", "fitted", "unconverged", "fitted", "no gap", "no gap", "missing"]
    assert [p.status for p in fit.points] == statuses
    assert fit.exponent.value == pytest.approx(1)
    assert [local.sizes for local in fit.local_exponents] == [(4, 8), (8, 16)]


def test_no_fit_without_two_sizes():
    assert gap_scaling([point(8, 1.0, U=0), point(8, 2.0, U=1)], scanned=["U"]) == []
    (fit,) = gap_scaling([point(8, 1.0)], scanned=["L"])
    assert fit.exponent is None


def test_a_size_that_is_not_there_is_refused():
    with pytest.raises(InputError, match="L = 9, but the campaign has L = 8, 12"):
        gap_scaling([point(8, 1.0), point(12, 0.5)], scanned=["L"], sizes=[8, 9])


def test_ratio_errors_cover_the_worst_case():
    ratios = mpemba_ratios(made_up(0.5, 0.01, faster=(1.0, 2.0)), 3).ratios
    assert [ratio.value for ratio in ratios] == [2, 4]
    assert ratios[0].value + ratios[0].error == pytest.approx(1.01 / 0.49)


@pytest.mark.parametrize("result", [made_up(0.5), made_up(1e-5, 1e-3, faster=(1.0,))])
def test_ratios_need_two_modes_and_a_gap(result):
    with pytest.raises(InputError, match="Mpemba ratios need"):
        mpemba_ratios(result, 2)
