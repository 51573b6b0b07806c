"""A weather year's figure is the mean of its own samples, and no index passes its bound."""

import numpy as np
import pytest

from gridrisk import v1
from gridrisk.montecarlo import estimates
from tests.support.systems import adequacy, composite, one_bus, unit

WEIGHTED = {"importance_sampling": True}
METHODS = {
    "years": ("adequacy", "sequential", {}),
    "weighted years": ("adequacy", "sequential", WEIGHTED),
    "states": ("adequacy", "sampling", {}),
    "weighted states": ("adequacy", "sampling", WEIGHTED),
    "years by bus": ("composite", "sequential", {}),
    "weighted years by bus": ("composite", "sequential", WEIGHTED),
    "states by bus": ("composite", "sampling", {"importance_sampling": False}),
    "weighted states by bus": ("composite", "sampling", WEIGHTED),
}


def run(client, method, system, **settings):
    study, name, options = METHODS[method]
    return {"adequacy": adequacy, "composite": composite}[study](
        client, system, name, options=options, **settings
    )


def with_years(loads_mw, *generators, probabilities=None, **fields):
    names = [str(1991 + at) for at in range(len(loads_mw))]
    years = [
        {"name": name, "probability": probabilities and probabilities[at]} for at, name in enumerate(names)
    ]
    return one_bus(dict(zip(names, loads_mw, strict=True)), *generators, weather_years=years, **fields)


@pytest.mark.parametrize("method", [each for each in METHODS if not each.startswith("weighted states")])
def test_a_year_that_is_always_the_same_has_exactly_its_own_loss(client, method):
    loads_mw = [[110] * 10, [110] * 10, [130] * 10, [90] * 10]
    system = with_years(loads_mw, unit("G", 100), probabilities=[0.1, 0.5, 0.15, 0.25])
    years = run(client, method, system, max_samples=500).by_time.weather_years
    assert [each.indices.eue_mwh.value for each in years] == pytest.approx([100, 100, 300, 0], rel=1e-12)
    assert [each.indices.lolp.value for each in years] == pytest.approx([1, 1, 1, 0], rel=1e-12)


@pytest.mark.parametrize("method", ["years", "states", "years by bus", "states by bus"])
def test_a_year_that_no_sample_drew_has_no_figure(client, method):
    system = with_years([[101 + at] * 10 for at in range(12)], unit("G", 100))
    years = run(client, method, system, max_samples=5).by_time.weather_years
    assert 1 <= len(years) <= 5
    for each in years:
        assert each.indices.eue_mwh.value == pytest.approx(10 * (int(each.name) - 1990))


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_the_years_errors_are_those_seen_against_convolution(client, method):
    shape = np.linspace(0.8, 1, 12)
    system = with_years(
        [peak_mw * shape for peak_mw in (85, 95, 105)],
        unit("G", 20, 0.1, 4, units=6),
        probabilities=[0.6, 0.3, 0.1],
        load_uncertainty={"standard_deviation_fraction": 0.03},
    )
    exact = [each.indices.eue_mwh.value for each in adequacy(client, system).by_time.weather_years]
    scores = []
    for seed in range(20):
        years = run(client, method, system, max_samples=4096, seed=seed).by_time.weather_years
        found = [each.indices.eue_mwh for each in years]
        scores.append(
            [(one.value - true) / one.standard_error for one, true in zip(found, exact, strict=True)]
        )
    assert np.abs(np.mean(scores, axis=0)).max() < 3.5 / np.sqrt(20)
    assert 0.7 < np.std(scores) < 1.3


@pytest.mark.parametrize("method", METHODS)
def test_no_index_passes_its_bound_where_load_is_always_lost(client, method):
    # Two days, of which the second is in February.
    system = with_years(
        [np.linspace(101, 140, 48), np.linspace(150, 101, 48)],
        unit("G", 25, 0.1, 4, units=4),
        horizon={"steps": 48, "start_time": "2021-01-31T00:00"},
    )
    for seed in range(4):
        result = run(client, method, system, max_samples=300, seed=seed)
        by_time = result.by_time
        periods = [(result.indices, 48)]
        periods += [(each.indices, 48) for each in by_time.weather_years]
        periods += [(each.indices, 24) for each in by_time.months]
        periods += [(each.indices, 2) for each in by_time.hours_of_day]
        for indices, hours in periods:
            bounds = {"lolp": 1, "lolh": hours, "lole_days": hours / 24, "event_days": hours / 24}
            for name, most in bounds.items():
                found = getattr(indices, name)
                assert found.ci95_low <= found.value <= found.ci95_high <= most
            assert indices.lolh.ci95_low < indices.lolh.ci95_high
        assert max(by_time.month_by_hour.lolh) <= 1


def test_an_estimate_that_is_cut_back_keeps_an_interval():
    indices = v1.Indices(lolh={"value": 30, "standard_error": 1.5, "ci95_low": 27, "ci95_high": 33})
    estimates.keep_within(indices, 24, 1)
    assert (indices.lolh.ci95_low, indices.lolh.value, indices.lolh.ci95_high) == (
        pytest.approx(21.6),
        24,
        24,
    )
    assert [field.name for field, _ in indices.ListFields()] == ["lolh"]
