"""From a vector of figures to a result."""

import math
from collections.abc import Callable

from gridrisk import v1
from gridrisk.arrays import Floats, Ints
from gridrisk.montecarlo import estimates
from gridrisk.montecarlo.figures import Column
from gridrisk.network.by_bus import losses
from gridrisk.network.by_bus.setting import Setting
from gridrisk.network.curtailment.arrays import SHED

# A figure by its place in the vector, given the most that one sample can give (None if it can be below
# zero or has no bound), and a scale.
Reader = Callable[[int, float | None, float], v1.Estimate]


def describe(
    setting: Setting, indices: v1.Indices, columns: dict[str, Column], read: Reader, stages: Ints | Floats
) -> v1.CompositeResult:
    system, model, conditions = setting.system, setting.model, setting.conditions
    most_hours = columns["lolh"].ceiling
    most_mwh = columns["eue_mwh"].ceiling
    loaded = sorted({part.bus for part in conditions.parts if part.kind == SHED})
    has_prices = bool(loaded) and all(
        system.buses[bus].value_of_lost_load_per_mwh is not None for bus in loaded
    )

    def place(name: str, at: int) -> v1.PlaceIndices:
        first = losses.FIRST_PLACE_FIGURE + 3 * at
        found = v1.Indices(
            lolp=read(first + losses.PLACE_HOURS, most_hours, 1 / system.weather.mean_hours),
            lolh=read(first + losses.PLACE_HOURS, most_hours, 1),
            eue_mwh=read(first + losses.PLACE_MWH, most_mwh, 1),
            lolf=read(first + losses.PLACE_EVENTS, columns["lolf"].ceiling, 1) if "lolf" in columns else None,
        )
        estimates.keep_within(found, system.weather.mean_hours, math.inf)
        if found.lolf.value > 0:
            found.lold_hours.value = found.lolh.value / found.lolf.value
        is_priced_bus = has_prices and at < model.layout.prices.size
        cost = read(first + losses.PLACE_MWH, most_mwh, model.layout.prices[at]) if is_priced_bus else None
        return v1.PlaceIndices(name=name, indices=found, loss_of_load_cost=cost)

    causes = [
        v1.Indices(
            lolh=read(losses.CAUSE_HOURS + at, hours, 1), eue_mwh=read(losses.CAUSE_MWH + at, energy, 1)
        )
        for at, (hours, energy) in enumerate([(most_hours, most_mwh), (most_hours, most_mwh), (None, None)])
    ]
    for each in causes[:2]:
        estimates.keep_within(each, system.weather.mean_hours, math.inf)
    loaded_areas = {model.layout.area_of[bus] for bus in loaded}
    areas = enumerate(setting.areas, model.layout.prices.size)
    settled = zip(v1.SettledStates.DESCRIPTOR.fields_by_name, map(int, stages), strict=True)
    result = v1.CompositeResult(
        indices=indices,
        horizon=system.horizon.summary(len(system.weather.names)),
        peak_load_mw=system.total_load()[0].max(),
        loss_of_load_cost=read(losses.COST, most_mwh * model.layout.prices.max(), 1) if has_prices else None,
        areas=[place(name, at) for at, name in areas if at in loaded_areas],
        buses=[place(system.buses[bus].name, bus) for bus in loaded],
        settled=v1.SettledStates(**dict(settled)),
    )
    if setting.wanted.causes:
        result.causes.CopyFrom(
            v1.LossCauses(generation=causes[0], transmission=causes[1], combined=causes[2])
        )
    _add_contributions(result, setting, read, most_hours)
    return result


def _add_contributions(result: v1.CompositeResult, setting: Setting, read: Reader, most_hours: float) -> None:
    """The vector has each row's marginal EUE, then its hours at the limit, then each component's blame."""
    system = setting.system
    layout = setting.model.layout
    first_row = losses.FIRST_PLACE_FIGURE + 3 * layout.places
    for row, limit in enumerate(system.rows):
        (result.branches if row < len(system.branches) else result.interfaces).add(
            name=limit.name,
            worth_mwh_per_mw=read(first_row + row, None, 1),
            hours_at_limit=read(first_row + layout.rows + row, most_hours, 1),
        )
    if not setting.wanted.contributions:
        return
    first_generator = first_row + 2 * layout.rows
    for at, each in enumerate(system.generators, first_generator):
        if each.outage:
            result.generators.add(name=each.name, avoidable_eue_mwh=read(at, None, 1 / max(1, each.units)))
    first_branch = first_generator + len(system.generators)
    for row, branch in enumerate(system.branches):
        blame = read(first_branch + row, None, 1) if branch.outage else estimates.exact(0.0)
        result.branches[row].avoidable_eue_mwh.CopyFrom(blame)
    for at, cause in enumerate(system.common_causes, first_branch + len(system.branches)):
        result.common_causes.add(name=cause.name, avoidable_eue_mwh=read(at, None, 1))
