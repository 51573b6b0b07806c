"""No index passes its own bound, on systems that are nearly always short."""

import numpy as np
import pytest

from gridrisk import v1
from gridrisk.packing import is_repeated
from tests.support.systems import unit

STEPS, SLACK = 48, 1 + 1e-9
SEASONS = {"seasons": [{"name": "winter", "months": [1]}]}
BY_YEARS = {"method": "PLANNING_METHOD_SEQUENTIAL"}
WEIGHTED = {"importance_sampling": True}
REQUESTS = {
    "exact": {"adequacy": {"exact": {"grid_mw": 7}, **SEASONS}},
    "states": {"adequacy": {"sampling": {}, "include_step_risk": True, **SEASONS}},
    "weighted states": {"adequacy": {"sampling": WEIGHTED}},
    "years": {"adequacy": {"sequential": {"quantile_levels": [0.5]}}},
    "weighted years": {"adequacy": {"sequential": WEIGHTED, **SEASONS}},
    "composite states": {"composite": SEASONS},
    "composite years": {"composite": {"sequential": {"quantile_levels": [0.5]}}},
    "weighted composite years": {"composite": {"sequential": WEIGHTED}},
    "enumeration": {"composite": {"enumeration": {"unit_order": 1}}},
    "markov": {"markov": {"power_flow": "POWER_FLOW_MODEL_DC"}},
    "markov by balance": {"markov": {"power_flow": "POWER_FLOW_MODEL_BALANCE"}},
    "well-being": {"well_being": {"sequential": {"quantile_levels": [0.5]}}},
    "exact well-being": {"well_being": {}},
    "ratings": {"accreditation": BY_YEARS | SEASONS},
    "weighted ratings": {"accreditation": BY_YEARS | WEIGHTED | SEASONS},
    "sweep": {
        "penetration_sweep": {"resources": ["G0"], "penetrations": [0.3], "adequacy": {"sampling": WEIGHTED}}
    },
    "outlook": {"outlook": {"method": "OUTLOOK_METHOD_SAMPLING", "network": True}},
}


def nearly_always_short(seed):
    """Odd seeds have next to no supply, and even ones enough only while nothing is out."""
    rng = np.random.default_rng(seed)
    size_mw, rate = (0.01, 0.3) if seed % 2 else (34, 0.85)
    outage = {"forced_outage_rate": 0.2, "mttr_hours": 30}
    return v1.System(
        buses=[
            {"name": name, "area": name, "load_mw": mw, "profile": name, "value_of_lost_load_per_mwh": 10}
            for name, mw in (("a", 70), ("b", 30))
        ],
        profiles=[{"name": name, "values": rng.uniform(0.7, 1, STEPS)} for name in "ab"],
        generators=[unit(f"G{at}", size_mw, rate, rng.uniform(20, 200), bus="a") for at in range(3)],
        branches=[
            {
                "name": "tie",
                "from_bus": "a",
                "to_bus": "b",
                "reactance_pu": 1,
                "rating_mw": 1e-3,
                "outage": outage,
            }
        ],
    )


def figures(message, path=()):
    """Each estimate, with the names of the fields and the items that lead to it."""
    for field, value in message.ListFields():
        for each in (value if is_repeated(field) else [value]) if field.message_type else ():
            inner = (*path, field.name, *([each.name] if hasattr(each, "name") else []))
            yield from [(inner, each)] if isinstance(each, v1.Estimate) else figures(each, inner)


def bound(path, loads_mw):
    is_counted = np.ones(STEPS, bool)
    if "hours_of_day" in path:
        is_counted = np.arange(STEPS) % 24 == int(path[path.index("hours_of_day") + 1][:2])
    demand_mwh = sum(loads_mw[name][is_counted].sum() for name in {*path} & {*loads_mw} or loads_mw)
    name = path[-3] if path[-1] in ("quantile", "cvar") else path[-1]
    if name == "lolp" or name.endswith("probability") or (path[0], path[-2]) == ("markov", "causes"):
        return 1
    if name in ("lolh", "hours_at_limit") or (
        name.endswith("_hours") and "loss" not in name and name != "lold_hours"
    ):
        return is_counted.sum()
    return {
        "loss_hours": STEPS,
        "lole_days": 2,
        "event_days": 2,
        "eue_mwh": demand_mwh,
        "unserved_mwh": demand_mwh,
        "normalised_eue_ppm": 1e6,
        "loss_of_load_cost": 10 * demand_mwh,
        "availability_in_loss_hours": 1,
        "expected_shortfall_mw": sum(loads_mw.values()).max(),
    }.get(name)


@pytest.mark.parametrize("name", REQUESTS)
def test_no_figure_passes_its_bound(client, name):
    for seed in range(4):
        system = nearly_always_short(seed)
        loads_mw = {
            bus.name: bus.load_mw * np.array(profile.values)
            for bus, profile in zip(system.buses, system.profiles, strict=True)
        }
        study = v1.Study(system=system, settings={"seed": seed, "max_samples": 60}, **REQUESTS[name])
        result = client.evaluate(study).message
        bounded = [(path, each, most) for path, each in figures(result) if (most := bound(path, loads_mw))]
        assert any(each.value > 0.9 * most for _, each, most in bounded)
        for path, each, most in bounded:
            assert max(each.value, each.ci95_high) <= most * SLACK, path
            assert not each.HasField("ci95_high") or each.ci95_low <= each.value <= each.ci95_high, path
        shortfalls_mw = result.adequacy.step_risk.expected_shortfall_mw
        assert all(
            mw <= most * SLACK for mw, most in zip(shortfalls_mw, sum(loads_mw.values()), strict=False)
        )


def test_an_expansion_holds_its_index_to_the_grown_demand(client):
    system = nearly_always_short(1)
    system.generators.append(unit("new", 300, 0.1, 5, bus="a", units=0))
    request = {"candidate": "new", "peak_loads_mw": [200], "standard": {"eue_mwh": 2000}, **BY_YEARS}
    study = v1.Study(system=system, settings={"seed": 1, "max_samples": 3}, expansion=request)
    [year] = client.evaluate(study).message.expansion.years
    load_mw = 70 * np.array(system.profiles[0].values) + 30 * np.array(system.profiles[1].values)
    demand_mwh = load_mw.sum() * 200 / load_mw.max()
    assert 0.99 * demand_mwh < year.sampled_index_without.ci95_high <= demand_mwh * SLACK
