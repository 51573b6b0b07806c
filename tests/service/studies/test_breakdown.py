"""Indices by period and by area."""

import numpy as np
import pandas as pd
import pytest

from gridrisk import v1
from gridrisk_client import InvalidStudyError
from tests.support.checks import assert_agrees
from tests.support.systems import ask, built_in, unit

SEASONS = [{"name": "winter", "months": [12, 1]}, {"name": "spring", "months": [3]}]
TIMES = pd.date_range("2021-12-20 05:00", periods=300, freq="3h")
LOADS = np.random.default_rng(1).uniform(20, 50, (2, 2, TIMES.size))  # by weather year, area and step
CHANCES = np.array([0.25, 0.75])
METHODS = {
    "exact": ("adequacy", {}, None),
    "sampling": ("adequacy", {"sampling": {}}, 400_000),
    "tilted": ("adequacy", {"sampling": {"importance_sampling": True}}, 100_000),
    "sequential": ("adequacy", {"sequential": {}}, 4000),
    "weighted": ("adequacy", {"sequential": {"importance_sampling": True}}, 4000),
    "zones": ("composite", {}, 100_000),
    "zones in order": ("composite", {"sequential": {}}, 4000),
}


def two_areas():
    return v1.System(
        horizon={"start_time": TIMES[0].isoformat(), "step_minutes": 180},
        weather_years=[
            {"name": name, "probability": chance}
            for name, chance in zip(("mild", "cold"), CHANCES, strict=True)
        ],
        buses=[{"name": name, "area": name, "load_mw": 1, "profile": name} for name in ("east", "west")],
        generators=[unit("coal", 40, 0.1, 9, bus="east", units=3)],
        branches=[{"name": "tie", "from_bus": "east", "to_bus": "west"}],
        profiles=[
            {"name": area, "weather_year": year, "values": LOADS[y, a]}
            for y, year in enumerate(("mild", "cold"))
            for a, area in enumerate(("east", "west"))
        ],
    )


@pytest.mark.parametrize("method", METHODS)
def test_each_part_is_the_binomial_sum_over_its_steps(client, method):
    kind, request, samples = METHODS[method]
    result = ask(
        client, kind, two_areas(), samples and {"seed": 2, "max_samples": samples}, seasons=SEASONS, **request
    )
    short_mw = np.maximum(LOADS.sum(axis=1)[..., np.newaxis] - 40 * np.arange(4), 0)
    running = np.array([0.001, 0.027, 0.243, 0.729])
    hours, energy_mwh = 3 * (short_mw > 0) @ running, 3 * short_mw @ running
    by_time, weights = result.by_time, CHANCES[:, np.newaxis]
    expected = {
        "months": {
            name: weights * (TIMES.month == month) for name, month in (("January", 1), ("December", 12))
        },
        "seasons": {"winter": weights + 0 * hours},
        "hours_of_day": {f"{hour:02}:00": weights * (TIMES.hour == hour) for hour in range(2, 24, 3)},
        "weather_years": {"mild": [[1], [0]] + 0 * hours, "cold": [[0], [1]] + 0 * hours},
    }
    for field, parts in expected.items():
        assert [each.name for each in getattr(by_time, field)] == list(parts)
        for found, part in zip(getattr(by_time, field), parts.values(), strict=True):
            assert_agrees(found.indices.lolh, (hours * part).sum())
            assert_agrees(found.indices.lolp, (hours * part).sum() / (3 * part.sum()))
            assert_agrees(found.indices.eue_mwh, (energy_mwh * part).sum())
    for at, area in enumerate(result.areas):
        assert_agrees(area.indices.eue_mwh, (weights * energy_mwh * LOADS[:, at] / LOADS.sum(axis=1)).sum())
    assert [each.name for each in result.areas] == ["east", "west"]
    for field, total in result.indices.ListFields():
        if field.name in ("lolh", "eue_mwh", "lole_days", "event_days") or (field.name == "lolf" and samples):
            assert sum(getattr(each.indices, field.name).value for each in by_time.months) == pytest.approx(
                total.value
            )
    grid = np.reshape(by_time.month_by_hour.eue_mwh, (12, 24))
    assert grid.sum(axis=1)[[0, 11]] == pytest.approx([each.indices.eue_mwh.value for each in by_time.months])
    assert grid.sum(axis=0)[2::3] == pytest.approx(
        [each.indices.eue_mwh.value for each in by_time.hours_of_day]
    )


@pytest.mark.long
def test_intervals_of_periods_cover_at_their_stated_rate(client):
    exact, covered = ask(client, "adequacy", two_areas(), seasons=SEASONS), []
    for seed in range(150):
        found = ask(
            client,
            "adequacy",
            two_areas(),
            {"seed": seed, "max_samples": 200},
            seasons=SEASONS,
            sequential={},
        )
        for field in ("months", "hours_of_day", "weather_years"):
            for one, truth in zip(getattr(found.by_time, field), getattr(exact.by_time, field), strict=True):
                covered.append(
                    one.indices.eue_mwh.ci95_low
                    <= truth.indices.eue_mwh.value
                    <= one.indices.eue_mwh.ci95_high
                )
    assert 0.92 <= np.mean(covered) <= 0.98


@pytest.mark.parametrize(
    ("seasons", "cause"),
    [
        ([{"name": "a", "months": [13]}], r"months\[0\] is 13"),
        ([{"name": "a"}], "no months"),
        ([{"name": "a", "months": [1]}, {"name": "b", "months": [1, 2]}], "month 1 is in another season"),
    ],
)
def test_bad_seasons(client, seasons, cause):
    with pytest.raises(InvalidStudyError, match=cause):
        ask(client, "adequacy", built_in("rbts"), seasons=seasons)
