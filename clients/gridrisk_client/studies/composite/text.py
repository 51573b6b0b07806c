"""Composite reliability as text."""

from collections.abc import Iterator, Sequence

from gridrisk import v1
from gridrisk_client.views.answers import risk_sentence
from gridrisk_client.views.breakdown import losses_table, time_sections, worst_table
from gridrisk_client.views.distributions import sampling_sections
from gridrisk_client.views.sections import Section, TextTable, indices_table
from gridrisk_client.views.text import interval, number, system_name

_MOST_ROWS = 8

answer = risk_sentence


def sections(study: v1.Study, result: v1.CompositeResult) -> Iterator[Section]:
    method = study.composite.WhichOneof("method") or "sampling"
    yield (
        f"Composite reliability of {system_name(study)}, {method} method\n"
        f"{number(result.peak_load_mw)} MW peak load; totals over {number(result.horizon.hours)} h"
    )
    yield indices_table(result.indices, is_sampled=not result.orders)
    if result.orders:
        yield _orders(result.orders)
    yield from sampling_sections(result)
    if causes := [(field.name.capitalize(), indices) for field, indices in result.causes.ListFields()]:
        yield losses_table("Cause", causes)
    yield from worst_table("Area", result.areas)
    # Zones are often both.
    if list(result.areas) != list(result.buses):
        yield from worst_table("Bus", result.buses)
    yield from time_sections(result)
    for title, components in (
        ("Generator", result.generators),
        ("Common cause", result.common_causes),
        ("Branch", result.branches),
        ("Interface", result.interfaces),
    ):
        if rows := _contributions(components):
            header = (title, "Avoidable MWh", "95% interval", "MWh saved by 1 MW more", "Loss hours at limit")
            yield TextTable(header, rows)
    figures = [
        ("Loss of load cost", result.loss_of_load_cost),
        ("Renewable MWh spilled, with the network", result.spill.with_network_mwh),
        ("Renewable MWh spilled, without it", result.spill.without_network_mwh),
    ]
    if rows := [[name, number(each.value, 5), interval(each)] for name, each in figures if each.ListFields()]:
        yield TextTable(("Also", "Value", "95% interval"), rows)
    stages = (f"{count:,} {field.name.replace('_', ' ')}" for field, count in result.settled.ListFields())
    yield f"States settled: {', '.join(stages).replace('highs', 'HiGHS')}."


def _orders(orders: Sequence[v1.OrderTotal]) -> TextTable:
    rows = [
        [
            str(each.order),
            f"{each.states:,}",
            *(
                number(getattr(indices, name).value)
                for name in ("lolh", "eue_mwh")
                for indices in (each.indices, each.plain_indices)
            ),
            number(each.uncovered_probability, 3),
        ]
        for each in orders
    ]
    header = ("Order", "States", "lolh", "plain", "eue_mwh", "plain", "Probability left")
    return TextTable(
        header, rows, left=0, caption="Totals up to each order, with impact increments and plain"
    )


def _contributions(components: Sequence[v1.Contribution]) -> list[list[str]]:
    """The greatest contributions, then the branches whose marginal EUE is highest."""
    tightest = sorted(components, key=lambda each: -each.worth_mwh_per_mw.value)[: _MOST_ROWS // 2]
    chosen = {each.name: each for each in components[:_MOST_ROWS] if each.avoidable_eue_mwh.value > 0}
    chosen |= {each.name: each for each in tightest if each.worth_mwh_per_mw.value > 0}
    return [
        [
            name,
            number(each.avoidable_eue_mwh.value, 4) if each.HasField("avoidable_eue_mwh") else "",
            interval(each.avoidable_eue_mwh, 3),
            number(each.worth_mwh_per_mw.value, 3) if each.worth_mwh_per_mw.value else "",
            number(each.hours_at_limit.value, 3) if each.hours_at_limit.value else "",
        ]
        for name, each in chosen.items()
    ]
