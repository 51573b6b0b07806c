"""A portfolio as pictures."""

from collections.abc import Iterator
from typing import Any

from gridrisk import v1
from gridrisk_client.views.breakdown import worst_bars
from gridrisk_client.views.pictures import MOST_BARS, RED, Picture, bars


def pictures(_: v1.Study, result: v1.PortfolioResult) -> Iterator[Picture]:
    built_mw = {each.name: v1.Estimate(value=each.built_mw) for each in result.builds}
    yield from worst_bars("The cheapest mix", "What is built of each candidate.", "MW", built_mw)
    ranked = sorted(result.standards, key=lambda each: -each.fresh_eue_mwh.value / each.limit_mwh)
    closest = ranked[:MOST_BARS]

    def draw(axes: Any) -> None:
        bars(axes, {each.area or "Whole system": each.fresh_eue_mwh for each in closest}, "Unserved MWh")
        axes.plot(
            [each.limit_mwh for each in closest],
            range(len(closest)),
            "|",
            color=RED,
            markersize=18,
            label="The standard",
        )

    yield Picture("The mix on fresh years", "Years that the search did not see.", draw)
