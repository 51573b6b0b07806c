"""A check as pictures."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gridrisk import v1
from gridrisk_client.views.network import network_pictures
from gridrisk_client.views.pictures import BLUE, GREY, MOST_BARS, RED, Picture, hours, label, matplotlib
from gridrisk_client.views.security import insecurity_picture
from gridrisk_client.views.times import name_times

_PERCENTS = (50, 70, 90, 100, 110, 125)
_SHADES = ("#deebf7", "#9ecae1", "#fee391", "#ec7014", "#b10026")
_WORST_SHADE = "#4a0011"


def pictures(study: v1.Study, result: v1.CheckResult) -> Iterator[Picture]:
    if loaded := [each for each in result.by_element if any(each.step_loading_percent)][:MOST_BARS]:
        yield _loadings(loaded, result.horizon) if result.horizon.steps > 1 else _bars(loaded)
    branches = {
        each.worst.element.name: each.worst.excess_mw
        for each in result.by_element
        if each.violation_count and each.worst.element.kind == v1.COMPONENT_KIND_BRANCH
    }
    notes = {
        each.worst.element.name: f"{each.worst.loading_percent:.1f}%" * each.worst.HasField("loading_percent")
        for each in result.by_element
        if each.worst.element.name in branches
    }
    voltages = {each.bus: f"{each.voltage_pu:.3f} pu" for each in reversed(result.voltage_violations)}
    yield from network_pictures(
        study.system,
        "Overloaded branches are coloured by their excess. The worst violations are labelled.",
        "MVA" if result.ac else "MW",
        {},
        branches,
        branch_notes=notes,
        bus_notes={
            bus: voltages[bus] for bus in dict.fromkeys(each.bus for each in result.voltage_violations)
        },
    )
    if result.insecurity_probability:
        yield insecurity_picture({"This schedule": result}, result.horizon)


def _loadings(elements: list[v1.ElementFindings], horizon: v1.HorizonSummary) -> Picture:
    def draw(axes: Any) -> None:
        colours = matplotlib().colors
        shades = colours.ListedColormap(_SHADES).with_extremes(under="white", over=_WORST_SHADE)
        # An element that is exactly at its limit is within it.
        percents = np.array([each.step_loading_percent for each in elements]) - 1e-3
        mesh = axes.pcolormesh(
            hours(horizon, horizon.steps + 1),
            np.arange(len(elements) + 1) - 0.5,
            percents,
            cmap=shades,
            norm=colours.BoundaryNorm(_PERCENTS, len(_SHADES)),
            rasterized=horizon.steps > 100,
        )
        axes.set_yticks(
            range(len(elements)), [label(each.worst.element.name) for each in elements], fontsize=7
        )
        axes.invert_yaxis()
        axes.locator_params("x", integer=True)
        name_times(axes, horizon)
        axes.figure.colorbar(mesh, ax=axes, label="% of the limit", extend="both")

    return Picture("Loadings by element and hour", "The highest, with no contingency or after any.", draw)


def _bars(elements: list[v1.ElementFindings]) -> Picture:
    def draw(axes: Any) -> None:
        colours = [RED if each.violation_count else BLUE for each in elements]
        axes.barh(range(len(elements)), [each.step_loading_percent[0] for each in elements], color=colours)
        axes.axvline(100, color=GREY, linestyle="--", linewidth=1)
        axes.set_yticks(
            range(len(elements)), [label(each.worst.element.name) for each in elements], fontsize=7
        )
        axes.set(xlabel="% of the limit", ylim=(max(len(elements), 3) - 0.5, -0.5))

    return Picture("Loadings by element", "The highest, with no contingency or after any.", draw)
