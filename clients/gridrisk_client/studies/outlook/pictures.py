"""An outlook as pictures."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gridrisk import v1
from gridrisk_client.views.pictures import BLUE, GREY, RED, Picture, band, hours, log_scale
from gridrisk_client.views.times import name_times

# A chance this far below the highest, or below the accepted risk, is off the picture.
_DEPTH = 1e-5


def ask_for_pictures(study: v1.Study) -> None:
    study.outlook.include_margin_quantiles = True


def pictures(_: v1.Study, result: v1.OutlookResult) -> Iterator[Picture]:
    steps = result.steps
    places = hours(result.horizon, len(result.steps))

    def fan(axes: Any) -> None:
        levels = [each.level for each in steps[0].margin_quantiles]
        margins_mw = np.array([[each.margin_mw.value for each in step.margin_quantiles] for step in steps]).T
        for at, level in enumerate(levels[: len(levels) // 2]):
            style = {
                "color": BLUE,
                "alpha": 0.15 + 0.1 * at,
                "linewidth": 0,
                "label": f"{level:.0%} to {1 - level:.0%}",
            }
            axes.fill_between(places, margins_mw[at], margins_mw[-1 - at], **style)
        axes.plot(
            places, margins_mw[len(levels) // 2], color=BLUE, marker="o" * (len(steps) == 1), label="Median"
        )
        axes.axhline(0, color=RED, linewidth=1)
        axes.set(ylabel="Margin, MW")
        name_times(axes, result.horizon)

    def chances(axes: Any) -> None:
        band(axes, places, [each.lolp for each in steps])
        values = [result.risk, *(each.lolp.value for each in steps)]
        if result.risk:
            axes.axhline(result.risk, color=GREY, linestyle="--", linewidth=1, label="Accepted")
        log_scale(axes, values)
        if axes.get_yscale() == "log":
            axes.set_ylim(
                max(axes.get_ylim()[0], _DEPTH * min(max(values), result.risk or 1)), min(2, 5 * max(values))
            )
        axes.set(ylabel="Chance of a shortfall")
        name_times(axes, result.horizon)

    def reserve(axes: Any) -> None:
        band(axes, places, [each.further_reserve_mw for each in steps])
        axes.set(ylabel="MW")
        name_times(axes, result.horizon)

    def causes(axes: Any) -> None:
        for name, field in (("Outages", "outages"), ("Wind", "renewables"), ("Load", "load")):
            parts = [getattr(each.causes, field) for each in steps]
            if any(each.value for each in parts):
                band(axes, places, parts, name)
        axes.set(ylabel="Part of the chance")
        name_times(axes, result.horizon)

    if steps[0].margin_quantiles:
        yield Picture(
            "The margin over time",
            "All that could be supplied, less the load. Below the red line, load is lost.",
            fan,
        )
    yield Picture("Risk by hour", "The chance that some load cannot be met.", chances)
    if result.steps_above_risk:
        yield Picture("Reserve to add", f"What brings each step's risk down to {result.risk:g}.", reserve)
    if result.risk:
        yield Picture("What the risk is owed to", "Each source's part in the chance of a shortfall.", causes)
