"""Power transfer distribution factors (PTDFs).

Each is the flow on a row, such as a line, for 1 MW put in at a bus and taken out at its island's first bus.

A small grid keeps a table of them. A large one keeps the sparse factors of its susceptance matrix, unrolled
into a list of multiply-adds that turn injections into angles, and those into flows. Run backwards, the
same list gives one row's PTDF to every bus.

Kernels use both forms alike: they `inject` any number of times, and `flush` before they read the flows.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gridrisk.arrays import Floats, Ints, Records
from gridrisk.jit import inlined, kernel, plain, subroutine

# Scratch holds the injections, the angles, the flows, and last whether any injection waits.
_TERM = np.dtype([("to", np.uint32), ("source", np.uint32), ("gain", np.float64)])


class Ptdf(NamedTuple):
    by_bus: Floats  # by bus and row; for no bus if there are terms
    by_row: Floats  # by row and bus; for no row if there are terms
    terms: Records

    @classmethod
    def of_table(cls, by_bus: Floats) -> "Ptdf":
        return cls(by_bus, np.ascontiguousarray(by_bus.T), np.zeros(0, _TERM))

    @classmethod
    def of_factors(cls, factors: Any, free: Ints, flow_matrix: Any, buses: int) -> "Ptdf":
        """From SuperLU's factors over the free buses, and the flows by row and free bus's angle."""
        injections = free[np.argsort(factors.perm_r)]
        angles = buses + free[np.argsort(factors.perm_c)]
        lower, upper = sparse.tril(factors.L, -1).tocsc().tocoo(), sparse.triu(factors.U, 1).tocsc().tocoo()
        pivots = factors.U.diagonal()
        flows = flow_matrix.tocoo()
        stages = [
            (injections[lower.row], injections[lower.col], -lower.data),
            (angles, injections, 1 / pivots),
            (angles[upper.row[::-1]], angles[upper.col[::-1]], (-upper.data / pivots[upper.row])[::-1]),
            (2 * buses + flows.row, buses + free[flows.col], flows.data),
        ]
        terms = np.zeros(sum(gains.size for *_, gains in stages), _TERM)
        terms["to"], terms["source"], terms["gain"] = map(np.concatenate, zip(*stages, strict=True))
        return cls(np.zeros((0, flows.shape[0])), np.zeros((0, buses)), terms)

    @property
    def shape(self) -> tuple[int, int]:
        """Buses and rows."""
        return self.by_row.shape[1], self.by_bus.shape[1]

    def new_scratch(self) -> Floats:
        buses, rows = self.shape
        return np.zeros(2 * buses + rows + 1 if self.terms.size else 1)

    def flows(self, injections_mw: Floats) -> Floats:
        """By row, for injections by bus, which is the last axis."""
        return self._run(injections_mw, False) if self.terms.size else injections_mw @ self.by_bus

    def weighted_rows(self, prices: Floats) -> Floats:
        """By bus: the sum of the rows, each times its price. Prices are by row, which is the last axis."""
        return self._run(prices, True) if self.terms.size else prices @ self.by_row

    def of_buses(self, buses: Ints) -> Floats:
        return self.flows(_one_at(buses, self.shape[0])) if self.terms.size else self.by_bus[buses]

    def of_rows(self, rows: Ints) -> Floats:
        return self.weighted_rows(_one_at(rows, self.shape[1])) if self.terms.size else self.by_row[rows]

    def _run(self, given: Floats, is_backwards: bool) -> Floats:
        flat = np.ascontiguousarray(given, np.float64).reshape(-1, given.shape[-1])
        found = np.zeros((len(flat), self.shape[not is_backwards]))
        _run_each(self, self.new_scratch(), flat, found, is_backwards)
        return found.reshape(*given.shape[:-1], found.shape[1])


def _one_at(places: Ints, size: int) -> Floats:
    ones = np.zeros((places.size, size))
    ones[np.arange(places.size), places] = 1.0
    return ones


@inlined
def add_scaled(into: Floats, scale: float, other: Floats) -> None:
    for index in range(into.size):
        into[index] += scale * other[index]


@inlined
def copy(into: Floats, other: Floats) -> None:
    for index in range(into.size):
        into[index] = other[index]


@subroutine
def _solve(terms: Records, scratch: Floats, is_backwards: bool, into: Floats) -> None:
    """Add the outcome to an array, and leave the scratch clear."""
    if is_backwards:
        for index in range(terms.size):
            term = terms[terms.size - 1 - index]
            scratch[term["source"]] += term["gain"] * scratch[term["to"]]
    else:
        for index in range(terms.size):
            term = terms[index]
            scratch[term["to"]] += term["gain"] * scratch[term["source"]]
    add_scaled(into, 1.0, scratch[0 if is_backwards else scratch.size - 1 - into.size :])
    for index in range(scratch.size):
        scratch[index] = 0.0


@kernel
def _run_each(ptdf: Ptdf, scratch: Floats, given: Floats, found: Floats, is_backwards: bool) -> None:
    first = scratch.size - 1 - given.shape[1] if is_backwards else 0
    for index in range(len(given)):
        copy(scratch[first : first + given.shape[1]], given[index])
        _solve(ptdf.terms, scratch, is_backwards, found[index])


@inlined
def solve_side_by_side(ptdf: Ptdf, scratch: Floats) -> None:
    """From injections to flows, with sparse factors, for many states at once. They are the last axis."""
    for index in range(ptdf.terms.size):
        term = ptdf.terms[index]
        add_scaled(scratch[term["to"]], term["gain"], scratch[term["source"]])


@inlined
def inject(ptdf: Ptdf, scratch: Floats, bus: int, mw: float, flows: Floats) -> None:
    if ptdf.terms.size:
        scratch[bus] += mw
        scratch[-1] = 1.0
    else:
        add_scaled(flows, mw, ptdf.by_bus[bus])


@inlined
def flush(ptdf: Ptdf, scratch: Floats, flows: Floats) -> None:
    if scratch[-1]:
        _solve(ptdf.terms, scratch, bool(plain(0)), flows)


@inlined
def set_transfer(
    ptdf: Ptdf,
    scratch: Floats,
    bus: int,
    mw: float,
    other_bus: int,
    other_mw: float,
    flows: Floats,
) -> None:
    """The flows of two injections alone, once flushed."""
    if ptdf.terms.size:
        for row in range(flows.size):
            flows[row] = 0.0
        scratch[bus] += mw
        scratch[other_bus] += other_mw
        scratch[-1] = 1.0
    else:
        one, other = ptdf.by_bus[bus], ptdf.by_bus[other_bus]
        for row in range(flows.size):
            flows[row] = mw * one[row] + other_mw * other[row]


@inlined
def set_row(ptdf: Ptdf, scratch: Floats, row: int, by_bus: Floats) -> None:
    """A row's flow for 1 MW at each bus. No injection may be waiting."""
    if ptdf.terms.size:
        for bus in range(by_bus.size):
            by_bus[bus] = 0.0
        scratch[2 * by_bus.size + row] = 1.0
        _solve(ptdf.terms, scratch, bool(plain(1)), by_bus)
    else:
        copy(by_bus, ptdf.by_row[row])
