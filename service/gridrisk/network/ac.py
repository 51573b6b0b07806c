"""AC power flow with a distributed slack, by lightsim2grid's Newton solver."""

import importlib.util
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from gridrisk import solver_calls
from gridrisk.arrays import Flags, Floats, Ints
from gridrisk.model.system import System

Phasors = NDArray[np.complex128]

_TOLERANCE_PU = 1e-8  # of Newton's mismatch
_LIMIT_TOLERANCE_PU = 1e-6  # of a reactive limit, clear of that
_MOST_ITERATIONS = 12
_MOST_DAMPED_ITERATIONS = 40  # for a second try, with shorter steps
# Each round shrinks the error in the shares by about the marginal losses, which are a few percent.
_MOST_SHARING_ROUNDS = 50
_SHARE_TOLERANCE_PU = 1e-7
# The equations also have roots at which the voltage has collapsed.
COLLAPSED_PU = 0.5


def is_installed() -> bool:
    return importlib.util.find_spec("lightsim2grid") is not None


@dataclass(frozen=True)
class AcNetwork:
    """Lines are the branches with a reactance, each a pi section behind its tap."""

    base_mva: float
    lines: Ints  # in the system
    from_bus: Ints
    to_bus: Ints
    series: Phasors  # admittances
    taps: Phasors
    charging: Floats  # at each end
    stamps: Phasors  # each line's admittances: (from, from), (from, to), (to, from) and (to, to)
    shunts: Phasors  # by bus
    admittances: Any
    # The DC approximation, which gives Newton's method its first angles.
    laplacian: Any
    shift_injections: Floats

    def line_powers(self, voltages: Phasors) -> tuple[Phasors, Phasors]:
        """MVA into each line at its two ends. Buses are the last axis."""
        near = voltages[..., self.from_bus] / self.taps
        far = voltages[..., self.to_bus]
        through = self.series * (near - far)
        return (
            self.base_mva * near * np.conj(through + 1j * self.charging * near),
            self.base_mva * far * np.conj(1j * self.charging * far - through),
        )

    def losses_mw(self, voltages: Phasors) -> float:
        """From the drops along the lines, so that a grid without resistance loses exactly nothing."""
        drops = voltages[self.from_bus] / self.taps - voltages[self.to_bus]
        return self.base_mva * float(self.series.real @ np.abs(drops) ** 2)


def build_ac_network(system: System, is_closed: Flags | bool = True) -> AcNetwork:
    """The flags are by line."""
    lines = np.flatnonzero([each.reactance_pu is not None for each in system.branches])
    branches = [system.branches[index] for index in lines]
    buses = np.arange(len(system.buses))
    near, far = np.array([(each.from_bus, each.to_bus) for each in branches], np.int64).reshape(-1, 2).T
    series = is_closed / np.array(
        [complex(each.resistance_pu, each.reactance_pu or 0) for each in branches], complex
    )
    shifts = np.radians([each.phase_shift_degrees for each in branches])
    taps = np.array([each.tap_ratio for each in branches]) * np.exp(1j * shifts)
    charging = is_closed * np.array([each.charging_pu / 2 for each in branches])
    shunts = 1j * np.array([bus.shunt_mvar for bus in system.buses]) / system.base_mva
    places = (np.concatenate([near, near, far, far, buses]), np.concatenate([near, far, near, far, buses]))
    own = series + 1j * charging
    stiffness = np.abs(series / taps) * np.where(series.imag > 0, -1, 1)
    stamps = [own / np.abs(taps) ** 2, -series / np.conj(taps), -series / taps, own]
    # A slight tie to the ground stands in for a reference bus.
    laplacian = [stiffness, -stiffness, -stiffness, stiffness, np.full(buses.size, 1e-7)]
    shifted = stiffness * shifts
    return AcNetwork(
        base_mva=system.base_mva,
        lines=lines,
        from_bus=near,
        to_bus=far,
        series=series,
        taps=taps,
        charging=charging,
        stamps=np.column_stack(stamps),
        shunts=shunts,
        admittances=sparse.csc_matrix((np.concatenate([*stamps, shunts]), places)),
        laplacian=sparse.csc_matrix((np.concatenate(laplacian), places)),
        shift_injections=np.bincount(np.append(near, far), np.append(shifted, -shifted), buses.size).astype(
            float
        ),
    )


