"""A capacity value as pictures."""

from collections.abc import Iterator
from typing import Any

from gridrisk import v1
from gridrisk_client.views.pictures import GREY, Picture, bar_picture, log_scale
from gridrisk_client.views.text import meaning


def ask_for_pictures(study: v1.Study) -> None:
    study.capacity_value.include_curve = True


def pictures(_: v1.Study, result: v1.CapacityValueResult) -> Iterator[Picture]:
    index = result.standard.WhichOneof("index") or "lolh"
    limit = getattr(result.standard, index)
    ends_mw = (result.added_load_without_mw.value, result.added_load_with_mw.value)

    def draw(axes: Any) -> None:
        loads_mw = [each.added_load_mw for each in result.curve]
        for name, field in (("With the resource", "index_with"), ("Without it", "index_without")):
            axes.plot(loads_mw, [getattr(each, field) for each in result.curve], label=name)
        axes.axhline(limit, color=GREY, linestyle="--", linewidth=1, label="The standard")
        axes.plot(
            ends_mw,
            [limit] * 2,
            color="black",
            marker="|",
            markersize=10,
            label=f"ELCC, {result.elcc_mw.value:.4g} MW",
        )
        axes.set(xlabel="Load added, MW", ylabel=meaning(index))
        log_scale(
            axes, [each.index_without for each in result.curve] + [each.index_with for each in result.curve]
        )

    if result.curve:
        yield Picture("ELCC curves", "The ELCC is the distance between the curves, at the standard.", draw)
    values_mw = {
        "Nameplate": v1.Estimate(value=result.nameplate_mw),
        "ELCC": result.elcc_mw,
        "Equivalent firm": result.equivalent_firm_capacity_mw,
    }
    yield bar_picture("Capacity value", "Beside the resource's nameplate.", "MW", values_mw)
