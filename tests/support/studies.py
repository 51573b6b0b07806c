"""One small study of every kind and method."""

from gridrisk import v1
from gridrisk_client import read_case
from tests.support.plain_check import random_check
from tests.support.random_zones import random_zones
from tests.support.systems import built_in, site, wind_system


def windy(steps=24):
    """case30_wind with outages, a store and more load, so that every sampled study has something to find."""
    system = built_in("case30_wind")
    system.peak_load_mw = 230
    system.horizon.steps = steps
    for profile in system.profiles:
        profile.values[:] = (list(profile.values) * steps)[:steps]
    for generator in system.generators:
        generator.outage.CopyFrom(v1.Outage(forced_outage_rate=0.05, mttr_hours=10))
    return system


def with_forecast(system):
    system.profiles.add(name="wind", values=[0.2, 0.5, 0.9] * (system.horizon.steps // 3))
    return system


def over_time():
    system = with_forecast(windy(6))
    del system.renewable_models[:]
    for generator in system.generators:
        generator.ramp_mw_per_hour = 60
    system.peak_load_mw = 120
    system.storage.add(name="cells", bus="8", power_mw=5, energy_mwh=10, initial_fraction=0.5)
    return system


def steady_schedule():
    """For case30_wind. It is far from the load, and from secure."""
    generators = built_in("case30_wind").generators
    return {
        "generators": [{"name": each.name, "power_mw": [20] * 24} for each in generators if not each.profile]
    }


def with_fix(request):
    request.MergeFrom(v1.CheckStudy(ac=True, corrective_minutes=5, fix={"may_start": True}))
    return request


def sampled_studies(scale=1):
    """By name. At a scale of 1 each takes a few batches."""
    rbts, wind = built_in("rbts"), windy()
    errors = {"statistics": {"deviations_mw": [2]}}
    sweep = {"resources": ["G1"], "penetrations": [0.1, 0.2, 0.3], "adequacy": {"sequential": {}}}
    candidates = [
        {"name": "firm", "bus": rbts.buses[0].name, "cost_per_mw_year": 9, "max_mw": 90},
        {
            "name": "cells",
            "bus": rbts.buses[0].name,
            "cost_per_mw_year": 4,
            "max_mw": 90,
            "duration_hours": 2,
        },
    ]
    by_years = {"standard": {"lolh": 1}, "method": "PLANNING_METHOD_SEQUENTIAL"}
    growth, credits = (
        {"candidate": "G1", "peak_loads_mw": [190, 220]},
        {"resources": ["wind"], "peak_days": 1},
    )
    table = {
        "sequential": (rbts, 20_000, {"adequacy": {"sequential": {}, "include_step_risk": True}}),
        "sampling": (rbts, 2_000_000, {"adequacy": {"sampling": {}}}),
        "composite": (rbts, 40_000, {"composite": {}}),
        "composite years": (rbts, 3000, {"composite": {"sequential": {}}}),
        "weighted years": (rbts, 6000, {"adequacy": {"sequential": {"importance_sampling": True}}}),
        "zone years": (random_zones(3), 6000, {"composite": {"sequential": {"importance_sampling": True}}}),
        "well-being": (rbts, 10_000, {"well_being": {"sequential": {}}}),
        "capacity value": (wind, 800, {"capacity_value": {"resources": ["wind"], "standard": {"lolh": 0.5}}}),
        "margin on zones": (
            random_zones(3),
            600,
            {"reserve_margin": {"standard": {"lolh": 2}, "network": {}}},
        ),
        "expansion by years": (rbts, 2000, {"expansion": growth | by_years}),
        "node credits by years": (wind, 800, {"node_credits": credits | by_years}),
        "accreditation": (
            random_zones(3),
            3000,
            {"accreditation": {"network": True, "standard": {"lolh": 9}}},
        ),
        "portfolio": (rbts, 2000, {"portfolio": {"candidates": candidates, "eue_mwh": 3, "network": False}}),
        "sweep": (rbts, 10_000, {"penetration_sweep": sweep}),
        "wpcr": (wind, 100_000, {"wpcr": {"risks": [0.2], "committed_fractions": [0.3]}}),
        "contingencies": (built_in("case30_wind"), 600, {"check": {"schedule": steady_schedule()}}),
        "dispatch": (built_in("case30_wind"), 3000, {"dispatch": {}}),
        "outlook": (
            wind,
            3000,
            {
                "outlook": {
                    "risk": 0.01,
                    "load_error": {"standard_deviation_fraction": 0.02},
                    "include_margin_quantiles": True,
                }
            },
        ),
        "markov": (built_in("rts79"), 30, {"markov": {}}),
        "ramps": (wind, 100_000, {"ramps": {}}),
        "scenarios": (wind, 3000, {"scenarios": {}}),
        "tree": (wind, 200, {"scenario_tree": {"load_errors": errors, "method": "TREE_METHOD_REDUCTION"}}),
    }
    return {
        name: v1.Study(
            system=system, settings={"seed": 7, "max_samples": max(40, int(samples * scale))}, **request
        )
        for name, (system, samples, request) in table.items()
    }


def exact_studies():
    rbts, wind = built_in("rbts"), built_in("case30_wind")
    standard = {"lolh": 1}
    year = with_forecast(windy(24 * 7 * 3))
    tasks = [{"resource": each.name, "weeks": 1, "crew": "A"} for each in year.generators[:2]]
    table = {
        "exact": (rbts, {"adequacy": {}}),
        "enumeration": (rbts, {"composite": {"enumeration": {}}}),
        "elcc": (rbts, {"capacity_value": {"resources": ["G1"], "standard": standard}}),
        "ratings": (rbts, {"accreditation": {"seasons": [{"name": "winter", "months": [12, 1]}]}}),
        "reserve margin": (rbts, {"reserve_margin": {"standard": standard}}),
        "expansion": (rbts, {"expansion": {"standard": standard, "candidate": "G1", "peak_loads_mw": [200]}}),
        "node credits": (year, {"node_credits": {"resources": ["wind"], "standard": standard}}),
        "exact well-being": (rbts, {"well_being": {}}),
        "maintenance": (year, {"maintenance": {"tasks": tasks, "crews": [{"name": "A", "max_units": 1}]}}),
        "exact outlook": (read_case("rbts").window(8425, 24).system, {"outlook": {"risk": 1e-4}}),
        "dispatch over time": (
            over_time(),
            {"dispatch": {"criterion": {"with_storage": True, "response_minutes": 30}}},
        ),
        "closed-form wpcr": (wind_system(site()), {"wpcr": {"risks": [0.2]}}),
        "replay": (random_zones(3), {"replay": {"sample": 2, "network": True}, "settings": {"seed": 7}}),
        "fix": (random_check(4).system, {"check": with_fix(random_check(4).check)}),
        "check": (
            wind,
            {"security_check": {"schedule": steady_schedule()}, "settings": {"seed": 7, "max_samples": 100}},
        ),
    }
    return {name: v1.Study(system=system, **request) for name, (system, request) in table.items()}


def answer(result):
    """All of a result but its timing and threads."""
    kept = v1.StudyResult()
    kept.CopyFrom(result.message)
    kept.run.ClearField("elapsed_seconds")
    kept.run.ClearField("threads")
    return kept
