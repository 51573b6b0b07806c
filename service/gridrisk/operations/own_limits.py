"""The limits that a schedule breaks by itself: of balance, outputs, ramps and stored energy."""

from collections.abc import Iterator

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Floats
from gridrisk.operations.plan import Plan
from gridrisk.operations.rules import HIGH, LOW


def broken_own_limits(plan: Plan) -> list[v1.Loading]:
    """Imbalances first, and each kind with the largest excess first."""
    kinds = _imbalances(plan), _outputs(plan), _ramps(plan), _energies(plan)
    return [
        each
        for kind in kinds
        for each in sorted(kind, key=lambda each: (-round(each.excess_mw, 6), each.step))
    ]


def _loading(
    step: int, element: v1.Component, limit: "v1.LimitKind.ValueType", power_mw: float, limit_mw: float
) -> v1.Loading:
    is_most = limit != v1.LIMIT_KIND_BALANCE and limit_mw * (power_mw - limit_mw) > 0
    return v1.Loading(
        step=step,
        element=element,
        limit=limit,
        power_mw=power_mw + 0.0,
        limit_mw=limit_mw + 0.0,
        excess_mw=abs(power_mw - limit_mw),
        loading_percent=100 * power_mw / limit_mw if is_most else None,
    )


def _past(plan: Plan, values: Floats, limits: Floats) -> Iterator[tuple[int, int, float, float]]:
    """The two indices of each value that is past a limit, the value, and that limit."""
    nearest = values.clip(*limits)
    for place in map(
        tuple, np.argwhere(np.abs(values - nearest) > plan.rules.criterion.tolerance_mw).tolist()
    ):
        yield *place, float(values[place]), float(nearest[place])  # type: ignore[misc]


def _imbalances(plan: Plan) -> Iterator[v1.Loading]:
    """A short island is held to its load, and one with too much to its load and the most losses."""
    buses = plan.rules.criterion.system.buses
    for balance in plan.balances:
        for at, island, surplus_mw, limit_mw in _past(plan, balance.surplus_mw, balance.limits_mw):
            step = int(balance.steps[at])
            own = np.flatnonzero(balance.island_of == island)
            name = buses[own[plan.forecast.loads_mw[step, own].argmax()]].name
            load_mw = balance.load_mw[at, island]
            element = v1.Component(kind=v1.COMPONENT_KIND_ISLAND, name=name)
            yield _loading(
                step, element, v1.LIMIT_KIND_BALANCE, load_mw + surplus_mw, load_mw + max(limit_mw, 0.0)
            )


def _outputs(plan: Plan) -> Iterator[v1.Loading]:
    """A link's ratings are checked with the flows, unless it is out."""
    parts = plan.rules.parts
    limits_mw = np.array([plan.injections_mw[:, : parts.links.stop]] * 2)
    limits_mw[:, :, parts.units] = plan.output_limits_mw
    limits_mw[LOW, :, parts.units] *= ~plan.is_in_transit
    limits_mw[:, :, parts.stores] = plan.rules.stores.limits_mw
    limits_mw[LOW, :, parts.farms] = limits_mw[HIGH, :, parts.farms] = plan.set_points_mw[:, parts.farms]
    for step, at, power_mw, limit_mw in _past(plan, plan.set_points_mw, limits_mw):
        yield _loading(step, parts.resources[at], v1.LIMIT_KIND_POWER, power_mw, limit_mw)


def _ramps(plan: Plan) -> Iterator[v1.Loading]:
    ramps = plan.ramps
    changes_mw = np.diff(plan.injections_mw[:, ramps.units], axis=0, prepend=ramps.initial_mw[np.newaxis])
    for step, at, change_mw, limit_mw in _past(plan, changes_mw, ramps.changes_mw):
        yield _loading(
            step, plan.rules.parts.resources[ramps.units[at]], v1.LIMIT_KIND_RAMP, change_mw, limit_mw
        )


def _energies(plan: Plan) -> Iterator[v1.Loading]:
    stores, parts = plan.rules.stores, plan.rules.parts
    for step, at, level_mwh, limit_mwh in _past(plan, plan.levels_mwh, stores.levels_mwh):
        yield v1.Loading(
            step=step,
            element=parts.resources[parts.stores.start + at],
            limit=stores.limit_of(step, at, is_upper=level_mwh > limit_mwh),
            energy_mwh=level_mwh,
            limit_mwh=limit_mwh,
        )
