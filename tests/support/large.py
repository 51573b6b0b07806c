"""Every study on systems that are large in different ways."""

from functools import cache, partial

from gridrisk import v1
from gridrisk_client import Case
from tests.support.continent import continent
from tests.support.studies import windy, with_forecast
from tests.support.systems import built_in


def meshed(system, rows, columns):
    """Copies of RTS-79 on a grid, each tied to its neighbours."""
    mesh = v1.System(horizon=system.horizon, profiles=system.profiles)
    for copy in range(rows * columns):
        for field in ("buses", "generators", "branches"):
            for each in getattr(system, field):
                getattr(mesh, field).append(each)
                added = getattr(mesh, field)[-1]
                for name in filter(
                    added.DESCRIPTOR.fields_by_name.get, ("name", "bus", "from_bus", "to_bus")
                ):
                    setattr(added, name, f"{copy}/{getattr(added, name)}")
        ties = [("13", "15", copy + 1)] * bool((copy + 1) % columns)
        ties += [("23", "17", copy + columns)] * (copy + columns < rows * columns)
        for one, other, to in ties:
            tie = mesh.branches.add(
                name=f"{copy}/tie {one}", from_bus=f"{copy}/{one}", to_bus=f"{to}/{other}"
            )
            tie.MergeFrom(v1.Branch(reactance_pu=0.08, rating_mw=500, outage=system.branches[0].outage))
    return mesh


def grid(rows=20, columns=21):
    """10,080 buses by default, with enough load to run short."""
    system = meshed(built_in("rts79"), rows, columns)
    system.peak_load_mw = 3150 * rows * columns
    return system


@cache
def zones():
    return continent(40, 7)


@cache
def long_horizon(years=50):
    system = built_in("rts79")
    system.horizon.ClearField("steps")
    system.profiles[0].values.extend(list(system.profiles[0].values) * (years - 1))
    return system


def day_of(system):
    day = Case(system).window(8424, 24).system
    del day.weather_years[1:]
    kept = [each for each in day.profiles if each.weather_year in ("", *(y.name for y in day.weather_years))]
    day.ClearField("profiles")
    day.profiles.extend(kept)
    return day


def _requests(system):
    first, bus = system.generators[0].name, system.buses[0].name
    standard, on_network = {"lolh": 2}, {"network": {}}
    firm = [{"name": "firm", "bus": bus, "cost_per_mw_year": 9, "max_mw": 9000}]
    resource = {"resources": [first], "standard": standard}
    return {
        "exact": {"adequacy": {}},
        "sampling": {"adequacy": {"sampling": {}}},
        "weighted sampling": {"adequacy": {"sampling": {"importance_sampling": True}}},
        "years": {"adequacy": {"sequential": {}}},
        "weighted years": {"adequacy": {"sequential": {"importance_sampling": True}}},
        "composite": {"composite": {}},
        "composite years": {"composite": {"sequential": {}}},
        "composite weighted years": {"composite": {"sequential": {"importance_sampling": True}}},
        "foresight": {"composite": {"sequential": {"storage_rule": v1.STORAGE_RULE_FORESIGHT}}},
        "enumeration": {"composite": {"enumeration": {"unit_order": 1, "branch_order": 0}}},
        "well-being": {"well_being": {}},
        "well-being years": {"well_being": {"sequential": {}}},
        "elcc": {"capacity_value": resource},
        "elcc on the network": {"capacity_value": resource | on_network},
        "margin": {"reserve_margin": {"standard": standard}},
        "margin on the network": {"reserve_margin": {"standard": standard} | on_network},
        "expansion": {"expansion": {"standard": standard, "candidate": first, "peak_loads_mw": [1e4]}},
        "node credits": {"node_credits": resource},
        "ratings": {"accreditation": {}},
        "ratings on the network": {"accreditation": {"network": True, "standard": standard}},
        "portfolio": {"portfolio": {"candidates": firm, "eue_mwh": 500}},
        "maintenance": {"maintenance": {"tasks": [{"resource": first, "weeks": 1}]}},
        "sweep": {"penetration_sweep": {"resources": [first], "penetrations": [0.01, 0.02], "composite": {}}},
        "markov": {"markov": {"power_flow": v1.POWER_FLOW_MODEL_BALANCE} if len(system.buses) == 40 else {}},
        "replay": {"replay": {"sample": 1, "steps": 24, "network": True}},
    }


def _daily_requests(system):
    schedule = [{"name": each.name, "power_mw": [1] * 24} for each in system.generators if not each.profile]
    links = [{"name": each.name, "power_mw": [0] * 24} for each in system.branches if not each.reactance_pu]
    return {
        "outlook": {"outlook": {}},
        "outlook on the network": {"outlook": {"network": True}},
        "dispatch": {"dispatch": {}},
        "contingencies": {"check": {"schedule": {"generators": schedule, "links": links}}},
        "check": {"security_check": {"schedule": {"generators": schedule, "links": links}}},
    }


def _study(system, requests, name):
    return v1.Study(system=(made := system()), **requests(made)[name])


def _windy_study(request):
    return v1.Study(system=with_forecast(windy(480)), settings={"max_samples": 2000}, **request)


def large_studies():
    """By name, a function that makes it."""
    found = {}
    for place, system in (("zones", zones), ("grid", grid), ("long", long_horizon)):
        for requests, made in (
            (_requests, system),
            (_daily_requests, lambda system=system: day_of(system())),
        ):
            for name in requests(built_in("rts79")):
                found[f"{place}: {name}"] = partial(_study, made, requests, name)
    for name, request in (
        ("wpcr", {"risks": [0.2]}),
        ("ramps", {}),
        ("scenarios", {}),
        ("scenario_tree", {}),
    ):
        found[f"wind: {name}"] = partial(_windy_study, {name: request})
    return found
