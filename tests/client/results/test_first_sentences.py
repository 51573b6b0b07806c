"""A first sentence says all that could change its answer, and nothing that could not."""

import re
from html import escape

import numpy as np
import pytest

from gridrisk import v1
from gridrisk_client import Result, read_result, write_report
from tests.support.commands import gridrisk, write_folder
from tests.support.systems import adequacy_study, composite, one_bus, site, unit, wind_system

EVENING_PEAK = [50] * 17 + [100] + [50] * 6
YEARS = {"seed": 1, "max_samples": 200}
STANDARD = {"standard": {"lolh": 5}}
# The studies that take all buses as one, and go by convolution.
EXACT = {
    "adequacy": {},
    "well_being": {},
    "accreditation": {"method": "PLANNING_METHOD_EXACT"},
    "capacity_value": {"resources": ["small"], **STANDARD},
    "reserve_margin": STANDARD,
    "expansion": {"candidate": "small", "peak_loads_mw": [120], **STANDARD},
    "node_credits": {"resources": ["small"], "peak_days": 1, **STANDARD},
    "penetration_sweep": {"resources": ["small"], "penetrations": [0.1, 0.2]},
    "maintenance": {"tasks": [{"resource": "small", "weeks": 1}]},
}
CANDIDATES = [{"name": "new", "bus": "bus", "cost_per_mw_year": 1, "max_mw": 200}]
OTHERS = {
    "composite": {},
    "markov": {"power_flow": "POWER_FLOW_MODEL_BALANCE", "chain": "MARKOV_CHAIN_CHRONOLOGICAL"},
    "replay": {"sample": 1},
    "portfolio": {"candidates": CANDIDATES, "eue_mwh": 50, "network": False},
    "outlook": {},
}


def two_weeks(rate=0.02, **fields):
    units = unit("large", 40, rate, rate and 10, units=2, **fields), unit("small", 15, rate, rate and 10)
    return one_bus(EVENING_PEAK * 14, *units)


def with_line(system, **fields):
    system.buses.add(name="far")
    system.generators[-1].bus = "far"
    system.branches.add(name="line", from_bus="far", to_bus="bus", reactance_pu=0.1, **fields)
    return system


def sentence(client, kind, system, **request):
    request = request or (EXACT | OTHERS).get(kind, {})
    text = client.evaluate(v1.Study(system=system, settings=YEARS, **{kind: request})).answer
    assert text.endswith(".")
    assert ". " not in text
    return text


@pytest.mark.parametrize("kind", EXACT)
def test_a_sound_case_has_no_qualification(client, kind):
    system = with_line(two_weeks(ramp_mw_per_hour=40), rating_mw=9999)
    system.storage.add(name="empty shell", bus="bus", power_mw=20, energy_mwh=0)
    assert "but" not in sentence(client, kind, system)


@pytest.mark.parametrize("kind", [*EXACT, "composite"])
def test_a_store_that_is_left_out(client, kind):
    system = two_weeks()
    system.storage.add(name="cells", bus="bus", power_mw=20, energy_mwh=80)
    assert "the study leaves out storage" in sentence(client, kind, system)


@pytest.mark.parametrize("kind", sorted({*EXACT, *OTHERS} - {"composite"}))
def test_a_network_that_is_left_out(client, kind):
    assert "leaves out the network" in sentence(client, kind, with_line(two_weeks(), rating_mw=10))


def test_a_network_without_limits_matters_if_it_fails_or_is_split(client):
    assert "network" not in sentence(client, "adequacy", with_line(two_weeks()))
    failing = with_line(two_weeks(), outage={"forced_outage_rate": 0.01, "mttr_hours": 5})
    assert "network" in sentence(client, "adequacy", failing)
    split = with_line(two_weeks())
    split.buses.add(name="island", load_mw=1)
    assert "network" in sentence(client, "adequacy", split)


@pytest.mark.parametrize("fields", [{"reactance_pu": 0.1, "phase_shift_degrees": 9}, {"reactance_pu": -0.09}])
def test_a_flow_round_a_loop_can_pass_a_rating_above_all_the_load(client, fields):
    system = with_line(one_bus([90], unit("gas", 100, 0)), rating_mw=110)
    system.branches.add(name="twin", from_bus="far", to_bus="bus", rating_mw=110, **fields)
    assert composite(client, system, "enumeration").indices.eue_mwh.value > 20
    assert "leaves out the network" in sentence(client, "adequacy", system)


def test_the_losses_of_links(client):
    system = with_line(two_weeks(), loss_fraction=0.05)
    system.branches[0].ClearField("reactance_pu")
    assert "leaves out the losses of links" in sentence(client, "composite", system)


