import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from gridrisk.montecarlo import estimates, sketch
from gridrisk.montecarlo.tally import Tally


@numba.njit
def fill(into, values):
    for value in values:
        sketch.add(into, value)


def distribution(values, levels):
    [into] = sketch.new_sketches(1)
    fill(into, values[values > 0])
    return sketch.distribution(into, values.size, levels, independent=True)


@given(st.integers(0, 2**32))
def test_merged_tallies_equal_one_pass(seed):
    rng = np.random.default_rng(seed)
    values = rng.lognormal(size=(500, 3)) * (rng.random((500, 1)) < 0.3)
    parts = [Tally.of_hits(len(part), part[part[:, 0] > 0], {}) for part in np.split(values, [1, 40, 333])]
    total = parts[0].merged(parts[1]).merged(parts[2]).merged(parts[3])
    assert total.mean == pytest.approx(values.mean(axis=0))
    assert total.covariance_of_mean() == pytest.approx(np.cov(values.T) / 500)


@given(st.integers(0, 2**32))
def test_sketch_is_within_its_stated_accuracy(seed):
    rng = np.random.default_rng(seed)
    values = np.sort(rng.lognormal(3, 2.5, 2000) * (rng.random(2000) < 0.6))
    found = distribution(values, [0.25, 0.5, 0.99])
    assert (found.mean, found.standard_deviation) == pytest.approx((values.mean(), values.std(ddof=1)))
    for point in found.quantiles:
        rank = round(point.level * 2000)
        assert point.quantile.value == pytest.approx(values[rank - 1], rel=0.008)
        assert point.cvar.value == pytest.approx(values[rank:].mean(), rel=0.008)


def test_quantile_and_cvar_intervals_cover():
    rng = np.random.default_rng(0)
    points = [distribution(rng.exponential(size=2000), [0.95]).quantiles[0] for _ in range(600)]
    truth = np.log(20)
    assert (
        0.92
        <= np.mean([each.quantile.ci95_low <= truth <= each.quantile.ci95_high for each in points])
        <= 0.98
    )
    assert (
        0.92 <= np.mean([each.cvar.ci95_low <= truth + 1 <= each.cvar.ci95_high for each in points]) <= 0.98
    )


@pytest.mark.parametrize("count", [0, 3, 100])
def test_proportion_has_wilsons_interval(count):
    estimate = estimates.proportion(count, 100)
    assert (estimate.ci95_low, estimate.ci95_high) == pytest.approx(
        stats.binomtest(count, 100).proportion_ci(method="wilson")
    )
