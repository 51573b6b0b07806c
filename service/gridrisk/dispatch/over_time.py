"""The limits that tie a step to the one before: ramps, and stored energy."""

from dataclasses import dataclass

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Floats, Ints
from gridrisk.dispatch.criterion import Criterion
from gridrisk.dispatch.operation import Operation


@dataclass(frozen=True)
class Ramps:
    """Of the generators that a ramp can hold back, each with all its units together."""

    units: Ints  # their places among the dispatchable generators
    initial_mw: Floats
    changes_mw: Floats  # by (least, most), step and generator

    @classmethod
    def of(cls, criterion: Criterion) -> "Ramps":
        """A unit that starts or stops may jump between zero and its minimum, if that is beyond its ramp."""
        places = np.array(criterion.slow_units, np.int64)
        units = [criterion.units[at] for at in places]
        # A unit whose capacity is zero is off, as in maintenance.
        now = (criterion.units_on * criterion.unit_limits_mw.any(axis=0))[:, places]
        ramp_mw = np.outer(criterion.ramping_hours, [each.ramp_mw_per_hour for each in units])
        least_mw = np.array([each.min_mw for each in units])
        initial_mw = np.array([each.initial_mw for each in units], np.float64)
        ran = np.array(
            [each.units_before(on) for each, on in zip(units, now[0].tolist(), strict=True)], np.int64
        )
        before = np.vstack([ran, now[:-1]])
        starts = (now - before).clip(0)
        stops = (before - now).clip(0)
        steady_mw = np.minimum(now, before) * ramp_mw
        jump_mw = np.maximum(least_mw, ramp_mw)
        # A unit whose minimum is below zero can also go that way, but no faster than its ramp.
        nearest_mw = np.maximum(least_mw, -ramp_mw)
        changes_mw = np.array(
            [
                starts * nearest_mw - steady_mw - stops * jump_mw,
                steady_mw + starts * jump_mw - stops * nearest_mw,
            ]
        )
        changes_mw[:, 0, np.isnan(initial_mw)] = [[-np.inf], [np.inf]]
        return cls(places, np.asarray(ran * np.nan_to_num(initial_mw)), changes_mw)


def states_of_charge(operation: Operation, set_points: Floats) -> list[v1.EnergySeries]:
    """Set points are by step."""
    levels_mwh = operation.stores.follow(operation.layout.split(set_points)[2])
    return [
        v1.EnergySeries(name=store.name, stored_mwh=series)
        for store, series in zip(
            operation.criterion.stores, (levels_mwh.round(9) + 0.0).T.tolist(), strict=True
        )
    ]


def broken_over_time(operation: Operation, set_points: Floats) -> list[v1.Violation]:
    if not operation.criterion.is_coupled:
        return []
    outputs_mw, _, stores_mw = operation.layout.split(set_points)
    found = [*_broken_ramps(operation, outputs_mw), *_broken_levels(operation, stores_mw)]
    return sorted(found, key=lambda each: each.step)


def _broken_ramps(operation: Operation, outputs_mw: Floats) -> list[v1.Violation]:
    criterion, layout = operation.criterion, operation.layout
    ramps = Ramps.of(criterion)
    totals_mw = (outputs_mw * criterion.units_on)[:, ramps.units]
    changes_mw = np.diff(totals_mw, axis=0, prepend=ramps.initial_mw[np.newaxis])
    limits_mw = changes_mw.clip(*ramps.changes_mw)
    return [
        v1.Violation(
            step=step,
            element=layout.elements[layout.units.start + ramps.units[at]],
            limit=v1.LIMIT_KIND_RAMP,
            power_mw=(change_mw := changes_mw[step, at]),
            limit_mw=(limit_mw := limits_mw[step, at] + 0.0),
            excess_mw=abs(change_mw - limit_mw),
            loading_percent=100 * change_mw / limit_mw if abs(limit_mw) > 1e-9 else None,
        )
        for step, at in np.argwhere(np.abs(changes_mw - limits_mw) > criterion.tolerance_mw).tolist()
    ]


def _broken_levels(operation: Operation, outputs_mw: Floats) -> list[v1.Violation]:
    stores, layout = operation.stores, operation.layout
    levels_mwh = stores.follow(outputs_mw)
    limits_mwh = levels_mwh.clip(*stores.levels_mwh)
    return [
        v1.Violation(
            step=step,
            element=layout.elements[layout.stores.start + at],
            limit=stores.limit_of(step, at, is_upper=levels_mwh[step, at] > limits_mwh[step, at]),
            energy_mwh=levels_mwh[step, at],
            limit_mwh=limits_mwh[step, at],
        )
        for step, at in np.argwhere(stores.excess_mwh(levels_mwh) > operation.criterion.tolerance_mw).tolist()
    ]
