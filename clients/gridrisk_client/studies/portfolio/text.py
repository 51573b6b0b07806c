"""A portfolio as text."""

from collections.abc import Iterator

from gridrisk import v1
from gridrisk_client.views.answers import rounded, short
from gridrisk_client.views.planning import method_line
from gridrisk_client.views.sections import Section, TextTable
from gridrisk_client.views.text import interval, number, system_name


def answer(result: v1.PortfolioResult) -> str:
    if not (built_mw := sum(each.built_mw for each in result.builds)):
        return "The standard is met with nothing built."
    return f"The cheapest mix builds {short(built_mw)} MW, and costs {rounded(result.cost_per_year)} a year."


def sections(study: v1.Study, result: v1.PortfolioResult) -> Iterator[Section]:
    yield f"The cheapest mix for {system_name(study)}\n{method_line(result.method, result.network)}"
    rows = [
        [each.name, number(each.built_mw, 4), number(each.cost_per_year, 4)]
        for each in result.builds
        if each.built_mw
    ]
    if rows:
        yield TextTable(("Build", "MW", "Yearly cost"), rows)
        bounds = interval(result.cost_per_year)
        noise = f"The 95% interval of the least cost is {bounds}. " * bool(bounds)
        yield (
            f"It costs {number(result.cost_per_year.value)} a year. "
            "In the years searched, no mix costs less than "
            f"{number(result.cost_bound_per_year)}.\n{noise}{result.trials} mixes were tried."
        )
    else:
        yield "Nothing needs to be built."
    checks = [
        [
            each.area or "Whole system",
            number(each.limit_mwh),
            *(
                number(one.value, 4)
                for one in (each.eue_without_mwh, each.searched_eue_mwh, each.fresh_eue_mwh)
            ),
            interval(each.fresh_eue_mwh),
        ]
        for each in result.standards
    ]
    yield TextTable(
        ("Unserved MWh", "Standard", "With nothing", "With the mix", "On fresh years", "95% interval"), checks
    )
