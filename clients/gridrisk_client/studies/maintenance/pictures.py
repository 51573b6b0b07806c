"""A maintenance schedule as pictures."""

from collections.abc import Iterator
from typing import Any

from gridrisk import v1
from gridrisk_client.views.pictures import MOST_BARS, Picture, label


def pictures(_: v1.Study, result: v1.MaintenanceResult) -> Iterator[Picture]:
    def schedule(axes: Any) -> None:
        rows = {name: at for at, name in enumerate(dict.fromkeys(each.generator for each in result.windows))}
        for each in result.windows:
            axes.barh(
                rows[each.generator], each.duration_hours / 168, left=1 + each.offset_hours / 168, color="C0"
            )
        stride = 1 + len(rows) // MOST_BARS
        axes.set_yticks(list(rows.values())[::stride], list(map(label, rows))[::stride])
        axes.set(xlabel="Week", xlim=(1, 1 + len(result.out_mw)), ylim=(len(rows) - 0.5, -0.5))

    def weeks(axes: Any) -> None:
        numbers = range(1, 1 + len(result.out_mw))
        axes.bar(numbers, result.reserve_mw, label="Least reserve")
        axes.bar(numbers, result.out_mw, bottom=result.reserve_mw, label="In maintenance")
        axes.set(xlabel="Week", ylabel="MW")

    yield Picture("The schedule", "When each generator's units are out.", schedule)
    yield Picture("Reserve by week", "Before forced outages.", weeks)
