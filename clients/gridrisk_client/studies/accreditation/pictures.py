"""An accreditation as pictures."""

from collections.abc import Iterator
from typing import Any

from gridrisk import v1
from gridrisk_client.views.breakdown import worst_bars
from gridrisk_client.views.network import network_pictures
from gridrisk_client.views.pictures import MOST_BARS, Picture, band, bar_picture, label

_UNIT = "Share of a perfect MW"


def ask_for_pictures(study: v1.Study) -> None:
    study.accreditation.include_curves = True


def pictures(study: v1.Study, result: v1.AccreditationResult) -> Iterator[Picture]:
    if result.network:
        buses, branches = (
            {each.name: each.rating.value for each in places} for places in (result.buses, result.branches)
        )
        yield from network_pictures(
            study.system, "The rating of one more MW at each bus and branch.", "Rating", buses, branches
        )
    for title, ratings in (
        ("Ratings by technology", result.technologies),
        ("Ratings of the largest resources", result.resources),
    ):
        largest = sorted(
            (each for each in ratings if each.HasField("rating")), key=lambda each: -each.nameplate_mw
        )[:MOST_BARS]
        if named := {each.name: each.rating for each in sorted(largest, key=lambda each: -each.rating.value)}:
            yield bar_picture(title, "What one more MW is worth, with its interval.", _UNIT, named)

    def draw(axes: Any) -> None:
        for technology in result.technologies:
            if points := [each for each in result.curves if each.technology == technology.name]:
                sizes = [each.nameplate_mw / technology.nameplate_mw for each in points]
                band(axes, sizes, [each.rating for each in points], label(technology.name))
        axes.set(xlabel="Installed, as a multiple of today's", ylabel=_UNIT, ylim=(0, None))

    if result.curves:
        yield Picture("Ratings as more is built", "Load is scaled to keep the unserved energy.", draw)
    yield from worst_bars(
        "Where a MW is worth most",
        "A MW that never fails, at each bus.",
        _UNIT,
        {each.name: each.rating for each in result.buses},
    )
    rows = {each.name: each.rating for each in (*result.branches, *result.interfaces)}
    yield from worst_bars("The branches worth raising", "A MW more of each one's rating.", _UNIT, rows)
