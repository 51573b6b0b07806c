"""Runs of one seed are compared in pairs, and no comparison says that sampled runs agree."""

import json
import math

import numpy as np
import pytest
from scipy import stats

from gridrisk_client import Result, compare, v1
from gridrisk_client.results.comparison_text import comparison_answer
from tests.support.commands import gridrisk
from tests.support.systems import adequacy_study, composite_study, copy_of, one_bus, unit

WEIGHTED = {"importance_sampling": True}
PLAIN = {"importance_sampling": False}
# How to ask, and the options and samples of the first run and of the second.
PAIRS = {
    "years": (adequacy_study, "sequential", (PLAIN, 1000), (PLAIN, 1000)),
    "years that stop apart": (adequacy_study, "sequential", (PLAIN, 1000), (PLAIN, 1300)),
    "weighted and plain years": (adequacy_study, "sequential", (WEIGHTED, 700), (PLAIN, 2000)),
    "states": (adequacy_study, "sampling", (PLAIN, 5000), (PLAIN, 6000)),
    "years by bus": (composite_study, "sequential", (PLAIN, 1000), (PLAIN, 1000)),
    "states by bus": (composite_study, "sampling", (PLAIN, 4096), (PLAIN, 4096)),
    "weighted states by bus": (composite_study, "sampling", (WEIGHTED, 2048), (WEIGHTED, 2048)),
}


def system(peak_mw):
    return one_bus(peak_mw * np.linspace(0.8, 1, 24), unit("G", 20, 0.1, 4, units=6))


def figure(comparison, name="indices.eue_mwh"):
    return next(each for each in comparison.differences if each.figure == name)


def years(client, peak_mw, **settings):
    return client.evaluate(adequacy_study(system(peak_mw), "sequential", **{"max_samples": 1000, **settings}))


def test_a_real_rise_that_is_less_than_either_runs_noise_is_found(client, tmp_path):
    for load_mw in (95, 96):
        case = one_bus([load_mw] * 8760, unit("G", 10, 0.05, 40, units=13))
        client.evaluate(adequacy_study(case, "sequential", max_samples=1000)).save(
            tmp_path / f"{load_mw}.json"
        )
    text = gridrisk("compare", "95.json", "96.json", cwd=tmp_path).stdout
    assert "The second is 17% higher in expected unserved energy" in text
    printed = json.loads(gridrisk("compare", "95.json", "96.json", "--json", cwd=tmp_path).stdout)
    [row] = [each for each in printed["differences"] if each["figure"] == "indices.eue_mwh"]
    # One more MW is lost in every hour with at most 9 of the 13 units.
    assert row["change_ci95_low"] < 8760 * stats.binom.cdf(9, 13, 0.95) < row["change_ci95_high"]
    assert (printed["differ"], row["is_paired"]) == (True, True)


def test_the_interval_is_that_of_a_paired_t_test():
    rng = np.random.default_rng(1)
    first = rng.gamma(20, size=32)
    second = first + rng.normal(0.3, 1, 32)

    def result(means):
        estimate = {"value": means.mean(), "standard_error": 1, "ci95_low": 0, "ci95_high": 99}
        return Result(
            v1.StudyResult(
                run={"seed": 1, "samples": 3200},
                adequacy={"indices": {"eue_mwh": estimate}},
                sample_groups={"eue_mwh": 100 * means},
            )
        )

    found, test = figure(compare(result(first), result(second))), stats.ttest_rel(second, first)
    assert (found.change_ci95_low, found.change_ci95_high) == pytest.approx(test.confidence_interval())
    assert test.pvalue * (1 - 1e-9) <= found.p_value < 1.1 * test.pvalue


@pytest.mark.parametrize(
    ("study", "method", "samples"),
    [
        (adequacy_study, "sequential", 9000),
        (adequacy_study, "sampling", 600_000),
        (composite_study, "sampling", 140_000),
    ],
)
def test_a_sample_is_in_the_group_of_its_number_in_any_batch(client, study, method, samples):
    always_short = one_bus([110] * 10, unit("G", 100))
    result = client.evaluate(study(always_short, method, options=PLAIN, max_samples=samples + 5))
    sizes = np.bincount(np.arange(samples + 5) % 32)
    assert list(result.message.sample_groups.eue_mwh) == pytest.approx(100 * sizes)
    assert not any("group" in text for each in result.tables.items() for text in map(str, each))


