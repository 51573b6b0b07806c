"""The Jacobian of the AC power flow, as a sparse matrix of 2 x 2 blocks, for kernels to factor and solve.

A bus has two equations, for P and Q, and two unknowns: its angle, and the logarithm of its voltage. With
S[i] the power into the network at bus i, and s = V[i] conj(Y[i, j] V[j]):

    dS[i] / d angle[j] = -j s, plus j S[i] if i = j
    dS[i] / d ln|V[j]| =    s, plus   S[i] if i = j

The pattern never changes. An open line only changes values, and an equation that a bus lacks becomes
`unknown = step`.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from gridrisk.arrays import Flags, Floats, Ints
from gridrisk.jit import inlined, subroutine
from gridrisk.network.ac import AcNetwork, Phasors
from gridrisk.network.elimination import plan_elimination

Indices = NDArray[np.uint32]  # unsigned, so that a kernel need not ask whether one counts from the end
Index = int | np.uint32
Block = tuple[float, float, float, float]  # by rows


class Pattern(NamedTuple):
    """The blocks are the diagonal, then the pairs above it, then those below."""

    # The admittances, by rows.
    first_admittances: Indices  # by bus, with an end
    columns: Indices
    blocks: Indices
    # The elimination.
    order: Indices
    first_pairs: Indices  # by place in the order, with an end
    later_buses: Indices  # by pair
    updated: Indices  # the block on or above the diagonal, for each two pairs of a pivot in turn

    def new_blocks(self) -> Floats:
        return np.empty((self.order.size + 2 * self.later_buses.size, 4))

    def places(self, buses: Ints, others: Ints) -> Ints:
        """Among the admittances."""
        count = self.order.size
        rows = np.repeat(np.arange(count), np.diff(self.first_admittances))
        return np.searchsorted(rows * count + self.columns, buses * count + others)


def find_pattern(network: AcNetwork) -> Pattern:
    """It is the same whichever lines are open."""
    count = network.shift_injections.size
    buses = np.arange(count)
    rows = np.concatenate([network.from_bus, network.to_bus, buses])
    columns = np.concatenate([network.to_bus, network.from_bus, buses])
    ones = sparse.csr_array((np.ones(rows.size), (rows, columns)))
    order, pairs, updates = plan_elimination(ones)
    earlier, later = pairs.T
    keys = np.concatenate([buses * count + buses, earlier * count + later, later * count + earlier])
    by_key = keys.argsort()
    wanted = np.repeat(buses, np.diff(ones.indptr)) * count + ones.indices
    blocks = by_key[keys[by_key].searchsorted(wanted)]
    first_pairs = np.append(0, np.bincount(earlier, minlength=count)[order].cumsum())
    parts = ones.indptr, ones.indices, blocks, order, first_pairs, later, updates[:, 0]
    return Pattern(*(each.astype(np.uint32) for each in parts))


@subroutine
def find_powers(pattern: Pattern, admittances: Phasors, voltages: Phasors, powers: Phasors) -> None:
    """S = V conj(Y V)"""
    for bus in range(voltages.size):
        current = 0j
        for at in range(pattern.first_admittances[bus], pattern.first_admittances[bus + 1]):
            current += admittances[at] * voltages[pattern.columns[at]]
        powers[bus] = voltages[bus] * current.conjugate()


@subroutine
def fill(
    pattern: Pattern,
    admittances: Phasors,
    voltages: Phasors,
    powers: Phasors,
    has_equation: Flags,
    blocks: Floats,
) -> None:
    """The flags are by bus and (P, Q)."""
    for at in range(len(blocks)):
        _store(blocks, at, (0.0, 0.0, 0.0, 0.0))
    for bus in range(voltages.size):
        p = 1.0 * has_equation[bus, 0]
        q = 1.0 * has_equation[bus, 1]
        for at in range(pattern.first_admittances[bus], pattern.first_admittances[bus + 1]):
            s = voltages[bus] * (admittances[at] * voltages[pattern.columns[at]]).conjugate()
            _store(blocks, pattern.blocks[at], (p * s.imag, p * s.real, -q * s.real, q * s.imag))
        own = powers[bus]
        _subtract(blocks, bus, (p * own.imag + p - 1, -p * own.real, -q * own.real, q - 1 - q * own.imag))


@subroutine
def factor(pattern: Pattern, blocks: Floats) -> None:
    """As L U, with the inverses of the pivots on the diagonal."""
    buses = np.uint32(pattern.order.size)
    below = np.uint32(pattern.later_buses.size)  # from a block above the diagonal to its mirror
    update = 0
    for place in range(pattern.order.size):
        bus = pattern.order[place]
        a, b, c, d = _load(blocks, bus)
        scale = np.float64(1) / (a * d - b * c)
        inverse = (d * scale, -b * scale, -c * scale, a * scale)
        _store(blocks, bus, inverse)
        first = buses + pattern.first_pairs[place]
        end = buses + pattern.first_pairs[place + 1]
        for one in range(first, end):
            _store(blocks, one + below, _product(_load(blocks, one + below), inverse))
        for one in range(first, end):
            upper = _load(blocks, one)
            lower = _load(blocks, one + below)
            _subtract(blocks, pattern.updated[update], _product(lower, upper))
            update += 1
            for other in range(one + np.uint32(1), end):
                entry = pattern.updated[update]
                _subtract(blocks, entry, _product(lower, _load(blocks, other)))
                _subtract(blocks, entry + below, _product(_load(blocks, other + below), upper))
                update += 1


@subroutine
def substitute(pattern: Pattern, blocks: Floats, values: Floats) -> None:
    """From mismatches to the steps that remove them, both by bus and equation."""
    buses = pattern.order.size
    uppers = blocks[buses:]
    lowers = uppers[pattern.later_buses.size :]
    for place in range(buses):
        x = values[pattern.order[place], 0]
        y = values[pattern.order[place], 1]
        for pair in range(pattern.first_pairs[place], pattern.first_pairs[place + 1]):
            a, b, c, d = _load(lowers, pair)
            values[pattern.later_buses[pair], 0] -= a * x + b * y
            values[pattern.later_buses[pair], 1] -= c * x + d * y
    for place in range(buses - 1, -1, -1):
        bus = pattern.order[place]
        x = values[bus, 0]
        y = values[bus, 1]
        for pair in range(pattern.first_pairs[place], pattern.first_pairs[place + 1]):
            a, b, c, d = _load(uppers, pair)
            later = pattern.later_buses[pair]
            x -= a * values[later, 0] + b * values[later, 1]
            y -= c * values[later, 0] + d * values[later, 1]
        a, b, c, d = _load(blocks, bus)
        values[bus, 0] = a * x + b * y
        values[bus, 1] = c * x + d * y


@inlined
def _load(blocks: Floats, at: Index) -> Block:
    return blocks[at, 0], blocks[at, 1], blocks[at, 2], blocks[at, 3]


@inlined
def _store(blocks: Floats, at: Index, block: Block) -> None:
    blocks[at, 0], blocks[at, 1], blocks[at, 2], blocks[at, 3] = block


@inlined
def _subtract(blocks: Floats, at: Index, block: Block) -> None:
    a, b, c, d = _load(blocks, at)
    _store(blocks, at, (a - block[0], b - block[1], c - block[2], d - block[3]))


@inlined
def _product(left: Block, right: Block) -> Block:
    a, b, c, d = left
    e, f, g, h = right
    return a * e + b * g, a * f + b * h, c * e + d * g, c * f + d * h
