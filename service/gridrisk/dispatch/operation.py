"""The system in operation: from set points and wind to the state, and from states to violations."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Flags, Floats, Ints
from gridrisk.dispatch.contingencies import pack, single_contingencies
from gridrisk.dispatch.criterion import Criterion
from gridrisk.dispatch.forecast import Forecast, build_forecast
from gridrisk.dispatch.layout import Layout, lay_out
from gridrisk.dispatch.scan import (
    ContingencyGrid,
    Scratch,
    Step,
    Worst,
    first_unsolvable,
    gradients_after,
    new_scratch,
    scan,
)
from gridrisk.dispatch.stores import ScheduledStores
from gridrisk.model.problems import shown
from gridrisk.montecarlo.pool import paced, stop_if_cancelled
from gridrisk.network.contingency import Contingency
from gridrisk.network.dc import DcNetwork, build_network
from gridrisk.work import Working

_SCENARIOS_AT_ONCE = 512  # bounds the states in memory
_MOST_STEPS_AT_ONCE = 48  # so that a long horizon has a task for each thread
_WORK_BETWEEN_CANCELS = 200_000_000  # contingencies x elements x scenarios
_WORK_OF_A_TASK = 10_000_000  # likewise


@dataclass(frozen=True)
class Operation:
    criterion: Criterion
    network: DcNetwork
    layout: Layout
    grid: ContingencyGrid
    contingencies: list[Contingency]  # the first loses nothing
    cut_off: list[Ints]  # the buses that trip, for each that splits an island
    forecast: Forecast
    stores: ScheduledStores
    # By step: the same operation on another network, where planned outages differ from the first step's.
    switched: dict[int, "Operation"] = field(default_factory=dict)
    # What the moments of the last configuration share.
    _latest: dict[int, tuple[Step, Floats, Floats]] = field(default_factory=dict)

    @cached_property
    def farm_bus(self) -> Ints:
        return np.array([farm.bus for farm in self.criterion.farms], np.int64)

    @cached_property
    def injecting_buses(self) -> Ints:
        """Of the units, the farms, each end of the links, and the stores."""
        links = self.network.links
        return np.concatenate(
            [self.grid.unit_bus, self.farm_bus, links.from_bus, links.to_bus, self.stores.bus]
        )

    @cached_property
    def participations(self) -> Floats:
        """NaN where none is given."""
        return np.array([each.participation for each in self.criterion.units], np.float64)

    def lost_in(self, contingency: int) -> v1.Component | None:
        """Results name a contingency by its element."""
        return next(iter(self.contingencies[contingency].elements), None)

    def steps_at_once(self, scenarios: int) -> int:
        """How many steps make a task."""
        work = len(self.contingencies) * len(self.layout.elements) * (10 + scenarios)
        return int(np.clip(_WORK_OF_A_TASK // work, 1, _MOST_STEPS_AT_ONCE))

    @cached_property
    def branch_limits_mw(self) -> Floats:
        """By (least, most), (no contingency, after one) and branch."""
        uses_emergency = self.criterion.use_emergency_ratings
        limits = [
            (each.limits_mw, each.emergency_limits_mw if uses_emergency else each.limits_mw)
            for each in self.criterion.system.branches
        ]
        return np.reshape(limits, (-1, 2, 2)).T

    @cached_property
    def rating_factors(self) -> tuple[Ints, Floats]:
        """The branches whose limits vary, and what multiplies those by (least, most), step and branch."""
        system = self.criterion.system
        varying = [at for at, each in enumerate(system.branches) if any(each.limit_profiles)]
        factors = np.ones((2, system.horizon.steps, len(varying)))
        for column, at in enumerate(varying):
            for side, profile in enumerate(system.branches[at].limit_profiles):
                factors[side, :, column] = profile.values[0] if profile else 1.0
        return np.array(varying, np.int64), factors

    @cached_property
    def configurations(self) -> Ints:
        """By step: a number that changes when the running units, the open branches or any limits do."""
        limits = [*self.criterion.unit_limits_mw, *self.stores.limits_mw, *self.rating_factors[1]]
        is_open = self.criterion.is_open
        figures = np.hstack([self.criterion.units_on, *limits, is_open[:, is_open.any(axis=0)]])
        return np.append(0, np.cumsum((figures[1:] != figures[:-1]).any(axis=1)))

    def at(self, step: int) -> "Moment":
        if step in self.switched:
            return self.switched[step].at(step)
        key = int(self.configurations[step])
        if (shared := self._latest.get(key)) is None:
            units = self._units_at(step)
            response = self._response(units)
            shared = units, response, self._wind_response(response)
            self._latest.clear()
            self._latest[key] = shared
        units, response, to_errors = shared
        if self.criterion.load_error:
            to_errors = np.column_stack([to_errors, self._load_response(step, response)])
        return Moment(self, step, units, response, to_errors)

    def _units_at(self, step: int) -> Step:
        layout, given = self.layout, self.participations
        units_on = self.criterion.units_on[step].astype(np.float64)
        is_on = units_on > 0
        least_mw, most_mw = self.criterion.unit_limits_mw[:, step] * is_on
        weights = np.where(np.isnan(given), most_mw, given) * is_on
        limits_mw = np.zeros((2, 2, len(layout.elements)))
        branches_mw = self.branch_limits_mw.copy()
        varying, factors = self.rating_factors
        branches_mw[:, :, varying] *= factors[:, np.newaxis, step]
        branches_mw[:, :, self.criterion.is_open[step]] = 0.0
        limits_mw[:, :, layout.lines] = branches_mw[:, :, self.network.lines.indices]
        # A link keeps its flow through a contingency, so only its normal limits matter.
        limits_mw[:, :, layout.links] = branches_mw[:, :1, self.network.links.indices]
        limits_mw[0, :, layout.units] = least_mw
        limits_mw[1, :, layout.units] = most_mw
        limits_mw[:, :, layout.stores] = self.stores.limits_mw[:, np.newaxis, step]
        if minutes := self.criterion.response_minutes:
            reach_mw = np.array([each.ramp_mw_per_hour for each in self.criterion.units]) * minutes / 60
            limits_mw[0, :, layout.responses] = -reach_mw
            limits_mw[1, :, layout.responses] = reach_mw
        island_weights = np.zeros(self.network.topology.first_buses.size)
        np.add.at(island_weights, self.grid.bus_island[self.grid.unit_bus], units_on * weights)
        by_bus = np.bincount(self.grid.unit_bus, units_on * weights, self.grid.bus_island.size)
        flows = self.network.ptdf.flows(np.asarray(by_bus, np.float64))
        return Step(units_on, weights, island_weights, flows, limits_mw[0], limits_mw[1])

    def _response(self, step: Step) -> Floats:
        layout = self.layout
        grid = self.grid
        can_respond = step.island_weights > 0
        totals = np.where(can_respond, step.island_weights, 1.0)
        response = np.zeros((layout.size, totals.size))
        for part, island, weighted in (
            (layout.lines, grid.line_island, step.weighted_flows),
            (layout.units, grid.bus_island[grid.unit_bus], step.weights),
        ):
            response[np.arange(part.start, part.stop), island] = weighted / totals[island]
        response[layout.islands] = np.diag(~can_respond)
        return response

    def _wind_response(self, to_shortfall: Floats) -> Floats:
        farms = self.criterion.random_farms
        buses = self.farm_bus[farms]
        response = -to_shortfall[:, self.grid.bus_island[buses]]
        response[self.layout.lines] += self.network.ptdf.of_buses(buses).T
        response[self.layout.farms.start + np.array(farms, np.int64), np.arange(len(farms))] = 1.0
        return response

    def _load_response(self, step: int, to_shortfall: Floats) -> Floats:
        shares = self.forecast.loads_mw[step].clip(0)
        shares /= shares.sum() or 1.0
        response = to_shortfall @ np.bincount(self.grid.bus_island, shares)
        response[self.layout.lines] -= self.network.ptdf.flows(shares)
        response[self.layout.loads] = shares
        return np.asarray(response)


@dataclass(frozen=True)
class Moment:
    """One step. Its set points are one unit's output for each generator, then the links' and the stores'."""

    operation: Operation
    index: int
    step: Step
    response: Floats  # how the state answers 1 MW of shortfall in each island, by entry and island
    error_response: Floats  # how it answers 1 MW of each error, by entry and error

    def injections_mw(self, set_points: Floats) -> Floats:
        """By bus, at the forecast."""
        operation = self.operation
        units = self.step.units_on.size
        outputs_mw = set_points[:units] * self.step.units_on
        others_mw = set_points[units:]
        sent_mw = -others_mw[: operation.network.links.indices.size]
        powers_mw = np.concatenate([outputs_mw, operation.forecast.farms_mw[self.index], sent_mw, others_mw])
        loads_mw = operation.forecast.loads_mw[self.index]
        return np.asarray(np.bincount(operation.injecting_buses, powers_mw, loads_mw.size) - loads_mw)

    def shortfalls_mw(self, set_points: Floats) -> Floats:
        """Load less supply in each island, at the forecast."""
        return self._by_island(-self.injections_mw(set_points))

    def _by_island(self, by_bus: Floats) -> Floats:
        return np.asarray(np.bincount(self.operation.grid.bus_island, by_bus), np.float64)

    def state(self, set_points: Floats, *, is_balanced: bool = True) -> Floats:
        """At the forecast, once the units have shared any shortfall; or else before that."""
        operation = self.operation
        layout = self.operation.layout
        injections_mw = self.injections_mw(set_points)
        state = self.response @ self._by_island(-injections_mw) if is_balanced else np.zeros(layout.size)
        state[layout.lines] += operation.network.flows(injections_mw)
        state[layout.set_points] += set_points
        state[layout.farms] = operation.forecast.farms_mw[self.index]
        state[layout.loads] = operation.forecast.loads_mw[self.index]
        return state

    def new_worst(self, floor_mw: float | Floats) -> Worst:
        """A record of violations by more than a floor."""
        elements = len(self.operation.layout.elements)
        return Worst(np.zeros(elements) + floor_mw, np.full(elements, -1), np.zeros(elements))

    def examine(self, state: Floats, errors_mw: Floats, worst: Worst, tolerance_mw: float = np.inf) -> Flags:
        """Raise the record over scenarios, by error and scenario, and mark those past the tolerance."""
        elements = worst.contingency.size
        contingencies = len(self.operation.contingencies)
        insecure = np.zeros(errors_mw.shape[1], np.bool_)
        for first in range(0, insecure.size, _SCENARIOS_AT_ONCE):
            part = slice(first, first + _SCENARIOS_AT_ONCE)
            states, extremes = self._spread(state, errors_mw[:, part])
            scratch = self._scratch(states.shape[1])
            stride = max(1, _WORK_BETWEEN_CANCELS // (elements * (10 + states.shape[1])))
            for contingency in range(0, contingencies, stride):
                stop_if_cancelled()
                scan(
                    self.operation.grid,
                    self.step,
                    contingency,
                    min(contingency + stride, contingencies),
                    states,
                    extremes,
                    tolerance_mw,
                    insecure[part],
                    worst,
                    scratch,
                )
        return insecure

    def _spread(self, state: Floats, errors_mw: Floats) -> tuple[Floats, Floats]:
        """The state in each scenario, and its lowest and highest."""
        if errors_mw.shape == (0, 1):
            return state[:, np.newaxis].copy(), np.array([state, state])
        states = np.ascontiguousarray(self.error_response @ errors_mw + state[:, np.newaxis])
        return states, np.array([states.min(axis=1), states.max(axis=1)])

    def entries_behind(self, elements: Ints, contingencies: Ints) -> Ints:
        """The few entries of the state on which some elements depend, each after its contingency."""
        effects, firsts, _ = self.operation.grid.contingencies
        sources = [
            effects.terms["source"][firsts[at, 0] : firsts[at + 1, 0]] for at in set(contingencies.tolist())
        ]
        return np.unique(np.concatenate([elements, *sources]))

    def gradients(self, elements: Ints, contingencies: Ints, entries: Ints, before: Floats) -> Floats:
        """Of those elements, from the gradients of those entries."""
        places = np.zeros(self.operation.layout.size, np.int64)
        places[entries] = np.arange(entries.size)
        out = np.empty((elements.size, before.shape[1]))
        gradients_after(
            self.operation.grid, self.step, elements, contingencies, places, before, self._scratch(0), out
        )
        return out

    def _scratch(self, scenarios: int) -> Scratch:
        return new_scratch(self.operation.grid, len(self.operation.layout.elements), scenarios)


def build_operation(
    criterion: Criterion, seed: int, contingencies: list[Contingency] | None = None
) -> Working[Operation]:
    """By default each contingency is the loss of one element that the criterion names."""
    network = yield from build_network(criterion.system, criterion.components, is_open=criterion.is_open[0])
    layout = lay_out(criterion, network)
    contingencies = contingencies or single_contingencies(criterion, layout)
    grid, cut_off = yield from _build_grid(criterion, network, layout, contingencies)
    first = Operation(
        criterion=criterion,
        network=network,
        layout=layout,
        grid=grid,
        contingencies=contingencies,
        cut_off=cut_off,
        forecast=(yield from build_forecast(criterion, seed)),
        stores=ScheduledStores.of(criterion),
    )
    for is_open, steps in criterion.topologies[1:]:
        network = yield from build_network(criterion.system, criterion.components, is_open=is_open)
        grid, cut_off = yield from _build_grid(criterion, network, layout, contingencies)
        other = replace(first, network=network, grid=grid, cut_off=cut_off, switched={}, _latest={})
        first.switched.update(dict.fromkeys(steps.tolist(), other))
    return first


def _build_grid(
    criterion: Criterion, network: DcNetwork, layout: Layout, contingencies: list[Contingency]
) -> Working[tuple[ContingencyGrid, list[Ints]]]:
    packed, cut_off = yield from pack(contingencies, criterion, network, layout)
    island_of = network.topology.island_of
    unit_bus = np.array([each.bus for each in criterion.units], np.int64)
    grid = ContingencyGrid(
        network.ptdf,
        packed,
        island_of,
        island_of[network.lines.from_bus],
        unit_bus,
        layout.islands.start,
        layout.responses.start,
    )
    scratch = new_scratch(grid, len(layout.elements), 0)
    for first, end in paced(0, len(contingencies)):
        yield 0.0
        if (found := first_unsolvable(grid, first, end, scratch)) < end:
            name = contingencies[found].elements[0].name
            text = f"without branch {shown(name)}, reactances cancel and flows have no solution"
            index = network.lines.indices[network.line_named[name]]
            raise criterion.components.refusal(f"branches[{index}]", f"{text}; exclude its outage.")
    return grid, cut_off
