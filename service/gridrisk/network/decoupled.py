"""Many AC power flows at once, roughly, by the fast decoupled method (Stott and Alsac, 1974).

It is some fifty times as fast as a call of Newton's method, and serves to pass the states that are clearly
sound. The last axis of every array is a lane, which holds one state, so that each loop is vectorised.
"""

from typing import Any, NamedTuple

import numpy as np

from gridrisk.arrays import Flags, Floats, Ints, Records
from gridrisk.jit import inlined, kernel, subroutine
from gridrisk.network.ac import AcNetwork, Phasors
from gridrisk.network.elimination import plan_elimination

TOLERANCE_PU = 1e-3  # of the root of all squared mismatches
LANES = 64
_MOST_ITERATIONS = 16
_HELD = 1e12  # on the diagonal, it keeps a bus's value from moving
_ADMITTANCE = np.dtype([("bus", np.uint32), ("other", np.uint32), ("g", np.float64), ("b", np.float64)])
_ANGLES, _MAGNITUDES = range(2)
# What is kept by bus: the voltage and one over its magnitude, the injection, the share of the slack, whether
# the voltage is free, the current's two parts and the next step.
_REAL, _IMAGINARY, _INVERSE, _P, _Q, _SHARE, _FREE, _CURRENT, _, _STEP = range(10)


class Decoupled(NamedTuple):
    """Entries, pairs and updates are those of an `Elimination`."""

    admittances: Records
    pairs: Ints
    updates: Ints
    matrices: Floats  # by (angles, magnitudes) and entry
    shift_injections: Floats


def build_decoupled(network: AcNetwork) -> Decoupled:
    buses = network.shift_injections.size
    admittances = network.admittances.tocoo()
    _, pairs, updates = plan_elimination(admittances)
    places = np.concatenate([np.tile(np.arange(buses), (2, 1)).T, pairs])

    def at_entries(matrix: Any) -> Floats:
        return np.asarray(matrix.tocsr()[places[:, 0], places[:, 1]], np.float64).ravel()

    records = np.zeros(admittances.nnz, _ADMITTANCE)
    records["bus"], records["other"] = admittances.coords
    records["g"] = admittances.data.real
    records["b"] = admittances.data.imag
    matrices = np.array([at_entries(network.laplacian), at_entries(-network.admittances.imag)])
    matrices[_ANGLES, 0] += _HELD
    return Decoupled(records, pairs, updates, matrices, network.shift_injections)


def solve_roughly(
    decoupled: Decoupled, injections: Phasors, shares: Floats, held: Flags, setpoints_pu: Floats
) -> tuple[Phasors, Floats]:
    """The voltages by state and bus, and each state's losses: NaN if it did not settle. All are per unit."""
    voltages = np.empty_like(injections)
    losses = np.empty(len(injections))
    factors = np.empty((*decoupled.matrices.shape, LANES))
    by_bus = np.empty((_STEP + 1, setpoints_pu.size, LANES))
    totals = np.empty((2, LANES))
    _solve(decoupled, injections, shares, held, setpoints_pu, factors, by_bus, totals, voltages, losses)
    return voltages, losses


@kernel
def _solve(
    decoupled: Decoupled,
    injections: Phasors,
    shares: Floats,
    held: Flags,
    setpoints_pu: Floats,
    factors: Floats,
    by_bus: Floats,
    totals: Floats,
    voltages: Phasors,
    losses: Floats,
) -> None:
    buses = setpoints_pu.size
    slack, worst = totals[0], totals[1]
    for first in range(0, losses.size, LANES):
        for kind in range(_MAGNITUDES if first else _ANGLES, 2):
            for entry in range(factors.shape[1]):
                for lane in range(LANES):
                    factors[kind, entry, lane] = decoupled.matrices[kind, entry]
        for lane in range(LANES):
            state = min(first + lane, losses.size - 1)
            for bus in range(buses):
                by_bus[_P, bus, lane] = injections[state, bus].real
                by_bus[_Q, bus, lane] = injections[state, bus].imag
                by_bus[_SHARE, bus, lane] = shares[state, bus]
                by_bus[_FREE, bus, lane] = not held[state, bus]
                by_bus[_REAL, bus, lane], by_bus[_IMAGINARY, bus, lane] = setpoints_pu[bus], 0.0
                by_bus[_INVERSE, bus, lane] = 1 / setpoints_pu[bus]
                by_bus[_STEP, bus, lane] = injections[state, bus].real + decoupled.shift_injections[bus]
                factors[_MAGNITUDES, bus, lane] += _HELD * held[state, bus]
        for kind in range(_MAGNITUDES if first else _ANGLES, 2):
            _factor(decoupled, factors[kind])
        for half in range(2 * _MOST_ITERATIONS):
            kind = half % 2  # angles and magnitudes take turns
            _substitute(decoupled.pairs, factors[kind], by_bus[_STEP])
            _move(by_bus, kind)
            _measure(decoupled.admittances, by_bus, 1 - kind, slack, worst)
            unsettled = 0
            for lane in range(LANES):
                unsettled += not worst[lane] < TOLERANCE_PU
            if not unsettled:
                break
        for lane in range(min(LANES, losses.size - first)):
            losses[first + lane] = slack[lane] if worst[lane] < TOLERANCE_PU else np.nan
            for bus in range(buses):
                voltages[first + lane, bus] = complex(by_bus[_REAL, bus, lane], by_bus[_IMAGINARY, bus, lane])


