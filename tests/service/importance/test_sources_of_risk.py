"""A second source of risk, beside one that converges quickly, is not missed."""

import math
from contextlib import closing

import numpy as np
import pytest
from scipy.special import gammaincc

from gridrisk import v1
from gridrisk.importance.survey import Survey
from tests.coverage.studies import SEQUENTIAL, outcomes
from tests.support.checks import assert_agrees
from tests.support.mixed_risk import exact_risk, mixed_case
from tests.support.studies import answer
from tests.support.systems import adequacy, adequacy_study, ask, built_in, composite, one_bus, replay, unit

WEIGHTED = {"importance_sampling": True}
HOURS = np.arange(120)
IS_EVENING = (HOURS >= 16) & (HOURS < 20)


def town(load_mw, **fields):
    return one_bus(load_mw, unit("gas", 50, 0.03, 30, units=6), unit("oil", 30, 0.05, 20, units=4), **fields)


def pipeline(rate, **outage):
    outage = {"forced_outage_rate": rate, "mttr_hours": 24, **outage}
    return v1.CommonCause(name="pipeline", outage=outage, members=[{"generator": "gas"}])


def gas_cut():
    cold = 1.0 * ((HOURS >= 60) & (HOURS < 108))
    cause = pipeline(3e-5, rate_profile="cold")
    return town(np.where(IS_EVENING, 300, 200), profiles={"cold": cold}, common_causes=[cause])


def drained_store():
    years = {str(1991 + at): np.where(IS_EVENING, 600, 250) for at in range(29)}
    store = v1.Store(
        name="store", bus="bus", power_mw=300, charge_power_mw=10, energy_mwh=6000, initial_fraction=1
    )
    years["1990"] = np.where(HOURS < 24, 250, 400)
    return town(years, storage=[store], weather_years=[{"name": name} for name in years])


def test_a_winter_common_cause_in_states_of_rts_79(client):
    """The exact figure is two convolutions, with and without the coal units."""
    system = built_in("rts79")
    system.peak_load_mw = 2483
    coal = [each.name for each in system.generators if each.technology == "coal"]
    cold = np.isin(np.arange(1, 8737), range(169, 505))

    def shortfall_mw():
        return np.array(adequacy(client, system, step_risk=True).step_risk.expected_shortfall_mw)

    usual_mw, frozen = shortfall_mw(), v1.System()
    frozen.CopyFrom(system)
    for each in system.generators:
        each.capacity_mw *= each.name not in coal
    exact_mwh = usual_mw.sum() + 0.002 * cold @ (shortfall_mw() - usual_mw)
    assert exact_mwh == pytest.approx(92.6, abs=0.05)

    frozen.profiles.add(name="cold", values=1.0 * cold)
    outage = {"forced_outage_rate": 0.002, "mttr_hours": 24, "rate_profile": "cold"}
    frozen.common_causes.add(name="freeze", outage=outage, members=[{"generator": name} for name in coal])
    for seed in (1, 2, 3):
        result = composite(client, frozen, seed=seed)
        assert_agrees(result.causes.generation.eue_mwh, exact_mwh)
        assert not result.importance_sampling.sampled_plainly


@pytest.mark.parametrize(("system", "exact_mwh"), [(gas_cut, 0.319), (drained_store, 0.276)])
@pytest.mark.parametrize("seed", [1, 2])
def test_weighted_years(client, system, exact_mwh, seed):
    result = client.evaluate(adequacy_study(system(), "sequential", options=WEIGHTED, seed=seed)).message
    assert result.run.converged
    assert not result.adequacy.importance_sampling.sampled_plainly
    assert_agrees(result.adequacy.indices.eue_mwh, exact_mwh)


def test_a_store_that_runs_down_in_a_drought_is_not_rated_as_firm(client):
    result = ask(client, "accreditation", drained_store(), {"seed": 1}, **WEIGHTED)
    [store] = [each for each in result.resources if each.name == "store"]
    assert store.rating.value == pytest.approx(0.66, abs=0.005 + 3 * store.rating.standard_error)


