"""A diagram of a network, coloured by risk. Cases have no coordinates, so buses are placed by their ties."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Floats, Ints
from gridrisk_client.views.pictures import GREY, RED, Picture, label, matplotlib

_MOST_NAMED = 45  # more labels would overlap
_MOST_NOTES = 14  # of branches, and half as many of buses
# Stress majorisation is quadratic in the buses, so a larger network gets pivot scaling alone.
_MOST_SMOOTHED = 400
_ROUNDS = 200
_PIVOTS = 40  # the buses from which that measures distances


def network_pictures(
    system: v1.System,
    caption: str,
    unit: str,
    buses: Mapping[str, float],
    branches: Mapping[str, float],
    *,
    bus_notes: Mapping[str, str] | None = None,
    branch_notes: Mapping[str, str] | None = None,
) -> Iterator[Picture]:
    """One, if the system has a network. Buses and branches share one scale; those with no figure are grey.

    The first of those that have a note are labelled with it.
    """
    if not system.branches:
        return
    names = [each.name for each in system.buses]

    def draw(axes: Any) -> None:
        from matplotlib.collections import LineCollection

        index = {name: at for at, name in enumerate(names)}
        ends = np.array([(index[each.from_bus], index[each.to_bus]) for each in system.branches])
        places = _places(len(names), ends)
        at_buses = np.array([buses.get(name, 0.0) for name in names])
        on_branches = np.array([branches.get(each.name, 0.0) for each in system.branches])
        shades = matplotlib().colormaps["YlOrRd"](np.linspace(0.15, 1, 64))
        scale = matplotlib().colors.PowerNorm(0.5, 0, max(at_buses.max(), on_branches.max()) or 1)
        colours = matplotlib().cm.ScalarMappable(scale, matplotlib().colors.ListedColormap(shades))
        is_risky = on_branches > 0
        size = min(90, 3000 / len(names) + 1)
        axes.add_collection(LineCollection(list(places[ends[~is_risky]]), colors="#cccccc", linewidths=0.8))
        tints = colours.to_rgba(on_branches[is_risky])
        axes.add_collection(LineCollection(list(places[ends[is_risky]]), colors=tints, linewidths=2.2))
        order = np.argsort(at_buses)
        fills = np.where(at_buses[order, np.newaxis] > 0, colours.to_rgba(at_buses[order].clip(0)), 1.0)
        axes.scatter(*places[order].T, size, fills, edgecolors=GREY, linewidths=0.5, zorder=3)
        named = _MOST_NAMED if len(names) <= _MOST_NAMED else min(8, np.count_nonzero(at_buses))
        for at in order[::-1][:named]:
            axes.annotate(label(names[at]), places[at], (5, 5), textcoords="offset points", fontsize=7)
        middles = {
            each.name: places[own].mean(axis=0) for each, own in zip(system.branches, ends, strict=True)
        }
        spots = {name: places[at] for name, at in index.items()}
        noted = [(middles[name], name, note) for name, note in (branch_notes or {}).items()][:_MOST_NOTES]
        noted += [(spots[name], f"bus {name}", note) for name, note in (bus_notes or {}).items()][
            : _MOST_NOTES // 2
        ]
        _write_notes(axes, noted)
        axes.set_axis_off()
        if is_risky.any() or at_buses.any():
            axes.figure.colorbar(colours, ax=axes, label=unit, shrink=0.8)

    yield Picture("The network", caption, draw)


def _write_notes(axes: Any, noted: list[tuple[Floats, str, str]]) -> None:
    """In a column at the left, each with a line to its place, as neighbours' labels would overlap."""
    line = {"arrowstyle": "-", "color": RED, "linewidth": 0.5, "relpos": (1, 0.5)}
    for at, (place, name, note) in enumerate(sorted(noted, key=lambda each: -each[0][1]), 1):
        spot = (-0.02, 1 - at / (len(noted) + 1))
        style = {"textcoords": "axes fraction", "ha": "right", "va": "center", "fontsize": 7, "color": RED}
        axes.annotate(f"{label(name)} {note}".rstrip(), place, spot, arrowprops=line, **style)


def _places(buses: int, ends: Ints) -> Floats:
    """By pivot scaling of the distances in branches (Brandes and Pich, 2007), then by stress majorisation."""
    from scipy import sparse
    from scipy.sparse.csgraph import shortest_path

    graph = sparse.coo_array((np.ones(len(ends)), ends.T.astype(np.int32)), shape=(buses, buses)).tocsr()
    is_small = buses <= _MOST_SMOOTHED
    pivots = np.arange(buses) if is_small else np.linspace(0, buses - 1, _PIVOTS).astype(int)
    hops = shortest_path(graph, directed=False, unweighted=True, indices=pivots)
    hops = np.minimum(hops, hops[np.isfinite(hops)].max() + 1)  # islands stand a little apart
    squares = hops**2 - (hops**2).mean(axis=0)
    _, sizes, axes = np.linalg.svd(squares - squares.mean(axis=1, keepdims=True), full_matrices=False)
    places = axes[:2].T * np.sqrt(sizes[:2] / 2) + 1e-3 * np.random.default_rng(0).normal(size=(buses, 2))
    if is_small:
        weights = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
        inverse = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights)
        for _ in range(_ROUNDS):
            pulls = weights * hops / (1e-9 + np.linalg.norm(places[:, np.newaxis] - places, axis=2))
            places = inverse @ (pulls.sum(axis=1, keepdims=True) * places - pulls @ places)
    return np.asarray(places)
