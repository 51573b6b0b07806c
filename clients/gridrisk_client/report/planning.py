"""Pictures of planning studies."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from gridrisk import v1
from gridrisk_client.report.drawing import GREY, Picture, band, bars, label, log_scale

_MOST_BARS = 20


def capacity_value(_: v1.Study, result: v1.CapacityValueResult) -> Iterator[Picture]:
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
        axes.set(xlabel="Load added, MW", ylabel=index)
        log_scale(
            axes, [each.index_without for each in result.curve] + [each.index_with for each in result.curve]
        )

    if result.curve:
        yield Picture("ELCC curves", "The ELCC is the distance between the curves, at the standard.", draw)
    worth = {
        "Nameplate": v1.Estimate(value=result.nameplate_mw),
        "ELCC": result.elcc_mw,
        "Equivalent firm": result.equivalent_firm_capacity_mw,
    }
    yield Picture("Capacity value", "Beside the resource's nameplate.", partial(bars, named=worth, unit="MW"))


def node_credits(_: v1.Study, result: v1.NodeCreditResult) -> Iterator[Picture]:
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
        axes.set(xlabel="Nameplate over peak load", ylabel="ELCC over nameplate", ylim=(0, None))

    yield Picture("ELCC curves", "One for each weather year.", draw)
    nodes = sorted(result.nodes, key=lambda each: -each.credit_mw)[:_MOST_BARS]
    credits_mw = {each.name: v1.Estimate(value=each.credit_mw) for each in nodes}
    yield Picture(
        "The largest credits", "Each node's share of the ELCC.", partial(bars, named=credits_mw, unit="MW")
    )


def reserve_margin(_: v1.Study, result: v1.ReserveMarginResult) -> Iterator[Picture]:
    named = {
        "Capacity counted": v1.Estimate(value=result.counted_capacity_mw),
        "Adequate peak": result.adequate_peak_load_mw,
        "Present peak": v1.Estimate(value=result.peak_load_mw),
    }
    yield Picture(
        "Capacity and peak load",
        "The adequate peak just meets the standard.",
        partial(bars, named=named, unit="MW"),
    )


def expansion(_: v1.Study, result: v1.ExpansionResult) -> Iterator[Picture]:
    def draw(axes: Any) -> None:
        labels = [
            f"{each.peak_load_mw:g}" + "\nunreachable" * bool(each.unreachable_reason)
            for each in result.years
        ]
        axes.bar(range(len(labels)), [each.new_units for each in result.years])
        axes.set_xticks(range(len(labels))[:: 1 + len(labels) // 12], labels[:: 1 + len(labels) // 12])
        axes.set(xlabel="Each year's peak, MW", ylabel="New units")
        axes.yaxis.get_major_locator().set_params(integer=True)

    yield Picture("Units needed", "In all, to meet the standard in each year.", draw)


def sweep(_: v1.Study, result: v1.PenetrationSweepResult) -> Iterator[Picture]:
    points = sorted(
        (each for each in result.points if not each.unreachable_reason), key=lambda each: each.penetration
    )

    def draw(unit: str, estimates: list[v1.Estimate], axes: Any) -> None:
        band(axes, [each.penetration for each in points], estimates)
        axes.set(xlabel="Renewables' share of nameplate", ylabel=unit)
        log_scale(axes, [each.value for each in estimates])

    for unit, estimates in (
        ("Loss hours", [each.indices.lolh for each in points]),
        ("Unserved MWh", [each.indices.eue_mwh for each in points]),
        ("MW needed", [each.needed_mw for each in points]),
    ):
        if any(each.ListFields() for each in estimates):
            yield Picture(
                f"{unit}, as renewables grow", "With 95% intervals.", partial(draw, unit, estimates)
            )


def maintenance(_: v1.Study, result: v1.MaintenanceResult) -> Iterator[Picture]:
    def schedule(axes: Any) -> None:
        rows = {name: at for at, name in enumerate(dict.fromkeys(each.generator for each in result.windows))}
        for each in result.windows:
            axes.barh(
                rows[each.generator], each.duration_hours / 168, left=1 + each.offset_hours / 168, color="C0"
            )
        stride = 1 + len(rows) // _MOST_BARS
        axes.set_yticks(list(rows.values())[::stride], list(map(label, rows))[::stride])
        axes.set(xlabel="Week", xlim=(1, 1 + len(result.out_mw)), ylim=(len(rows) - 0.5, -0.5))

    def weeks(axes: Any) -> None:
        numbers = range(1, 1 + len(result.out_mw))
        axes.bar(numbers, result.reserve_mw, label="Least reserve")
        axes.bar(numbers, result.out_mw, bottom=result.reserve_mw, label="In maintenance")
        axes.set(xlabel="Week", ylabel="MW")

    yield Picture("The schedule", "When each generator's units are out.", schedule)
    yield Picture("Reserve by week", "Before forced outages.", weeks)
