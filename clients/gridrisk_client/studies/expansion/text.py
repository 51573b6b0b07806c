"""An expansion plan as text."""

from collections.abc import Iterator

from gridrisk import v1
from gridrisk_client.views.planning import search_lines
from gridrisk_client.views.sections import Section, TextTable
from gridrisk_client.views.text import number, printable, system_name


def answer(result: v1.ExpansionResult) -> str:
    last = result.years[-1]
    if last.unreachable_reason:
        return (
            "No number of new units was found that meets the standard "
            f"at a peak of {number(last.peak_load_mw)} MW."
        )
    where = f" in area {result.network.area}" * bool(result.network.area)
    plausible = f" ({counts}, within the noise)" if (counts := _plausible(last)) else ""
    return (
        f"A peak of {number(last.peak_load_mw)} MW{where} needs {last.new_units} "
        f"new unit{'s' * (last.new_units != 1)}{plausible}."
    )


def sections(study: v1.Study, result: v1.ExpansionResult) -> Iterator[Section]:
    index = result.standard.WhichOneof("index")
    yield (
        f"Expansion of {system_name(study)} with units like {printable(result.candidate)}\n"
        f"{search_lines(result)}"
    )
    rows = [
        [
            str(at),
            number(year.peak_load_mw),
            number(year.index_without, 4),
            *(
                ["not found" if "time ran out" in year.unreachable_reason else "none is enough", "", ""]
                if year.unreachable_reason
                else [str(year.new_units), _plausible(year), number(year.index_with, 4)]
            ),
        ]
        for at, year in enumerate(result.years, 1)
    ]
    yield TextTable(
        ("Year", "Peak MW", f"{index} without", "New units in all", "Could be", f"{index} with"), rows
    )
    reasons = [
        f"Year {at}: {year.unreachable_reason}"
        for at, year in enumerate(result.years, 1)
        if year.unreachable_reason
    ]
    if reasons:
        yield "\n".join(reasons)


def _plausible(year: v1.ExpansionYear) -> str:
    if not year.HasField("new_units_high"):
        return f"{year.new_units_low} or more" if year.HasField("sampled_index_with") else ""
    return (
        f"{year.new_units_low} to {year.new_units_high}" if year.new_units_low < year.new_units_high else ""
    )
