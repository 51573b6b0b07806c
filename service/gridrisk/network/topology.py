"""Islands and bridges of the lines that join buses synchronously."""

from dataclasses import dataclass

import numpy as np

from gridrisk.arrays import Flags, Ints


@dataclass(frozen=True)
class Topology:
    island_of: Ints  # by bus
    first_buses: Ints  # by island; each is its island's angle reference
    # For each line whose loss splits its island: the buses on the side away from the first bus.
    beyond_bridge: dict[int, Ints]


def find_topology(buses: int, from_bus: Ints, to_bus: Ints, is_closed: Flags | None = None) -> Topology:
    """By one depth-first search (Tarjan, 1974). Parallel lines are told apart, so are no bridges."""
    neighbours: list[list[tuple[int, int]]] = [[] for _ in range(buses)]
    closed = np.arange(from_bus.size) if is_closed is None else np.flatnonzero(is_closed)
    for line, one, other in np.column_stack([closed, from_bus[closed], to_bus[closed]]).tolist():
        neighbours[one].append((other, line))
        neighbours[other].append((one, line))
    visited: list[int] = []
    rank = [-1] * buses
    lowest = [0] * buses
    island_of = [0] * buses
    first_buses: list[int] = []
    spans: dict[int, slice] = {}

    def visit(bus: int) -> None:
        rank[bus] = lowest[bus] = len(visited)
        island_of[bus] = len(first_buses) - 1
        visited.append(bus)

    for root in range(buses):
        if rank[root] >= 0:
            continue
        first_buses.append(root)
        visit(root)
        path = [(root, -1, iter(neighbours[root]))]
        while path:
            bus, entry, exits = path[-1]
            for other, line in exits:
                if rank[other] < 0:
                    visit(other)
                    path.append((other, line, iter(neighbours[other])))
                    break
                if line != entry:
                    lowest[bus] = min(lowest[bus], rank[other])
            else:
                path.pop()
                if path:
                    lowest[path[-1][0]] = min(lowest[path[-1][0]], lowest[bus])
                    if lowest[bus] == rank[bus]:
                        spans[entry] = slice(rank[bus], len(visited))
    order = np.array(visited, np.int64)
    beyond_bridge = {line: order[span] for line, span in spans.items()}
    return Topology(np.array(island_of, np.int64), np.array(first_buses, np.int64), beyond_bridge)
