"""Whether the reserve that can arrive in 10 and 30 minutes covers the largest loss of supply, by area too."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gridrisk import v1
from gridrisk.arrays import Flags, Floats, Ints
from gridrisk.operations.analysis import Analysis
from gridrisk.operations.plan import Plan
from gridrisk.operations.rules import HIGH

_MINUTES = (10, 30)


class _Losses(NamedTuple):
    """Matrices are by loss and injection."""

    names: list[str]
    whole: Any
    units: Any  # how many of its units, if not all


def find_reserves(analysis: Analysis, plan: Plan) -> list[v1.ReserveCover]:
    """By step, with the whole system first."""
    rules = analysis.rules
    area_of = np.array([each.area for each in rules.criterion.system.buses])
    areas = [each for each in dict.fromkeys(area_of.tolist()) if each and (area_of != each).any()]
    reserves_mw = np.array([_reserves_mw(plan, minutes) for minutes in _MINUTES]).swapaxes(0, 1)
    covers: list[v1.ReserveCover] = []
    for topology, (_, steps) in enumerate(rules.criterion.topologies):
        losses = _find_losses(analysis, plan, topology)
        system_of = analysis.grids.of(topology).system_of[rules.parts.buses]
        for area in ("", *areas):
            is_own = (area_of[rules.parts.buses] == area) | (area == "")
            # Reserve cannot reach a part of the network that nothing joins to it.
            by_system = [
                list(
                    _cover(plan, steps, area, is_own & (system_of == each), losses, *reserves_mw[:, :, steps])
                )
                for each in np.unique(system_of[is_own])
            ]
            covers += (min(each, key=_ease) for each in zip(*filter(None, by_system), strict=True))
    return sorted(covers, key=lambda each: each.step)


def _ease(cover: v1.ReserveCover) -> tuple[int, float]:
    return cover.covered_in_ten_minutes + cover.covered_in_thirty_minutes, -cover.loss_mw


def _reserves_mw(plan: Plan, minutes: float) -> tuple[Floats, Floats]:
    """By step and injection: of what is running, and of units that can start in time."""
    rules = plan.rules
    parts = rules.parts
    running_mw, standing_mw = np.zeros((2, *plan.injections_mw.shape))
    headroom_mw = (plan.output_limits_mw[HIGH] - plan.injections_mw[:, parts.units]).clip(0)
    ramp_mw = minutes * rules.ramps_mw_per_minute * np.maximum(plan.units_on, 1)
    running_mw[:, parts.units] = np.minimum(headroom_mw, ramp_mw) * (plan.units_on > 0) * ~plan.is_in_transit
    left_minutes = np.array([minutes - 60 * each.start_hours for each in rules.criterion.units])
    least_mw, most_mw = rules.criterion.unit_limits_mw
    started_mw = least_mw.clip(0) + rules.ramps_mw_per_minute * np.maximum(left_minutes, 1e-12)
    idle = rules.units_in_service[:, parts.units] - plan.units_on
    standing_mw[:, parts.units] = idle * np.minimum(started_mw, most_mw) * (left_minutes > -1e-6)
    running_mw[:, parts.stores] = plan.store_headroom_mw
    return running_mw, standing_mw


def _find_losses(analysis: Analysis, plan: Plan, topology: int) -> _Losses:
    """The contingencies, with the plants that they strand, and then each unit, farm, store and link."""
    rules = analysis.rules
    parts = rules.parts
    events = analysis.events
    count = len(rules.contingencies)
    links = np.arange(parts.links.start, parts.links.stop)
    owners = [
        np.repeat(np.arange(count), np.diff(events.firsts[:, 1])),
        count + np.arange(parts.links.stop),
        count + links,
    ]
    injections = [events.all.trips["injection"], np.arange(parts.links.stop), links + links.size]
    is_one_unit = [events.all.trips["is_one_unit"], np.arange(parts.links.stop) < parts.units.stop, links < 0]
    for number, stranded in _stranded(analysis, plan, topology):
        owners.append(np.full(stranded.size, number))
        injections.append(stranded)
        is_one_unit.append(stranded < 0)
    places = np.concatenate(owners), np.concatenate(injections)
    shape = count + parts.links.stop, parts.buses.size
    units = sparse.csr_array((np.concatenate(is_one_unit) * 1.0, places), shape)
    whole = (sparse.csr_array((~np.concatenate(is_one_unit) * 1.0, places), shape) > 0) * 1.0
    names = [each.name for each in rules.contingencies] + [each.name for each in parts.resources]
    return _Losses(names, whole, units - units.multiply(whole))


def _stranded(analysis: Analysis, plan: Plan, topology: int) -> Iterator[tuple[int, Ints]]:
    """Each contingency whose one line cuts off several plants and no load, with their injections."""
    parts = analysis.rules.parts
    events = analysis.events
    network = analysis.grids.topologies[topology]
    has_load = plan.forecast.loads_mw.max(axis=0) > 0
    plant_buses = parts.buses[: parts.links.start]
    loads = np.bincount(network.island_of, has_load)
    for number in np.flatnonzero(np.diff(events.firsts[:, 0]) == 1).tolist():
        beyond = network.beyond_bridge.get(int(events.all.lines[events.firsts[number, 0]]))
        if (
            beyond is None
            or 0 < (own := has_load[beyond].sum()) < loads[island := network.island_of[beyond[0]]]
        ):
            continue
        is_stranded = np.zeros(has_load.size, np.bool_)
        is_stranded[beyond] = True
        if own:
            is_stranded = ~is_stranded & (network.island_of == island)
        if (stranded := np.flatnonzero(is_stranded[plant_buses])).size > 1:
            yield number, stranded


def _cover(
    plan: Plan,
    steps: Ints,
    area: str,
    is_own: Flags,
    losses: _Losses,
    running_mw: Floats,
    standing_mw: Floats,
) -> Iterator[v1.ReserveCover]:
    """The reserves are by time, step and injection. What is lost takes its own reserve with it."""
    own = np.flatnonzero((losses.whole + losses.units) @ is_own)
    if not own.size:
        return
    whole, units = losses.whole[own], losses.units[own]
    per_unit = 1 / np.maximum(plan.running[steps], 1)

    def taken_mw(values_mw: Floats) -> Floats:
        return np.asarray(whole @ (values_mw * is_own).T + units @ (values_mw * per_unit * is_own).T)

    loss_mw = taken_mw(plan.injections_mw[steps])
    left_mw = np.array(
        [
            (running + standing) @ is_own - taken_mw(running) - whole @ (standing * is_own).T
            for running, standing in zip(running_mw, standing_mw, strict=True)
        ]
    ).clip(0)
    is_short = loss_mw > left_mw + plan.rules.criterion.tolerance_mw
    # The largest of those that are uncovered for longest.
    chosen = np.lexsort((-loss_mw.round(6), -is_short.sum(axis=0)), axis=0)[0]
    for state, (step, at) in enumerate(zip(steps.tolist(), chosen.tolist(), strict=True)):
        yield v1.ReserveCover(
            step=step,
            area=area,
            contingency=losses.names[own[at]] if loss_mw[at, state] > 0 else "",
            loss_mw=max(0.0, loss_mw[at, state]),
            ten_minute_mw=left_mw[0, at, state],
            thirty_minute_mw=left_mw[1, at, state],
            covered_in_ten_minutes=not is_short[0, at, state],
            covered_in_thirty_minutes=not is_short[1, at, state],
        )