def test_a_rating_matters_once_the_load_may_grow_past_it(client):
    request = EXACT["expansion"] | {"peak_loads_mw": [300]}
    assert "network" in sentence(client, "expansion", with_line(two_weeks(), rating_mw=150), **request)


@pytest.mark.parametrize("kind", EXACT | OTHERS)
def test_ramps_that_are_left_out(client, kind):
    assert "ramp limits" in sentence(client, kind, two_weeks(ramp_mw_per_hour=5))


@pytest.mark.parametrize(("rise_mw", "matters"), [(10, False), (30, True)])
def test_ramps_matter_if_the_load_outruns_the_fleet_over_several_steps(client, rise_mw, matters):
    """In one step the fleet gains 50 MW, but in four only 80, as the quick unit is then at its capacity."""
    units = unit("slow", 300, 0, ramp_mw_per_hour=10), unit("quick", 40, 0)
    system = one_bus(100 + rise_mw * np.arange(6), *units)
    assert ("ramp" in sentence(client, "adequacy", system)) == matters


@pytest.mark.parametrize(("initial_mw", "matters"), [(100, True), (230, False)])
def test_ramps_matter_if_the_units_start_too_far_below_the_load(client, initial_mw, matters):
    system = one_bus([250] * 4, unit("slow", 300, 0, ramp_mw_per_hour=20, initial_mw=initial_mw))
    assert ("ramp" in sentence(client, "adequacy", system)) == matters


@pytest.mark.parametrize(("last_mw", "matters"), [(280, True), (160, False)])
def test_an_outlook_whose_load_leaves_no_room_to_ramp_up_early(client, last_mw, matters):
    system = one_bus([180, 160, 140, last_mw], unit("slow", 300, 0, ramp_mw_per_hour=20, initial_mw=200))
    assert ("ramp up sooner" in sentence(client, "outlook", system)) == matters


@pytest.mark.parametrize(("return_hours", "matters"), [(None, True), (1, False)])
def test_an_outlook_with_a_slow_unit_under_repair(client, return_hours, matters):
    units = unit("slow", 100, 0.1, 2, ramp_mw_per_hour=10, initial_mw=0), unit("quick", 200, 0, initial_mw=50)
    out = [{"generator": "slow", "return_hours": return_hours}]
    text = sentence(client, "outlook", one_bus([290] * 10, *units), present_outages=out)
    assert ("ramp up sooner" in text) == matters


@pytest.mark.parametrize("kind", ["replay", "outlook", "portfolio"])
@pytest.mark.parametrize(("final_fraction", "is_short"), [(0.31, True), (0.3, False)])
def test_an_end_level_that_is_out_of_reach(client, kind, final_fraction, is_short):
    store = {"name": "cells", "bus": "bus", "power_mw": 50, "energy_mwh": 100, "initial_fraction": 0.1}
    system = one_bus([95] * 4, unit("gas", 100, 0), storage=[store | {"final_fraction": final_fraction}])
    assert ("a store cannot reach its end level" in sentence(client, kind, system)) == is_short
    criterion = {"with_storage": True, "outages": [{"kind": "COMPONENT_KIND_BRANCH"}]}
    dispatch = sentence(client, "dispatch", system, criterion=criterion)
    assert ("No dispatch is within every limit, even with nothing out" in dispatch) == is_short


@pytest.mark.parametrize("kind", EXACT | OTHERS)
def test_a_case_without_outage_data(client, kind):
    assert "the case has no outage data" in sentence(client, kind, two_weeks(rate=None))


def test_a_rate_of_zero_is_outage_data(client):
    assert "but" not in sentence(client, "adequacy", one_bus([99], unit("firm", 100, 0)))
    mostly = one_bus([99], unit("unknown", 100), unit("known", 10, 0.1))
    assert "most of the capacity has no outage data" in sentence(client, "adequacy", mostly)
    partly = one_bus([99], unit("unknown", 10), unit("known", 100, 0.1))
    assert "but" not in sentence(client, "adequacy", partly)


def test_a_run_that_stops_short(client):
    few, enough = (
        client.evaluate(adequacy_study(two_weeks(), "sequential", **settings)).answer
        for settings in ({"max_samples": 50, "target_coefficient_of_variation": 0.001}, {})
    )
    assert few.endswith(", but the run stopped at the sample limit before it converged.")
    assert "but" not in enough


@pytest.mark.parametrize(
    ("reason", "words"),
    [
        (v1.STOP_REASON_TIME_LIMIT, "stopped at the time limit"),
        (v1.STOP_REASON_DEADLINE, "stopped at the deadline"),
        (v1.STOP_REASON_CONVERGED, "did not converge"),
    ],
)
def test_every_way_of_not_converging_is_said(client, reason, words):
    message = client.evaluate(adequacy_study(two_weeks())).message
    message.run.converged = False
    message.run.stop_reason = reason
    assert f", but the run {words}" in Result(message).answer


