"""No study's answer depends on the order of rows, or on what files are called."""

import json
import shutil
from functools import cache

import numpy as np
import pytest

from gridrisk import v1
from gridrisk.model.order import name_key
from gridrisk.studies import catalogue
from tests.support.commands import gridrisk, write_folder
from tests.support.plain_check import random_check
from tests.support.random_zones import random_zones
from tests.support.shuffling import as_dict, in_no_order, labelled_lists, shuffle_table, through_a_folder
from tests.support.studies import exact_studies, over_time, sampled_studies, windy, with_fix
from tests.support.systems import built_in, site, unit

WEIGHTED = {"importance_sampling": True}
PLAIN = {"importance_sampling": False}
# These are ranked by a figure or by time, and not as the caller's rows are.
RANKED = (
    ".zones",
    ".outages",
    *(f".composite.{each}" for each in ("generators", "branches", "common_causes")),
)


def full_of_ties(*, with_lines=False):
    """Two weather years and a common cause, with twins of a unit and of a link, and stores of one duration."""
    system = random_zones(6, with_lines=with_lines, steps=72)
    assert len(system.weather_years) == 2
    for components in (system.generators, system.branches):
        components.append(components[0])
        components[-1].name = "twin"
    for at, bus in enumerate(system.buses):
        bus.area = ["north", "south"][at % 2]
        system.storage.add(name=f"even{at}", bus=bus.name, power_mw=2, energy_mwh=4, initial_fraction=1)
    for at, generator in enumerate(system.generators):
        generator.technology = "wind" if generator.profile else ["gas", "coal"][at % 2]
    for mw in (2, 7):
        system.generators[0].derated_states.add(available_mw=mw, probability=0.05, mean_duration_hours=3)
    outage = {"forced_outage_rate": 0.05, "mttr_hours": 4}
    for name, generator in zip(("frost", "flood"), system.generators, strict=False):
        system.common_causes.add(name=name, members=[{"generator": generator.name}], outage=outage)
    system.load_uncertainty.standard_deviation_fraction = 0.03
    for deviations, probability in ((-1, 0.2), (0, 0.5), (1, 0.3)):
        system.load_uncertainty.levels.add(standard_deviations=deviations, probability=probability)
    return system


def with_many_farms(steps=6):
    """Two farms on each kind of renewable model, and units of equal cost with cost curves."""
    system, rng = windy(steps), np.random.default_rng(0)
    system.peak_load_mw = 170
    for generator in system.generators[:2]:
        generator.cost_per_mwh = generator.cost_per_mw2h = 0
        for mw, cost in ((0, 0), (30, 60), (80, 260)):
            generator.cost_curve.add(output_mw=mw, cost_per_hour=cost)
    arma = system.renewable_models.add(name="coast").arma
    arma.sites.extend([site("cape"), site("bay", mean_speeds=[30])])
    arma.correlations.add(profile="cape", other_profile="bay", correlation=0.5)
    chain = system.renewable_models.add(name="hills").error_chain
    for name in ("ridge", "pass"):
        system.profiles.add(name=name, values=rng.random(steps))
        forecast, actual = rng.random((2, 100))
        chain.histories.add(profile=name, forecast_fractions=forecast, actual_fractions=actual)
    chain.states = 4
    given = system.renewable_models.add(name="plain").scenarios
    for name, probability in (("calm", 0.5), ("gale", 0.2), ("breeze", 0.3)):
        series = [{"profile": each, "output_fractions": rng.random(steps)} for each in ("west", "east")]
        given.scenarios.add(name=name, probability=probability, series=series)
    for at, name in enumerate(("cape", "bay", "ridge", "pass", "west", "east")):
        system.generators.append(unit(name, 3 + at, bus=system.buses[at].name, profile=name))
    return system