@subroutine
def _factor(decoupled: Decoupled, values: Floats) -> None:
    """As L D L', with the inverse of D on the diagonal."""
    updates, pairs = decoupled.updates, decoupled.pairs
    buses = len(values) - len(pairs)
    for at in range(len(updates)):
        entry = values[updates[at, 0]]
        one = values[updates[at, 1]]
        other = values[updates[at, 2]]
        pivot = values[updates[at, 3]]
        for lane in range(LANES):
            entry[lane] -= one[lane] * other[lane] / pivot[lane]
    for bus in range(buses):
        for lane in range(LANES):
            values[bus, lane] = 1 / values[bus, lane]
    for at in range(len(pairs)):
        _multiply(values[buses + at], values[pairs[at, 0]])


@inlined
def _multiply(values: Floats, by: Floats) -> None:
    for lane in range(LANES):
        values[lane] *= by[lane]


@inlined
def _subtract(values: Floats, one: Floats, other: Floats) -> None:
    for lane in range(LANES):
        values[lane] -= one[lane] * other[lane]


@subroutine
def _substitute(pairs: Ints, factors: Floats, values: Floats) -> None:
    buses = len(values)
    for at in range(len(pairs)):
        _subtract(values[pairs[at, 1]], factors[buses + at], values[pairs[at, 0]])
    for bus in range(buses):
        _multiply(values[bus], factors[bus])
    for at in range(len(pairs) - 1, -1, -1):
        _subtract(values[pairs[at, 0]], factors[buses + at], values[pairs[at, 1]])


@subroutine
def _move(by_bus: Floats, kind: int) -> None:
    for bus in range(by_bus.shape[1]):
        real, imaginary = by_bus[_REAL, bus], by_bus[_IMAGINARY, bus]
        inverse = by_bus[_INVERSE, bus]
        step = by_bus[_STEP, bus]
        if kind == _MAGNITUDES:
            for lane in range(LANES):
                scale = 1 + step[lane] * inverse[lane]
                real[lane] *= scale
                imaginary[lane] *= scale
                inverse[lane] /= scale
            continue
        for lane in range(LANES):
            # A turn by nearly that angle, without the cost of a sine. The next steps take up the rest.
            tangent = step[lane] * (0.5 + step[lane] ** 2 / 24)
            scale = 2 / (1 + tangent**2)
            cosine = scale - 1
            sine = scale * tangent
            real[lane], imaginary[lane] = (
                real[lane] * cosine - imaginary[lane] * sine,
                real[lane] * sine + imaginary[lane] * cosine,
            )


@subroutine
def _measure(admittances: Records, by_bus: Floats, kind: int, slack: Floats, worst: Floats) -> None:
    """The slack, the largest mismatch, and the mismatches that the next step of a kind is to remove."""
    active, reactive = by_bus[_CURRENT], by_bus[_CURRENT + 1]
    for bus in range(len(active)):
        for lane in range(LANES):
            active[bus, lane] = reactive[bus, lane] = 0.0
    for at in range(admittances.size):
        entry = admittances[at]
        real, imaginary = by_bus[_REAL, entry["other"]], by_bus[_IMAGINARY, entry["other"]]
        g, b = entry["g"], entry["b"]
        along = active[entry["bus"]]
        across = reactive[entry["bus"]]
        for lane in range(LANES):
            along[lane] += g * real[lane] - b * imaginary[lane]
            across[lane] += g * imaginary[lane] + b * real[lane]
    for lane in range(LANES):
        slack[lane] = worst[lane] = 0.0
    for bus in range(len(active)):
        real, imaginary = by_bus[_REAL, bus], by_bus[_IMAGINARY, bus]
        along = active[bus]
        across = reactive[bus]
        p, q, free = by_bus[_P, bus], by_bus[_Q, bus], by_bus[_FREE, bus]
        for lane in range(LANES):
            along[lane], across[lane] = (
                p[lane] - real[lane] * along[lane] - imaginary[lane] * across[lane],
                (q[lane] - imaginary[lane] * along[lane] + real[lane] * across[lane]) * free[lane],
            )
        for lane in range(LANES):
            slack[lane] -= along[lane]
    for bus in range(len(active)):
        along = active[bus]
        across = reactive[bus]
        wanted = by_bus[_CURRENT + kind, bus]
        share, step, inverse = by_bus[_SHARE, bus], by_bus[_STEP, bus], by_bus[_INVERSE, bus]
        for lane in range(LANES):
            along[lane] += share[lane] * slack[lane]
        for lane in range(LANES):
            worst[lane] += along[lane] ** 2 + across[lane] ** 2
        for lane in range(LANES):
            step[lane] = wanted[lane] * inverse[lane]
    for lane in range(LANES):
        worst[lane] **= 0.5
