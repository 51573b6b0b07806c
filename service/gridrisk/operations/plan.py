"""A schedule, with what it implies: the units that run, and each island's balance and losses."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gridrisk.arrays import Flags, Floats, Ints
from gridrisk.dispatch.forecast import Forecast
from gridrisk.dispatch.over_time import Ramps
from gridrisk.model.system import LOSS_TOLERANCE_MW
from gridrisk.operations.grid import Grids
from gridrisk.operations.response import States
from gridrisk.operations.rules import HIGH, LOW, Rules

ROUNDING_MW = 0.1  # what a schedule's rounding may leave short
_SUSTAINED_HOURS = 1.0
_USUAL_SHORTFALL_FRACTION = 1e-3
_USUAL_LOST_LOAD_FRACTION = 0.1


@dataclass(frozen=True)
class Balance:
    """Of some steps with one topology, by step and island."""

    steps: Ints
    island_of: Ints  # by bus
    load_mw: Floats  # of the buses whose load is above zero
    supply_mw: Floats  # of the injections
    surplus_mw: Floats  # of supply over load
    limits_mw: Floats  # of that, first by side

    @property
    def allowed_surplus_mw(self) -> Floats:
        """The surplus if it is within its limits, and else the most losses, or none."""
        return np.where(
            self.surplus_mw < self.limits_mw[LOW], 0.0, np.minimum(self.surplus_mw, self.limits_mw[HIGH])
        )


@dataclass(frozen=True)
class Plan:
    rules: Rules
    forecast: Forecast
    grids: Grids
    schedule_mw: Floats  # by step and set point; a farm's is the most that it may give

    @cached_property
    def set_points_mw(self) -> Floats:
        """With farms at their forecast, unless they are curtailed."""
        farms = self.rules.parts.farms
        set_points_mw = self.schedule_mw.copy()
        set_points_mw[:, farms] = np.minimum(set_points_mw[:, farms], self.forecast.farms_mw)
        return set_points_mw

    @cached_property
    def units_on(self) -> Ints:
        """By step and dispatchable generator: those that are committed, if they can give the output.
        Otherwise all in service whose minimum it covers."""
        criterion = self.rules.criterion
        tolerance_mw = criterion.tolerance_mw
        output_mw = self.schedule_mw[:, self.rules.parts.units]
        in_service = self.rules.units_in_service[:, self.rules.parts.units]
        least_mw, most_mw = criterion.unit_limits_mw
        is_running = np.abs(output_mw) > tolerance_mw
        covered = np.divide(output_mw + tolerance_mw, least_mw, out=in_service * 1.0, where=least_mw > 0)
        inferred = np.minimum(np.maximum(np.floor(covered), is_running), in_service)
        committed = np.minimum(criterion.units_on, in_service)
        is_enough = np.where(committed > 0, output_mw <= committed * most_mw + tolerance_mw, ~is_running)
        return np.where(self.rules.is_committed & is_enough, committed, inferred).astype(np.int64)

    @cached_property
    def output_limits_mw(self) -> Floats:
        """Of the running units, by side, step and dispatchable generator."""
        return np.asarray(self.rules.criterion.unit_limits_mw * self.units_on)

    @cached_property
    def is_in_transit(self) -> Flags:
        """By step and dispatchable generator: whether it is running up to its minimum, or down from it."""
        criterion = self.rules.criterion
        output_mw = self.schedule_mw[:, self.rules.parts.units]
        is_below = (output_mw >= 0) & (output_mw < self.output_limits_mw[LOW] - criterion.tolerance_mw)
        for at in np.flatnonzero(is_below.any(axis=0)).tolist():
            unit = criterion.units[at]
            # The steps before and after the horizon are unknown, but for an initial output.
            ran = unit.units_before(int(self.units_on[0, at]))
            initial_mw = np.nan if unit.initial_mw is None else unit.initial_mw * ran
            path_mw = np.concatenate([[initial_mw], output_mw[:, at], [np.nan]])
            counts = np.concatenate([[ran], self.units_on[:, at], [0]])
            is_slow = unit.ramp_mw_per_hour < np.inf
            edges = np.flatnonzero(np.diff(is_below[:, at], prepend=False, append=False))
            for first, end in edges.reshape(-1, 2).tolist():
                around = slice(first, end + 2)
                is_below[first:end, at] = any(
                    _is_run_up(path_mw[around][::way], counts[around][::way], is_slow) for way in (1, -1)
                )
        return np.asarray(is_below)

    @cached_property
    def ramps(self) -> Ramps:
        """A unit need not reach its minimum as it starts, and it follows a falling capacity at once."""
        criterion = self.rules.criterion
        ramps = Ramps.of(replace(criterion, units_on=self.units_on) if criterion.slow_units else criterion)
        capacity_mw = criterion.unit_limits_mw[HIGH][:, ramps.units]
        derating_mw = np.minimum(np.diff(capacity_mw, axis=0, prepend=capacity_mw[:1]), 0.0)
        least_mw, most_mw = ramps.changes_mw
        least_mw = np.minimum(least_mw, 0.0) + derating_mw * self.units_on[:, ramps.units]
        return replace(ramps, changes_mw=np.array([least_mw, np.maximum(most_mw, 0.0)]))

    @cached_property
    def levels_mwh(self) -> Floats:
        """By step and store, at the step's end."""
        return self.rules.stores.follow(self.schedule_mw[:, self.rules.parts.stores])

    @cached_property
    def store_headroom_mw(self) -> Floats:
        """By step and store: what it could add for an hour, from what it holds at the end of the step."""
        stores = self.rules.stores
        output_mw = self.schedule_mw[:, self.rules.parts.stores]
        spare_mwh = (self.levels_mwh - stores.levels_mwh[LOW]).clip(0) * stores.discharge_efficiency
        headroom_mw = (stores.limits_mw[HIGH] - output_mw).clip(0)
        return np.asarray(np.minimum(headroom_mw, spare_mwh / _SUSTAINED_HOURS - output_mw.clip(max=0)))

    @cached_property
    def running(self) -> Floats:
        """By step and injection: the units behind it."""
        parts = self.rules.parts
        is_in = ~self.rules.criterion.is_open[:, parts.row_branches[parts.link_rows]]
        stores = np.ones_like(self.schedule_mw[:, parts.stores])
        # A unit that the network's own file has in service at 0 MW holds a voltage, whatever its minimum.
        is_idling = np.array([each.setpoint_mw == 0 for each in self.rules.criterion.units], np.bool_)
        in_service = self.rules.units_in_service
        idle = in_service[:, parts.units] * (is_idling & ~self.rules.is_committed & (self.units_on == 0))
        return np.hstack([self.units_on + idle, in_service[:, parts.farms], stores, is_in, is_in])

    @cached_property
    def injections_mw(self) -> Floats:
        """By step and injection. What is out gives nothing, whatever its set point."""
        return np.asarray(self.rules.parts.injections(self.set_points_mw) * (self.running > 0))

    @cached_property
    def balances(self) -> list[Balance]:
        """By topology."""
        rules = self.rules
        balances = []
        for topology, (_, steps) in enumerate(rules.criterion.topologies):
            island_of = self.grids.of(topology).island_of
            loads_mw = self.forecast.loads_mw[steps]
            load_mw = sum_by(island_of, loads_mw.clip(0))
            supply_mw = sum_by(island_of[rules.parts.buses], self.injections_mw[steps], load_mw.shape[1])
            short_mw = np.maximum(_USUAL_SHORTFALL_FRACTION * load_mw, ROUNDING_MW)
            if rules.max_shortfall_mw is not None:
                short_mw[:] = rules.max_shortfall_mw
            limits_mw = np.array([-short_mw, np.maximum(rules.max_loss_fraction * load_mw, ROUNDING_MW)])
            balances.append(
                Balance(
                    steps, island_of, load_mw, supply_mw, supply_mw - sum_by(island_of, loads_mw), limits_mw
                )
            )
        return balances

    @cached_property
    def loss_fractions(self) -> Floats:
        """By step and bus: the share by which DC flows raise its load, for losses and for rounding."""
        fractions = np.zeros_like(self.forecast.loads_mw)
        for each in self.balances:
            losses_mw = each.surplus_mw.clip(-np.minimum(ROUNDING_MW, each.load_mw / 2), each.limits_mw[HIGH])
            shares = np.divide(
                losses_mw, each.load_mw, out=np.zeros_like(losses_mw), where=each.load_mw > LOSS_TOLERANCE_MW
            )
            fractions[each.steps] = shares[:, each.island_of]
        return np.asarray(fractions * (self.forecast.loads_mw > 0))

    def states(self, steps: Ints, errors_mw: Floats | None = None) -> States:
        """Before the units have balanced them. Errors are by state and error."""
        rules = self.rules
        criterion, parts = rules.criterion, rules.parts
        output_mw = self.injections_mw[steps]
        load_mw = self.forecast.loads_mw[steps]
        if errors_mw is not None:
            random = np.array(criterion.random_farms, np.int64)
            wind_mw = self.forecast.farms_mw[steps][:, random] + errors_mw[:, : random.size]
            farms = parts.farms.start + random
            output_mw[:, farms] = np.minimum(wind_mw, self.schedule_mw[steps][:, farms])
            if criterion.load_error:
                total_mw = np.maximum(load_mw.clip(0).sum(axis=1, keepdims=True), criterion.tolerance_mw)
                load_mw += load_mw.clip(0) * errors_mw[:, -1:] / total_mw
        limits_mw = np.array([output_mw, output_mw])
        weights = np.zeros_like(output_mw)
        weights[:, parts.units] = (
            rules.participations[steps] * self.units_on[steps] * ~self.is_in_transit[steps]
        )
        own_mw = self.output_limits_mw[:, steps]
        limits_mw[LOW, :, parts.units] = np.minimum(own_mw[LOW], output_mw[:, parts.units])
        limits_mw[HIGH, :, parts.units] = np.maximum(own_mw[HIGH], output_mw[:, parts.units])
        # Hydro has a governor, as other units do. A battery holds its set point.
        weights[:, parts.stores] = rules.stores.limits_mw[HIGH, steps].clip(0) * rules.stores.spills
        limits_mw[LOW, :, parts.stores] = output_mw[:, parts.stores].clip(max=0)
        limits_mw[HIGH, :, parts.stores] += self.store_headroom_mw[steps]
        allowed_mw = _USUAL_LOST_LOAD_FRACTION * load_mw.clip(0).sum(axis=1)
        if rules.max_lost_load_mw is not None:
            allowed_mw[:] = rules.max_lost_load_mw
        demand_mw = load_mw * (1 + self.loss_fractions[steps])
        return States(
            output_mw,
            limits_mw[LOW],
            limits_mw[HIGH],
            weights,
            self.running[steps],
            load_mw,
            demand_mw,
            allowed_mw,
        )


