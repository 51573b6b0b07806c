"""A check as tables."""

import pandas as pd

from gridrisk import v1
from gridrisk_client.views.security import component_name
from gridrisk_client.views.tables import by_step, figures_of, power_table, rows_of, stored_tables

_ALWAYS = ("violations", "lost_load", "near_limits", "by_element", "by_contingency", "reserves")
_IF_ANY = (
    "voltage_violations",
    "not_converged",
    "accepted",
    "tripped_surplus",
    "likely_violations",
    "voltages",
)


def tables(result: v1.CheckResult) -> dict[str, pd.DataFrame]:
    horizon = result.horizon
    steps = pd.DataFrame([figures_of(each) for each in result.insecurity_probability]).add_prefix(
        "insecurity_"
    )
    steps = steps.reindex(range(horizon.steps)).assign(
        load_mw=list(result.load_mw), losses_mw=list(result.losses_mw)
    )
    steps["insecure"] = steps.index.isin(list(result.insecure_steps))
    found = {
        name: rows_of(result, name)
        for name in (*_ALWAYS, *_IF_ANY)
        if name in _ALWAYS or getattr(result, name)
    }
    for name in ("by_element", "by_contingency"):
        found[name] = (
            found[name].assign(steps=found[name]["steps"].map(len)).rename(columns={"steps": "step_count"})
        )
    del found["by_element"]["step_loading_percent"]
    percents = {
        component_name(each.worst.element): list(each.step_loading_percent)
        for each in result.by_element
        if each.step_loading_percent
    }
    found["loading_percent"] = by_step(pd.DataFrame(percents, range(horizon.steps)), horizon)
    if result.voltages:
        base_pu = dict(
            zip(found["voltages"]["bus"], map(list, found["voltages"].pop("base_pu")), strict=True)
        )
        found["base_pu"] = by_step(pd.DataFrame(base_pu), horizon)
    found |= {"steps": by_step(steps, horizon), "flows": power_table(result.flows, horizon)}
    if result.corrections:
        moves = [rows_of(each, "moves").assign(contingency=each.contingency) for each in result.corrections]
        found["corrected_overloads"] = pd.concat(
            [rows_of(each, "overloads") for each in result.corrections], ignore_index=True
        )
        found["corrective_moves"] = pd.concat(moves, ignore_index=True)[
            ["step", "contingency", "resource_name", "from_mw", "to_mw"]
        ]
    if result.HasField("fix"):
        schedule = result.fix.schedule
        found["instructions"] = rows_of(result.fix, "instructions")
        found["schedule"] = power_table([*schedule.generators, *schedule.links, *schedule.stores], horizon)
    return found | stored_tables(result.stored, horizon)
