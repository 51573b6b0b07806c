"""Judges picked states by a power flow (steps 8 and 9 of section III.E)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Flags, Floats, Ints
from gridrisk.markov.dispatches import Dispatches, Sites, build_sites, dispatch
from gridrisk.markov.inputs import LOAD, MarkovInputs
from gridrisk.markov.model import Model
from gridrisk.markov.states import States
from gridrisk.markov.walk import PICK, Picks
from gridrisk.model.system import LOSS_TOLERANCE_MW
from gridrisk.montecarlo.pool import stop_if_cancelled
from gridrisk.network.ac import AcNetwork, AcSolver, Phasors, build_ac_network
from gridrisk.network.dc import DcNetwork, build_network
from gridrisk.network.decoupled import LANES, TOLERANCE_PU, Decoupled, build_decoupled, solve_roughly
from gridrisk.work import Working

CAUSES = ("short_supply", "no_convergence", "losses", "overload", "voltage")
SHORT_SUPPLY, NO_CONVERGENCE, LOSSES, OVERLOAD, VOLTAGE = range(5)
PASSED = -1

_VOLTAGE_TOLERANCE_PU = 1e-6
_CLEAR_PU = 20 * TOLERANCE_PU  # how far from every limit a rough solution must be
_SOUND_PU = 0.6  # a rough solution with a lower voltage is not trusted
_VALUES_AT_ONCE = 100_000


@dataclass(frozen=True)
class PowerFlowGrid:
    model: Model
    network: AcNetwork | DcNetwork
    decoupled: Decoupled | None  # of an AC network
    sites: Sites
    line_limits_mw: Floats | None  # (least, most) by line
    voltage_limits_pu: Floats | None  # (least, most) by bus
    setpoints_pu: Floats

    @property
    def flow_cost(self) -> float:
        """In rough nanoseconds."""
        if isinstance(self.network, AcNetwork):
            has_limits = self.line_limits_mw is not None or self.voltage_limits_pu is not None
            # Limits are often met, and each state that may meet one needs Newton's method.
            newton = 1.0 if self.sites.has_reactive_limits else 0.1 if has_limits else 0.0
            return 2e3 + 80 * self.setpoints_pu.size + newton * (1.5e5 + 6e3 * self.setpoints_pu.size)
        ptdf = self.network.ptdf
        return 3e3 + 0.2 * ptdf.by_bus.size + 2 * ptdf.terms.size


def build_grid(inputs: MarkovInputs, states: States, model: Model) -> Working[PowerFlowGrid]:
    system = inputs.system
    network: AcNetwork | DcNetwork
    if inputs.power_flow == v1.POWER_FLOW_MODEL_AC:
        network = build_ac_network(system)
    else:
        network = yield from build_network(system, inputs.components)
    limits_mw = [each.limits_mw for each in system.branches if each.reactance_pu is not None]
    limits_pu = [bus.voltage_limits_pu for bus in system.buses]
    return PowerFlowGrid(
        model=model,
        network=network,
        decoupled=build_decoupled(network) if isinstance(network, AcNetwork) and network.lines.size else None,
        sites=build_sites(inputs, states),
        line_limits_mw=np.reshape(limits_mw, (-1, 2)).T if inputs.branch_limits else None,
        voltage_limits_pu=np.transpose(limits_pu) if inputs.voltage_limits else None,
        setpoints_pu=np.array([bus.voltage_setpoint_pu or 1.0 for bus in system.buses]),
    )


class Judge:
    """For one thread."""

    def __init__(self, grid: PowerFlowGrid) -> None:
        self._grid = grid
        self._solver = AcSolver(grid.network) if isinstance(grid.network, AcNetwork) else None

    def causes(self, found: Picks) -> Ints:
        """The first cause for which each state fails, or PASSED. Charging stops if that saves a state."""
        causes = self._causes(found)
        if (again := (causes != PASSED) & (found.store_mw < 0).any(axis=1)).any():
            causes[again] = self._causes(found.taken(again)._replace(store_mw=0 * found.store_mw[again]))
        return causes

    def _causes(self, found: Picks) -> Ints:
        grid = self._grid
        causes = np.full(found.picks.size, PASSED)
        stride = LANES * (1 + _VALUES_AT_ONCE // (LANES * grid.setpoints_pu.size))
        for first in range(0, found.picks.size, stride):
            stop_if_cancelled()
            part = found.taken(slice(first, first + stride))
            dispatches = dispatch(grid.model, grid.sites, part)
            headroom_mw = part.picks["headroom_mw"]
            if isinstance(grid.network, DcNetwork):
                flows_mw = grid.network.flows(np.ascontiguousarray(dispatches.injections_mva.real))
                causes[first : first + stride] = np.where(self._overloads(flows_mw), OVERLOAD, PASSED)
                continue
            for at in np.flatnonzero(~self._clearly_pass(grid.network, dispatches, headroom_mw)):
                voltages = self._voltages(*(each[at] for each in dispatches))
                causes[first + at] = self._ac_cause(grid.network, voltages, headroom_mw[at])
        return causes

    def _clearly_pass(self, network: AcNetwork, dispatches: Dispatches, headroom_mw: Floats) -> Flags:
        """By a rough solution, which must keep well away from every limit."""
        grid = self._grid
        base_mva = network.base_mva
        if grid.decoupled is None:
            return np.zeros(headroom_mw.size, np.bool_)
        injections, shares, held, limits_mvar = dispatches
        injections_pu = injections * (1 / base_mva)
        voltages, losses = solve_roughly(grid.decoupled, injections_pu, shares, held, grid.setpoints_pu)
        clear_mva = base_mva * _CLEAR_PU
        with np.errstate(all="ignore"):
            squares = voltages.real**2 + voltages.imag**2
            passes = (losses * base_mva + clear_mva < headroom_mw) & (squares.min(axis=1) > _SOUND_PU**2)
            if grid.voltage_limits_pu is not None:
                # A held bus is at its setpoint, which may well be a limit.
                clear_pu = np.where(held, _VOLTAGE_TOLERANCE_PU / 2, -_CLEAR_PU / 4)
                passes &= ~_is_outside(np.sqrt(squares), grid.voltage_limits_pu, clear_pu)
            if grid.line_limits_mw is not None:
                passes &= ~_is_outside(_apparent_mva(network, voltages), grid.line_limits_mw, -clear_mva)
            if limits_mvar.size:
                needed_mvar = base_mva * (voltages * np.conj(voltages @ network.admittances.T)).imag
                clear_mvar = np.where(held, -clear_mva, np.inf)
                passes &= ~_is_outside(needed_mvar, limits_mvar.swapaxes(0, 1), clear_mvar)
        return np.asarray(passes)

    def _ac_cause(self, network: AcNetwork, voltages: Phasors | None, headroom_mw: float) -> int:
        if voltages is None:
            return NO_CONVERGENCE
        if network.losses_mw(voltages) > headroom_mw + LOSS_TOLERANCE_MW:
            return LOSSES
        if self._grid.line_limits_mw is not None and self._overloads(_apparent_mva(network, voltages)):
            return OVERLOAD
        if _is_outside(np.abs(voltages), self._grid.voltage_limits_pu, _VOLTAGE_TOLERANCE_PU):
            return VOLTAGE
        return PASSED

    def _overloads(self, flows_mw: Floats) -> Any:
        return _is_outside(flows_mw, self._grid.line_limits_mw, LOSS_TOLERANCE_MW)

    def _voltages(
        self, injections_mva: Phasors, shares: Floats, held: Flags, limits_mvar: Floats
    ) -> Phasors | None:
        assert self._solver
        stop_if_cancelled()
        return self._solver.solve(injections_mva, shares, held, self._grid.setpoints_pu, limits_mvar)

    def peak_flow(self, states: States, branches: int) -> v1.PowerFlow:
        """Of the scenario with the highest net load, with nothing out and no storage."""
        model, network = self._grid.model, self._grid.network
        pick = np.zeros(1, PICK)
        scenario = states.extremes()[1:]
        [net_mw] = states.net_load_mw(scenario)
        band = np.searchsorted(model.band_edges_mw, net_mw, side="right")
        base_mw = model.firm_mw[scenario[0, LOAD], band, 0]
        pick["states"] = scenario
        pick["band"] = band
        pick["load_factor"] = 1.0
        pick["base_loading"] = np.clip(net_mw / base_mw, 0, 1) if base_mw else 0.0
        found = Picks(pick, np.zeros((1, model.plants.size)), np.zeros((1, model.stores.size)))
        peak = dispatch(model, self._grid.sites, found)
        flows = np.zeros(branches, complex)
        load_mw = model.load_mw[scenario[0, LOAD]]
        if isinstance(network, DcNetwork):
            flows[network.lines.indices] = network.flows(peak.injections_mva[0].real)
            return v1.PowerFlow(converged=True, flows_mw=flows.real, load_mw=load_mw)
        if (voltages := self._voltages(*(each[0] for each in peak))) is None:
            return v1.PowerFlow(converged=False, load_mw=load_mw)
        flows[network.lines] = network.line_powers(voltages)[0]
        return v1.PowerFlow(
            converged=True,
            load_mw=load_mw,
            losses_mw=network.losses_mw(voltages),
            voltages_pu=np.abs(voltages),
            angles_degrees=np.angle(voltages / voltages[0], deg=True),
            flows_mw=flows.real,
            flows_mvar=flows.imag,
        )


def _apparent_mva(network: AcNetwork, voltages: Phasors) -> Floats:
    """At the end where it is more, with the sign of the real power."""
    near, far = network.line_powers(voltages)
    return np.copysign(np.maximum(np.abs(near), np.abs(far)), near.real)


def _is_outside(values: Floats, limits: Floats | None, tolerance: float | Floats) -> Any:
    """Anywhere along the last axis."""
    if limits is None:
        return False
    return ((values < limits[0] - tolerance) | (values > limits[1] + tolerance)).any(axis=-1)
