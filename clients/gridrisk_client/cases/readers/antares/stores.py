"""The hydro reservoirs and short-term storage of an Antares study."""

from typing import Any

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Floats
from gridrisk_client.cases.readers.antares.files import Ini, Section, check_range, to_id
from gridrisk_client.cases.readers.antares.study import DAYS, Study
from gridrisk_client.errors import InputError

_CAPACITY = "input/hydro/common/capacity"
_COSTS = ("injection", "withdrawal", "level", "variation-injection", "variation-withdrawal")


def add_reservoir(study: Study, area: str, hydro: Ini) -> None:
    power_mw, pumping_mw, hours = _hydro_limits(study, area)
    if not power_mw.any():
        return
    name = study.unique("stores", f"{study.areas[area]} hydro")
    key = ("h", area)
    power_key = ("hgp", area) if study.scenarios.rules(("hgp", area)) else key
    inflow_mwh = study.positive(study.daily(f"input/hydro/series/{area}/mod.txt"), f"inflow of {name}")
    is_managed = hydro["reservoir"].flag(area)
    if is_managed:
        fields = _managed(study, area, hydro, name)
        fields |= study.varying("inflow_mw", inflow_mwh.repeat(24, axis=1) / 24, name, key)
        if (efficiency := hydro["pumping efficiency"].number(area, 1)) and pumping_mw.any():
            study.remark(efficiency > 1, "a pumping efficiency above 1 is taken as 1 for", name)
            fields |= study.varying("charge_power_mw", pumping_mw * (hours[1] > 0), name, power_key)
            fields["charge_efficiency"] = min(efficiency, 1)
    elif inflow_mwh.any():
        fields = _budgeted(study, inflow_mwh, name, area)
    else:
        return
    if (release_mw := study.limit(f"input/hydro/series/{area}/mingen.txt", default=0)).any():
        fields |= study.varying("min_release_mw", release_mw, name, key)
    fields |= study.varying("power_mw", power_mw * (hours[0] > 0), name, power_key)
    reservoir = v1.Reservoir(name=name, bus=study.areas[area], technology="hydro", **fields)
    study.add("reservoirs", reservoir, hydro.file)
    used = hours[: 1 + bool(reservoir.charge_power_mw)]
    is_limited = ((used > 0) & (used < 24)).any() or hydro["intra-daily-modulation"].number(area, 24) < 24
    text = "limits on a day's hours at full power, and on its peak over its mean, are left out for"
    study.remark(bool(is_limited), text, name)


def _hydro_limits(study: Study, area: str) -> tuple[Floats, Floats, Floats]:
    """The limits on generating and pumping, and for both each day's hours at that power, all by step."""
    forms = (
        study.settings["compatibility"].word("hydro-pmax"),
        study.settings["other preferences"].word("hydro-pmax-format"),
    )
    if "hourly" in forms or study.version == (9, 1):
        power_mw, pumping_mw = (
            study.limit(f"input/hydro/series/{area}/maxHourly{direction}Power.txt")
            for direction in ("Gen", "Pump")
        )
        hours = [
            study.daily(f"{_CAPACITY}/maxDaily{direction}Energy_{area}.txt", 1)[0]
            for direction in ("Gen", "Pump")
        ]
        return power_mw, pumping_mw, np.repeat(hours, 24, axis=1)
    file = f"{_CAPACITY}/maxpower_{area}.txt"
    limits = check_range(study.folder.matrix(file, DAYS, 4), file)[:, study.days].repeat(24, axis=1)
    return limits[:1], limits[2:3], limits[1::2]


def _managed(study: Study, area: str, hydro: Ini, name: str) -> dict[str, Any]:
    if not (capacity_mwh := hydro["reservoir capacity"].number(area)):
        raise InputError(f"{hydro['reservoir capacity'].place(area)} must be above 0, as it is managed.")
    file = f"{_CAPACITY}/reservoir_{area}.txt"
    lowest, mean, highest = check_range(study.folder.matrix(file, DAYS, 3), file, 0, 1)[:, study.days]
    is_hard = hydro["hard bounds"].flag(area)
    fields = study.varying(
        "energy_mwh", capacity_mwh * highest.repeat(24) if is_hard else np.array(capacity_mwh), name
    )
    # The builder's levels are for the first of the month in which the reservoir's year starts.
    month = hydro["initialize reservoir date"].count(area, 0, 11) + 1
    is_in_step = (study.start.month, study.start.day) == (month, 1)
    initial = study.scenarios.mean(("hl", area), mean[0]) if is_in_step else mean[0]
    text = "the scenario builder's levels are for another date than the first, so are left out for"
    study.remark(not is_in_step and bool(study.scenarios.rules(("hl", area))), text, name)
    share = capacity_mwh / (fields["energy_mwh"] or capacity_mwh)
    fields["initial_fraction"] = min(1, initial * share)
    # Antares' heuristic spends a year's inflow in that year.
    is_cyclic = hydro["use heuristic"].flag(area, True)
    if study.steps >= 24 * (DAYS - 1) and (is_cyclic or study.scenarios.rules(("hfl", area))):
        fields["final_fraction"] = min(1, study.scenarios.mean(("hfl", area), initial) * share)
    study.remark(
        True,
        "these start at their mean level and save their water for shortfalls, which is the best case; "
        "Antares' heuristic, water values and soft rule curves are left out",
        name,
    )
    study.remark(is_hard and bool(lowest.any()), "the lower rule curve is left out for", name)
    text = "the power of these does not follow their level, as it does in Antares"
    study.remark(hydro["power to level"].flag(area), text, name)
    return fields


