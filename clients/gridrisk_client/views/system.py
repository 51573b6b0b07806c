"""A system in a few lines."""

from collections import Counter

from gridrisk import v1
from gridrisk_client.cases.window import given_steps, step_minutes, units_of, unscaled_peak_mw
from gridrisk_client.views.sections import TextTable
from gridrisk_client.views.text import number, printable


def describe_system(system: v1.System) -> str:
    """It takes a system with errors too."""
    parts = (
        "buses",
        "branches",
        "interfaces",
        "generators",
        "storage",
        "reservoirs",
        "demand_response",
        "common_causes",
        "outage_curves",
        "renewable_models",
        "maintenance",
        "weather_years",
    )
    counts = [
        f"{name.replace('_', ' ')} {len(getattr(system, name))}" for name in parts if getattr(system, name)
    ]
    start = f", from {system.horizon.start_time}" if system.horizon.start_time else ""
    lines = [
        system.name or "The system",
        ", ".join(counts).capitalize(),
        f"Steps: {given_steps(system) or 1} of {number(step_minutes(system))} minutes{start}",
        f"Peak load: {number(system.peak_load_mw or unscaled_peak_mw(system))} MW",
    ]
    units = Counter[str]()
    failing = Counter[str]()
    capacity_mw = dict[str, float]()
    curves = {
        each.technology for each in system.outage_curves if any(at.forced_outage_rate for at in each.points)
    }
    for each in system.generators:
        count = units_of(each)
        for label in dict.fromkeys([each.technology or "(none)", "All"]):
            units[label] += count
            failing[label] += count * bool(
                each.outage.ListFields() or each.derated_states or each.technology in curves
            )
            capacity_mw[label] = capacity_mw.get(label, 0) + count * each.capacity_mw
    rows = [
        (label, str(units[label]), str(failing[label]), number(mw))
        for label, mw in sorted(capacity_mw.items(), key=lambda pair: (pair[0] == "All", -pair[1]))
    ]
    fleet = TextTable(("Technology", "Units", "With outage data", "MW"), rows)
    return "\n".join([*map(printable, lines), "", str(fleet)])