@pytest.mark.parametrize("shape", [0.7, 1, 3])
def test_a_very_rare_outage_that_must_outlast_a_store(client, shape):
    """A step is lost if the outage is 20 hours old, and the ages of a Weibull stay have a gamma tail."""
    store = v1.Store(name="store", bus="bus", power_mw=100, energy_mwh=2000, initial_fraction=1)
    cause = pipeline(1e-9, repair_shape=shape)
    system = one_bus([100] * 120, unit("gas", 200), storage=[store], common_causes=[cause])
    older = gammaincc(1 / shape, (20 * math.gamma(1 + 1 / shape) / 24) ** shape)
    lolh = adequacy(client, system, "sequential", options=WEIGHTED).indices.lolh
    assert lolh.coefficient_of_variation <= 0.02
    assert_agrees(lolh, 1e-9 * 100 * older)


@pytest.mark.parametrize(
    ("method", "options"),
    [("sampling", {}), ("sampling", {"quasi_sequential": True}), ("sequential", WEIGHTED)],
)
def test_two_rare_lines_that_can_fail_in_any_of_many_hours(client, method, options):
    """An island has 20 MW, and the town is short only when its one unit is out at its peak."""
    storms = {"calm": np.full(1500, 0.5), "wild": np.tile([0.0, 1.0, 5.0], 500).repeat(10)[:1500]}
    load_mw = np.where(np.arange(1500) == 700, 150, 50)
    system = one_bus(
        load_mw,
        unit("firm", 100),
        unit("peaker", 100, 1e-4, 10),
        profiles={"storms": storms},
        weather_years=[{"name": "calm", "probability": 0.75}, {"name": "wild", "probability": 0.25}],
    )
    system.buses.add(name="island", load_mw=20)
    for name in ("north", "south"):
        outage = {"forced_outage_rate": 2e-4, "mttr_hours": 12, "rate_profile": "storms"}
        system.branches.add(name=name, from_bus="bus", to_bus="island", rating_mw=50, outage=outage)
    result = composite(client, system, method, options, target_coefficient_of_variation=0.03)
    by_year = {name: 70e-4 + 20 * ((2e-4 * each) ** 2).sum() for name, each in storms.items()}
    assert not result.importance_sampling.sampled_plainly
    assert_agrees(result.indices.eue_mwh, 0.75 * by_year["calm"] + 0.25 * by_year["wild"])
    for each in result.by_time.weather_years:
        assert_agrees(each.indices.eue_mwh, by_year[each.name])


def test_a_proposal_that_has_no_room_for_the_risk_is_not_used(client, monkeypatch):
    monkeypatch.setattr("gridrisk.importance.mixing._MOST_WORK", 50)
    result = adequacy(client, built_in("rbts"), "sampling", options=WEIGHTED, max_samples=500_000)
    assert result.importance_sampling.sampled_plainly
    assert_agrees(result.indices.lolh, 1.09156)


def test_an_outlook_with_nothing_left_to_chance_does_not_wait_for_a_loss(client):
    lake = v1.Reservoir(name="lake", bus="bus", power_mw=50, energy_mwh=1000, initial_fraction=0.5)
    system = one_bus([120, 120], unit("firm", 100, 0), reservoirs=[lake])
    result = client.evaluate(v1.Study(system=system, outlook={})).message
    assert result.run.converged
    assert [each.lolp.ci95_high for each in result.outlook.steps] == [0, 0]


def test_a_plain_run_does_not_stop_before_it_could_have_met_a_rare_cause(client):
    """Its evenings alone would give 2% within a batch, and leave out a fifth of the risk."""
    load_mw = np.where(IS_EVENING, 430, 400)
    firm = [unit("gas", 300), unit("oil", 120)]
    system = one_bus(load_mw, *firm, common_causes=[pipeline(3e-4)])
    exact_mwh = 40 + 3e-4 * (load_mw - 120).sum() - 3e-4 * 40
    short = client.evaluate(adequacy_study(system, "sequential", max_samples=100)).message
    assert short.adequacy.indices.eue_mwh.value == pytest.approx(40)
    assert short.adequacy.indices.eue_mwh.ci95_high > exact_mwh
    assert not short.run.converged
    assert_agrees(adequacy(client, system, "sequential").indices.eue_mwh, exact_mwh)


@pytest.fixture
def blind(monkeypatch):
    """Proposals that force nothing out."""
    monkeypatch.setattr(Survey, "_find_variants", lambda *_: None)
    monkeypatch.setattr("gridrisk.importance.mixing._STRATA_SHARE", 0)


