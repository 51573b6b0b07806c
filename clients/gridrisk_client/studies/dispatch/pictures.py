"""A secure dispatch as pictures."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gridrisk import v1
from gridrisk_client.views.pictures import COLOURS, Picture, hours, label
from gridrisk_client.views.security import insecurity_picture, overload_pictures
from gridrisk_client.views.times import name_times


def pictures(study: v1.Study, result: v1.DispatchResult) -> Iterator[Picture]:
    def schedule(axes: Any) -> None:
        ranked = sorted(result.dispatch.schedule.generators, key=lambda each: -sum(each.power_mw))
        layers = [(label(each.name), np.array(each.power_mw)) for each in ranked[: len(COLOURS) - 1]]
        if rest := ranked[len(layers) :]:
            layers.append((f"{len(rest)} others", np.sum([each.power_mw for each in rest], axis=0)))
        names, outputs_mw = zip(*layers, strict=True)
        axes.stackplot(
            hours(result.horizon, result.horizon.steps + 1),
            np.pad(outputs_mw, ((0, 0), (0, 1)), "edge"),
            labels=names,
            step="post",
        )
        axes.set(ylabel="MW")
        name_times(axes, result.horizon)

    def lmps(axes: Any) -> None:
        by_bus = np.array([each.price_per_mwh for each in result.dispatch.prices])
        for name, series in (("Dearest", by_bus.max(axis=0)), ("Cheapest", by_bus.min(axis=0))):
            axes.stairs(series, hours(result.horizon, result.horizon.steps + 1), baseline=None, label=name)
        axes.set(ylabel="Per MWh")
        name_times(axes, result.horizon)

    def stored(axes: Any) -> None:
        for each in result.dispatch.stored:
            axes.plot(hours(result.horizon, result.horizon.steps, 1), each.stored_mwh, label=label(each.name))
        axes.set(ylabel="MWh", ylim=(0, None))
        name_times(axes, result.horizon)

    reports = {
        "This dispatch": result.dispatch.security,
        "One for the forecast alone": result.forecast_only.security,
    }
    yield insecurity_picture(reports, result.horizon)
    if result.dispatch.schedule.generators:
        yield Picture("The schedule", "The dispatchable generators' output.", schedule)
    if result.dispatch.prices:
        yield Picture(
            "Prices", "What one more MWh of load would cost, at the cheapest and the dearest bus.", lmps
        )
    if result.dispatch.stored:
        yield Picture("Stored energy", "What each store holds at the end of each step.", stored)
    yield from overload_pictures(study.system, result.dispatch.security)
