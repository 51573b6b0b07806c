"""Node credits as pictures."""

from collections.abc import Iterator
from typing import Any

from gridrisk import v1
from gridrisk_client.views.pictures import GREY, MOST_BARS, Picture, band, bar_picture, label


def pictures(_: v1.Study, result: v1.NodeCreditResult) -> Iterator[Picture]:
    def draw(axes: Any) -> None:
        for year in dict.fromkeys(each.weather_year for each in result.curves):
            points = [each for each in result.curves if each.weather_year == year]
            band(
                axes,
                [each.penetration_of_peak for each in points],
                [each.capacity_credit for each in points],
                label(year) or None,
            )
        axes.axvline(result.penetration_of_peak, color=GREY, linestyle="--", linewidth=1, label="Today")
        axes.update_datalim([(result.penetration_of_peak, 0)])  # or a lone point would lie on the top edge
        axes.set(xlabel="Nameplate over peak load", ylabel="ELCC over nameplate", ylim=(0, None))

    yield Picture("ELCC curves", "One for each weather year.", draw)
    nodes = sorted(result.nodes, key=lambda each: -each.credit_mw)[:MOST_BARS]
    credits_mw = {each.name: v1.Estimate(value=each.credit_mw) for each in nodes}
    yield bar_picture("The largest credits", "Each node's share of the ELCC.", "MW", credits_mw)
