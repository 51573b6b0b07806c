"""A reserve margin as pictures."""

from collections.abc import Iterator

from gridrisk import v1
from gridrisk_client.views.pictures import Picture, bar_picture


def pictures(_: v1.Study, result: v1.ReserveMarginResult) -> Iterator[Picture]:
    named = {
        "Capacity counted": v1.Estimate(value=result.counted_capacity_mw),
        "Adequate peak": result.adequate_peak_load_mw,
        "Present peak": v1.Estimate(value=result.peak_load_mw),
    }
    yield bar_picture("Capacity and peak load", "The adequate peak just meets the standard.", "MW", named)