def test_markov_scenarios_that_are_far_off(client):
    """The sun shines just when load is high, so no load is lost; chains of their own part the two."""
    units = unit("firm", 60, 0), unit("sun", 50, profile="sun", technology="pv")
    system = one_bus([50, 100] * 24, *units, profiles={"sun": [0, 1] * 24})
    text = sentence(client, "markov", system, power_flow="POWER_FLOW_MODEL_BALANCE")
    assert (
        "overstate the risk (for generation alone they give 12 hours, where the series themselves give 0)"
        in text
    )


def test_a_wind_model_that_fails_its_backtest(client):
    """The model expects the wind to last from hour to hour, but in this history it never does."""
    system = wind_system(site(recent_speeds=[40]))
    request = {"risks": [0.1], "lead_hours": [1], "backtest": {"speeds": [45, 0] * 200}}
    assert "but in the backtest such promises fell short 50" in sentence(client, "wpcr", system, **request)


def test_an_enumeration_that_stops_too_soon(client):
    assert "higher orders" in sentence(client, "composite", two_weeks(0.2), enumeration={"unit_order": 1})


def test_marginal_ratings_are_not_added_up(client):
    """Load is lost with two of three out. A unit is then up a third of the time, yet the fleet carries 120 MW."""
    system = one_bus([100] * 24, unit("G", 60, 0.02, 40, units=3))
    rating = 0.98 * 0.02**2 / (3 * 0.98 * 0.02**2 + 0.02**3)
    text = sentence(client, "accreditation", system)
    assert re.findall(r"\d[\d.]*", text) == [f"{rating:.3f}"]
    assert "does not add up" in text


def radial(load_mw, lines):
    branches = [{"name": f"L{at}", "from_bus": "a", "to_bus": "c", "reactance_pu": 1} for at in range(lines)]
    branches += [{"name": f"M{at}", "from_bus": "a", "to_bus": "b", "reactance_pu": 1} for at in range(2)]
    return v1.System(
        horizon={"steps": 1},
        buses=[{"name": "c", "load_mw": load_mw}, {"name": "a"}, {"name": "b", "load_mw": 10}],
        generators=[unit("G", 500, bus="a", units=4)],
        branches=branches,
    )


@pytest.mark.parametrize(
    ("lines", "output_mw", "expected"),
    [
        (2, 910, "the schedule is secure."),
        (1, 910, "the schedule breaks no limit, but the outage of one branch cuts off up to 900 MW of load."),
        (2, 880, "the schedule breaks no limit, but it is up to 30 MW short of the load."),
    ],
)
def test_a_schedule_that_leaves_load_unserved_is_not_called_secure(client, lines, output_mw, expected):
    schedule = {"generators": [{"name": "G", "power_mw": [output_mw]}]}
    model = "By a model that does not count lost load, and in which units do not stop at their limits"
    assert sentence(client, "security_check", radial(900, lines), schedule=schedule) == f"{model}, {expected}"


def test_a_dispatch_says_what_it_cuts_off_and_leaves_out(client):
    system = radial(900, 1)
    system.storage.add(name="cells", bus="a", power_mw=20, energy_mwh=80)
    text = sentence(client, "dispatch", system)
    assert "secure" not in text
    assert text.endswith("cuts off up to 900 MW of load, and the study leaves out storage.")


@pytest.mark.slow
def test_the_terminal_the_report_and_a_saved_result_agree(client, remote, tmp_path):
    system = with_line(two_weeks(rate=None), rating_mw=10)
    system.storage.add(name="cells", bus="bus", power_mw=20, energy_mwh=80)
    study = adequacy_study(system)
    result = client.evaluate(study)
    assert result.answer == (
        "Expect 14.0 hours of lost load in 336 h, with 70.0 MWh unserved, but the case has no outage data, "
        "and the study leaves out the network and storage."
    )
    assert {each.caveat.kind for each in client.validate(study).warnings} == {
        v1.CAVEAT_KIND_LEFT_OUT,
        v1.CAVEAT_KIND_MISSING_DATA,
    }
    result.save(tmp_path / "result.json")
    assert read_result(tmp_path / "result.json").answer == result.answer
    write_report(study, result, tmp_path / "report.html")
    assert f"<h1>{escape(result.answer)}</h1>" in (tmp_path / "report.html").read_text()
    write_folder(tmp_path, buses="name,load_mw\nb,99", generators="name,bus,capacity_mw\ng,b,100")
    printed = gridrisk("outlook", tmp_path, "--steps", 2, "--risk", 0.001, *remote).stdout
    assert printed.splitlines()[0].endswith(", but the case has no outage data.")