def first_angles(network: AcNetwork) -> Callable[[Floats], Floats]:
    """Gives the DC approximation's angles, from balanced injections per unit."""
    try:
        solve = splu(network.laplacian).solve
    except RuntimeError:
        return np.zeros_like
    return lambda injections: np.asarray(solve(injections + network.shift_injections))


class AcSolver:
    """For one thread. No solution depends on the ones before it."""

    def __init__(self, network: AcNetwork) -> None:
        from lightsim2grid import lightsim2grid_cpp as lightsim

        newton = lightsim.NR_KLU if lightsim.klu_solver_available else lightsim.NR_SparseLU
        self._network = network
        self._plain = newton()
        self._damped = newton()
        self._damped.set_scaling_policy(lightsim.ScalingPolicyType.Iwamoto)
        self._angles = first_angles(network)

    def solve(
        self, injections_mva: Phasors, shares: Floats, held: Flags, setpoints_pu: Floats, limits_mvar: Floats
    ) -> Phasors | None:
        """The voltages, or None if none are found. Buses with a share of the slack must be held.

        Limits on the reactive injections are by (least, most) and bus, or for no bus. A held bus that passes
        one stays at it from then on, and lets go of its voltage. It keeps its share of the slack.
        """
        network = self._network
        injections = injections_mva / network.base_mva
        if not network.lines.size:
            return setpoints_pu.astype(complex)
        angles = self._angles(injections.real - shares * injections.real.sum())
        start = np.where(held, setpoints_pu, setpoints_pu[held].mean()) * np.exp(1j * angles)
        while (voltages := self._shared(start, injections, shares, held)) is not None and limits_mvar.size:
            needed = (voltages * np.conj(network.admittances @ voltages)).imag
            allowed = needed.clip(*(limits_mvar / network.base_mva))
            if not (is_limited := held & (np.abs(needed - allowed) > _LIMIT_TOLERANCE_PU)).any():
                break
            if not (held := held & ~is_limited).any():
                return None
            start = voltages
            injections = np.where(is_limited, injections.real + 1j * allowed, injections)
        return voltages

    def _shared(self, start: Phasors, injections: Phasors, shares: Floats, held: Flags) -> Phasors | None:
        """The solver gives slack only to buses that hold their voltage. The others are given their shares of
        what it finds, until it finds no more."""
        if not shares[~held].any():
            return self._newton(start, injections, shares, held)
        for _ in range(_MOST_SHARING_ROUNDS):
            if (voltages := self._newton(start, injections, shares, held)) is None:
                break
            slack = (voltages * np.conj(self._network.admittances @ voltages) - injections).real
            slack_pu = slack[held].sum()
            if abs(slack_pu) < _SHARE_TOLERANCE_PU:
                return voltages
            start = voltages
            injections = injections + shares * slack_pu
        return None

    def _newton(self, start: Phasors, injections: Phasors, shares: Floats, held: Flags) -> Phasors | None:
        is_slack = held & (shares > 0)
        is_slack[held.argmax()] |= not is_slack.any()  # one is the reference of the angles
        weights = shares * is_slack if shares[is_slack].any() else is_slack.astype(float)
        weights = weights / weights.sum()
        slack, fixed, free = (
            np.flatnonzero(each).astype(np.int32) for each in (is_slack, held & ~is_slack, ~held)
        )
        for solver, iterations in ((self._plain, _MOST_ITERATIONS), (self._damped, _MOST_DAMPED_ITERATIONS)):
            solver.reset()
            solver_calls.count(solver_calls.LIGHTSIM2GRID)
            arguments = (start.copy(), injections, slack, weights, fixed, free, iterations, _TOLERANCE_PU)
            if solver.compute_pf(self._network.admittances, *arguments):
                voltages: Phasors = solver.get_V().copy()
                if np.abs(voltages).min() >= COLLAPSED_PU:
                    return voltages
        return None