@pytest.mark.long
@pytest.mark.parametrize("pair", PAIRS)
def test_the_paired_interval_covers_the_exact_change(client, pair):
    study, method, *runs = PAIRS[pair]
    peaks_mw, seeds = (95, 97), 40
    exact = [client.evaluate(adequacy_study(system(each))).message.adequacy.indices for each in peaks_mw]
    scores = []
    for seed in range(seeds):
        first, second = (
            client.evaluate(study(system(peak_mw), method, options=options, max_samples=samples, seed=seed))
            for peak_mw, (options, samples) in zip(peaks_mw, runs, strict=True)
        )
        found = figure(compare(first, second))
        assert found.is_paired
        miss = found.second.value - found.first.value - (exact[1].eue_mwh.value - exact[0].eue_mwh.value)
        scores.append(miss / ((found.change_ci95_high - found.change_ci95_low) / 2))
    assert np.sum(np.abs(scores) > 1) <= stats.binom.ppf(0.995, seeds, 0.05)
    # Nor is it much too wide: a right one is about two errors on each side.
    assert np.std(scores) > 0.3


@pytest.mark.slow
def test_noise_between_runs_of_one_seed_is_seldom_called_a_difference(client):
    seeds, alarms, paired = 60, 0, 0
    renamed = system(95)
    renamed.generators[0].name = "H"  # which gives it other draws
    for seed in range(seeds):
        first = years(client, 95, seed=seed, max_samples=200)
        longer = years(client, 95, seed=seed, max_samples=2000)
        other = client.evaluate(adequacy_study(renamed, "sequential", max_samples=200, seed=seed))
        for found in (compare(first, longer), compare(first, other)):
            alarms += found.differ
            paired += figure(found).is_paired
    assert paired == 2 * seeds
    assert alarms <= stats.binom.ppf(0.95, 2 * seeds, 0.05)


def test_runs_that_stop_at_their_own_target_are_paired(client):
    first, second = (
        client.evaluate(adequacy_study(system(each), "sequential", target_coefficient_of_variation=0.005))
        for each in (95, 96.5)
    )
    assert first.message.run.samples != second.message.run.samples
    found = figure(compare(first, second))
    assert (found.is_paired, found.is_significant) == (True, True)
    apart = 1.96 * math.hypot(found.first.standard_error, found.second.standard_error)
    assert (found.change_ci95_high - found.change_ci95_low) / 2 < apart / 2


def test_what_cannot_be_paired_is_never_said_to_agree(client):
    first, second = years(client, 95), years(client, 95.1)
    assert compare(first, second).differ
    earlier = Result(copy_of(second.message))
    earlier.message.ClearField("sample_groups")
    for other, cause, advice in (
        (years(client, 95.1, seed=2), "seeds differ", "the same --seed"),
        (earlier, "earlier release", "the same --seed"),
        (years(client, 95 + 1e-10), "too few of their samples", "More --samples"),
    ):
        found = compare(first, other)
        answer = comparison_answer(found)
        assert not any(each.is_paired for each in found.differences)
        assert answer.startswith("This comparison cannot tell whether they differ: a change in expected")
        assert advice in answer
        assert cause in found.notes[-1]
        assert figure(found).change_ci95_low < 0 < figure(found).change_ci95_high


def test_a_clear_change_is_reported_without_pairing(client):
    answer = comparison_answer(compare(years(client, 110), years(client, 95, seed=2)))
    assert "% lower in expected unserved energy" in answer


def test_only_exact_figures_are_the_same(client):
    first, second = (client.evaluate(adequacy_study(system(each))) for each in (95, 95.001))
    assert comparison_answer(compare(first, first)).endswith("exact figures are the same.")
    assert comparison_answer(compare(first, second)).startswith("The second is 0.0")


def test_one_change_in_every_sample_still_has_an_interval(client):
    first, second = (
        client.evaluate(adequacy_study(one_bus([each] * 10, unit("G", 100)), "sequential", max_samples=500))
        for each in (110, 111)
    )
    found = figure(compare(first, second))
    assert found.is_significant
    assert 9.9 < found.change_ci95_low < 9.99 < 10.01 < found.change_ci95_high < 10.1


def test_one_run_twice_is_called_that(client):
    text = comparison_answer(compare(years(client, 100, seed=1), years(client, 100, seed=1)))
    assert text.startswith("They are the same run")


def test_a_change_that_stands_out_only_alone_is_not_called_hidden(client):
    first = years(client, 100, seed=1)
    second = Result(v1.StudyResult.FromString(first.message.SerializeToString()))
    second.message.run.seed = 2
    eue_mwh = second.message.adequacy.indices.eue_mwh
    rise_mwh = 2.3 * math.sqrt(2) * eue_mwh.standard_error
    for name in ("value", "ci95_low", "ci95_high"):
        setattr(eue_mwh, name, getattr(eue_mwh, name) + rise_mwh)
    text = comparison_answer(compare(first, second))
    assert text.startswith("This comparison cannot tell whether they differ: they suggest a change in")