@pytest.mark.usefixtures("blind")
@pytest.mark.parametrize("method", ["sampling", "sequential"])
def test_a_run_below_the_exact_risk_of_generation_starts_again_plainly(client, method):
    study = adequacy_study(gas_cut(), method, options=WEIGHTED, target_coefficient_of_variation=0.05)
    result = client.evaluate(study).message
    assert result.adequacy.importance_sampling.sampled_plainly
    assert any("started again with plain samples" in each.description for each in result.warnings)
    assert_agrees(result.adequacy.indices.eue_mwh, 0.319)


def often_cut_off():
    system = town(np.where(IS_EVENING, 300, 200))
    system.buses.add(name="island", load_mw=20)
    outage = {"forced_outage_rate": 1e-3, "mttr_hours": 24}
    system.branches.add(name="cable", from_bus="bus", to_bus="island", rating_mw=50, outage=outage)
    settings = {"seed": 1, "target_coefficient_of_variation": 0.05, "progress_interval_seconds": 0.01}
    return v1.Study(system=system, settings=settings, composite={"sequential": WEIGHTED})


@pytest.mark.usefixtures("blind")
def test_a_run_whose_plain_share_finds_much_starts_again_and_resumes_plainly(client):
    study = often_cut_off()
    study.settings.target_coefficient_of_variation = 0.03
    whole = client.evaluate(study)
    assert whole.message.composite.importance_sampling.sampled_plainly
    with closing(client.stream(study)) as updates:
        token = next(each.resume_token for each in updates if each.samples > whole.message.run.samples / 3)
    assert answer(client.evaluate(study, resume_token=token)) == answer(whole)

    [worst, *_] = whole.message.composite.worst_events
    year = replay(client, study.system, sample=worst.sample)
    assert worst.unserved_mwh in [each.unserved_mwh for each in year.events]


@pytest.mark.long
def test_intervals_cover_the_exact_risk_of_generated_systems(client):
    """`make coverage` runs many more, and holds each study to the same share."""
    found = [*outcomes(client, range(5)), *outcomes(client, range(5, 20), "weighted|plain|well|reserve")]
    assert len({each.study for each in found}) == 14
    assert [str(each) for each in found if each.errors_out > 5] == []
    # A portfolio's check on fresh years fails by chance about one time in ten.
    assert all(each.result.run.converged for each in found if each.study != "portfolio")
    assert np.mean([each.is_covered for each in found]) >= 0.92


@pytest.mark.slow
@pytest.mark.parametrize("case", [13, 34, 54])
def test_a_portfolio_allows_for_rare_events_and_for_a_jump_in_its_price(client, case):
    [found] = outcomes(client, [case], "portfolio")
    assert found.is_covered, found


def test_a_search_goes_on_until_its_index_is_known(client):
    """The peak meets its target in 4,096 years, but those hold none of the drought's worst."""
    case = mixed_case(342)
    request = {"standard": {"eue_mwh": exact_risk(case).indices["eue_mwh"]}, "method": SEQUENTIAL}
    settings = {"seed": 34204, "target_coefficient_of_variation": 0.01}
    study = v1.Study(system=case.system(), settings=settings, reserve_margin=request)
    result = client.evaluate(study).message
    assert result.run.converged
    assert_agrees(result.reserve_margin.adequate_peak_load_mw, case.evening_mw)

    study.settings.max_samples = 4096
    cut_short = client.evaluate(study).message
    assert not cut_short.run.converged
    assert "the index's own coefficient of variation is" in cut_short.warnings[0].description


def test_a_plain_run_that_is_unlucky_in_its_few_dozen_droughts(client):
    assert [str(each) for each in outcomes(client, [6], "plain accreditation") if each.errors_out > 5] == []


def test_an_outlook_goes_on_while_a_rough_step_could_be_the_riskiest(client):
    """A common cause's hours converge at once, but a store that runs down makes the last hour riskier."""
    for found in outcomes(client, [237], "weighted outlook"):
        assert found.result.outlook.riskiest_step == 47
        assert found.errors_out < 5


def test_a_kink_just_outside_a_peaks_interval_widens_it(client):
    """These years are four errors low, and 5 MW above the true peak the risk starts to rise steeply."""
    [found] = outcomes(client, [345], "reserve margin")
    assert found.errors_out < 5
