"""A capacity value as text."""

from collections.abc import Iterator

from gridrisk import v1
from gridrisk_client.views.answers import rounded
from gridrisk_client.views.planning import figures_table, is_sampled, search_lines
from gridrisk_client.views.sections import Section
from gridrisk_client.views.text import number, printable, system_name


def answer(result: v1.CapacityValueResult) -> str:
    place = f"area {result.network.area}" if result.network.area else "the system"
    return (
        f"These {result.nameplate_mw:,.7g} MW let {place} carry {rounded(result.elcc_mw, ' MW')} more load."
    )


def sections(study: v1.Study, result: v1.CapacityValueResult) -> Iterator[Section]:
    resources = printable(", ".join(study.capacity_value.resources))
    yield (
        f"Capacity value of {resources} in {system_name(study)}: {number(result.nameplate_mw)} MW installed\n"
        f"{search_lines(result)}"
    )
    yield figures_table(
        ("ELCC, MW", result.elcc_mw),
        ("Equivalent firm capacity, MW", result.equivalent_firm_capacity_mw),
        ("Capacity credit", result.capacity_credit),
        ("Marginal capacity credit", result.marginal_capacity_credit),
        ("Load that can be added with it, MW", result.added_load_with_mw),
        ("Load that can be added without it, MW", result.added_load_without_mw),
        is_sampled=is_sampled(result) or bool(result.elcc_mw.standard_error),
    )