def harder_studies():
    zones, lines, farms = full_of_ties(), full_of_ties(with_lines=True), with_many_farms()
    without_stores = full_of_ties()
    for table in ("storage", "reservoirs", "demand_response", "common_causes", "load_uncertainty"):
        without_stores.ClearField(table)
    twins = over_time()
    twins.storage.add(name="alike", bus="8", power_mw=5, energy_mwh=10, initial_fraction=0.5)
    candidates = [
        {"name": name, "bus": bus, "cost_per_mw_year": 9, "max_mw": 200}
        for name, bus in (("one", "z0"), ("other", "z0"), ("far", "z1"))
    ]
    credits = {
        "resources": ["wind"],
        "peak_days": 1,
        "standard": {"lolh": 20},
        "method": "PLANNING_METHOD_EXACT",
    }
    present = [{"generator": each.name} for each in farms.generators[3:5]]
    table = {
        "ties, exactly": (zones, None, {"adequacy": {}}),
        "ties, years": (zones, 200, {"adequacy": {"sequential": PLAIN}}),
        "ties, weighted years": (zones, 200, {"adequacy": {"sequential": WEIGHTED}}),
        "ties, states": (zones, 2000, {"adequacy": {"sampling": {}}}),
        "ties, well-being": (zones, 100, {"well_being": {"sequential": {}}}),
        "ties, node credits": (without_stores, None, {"node_credits": credits}),
        "ties, replay": (zones, None, {"replay": {"sample": 3, "network": True}}),
        "ties, ratings": (zones, 100, {"accreditation": {"network": True}}),
        "ties, portfolio": (zones, 40, {"portfolio": {"candidates": candidates, "eue_mwh": 300}}),
        "zone states": (zones, 2000, {"composite": {"sampling": PLAIN}}),
        "weighted zone states": (zones, 2000, {"composite": {}}),
        "plain zone years": (zones, 100, {"composite": {"sequential": PLAIN}}),
        "line states": (lines, 2000, {"composite": {}}),
        "line years": (lines, 40, {"composite": {"sequential": PLAIN}}),
        "weighted line years": (lines, 40, {"composite": {"sequential": WEIGHTED}}),
        "line replay": (lines, None, {"replay": {"sample": 3, "network": True}}),
        "farms, years": (farms, 200, {"adequacy": {"sequential": {}}}),
        "farms, scenarios": (farms, 5, {"scenarios": {}}),
        "farms, wpcr": (farms, 2000, {"wpcr": {"risks": [0.2], "lead_hours": [2]}}),
        "farms, ramps": (farms, 2000, {"ramps": {}}),
        "farms, dispatch": (farms, 100, {"dispatch": {}}),
        "a fixed check": (random_check(4).system, None, {"check": with_fix(random_check(4).check)}),
        "farms, outlook": (farms, 2000, {"outlook": {"risk": 0.01, "present_outages": present}}),
        "twin stores": (twins, None, {"dispatch": {"criterion": {"with_storage": True}}}),
    }
    return {
        name: v1.Study(system=system, settings={"seed": 7, "max_samples": samples}, **request)
        for name, (system, samples, request) in table.items()
    }


@cache
def studies():
    found = sampled_studies(0.02) | exact_studies() | harder_studies()
    found["markov"].settings.max_samples = 3
    return found


def tables_of(study):
    """The names in each of the caller's tables."""
    system = study.system
    stores = [*system.storage, *system.reservoirs, *system.demand_response]
    tables = [system.buses, [*system.generators, *stores], system.branches, system.weather_years]
    names = [[each.name for each in table] for table in (*tables, study.portfolio.candidates)]
    sites = [each.profile for model in system.renewable_models for each in model.arma.sites]
    return [*names, sites, list(dict.fromkeys(bus.area for bus in system.buses))]


def test_every_kind_of_study_is_tried():
    assert {study.WhichOneof("kind") for study in studies().values()} == set(catalogue.STUDIES)


