"""From a vector of figures to a result."""

import math
from collections.abc import Callable

from gridrisk import v1
from gridrisk.arrays import Floats, Ints
from gridrisk.montecarlo import estimates
from gridrisk.montecarlo.figures import Column, moments
from gridrisk.montecarlo.tally import Tally
from gridrisk.network.by_bus import losses
from gridrisk.network.by_bus.setting import Setting
from gridrisk.network.curtailment.arrays import SHED

# A figure by its place in the vector, given the most that one sample can give (None if it can be below
# zero or has no bound), and a scale.
Reader = Callable[[int, float | None, float], v1.Estimate]


def sampled_reader(tally: Tally) -> Reader:
    means, errors = moments(tally.sums["figures"], tally.samples)

    def read(index: int, ceiling: float | None, scale: float) -> v1.Estimate:
        value = float(means[index]) * scale
        error = float(errors[index]) * scale
        if ceiling is None:
            return estimates.signed(value, error)
        return estimates.bounded(value, error, tally.samples, ceiling * scale)

    return read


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
    first_marginal = losses.FIRST_PLACE_FIGURE + 3 * model.layout.places
    rows = model.layout.rows

    def contribution(
        name: str, *, component: int | None = None, units: int = 1, row: int | None = None
    ) -> v1.Contribution:
        """Without a component it never fails."""
        found = v1.Contribution(name=name)
        if setting.wanted.contributions and (
            component is not None or (row is not None and row < len(system.branches))
        ):
            blame = (
                estimates.exact(0.0)
                if component is None
                else read(first_marginal + 2 * rows + component, None, 1 / units)
            )
            found.avoidable_eue_mwh.CopyFrom(blame)
        if row is not None:
            found.worth_mwh_per_mw.CopyFrom(read(first_marginal + row, None, 1))
            found.hours_at_limit.CopyFrom(read(first_marginal + rows + row, most_hours, 1))
        return found

    first_branch = len(system.generators)
    first_cause = len(system.generators) + len(system.branches)
    blamed = setting.wanted.contributions
    generators = [
        contribution(each.name, component=at, units=max(1, each.units))
        for at, each in enumerate(system.generators)
        if each.outage and blamed
    ]
    branches = [
        contribution(each.name, component=first_branch + at if each.outage else None, row=at)
        for at, each in enumerate(system.branches)
    ]
    common = [
        contribution(each.name, component=at)
        for at, each in enumerate(system.common_causes, first_cause)
        if blamed
    ]
    loaded_areas = {model.layout.area_of[bus] for bus in loaded}
    return v1.CompositeResult(
        indices=indices,
        horizon=system.horizon.summary(len(system.weather.names)),
        peak_load_mw=system.total_load()[0].max(),
        loss_of_load_cost=read(losses.COST, most_mwh * model.layout.prices.max(), 1) if has_prices else None,
        causes=v1.LossCauses(generation=causes[0], transmission=causes[1], combined=causes[2])
        if setting.wanted.causes
        else None,
        areas=[
            place(name, at)
            for at, name in enumerate(setting.areas, model.layout.prices.size)
            if at in loaded_areas
        ],
        buses=[place(system.buses[bus].name, bus) for bus in loaded],
        generators=_greatest_first(generators),
        branches=_greatest_first(branches),
        interfaces=[
            contribution(each.name, row=at) for at, each in enumerate(system.interfaces, len(branches))
        ],
        common_causes=_greatest_first(common),
        settled=v1.SettledStates(
            **dict(zip(v1.SettledStates.DESCRIPTOR.fields_by_name, map(int, stages), strict=True))
        ),
    )


def _greatest_first(found: list[v1.Contribution]) -> list[v1.Contribution]:
    return sorted(found, key=lambda each: -each.avoidable_eue_mwh.value)