def _budgeted(study: Study, inflow_mwh: Floats, name: str, area: str) -> dict[str, Any]:
    """Without a managed reservoir, Antares places a week's water freely within it. So all of it comes in the
    week's first hour, and there is room for no more than that."""
    period, days = ("day", 1) if study.options.word("simplex-range") == "day" else ("week", 7)
    budget_mwh = inflow_mwh.reshape(len(inflow_mwh), -1, days).sum(axis=2).repeat(24 * days, axis=1)
    is_first = np.arange(study.steps) % (24 * days) == 0
    text = f"these have each {period}'s own inflow to use in it, where Antares may move water within a month"
    study.remark(True, text, name)
    return {
        "initial_fraction": 0,
        **study.varying("energy_mwh", budget_mwh, name, ("h", area)),
        **study.varying("inflow_mw", budget_mwh * is_first, name, ("h", area)),
    }


def add_storage(study: Study, area: str) -> None:
    for store in study.folder.ini(f"input/st-storage/clusters/{area}/list.ini", is_optional=True).sections:
        if store.flag("enabled", True):
            _add_store(study, area, store)


def _add_store(study: Study, area: str, store: Section) -> None:
    """Energy is counted as it would be delivered, and from the lower rule curve."""
    own_name = store.values.get("name", store.name)
    name = study.unique("stores", f"{study.areas[area]} {own_name}")
    place = f"{area}/{to_id(own_name)}"
    folder = f"input/st-storage/series/{place}"
    # Despite its name, this is the energy taken from the store for each unit delivered.
    drain = store.number("efficiencywithdrawal", 1, low=1e-6)
    efficiency = store.number("efficiency", 1, high=drain) / drain
    lower, upper = (
        study.limit(f"{folder}/{side}-rule-curve.txt", 1, default)
        for side, default in (("lower", 0), ("upper", 1))
    )
    if (lower > upper).any() or upper.max() > 1:
        raise InputError(f"{folder}: the upper rule curve must be between the lower one and 1.")
    floor = lower.min()
    room = upper.max() - lower.min()
    fields = study.varying("energy_mwh", store.number("reservoircapacity") / drain * (upper - floor), name)
    for field, direction, is_possible in (
        ("power_mw", "withdrawal", True),
        ("charge_power_mw", "injection", efficiency > 0),
    ):
        factors = study.limit(f"{folder}/PMAX-{direction}.txt", 1, 1) * is_possible
        fields |= study.varying(field, store.number(f"{direction}nominalcapacity") * factors, name)
    is_free = store.flag("initialleveloptim", study.version < (8, 8) and "initiallevel" not in store.values)
    level = upper[0, 0] if is_free else store.number("initiallevel", 0.5, high=1)
    fields |= {
        "name": name,
        "bus": study.areas[area],
        "technology": store.word("group"),
        "charge_efficiency": efficiency or 1,
        "initial_fraction": float(np.clip((level - floor) / (room or 1), 0, 1)),
    }
    inflow_mw = study.positive(study.hourly(f"{folder}/inflows.txt", default=0), f"inflow of {name}")
    if inflow_mw.any():
        fields |= study.varying("inflow_mw", inflow_mw / drain, name, ("sts", area, to_id(own_name)))
        study.add("reservoirs", v1.Reservoir(**fields), store.file)
    else:
        study.add("storage", v1.Store(**fields), store.file)
    study.remark(True, "these run on through the year, where Antares ends each week at its first level", name)
    study.remark(bool(np.ptp(lower)), "the lower rule curve is taken at its least for", name)
    has_costs = any(study.hourly(f"{folder}/cost-{kind}.txt", default=0).any() for kind in _COSTS)
    study.remark(has_costs, "the costs of storing are left out for", name)
    for each in (place, area):
        rules = study.folder.ini(
            f"input/st-storage/constraints/{each}/additional-constraints.ini", is_optional=True
        )
        is_bound = any(
            rule.flag("enabled", True) and to_id(rule.word("cluster", own_name)) == to_id(own_name)
            for rule in rules.sections
        )
        study.remark(is_bound, "the additional constraints of these are left out", name)