@pytest.mark.slow
@pytest.mark.parametrize("name", studies())
def test_shuffled_rows_give_the_same_answer_in_the_callers_order(client, tmp_path, name):
    given = through_a_folder(studies()[name], tmp_path / "given")
    moved = through_a_folder(studies()[name], tmp_path / "renamed", np.random.default_rng(len(name)))
    first, second = (as_dict(client.evaluate(each).message) for each in (given, moved))
    for path, entries in labelled_lists(second):
        labels = list(
            dict.fromkeys(each.get("name") or each.get("bus") or each.get("profile") for each in entries)
        )
        tables = [table for table in tables_of(moved) if set(labels) <= set(table)]
        if tables and not path.endswith(RANKED):
            assert any(labels == [each for each in table if each in labels] for table in tables), path
    for answer in (first, second):
        answer.get("capacity_value", {}).get("generators", []).sort()
    assert in_no_order(first) == in_no_order(second)


def test_a_power_flow_is_listed_as_the_rows_are_with_angles_from_the_first_bus(client, tmp_path):
    def by_name(study):
        flow, system = client.evaluate(study).message.markov.peak_flow, study.system
        voltages = flow.voltages_pu * np.exp(1j * np.radians(flow.angles_degrees))
        assert flow.angles_degrees[0] == 0
        buses = dict(zip((each.name for each in system.buses), voltages, strict=True))
        flows = dict(zip((each.name for each in system.branches), flow.flows_mw, strict=True))
        return {name: each / buses["1"] for name, each in buses.items()}, flows

    markov = {"include_peak_flow": True, "power_flow": "POWER_FLOW_MODEL_AC"}
    study = v1.Study(system=built_in("rts79"), settings={"seed": 1, "max_samples": 2}, markov=markov)
    voltages, flows = by_name(through_a_folder(study, tmp_path / "given"))
    moved = by_name(through_a_folder(study, tmp_path / "moved", np.random.default_rng(0)))
    assert moved == (pytest.approx(voltages), flows)


def test_node_credits_say_when_the_last_year_by_name_is_not_the_last_row(client):
    study = v1.Study.FromString(studies()["ties, node credits"].SerializeToString())
    field = "study.node_credits.present_peak_load_mw"
    assert field not in [each.field for each in client.validate(study).warnings]
    study.system.weather_years.reverse()
    [warning] = [each for each in client.validate(study).warnings if each.field == field]
    assert "weather year wet" in warning.description


def test_a_study_names_the_callers_row(client):
    system = built_in("rbts")
    system.branches.reverse()
    system.branches[1].reactance_pu = 0
    [error] = client.validate(v1.Study(system=system, composite={})).errors
    assert error.field == "study.system.branches[1].reactance_pu"
    assert error.description.startswith(f"branch {system.branches[1].name}:")


def test_numbers_in_names_count_by_their_value():
    names = ["2", "10", "G", "G02", "G2", "G2b", "G10", "G" + "9" * 5000, "H1"]
    assert sorted(names[4:] + names[:4], key=name_key) == names


@pytest.mark.parametrize("flag", ["--wind-history", "--wind-scenarios"])
def test_a_wind_file_may_be_renamed_and_shuffled(remote, tmp_path, flag):
    rng = np.random.default_rng(0)
    case = write_folder(
        tmp_path / "case",
        buses="name,load_mw | town,100",
        generators="name,bus,capacity_mw,profile | gas,town,70, | east,town,30,wind | west,town,40,wind",
        profiles="hour,wind | 1,0.5 | 2,0.4 | 3,0.6",
    )
    if flag == "--wind-history":
        header = "hour,east forecast,east actual,west forecast,west actual"
        rows = [(hour, *rng.integers(30, size=4)) for hour in range(1, 200)]
    else:
        header = "scenario,hour,east,west"
        rows = [(name, hour, *rng.integers(30, size=2)) for name in "abcd" for hour in (1, 2, 3)]
    first, second = tmp_path / "first.csv", tmp_path / "another name.csv"
    first.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
    shutil.copy(first, second)
    shuffle_table(second, rng)
    command = ("adequacy", case, "--method", "sequential", "--seed", 1, "--samples", 200, "--json", *remote)
    one, other = (json.loads(gridrisk(*command, flag, path).stdout) for path in (first, second))
    assert one["adequacy"]["indices"]["eue_mwh"]["standard_error"] > 0
    assert one["adequacy"] == other["adequacy"]
