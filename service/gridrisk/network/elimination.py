"""The order in which a network's buses are eliminated, and the entries that factoring its matrices touches.

All such matrices have the pattern of the admittances, so this is found once (Tinney and Walker, 1967).
"""

from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridrisk.arrays import Ints


class Elimination(NamedTuple):
    """A matrix's entries are its diagonal, then its pairs, with those that factoring adds."""

    order: Ints  # of the buses
    pairs: Ints  # (earlier, later) bus, in that order
    updates: Ints  # an entry, the two whose product it loses, and their pivot


def plan_elimination(admittances: Any) -> Elimination:
    buses = admittances.shape[0]
    ends = admittances.tocoo().coords
    ones = sparse.coo_array((np.ones(ends[0].size), ends), (buses, buses))
    pattern = ones + sparse.diags_array(1.0 + np.bincount(ends[0], minlength=buses))
    ranks = splu(pattern.tocsc(), "MMD_AT_PLUS_A", options={"SymmetricMode": True}).perm_c.tolist()
    later: list[set[int]] = [set() for _ in ranks]
    for bus, other in zip(*(each.tolist() for each in ends), strict=True):
        later[bus] |= {other} if ranks[bus] < ranks[other] else set()
    order = np.argsort(ranks).tolist()
    entries = {(bus, bus): bus for bus in range(buses)}
    columns = []
    for bus in order:
        columns.append(column := sorted(later[bus], key=ranks.__getitem__))
        entries.update({(bus, other): at for at, other in enumerate(column, len(entries))})
        for parent in column[:1]:
            later[parent].update(column[1:])
    updates = (
        (entries[one, other], entries[bus, one], entries[bus, other], bus)
        for bus, column in zip(order, columns, strict=True)
        for one, other in combinations_with_replacement(column, 2)
    )
    pairs = np.array(list(entries)[buses:], np.int64).reshape(-1, 2)
    return Elimination(np.array(order, np.int64), pairs, np.fromiter(updates, np.dtype((np.int64, 4))))
