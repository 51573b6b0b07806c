"""Composite reliability as pictures."""

from collections.abc import Iterator
from typing import Any

from gridrisk import v1
from gridrisk_client.views.breakdown import breakdown_pictures, worst_bars
from gridrisk_client.views.distributions import yearly_pictures
from gridrisk_client.views.network import network_pictures
from gridrisk_client.views.pictures import Picture, bar_picture


def pictures(study: v1.Study, result: v1.CompositeResult) -> Iterator[Picture]:
    yield from network_pictures(
        study.system,
        "Unserved energy at each bus, and what would go if a branch never failed.",
        "MWh",
        {each.name: each.indices.eue_mwh.value for each in result.buses},
        {each.name: each.avoidable_eue_mwh.value for each in result.branches},
    )
    yield from breakdown_pictures(result)
    if causes := {field.name.capitalize(): each.eue_mwh for field, each in result.causes.ListFields()}:
        yield bar_picture("Causes", "Unserved energy, by what it is due to.", "MWh", causes)
    for title, caption, unit, named in (
        (
            "Worst buses",
            "Unserved energy at each.",
            "MWh",
            {
                each.name: each.indices.eue_mwh
                for each in result.buses
                if each not in result.areas or len(result.areas) == 1
            },
        ),
        (
            "Worst branches",
            "The unserved energy that would go if it never failed.",
            "MWh",
            {each.name: each.avoidable_eue_mwh for each in result.branches},
        ),
        (
            "Tightest branches",
            "The unserved energy that one more MW of rating would save.",
            "MWh per MW",
            {each.name: each.worth_mwh_per_mw for each in (*result.branches, *result.interfaces)},
        ),
        (
            "Worst generators",
            "The unserved energy that would go if one of its units never failed.",
            "MWh",
            {each.name: each.avoidable_eue_mwh for each in result.generators},
        ),
    ):
        yield from worst_bars(title, caption, unit, named)
    yield from yearly_pictures(result.yearly, result.horizon)

    def draw(axes: Any) -> None:
        orders = [each.order for each in result.orders]
        for name, field in (("With impact increments", "indices"), ("Plain", "plain_indices")):
            axes.plot(
                orders, [getattr(each, field).eue_mwh.value for each in result.orders], marker="o", label=name
            )
        axes.set(xlabel="Order", ylabel="Unserved MWh", xticks=orders)

    if result.orders:
        yield Picture(
            "Convergence with the order", "Unserved energy, as more outages at once are counted.", draw
        )
