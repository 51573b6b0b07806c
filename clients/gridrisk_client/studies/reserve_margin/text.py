"""A reserve margin as text."""

from collections.abc import Iterator

from gridrisk import v1
from gridrisk_client.views.answers import rounded
from gridrisk_client.views.planning import figures_table, is_sampled, search_lines
from gridrisk_client.views.sections import Section
from gridrisk_client.views.text import number, system_name


def answer(result: v1.ReserveMarginResult) -> str:
    margin = rounded(result.adequate_reserve_margin, "%", 100)
    where = f" in area {result.network.area}" * bool(result.network.area)
    return (
        f"The standard holds{where} up to a peak of {rounded(result.adequate_peak_load_mw, ' MW')}, "
        f"a reserve margin of {margin}."
    )


def sections(study: v1.Study, result: v1.ReserveMarginResult) -> Iterator[Section]:
    yield f"Reserve margin of {system_name(study)}\n{search_lines(result)}"
    yield figures_table(
        ("Adequate peak load, MW", result.adequate_peak_load_mw),
        ("Adequate reserve margin", result.adequate_reserve_margin),
        is_sampled=is_sampled(result),
    )
    stored = f" and {number(result.storage_mw)} MW in stores" if result.storage_mw else ""
    yield (
        f"{number(result.counted_capacity_mw)} MW is counted, "
        f"{number(result.non_dispatchable_mw)} MW of it not "
        f"dispatchable{stored}.\nThe present peak is {number(result.peak_load_mw)} MW, "
        f"a margin of {number(result.present_reserve_margin, 4)}."
    )
