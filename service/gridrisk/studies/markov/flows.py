"""Judges picked states by a power flow (steps 8 and 9 of section III.E)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Flags, Floats, Ints
from gridrisk.model.system import LOSS_TOLERANCE_MW
from gridrisk.montecarlo.pool import stop_if_cancelled
from gridrisk.network.ac import AcNetwork, AcSolver, Phasors, build_ac_network
from gridrisk.network.dc import DcNetwork, build_network
from gridrisk.studies.markov.request import LOAD, Question
from gridrisk.studies.markov.states import States
from gridrisk.studies.markov.walk import BASE, PICK, RESERVE, Model, Picks
from gridrisk.work import Working

CAUSES = ("short_supply", "no_convergence", "losses", "overload", "voltage")
SHORT_SUPPLY, NO_CONVERGENCE, LOSSES, OVERLOAD, VOLTAGE = range(5)
PASSED = -1

_VOLTAGE_TOLERANCE_PU = 1e-6


@dataclass(frozen=True)
class Dispatch:
    """By bus. The injections balance but for the losses."""

    injections_mva: Phasors
    shares: Floats  # of the slack
    held: Flags  # at its voltage setpoint


@dataclass(frozen=True)
class Grid:
    model: Model
    network: AcNetwork | DcNetwork
    line_limits_mw: Floats | None  # (least, most) by line
    voltage_limits_pu: Floats | None  # (least, most) by bus
    loads_mva: Phasors
    bus_columns: Ints
    load_scale: float
    setpoints_pu: Floats
    can_hold: Flags
    always_held: Flags
    plant_buses: Ints
    plant_units: Floats
    store_buses: Ints

    @property
    def flow_cost(self) -> float:
        """In rough nanoseconds."""
        if isinstance(self.network, AcNetwork):
            return 3e5 + 6e3 * self.loads_mva.size
        return 5e4 + 0.5 * self.network.sensitivities.size

    def dispatches(self, found: Picks) -> Iterator[Dispatch]:
        """Reserve units all run at one share of their capacity, so all reach their limits together."""
        buses, plants = self.loads_mva.size, self.model.plants[: self.plant_buses.size]
        is_reserve, is_base = plants["role"] == RESERVE, plants["role"] == BASE
        for pick, lost_units, store_mw in zip(*found, strict=True):
            stop_if_cancelled()
            loads = self.loads_mva * self.model.factors[pick["states"][LOAD], self.bus_columns]
            loads[loads.real > 0] *= self.load_scale * pick["load_factor"]
            units = (self.plant_units - lost_units[: plants.size]) * self.model.committed[
                pick["band"], : plants.size
            ]
            factors = self.model.factors[pick["states"][plants["series"]], plants["column"]]
            available_mw = np.maximum(units, 0) * plants["unit_mw"] * factors
            scheduled_mw = available_mw * np.where(is_base, pick["base_loading"], ~is_reserve)
            supply_mw = np.bincount(self.plant_buses, scheduled_mw, buses) - np.minimum(loads.real, 0)
            demand_mw = np.maximum(loads.real, 0) - np.bincount(self.store_buses, store_mw, buses)
            need_mw = demand_mw.sum() - supply_mw.sum()
            if need_mw < 0 < supply_mw.sum():
                supply_mw, need_mw = supply_mw * demand_mw.sum() / supply_mw.sum(), 0.0
            is_running = (units > 0) & ((factors > 0) | ~(is_reserve | is_base))
            held = self.always_held | (self.can_hold & (np.bincount(self.plant_buses, is_running, buses) > 0))
            shares = np.bincount(self.plant_buses, available_mw * is_reserve, buses).astype(np.float64)
            if not shares.any():
                # The flow still needs a slack, though any losses will now be too many.
                shares[supply_mw.argmax()], held[supply_mw.argmax()] = 1.0, True
            shares /= shares.sum()
            yield Dispatch(supply_mw + shares * need_mw - demand_mw - 1j * loads.imag, shares, held)


def build_grid(question: Question, states: States, model: Model) -> Working[Grid]:
    system = question.system
    network: AcNetwork | DcNetwork
    if question.power_flow == v1.POWER_FLOW_MODEL_AC:
        network = build_ac_network(system)
    else:
        network = yield from build_network(system, question.components)
    limits_mw = [each.limits_mw for each in system.branches if each.reactance_pu is not None]
    has_setpoint = np.array([bus.voltage_setpoint_pu is not None for bus in system.buses])
    plant_buses = np.array([plant.generator.bus for plant in states.plants], np.int64)
    stations = [plant.generator.bus for plant in states.plants if plant.generator.is_dispatchable]
    buses = np.arange(len(system.buses))
    return Grid(
        model=model,
        network=network,
        line_limits_mw=np.reshape(limits_mw, (-1, 2)).T if question.line_limits else None,
        voltage_limits_pu=np.transpose([bus.voltage_limits_pu for bus in system.buses])
        if question.voltage_limits
        else None,
        loads_mva=np.array([complex(bus.load_mw, bus.load_mvar) for bus in system.buses]),
        bus_columns=states.bus_columns,
        load_scale=system.load_scale,
        setpoints_pu=np.array([bus.voltage_setpoint_pu or 1.0 for bus in system.buses]),
        can_hold=has_setpoint | np.isin(buses, stations),
        always_held=has_setpoint & ~np.isin(buses, plant_buses),
        plant_buses=plant_buses,
        plant_units=np.array([len(plant.group.units) for plant in states.plants], np.float64),
        store_buses=np.array([store.bus for store in system.storage], np.int64),
    )


class Judge:
    """For one thread."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._solver = AcSolver(grid.network) if isinstance(grid.network, AcNetwork) else None

    def causes(self, found: Picks) -> Ints:
        """The first cause for which each state fails, or PASSED."""
        pairs = zip(self._grid.dispatches(found), found.picks["headroom_mw"], strict=True)
        return np.array([self._cause(*pair) for pair in pairs], np.int64)

    def _cause(self, dispatch: Dispatch, headroom_mw: float) -> int:
        network, limits_pu = self._grid.network, self._grid.voltage_limits_pu
        if isinstance(network, DcNetwork):
            return OVERLOAD if self._overloads(network.flows(dispatch.injections_mva.real)) else PASSED
        if (voltages := self._voltages(dispatch)) is None:
            return NO_CONVERGENCE
        if network.losses_mw(voltages) > headroom_mw + LOSS_TOLERANCE_MW:
            return LOSSES
        if self._grid.line_limits_mw is not None:
            near, far = network.line_powers(voltages)
            if self._overloads(np.copysign(np.maximum(np.abs(near), np.abs(far)), near.real)):
                return OVERLOAD
        return VOLTAGE if _is_outside(np.abs(voltages), limits_pu, _VOLTAGE_TOLERANCE_PU) else PASSED

    def _overloads(self, flows_mw: Floats) -> bool:
        return _is_outside(flows_mw, self._grid.line_limits_mw, LOSS_TOLERANCE_MW)

    def _voltages(self, dispatch: Dispatch) -> Phasors | None:
        assert self._solver
        return self._solver.solve(
            dispatch.injections_mva, dispatch.shares, dispatch.held, self._grid.setpoints_pu
        )

    def peak_flow(self, states: States, branches: int) -> v1.PowerFlow:
        """Of the scenario with the highest net load, with nothing out and no storage."""
        model, network = self._grid.model, self._grid.network
        pick, scenario = np.zeros(1, PICK), states.extremes()[1:]
        [net_mw] = states.net_load_mw(scenario)
        band = np.searchsorted(model.band_edges_mw, net_mw, side="right")
        base_mw = model.firm_mw[scenario[0, LOAD], band, 0]
        pick["states"], pick["band"], pick["load_factor"] = scenario, band, 1.0
        pick["base_loading"] = np.clip(net_mw / base_mw, 0, 1) if base_mw else 0.0
        [dispatch] = self._grid.dispatches(
            Picks(pick, np.zeros((1, model.plants.size)), np.zeros((1, model.stores.size)))
        )
        flows = np.zeros(branches, complex)
        if isinstance(network, DcNetwork):
            flows[network.lines.indices] = network.flows(dispatch.injections_mva.real)
            return v1.PowerFlow(converged=True, flows_mw=flows.real)
        if (voltages := self._voltages(dispatch)) is None:
            return v1.PowerFlow(converged=False)
        flows[network.lines] = network.line_powers(voltages)[0]
        return v1.PowerFlow(
            converged=True,
            losses_mw=network.losses_mw(voltages),
            voltages_pu=np.abs(voltages),
            angles_degrees=np.angle(voltages / voltages[0], deg=True),
            flows_mw=flows.real,
            flows_mvar=flows.imag,
        )


def _is_outside(values: Floats, limits: Floats | None, tolerance: float) -> bool:
    return limits is not None and bool(
        ((values < limits[0] - tolerance) | (values > limits[1] + tolerance)).any()
    )
