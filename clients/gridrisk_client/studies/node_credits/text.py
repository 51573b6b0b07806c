"""Node credits as text."""

from collections.abc import Iterator

from gridrisk import v1
from gridrisk_client.views.answers import rounded
from gridrisk_client.views.planning import figures_table, is_sampled, search_lines
from gridrisk_client.views.sections import Section, TextTable
from gridrisk_client.views.text import number, system_name


def answer(result: v1.NodeCreditResult) -> str:
    share = rounded(result.capacity_credit, "%", 100)
    return (
        f"The nodes share a credit of {rounded(result.elcc_mw, ' MW')}, which is {share} of their nameplate."
    )


def sections(study: v1.Study, result: v1.NodeCreditResult) -> Iterator[Section]:
    share = number(result.penetration_of_peak, 4)
    title = f"Capacity credits in {system_name(study)}, with nameplate at {share} of the peak"
    yield f"{title}\n{search_lines(result)}"
    yield figures_table(
        ("ELCC, MW", result.elcc_mw),
        ("Capacity credit", result.capacity_credit),
        is_sampled=is_sampled(result),
    )
    points = [
        [each.weather_year or "-", number(each.penetration_of_peak, 4), number(each.capacity_credit.value, 4)]
        for each in result.curves
    ]
    yield TextTable(("Weather year", "Penetration", "Credit"), points)
    nodes = [
        [
            each.name,
            number(each.nameplate_mw),
            number(each.peak_metric, 4) if each.HasField("peak_metric") else "no history",
            number(each.capacity_credit, 4),
            number(each.credit_mw, 5),
        ]
        for each in result.nodes
    ]
    yield f"The factor K is {number(result.allocation_factor, 4)}: a credit is K times the output at peaks."
    yield TextTable(("Node", "Installed MW", "Output at peaks", "Credit", "Credit MW"), nodes)