def sum_by(labels: Ints, values: Floats, count: int = 0) -> Floats:
    """By row and label, from values by row and labelled column."""
    count = count or int(labels.max()) + 1
    places = labels + count * np.arange(len(values))[:, np.newaxis]
    sums = np.bincount(places.ravel(), values.ravel(), count * len(values))
    return np.asarray(sums.reshape(-1, count), np.float64)


def _is_run_up(path_mw: Floats, counts: Ints, is_slow: bool) -> bool:
    """Of some steps below the minimum, with the step on each side, which is NaN beyond the horizon.

    A start that is seen whole may pause. At the horizon's edge, only a steady rise tells it from a unit that
    is simply too low.
    """
    rises_mw = np.diff(path_mw[~np.isnan(path_mw)])
    has_started = is_slow if np.isnan(path_mw[0]) else counts[0] < counts[1]
    is_whole = not np.isnan(path_mw).any()
    return bool(has_started and rises_mw.sum() > 0 and (rises_mw >= 0 if is_whole else rises_mw > 0).all())


def with_slack_balancing(plan: Plan) -> Plan:
    """For a network's own dispatch. Slack generators make up an island's imbalance, by capacity, if it is
    beyond its limits or one of them has no set point."""
    criterion = plan.rules.criterion
    units = criterion.units
    slacks = np.flatnonzero([each.is_slack for each in units])
    lacks_set_point = np.array([units[at].setpoint_mw is None for at in slacks], np.float64)
    schedule_mw = plan.schedule_mw.copy()
    for balance in plan.balances if slacks.size else ():
        steps = balance.steps
        islands = balance.island_of[plan.rules.parts.buses[slacks]]
        weights = np.maximum(criterion.unit_limits_mw[HIGH, steps], ROUNDING_MW) * criterion.units_on[steps]
        weights = weights[:, slacks]
        count = balance.load_mw.shape[1]
        totals = sum_by(islands, weights, count)[:, islands]
        is_open = np.bincount(islands, lacks_set_point, count) > 0
        is_open = is_open | (balance.surplus_mw != balance.allowed_surplus_mw)
        shares = np.divide(weights, totals, out=np.zeros_like(weights), where=totals > 0)
        schedule_mw[np.ix_(steps, slacks)] -= shares * (balance.surplus_mw * is_open)[:, islands]
    return replace(plan, schedule_mw=schedule_mw)
