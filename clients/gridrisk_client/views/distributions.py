"""How sampled years and their losses are spread, as text and as pictures."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from gridrisk import v1
from gridrisk_client.views.pictures import Picture, figures
from gridrisk_client.views.sections import Section, TextTable
from gridrisk_client.views.text import interval, number, period


def sampling_sections(result: v1.AdequacyResult | v1.CompositeResult) -> Iterator[Section]:
    if result.HasField("importance_sampling"):
        proposal = result.importance_sampling
        effective = f"worth {proposal.effective_samples_with_loss:,.0f} equally weighted ones"
        met = f"Importance sampling met {proposal.samples_with_loss:,} losses, {effective}."
        yield "Importance sampling was not used: the samples are plain." if proposal.sampled_plainly else met
    yearly = result.yearly
    events = result.events
    span = period(result.horizon)
    if result.HasField("yearly"):
        none = yearly.no_loss_probability
        yield f"Chance of {span} without loss: {number(none.value, 4)} ({interval(none)})"
    if result.HasField("events"):
        yield distributions_table(
            {
                f"Loss hours in {span}": yearly.loss_hours,
                f"Unserved MWh in {span}": yearly.unserved_mwh,
                f"Events in {span}": yearly.event_count,
                f"Days with loss in {span}": yearly.event_days,
                "Hours an event": events.duration_hours,
                "Unserved MWh an event": events.unserved_mwh,
                "Peak MW an event": events.peak_shortfall_mw,
            }
        )


def distributions_table(named: Mapping[str, v1.Distribution]) -> TextTable:
    levels = [f"{100 * point.level:g}%" for point in next(iter(named.values())).quantiles]
    rows = [
        [
            name,
            *(number(value, 4) for value in (each.mean, each.standard_deviation)),
            *(number(point.quantile.value, 4) for point in each.quantiles),
            number(each.quantiles[-1].cvar.value, 4),
        ]
        for name, each in named.items()
        if each.quantiles
    ]
    return TextTable(["Distribution", "Mean", "Deviation", *levels, f"CVaR {levels[-1]}"], rows)


def yearly_pictures(yearly: v1.YearlyDistributions, horizon: v1.HorizonSummary) -> Iterator[Picture]:
    yield from distribution_pictures(
        {"Loss hours": yearly.loss_hours, "Unserved MWh": yearly.unserved_mwh}, horizon
    )


def distribution_pictures(named: dict[str, v1.Distribution], horizon: v1.HorizonSummary) -> Iterator[Picture]:
    def draw(unit: str, distribution: v1.Distribution, axes: Any) -> None:
        points = distribution.quantiles
        for shift, name, estimates in (
            (-0.2, "Quantile", [each.quantile for each in points]),
            (0.2, "Mean of the worse years", [each.cvar for each in points]),
        ):
            values, lows, highs = figures(estimates)
            reach = np.maximum([values - lows, highs - values], 0)
            axes.bar(np.arange(len(points)) + shift, values, 0.4, yerr=reach, label=name)
        axes.axhline(distribution.mean, color="#333333", linestyle="--", linewidth=1, label="Mean of all")
        axes.set_xticks(range(len(points)), [f"{100 * each.level:g}%" for each in points])
        axes.set(xlabel="Share of years at or below", ylabel=unit)

    for unit, distribution in named.items():
        if distribution.quantiles:
            yield Picture(
                f"{unit} in {period(horizon)}",
                "How bad it gets, with 95% intervals.",
                partial(draw, unit, distribution),
            )
