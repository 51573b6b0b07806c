"""Planning results as text."""

from collections.abc import Iterator

from gridrisk import v1
from gridrisk_client.cli.text import number, printable, table


def capacity_value_sections(study: v1.Study, result: v1.CapacityValueResult) -> Iterator[str]:
    resources = printable(", ".join(study.capacity_value.resources))
    yield (
        f"Capacity value of {resources} in {_name(study)}: {number(result.nameplate_mw)} MW installed\n"
        f"{_standard(result.standard, result.horizon)}"
    )
    yield _figures(
        ("ELCC, MW", result.elcc_mw),
        ("Equivalent firm capacity, MW", result.equivalent_firm_capacity_mw),
        ("Capacity credit", result.capacity_credit),
        ("Marginal capacity credit", result.marginal_capacity_credit),
        ("Load that can be added with it, MW", result.added_load_with_mw),
        ("Load that can be added without it, MW", result.added_load_without_mw),
    )


def reserve_margin_sections(study: v1.Study, result: v1.ReserveMarginResult) -> Iterator[str]:
    yield f"Reserve margin of {_name(study)}\n{_standard(study.reserve_margin.standard, result.horizon)}"
    yield _figures(
        ("Adequate peak load, MW", result.adequate_peak_load_mw),
        ("Adequate reserve margin", result.adequate_reserve_margin),
    )
    yield (
        f"{number(result.counted_capacity_mw)} MW is counted, "
        f"{number(result.non_dispatchable_mw)} MW of it not "
        f"dispatchable.\nThe present peak is {number(result.peak_load_mw)} MW, "
        f"a margin of {number(result.present_reserve_margin, 4)}."
    )


def expansion_sections(study: v1.Study, result: v1.ExpansionResult) -> Iterator[str]:
    request = study.expansion
    index = request.standard.WhichOneof("index")
    yield (
        f"Expansion of {_name(study)} with units like {printable(request.candidate)}\n"
        f"{_standard(request.standard, result.horizon)}"
    )
    rows = [
        [
            str(at),
            number(year.peak_load_mw),
            number(year.index_without, 4),
            *(
                ["none is enough", ""]
                if year.unreachable_reason
                else [str(year.new_units), number(year.index_with, 4)]
            ),
        ]
        for at, year in enumerate(result.years, 1)
    ]
    yield table(("Year", "Peak MW", f"{index} without", "New units in all", f"{index} with"), rows)
    reasons = [
        f"Year {at}: {year.unreachable_reason}"
        for at, year in enumerate(result.years, 1)
        if year.unreachable_reason
    ]
    if reasons:
        yield "\n".join(reasons)


def _name(study: v1.Study) -> str:
    return printable(study.system.name) or "the system"


def _standard(standard: v1.ReliabilityStandard, horizon: v1.HorizonSummary) -> str:
    [(field, limit)] = standard.ListFields()
    return f"Standard: {field.name} of {number(limit)} over {number(horizon.hours)} h"


def _figures(*named: tuple[str, v1.Estimate]) -> str:
    rows = [
        [name, number(each.value, 5), f"{number(each.ci95_low, 5)} to {number(each.ci95_high, 5)}"]
        for name, each in named
        if each.ListFields()
    ]
    return table(("Figure", "Value", "Bounds"), rows)
