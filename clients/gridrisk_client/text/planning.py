"""Planning results as text."""

from collections.abc import Iterator

from gridrisk import v1
from gridrisk_client.text.adequacy import distributions_table
from gridrisk_client.text.plain import interval, number, printable, table

_LOSSES = ("Loss hours", "Unserved MWh", "Interval")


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
        is_sampled=any(
            each.standard_error
            for each in (result.added_load_with_mw, result.added_load_without_mw, result.elcc_mw)
        ),
    )


def reserve_margin_sections(study: v1.Study, result: v1.ReserveMarginResult) -> Iterator[str]:
    yield f"Reserve margin of {_name(study)}\n{_standard(result.standard, result.horizon)}"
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
    index = result.standard.WhichOneof("index")
    yield (
        f"Expansion of {_name(study)} with units like {printable(result.candidate)}\n"
        f"{_standard(result.standard, result.horizon)}"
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


def node_credit_sections(study: v1.Study, result: v1.NodeCreditResult) -> Iterator[str]:
    share = number(result.penetration_of_peak, 4)
    yield f"Capacity credits in {_name(study)}, with nameplate at {share} of the peak"
    yield _figures(("ELCC, MW", result.elcc_mw), ("Capacity credit", result.capacity_credit))
    points = [
        [each.weather_year or "-", number(each.penetration_of_peak, 4), number(each.capacity_credit.value, 4)]
        for each in result.curves
    ]
    yield table(("Weather year", "Penetration", "Credit"), points)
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
    yield table(("Node", "Installed MW", "Output at peaks", "Credit", "Credit MW"), nodes)


def sweep_sections(study: v1.Study, result: v1.PenetrationSweepResult) -> Iterator[str]:
    yield f"Penetration sweep of {_name(study)}"
    rows = [
        [
            *(number(value, 5) for value in (each.penetration, each.renewable_mw, each.conventional_mw)),
            *_losses(each.indices),
            interval(each.needed_mw) or ("none" if each.unreachable_reason else ""),
        ]
        for each in result.points
    ]
    header = ("Penetration", "Renewable MW", "Other MW", *_LOSSES, "Total MW needed")
    shown = len(header) - (result.mode != v1.SWEEP_MODE_HOLD)
    yield table(header[:shown], [row[:shown] for row in rows])
    for each in result.points:
        if each.unreachable_reason:
            yield f"At {number(each.penetration)}: {each.unreachable_reason}"


def well_being_sections(study: v1.Study, result: v1.WellBeingResult) -> Iterator[str]:
    reserve = (
        f"{number(result.reserve_mw)} MW" if result.HasField("reserve_mw") else "the largest available unit"
    )
    hours = number(result.horizon.hours)
    yield f"Well-being of {_name(study)}, with {reserve} in reserve; totals over {hours} h"
    yield _figures(
        *(
            (f"{name}: {field.name.replace('_', ' ')}", estimate)
            for name, state in (
                ("Healthy", result.healthy),
                ("Marginal", result.marginal),
                ("At risk", result.at_risk),
            )
            for field, estimate in state.ListFields()
        ),
        is_sampled=study.well_being.HasField("sequential"),
    )
    if yearly := result.yearly.ListFields():
        yield distributions_table({field.name.replace("_", " ").capitalize(): each for field, each in yearly})


def maintenance_sections(study: v1.Study, result: v1.MaintenanceResult) -> Iterator[str]:
    yield f"Maintenance schedule of {_name(study)}; totals over {number(result.horizon.hours)} h"
    windows = [
        [each.generator, number(1 + each.offset_hours / 168), number(each.duration_hours / 168)]
        for each in sorted(result.windows, key=lambda each: each.offset_hours)
    ]
    yield table(("Unit of", "First week", "Weeks"), windows)
    cases = [
        ("None", result.indices_without),
        ("This schedule", result.indices),
        ("Derated instead", result.indices_derated),
    ]
    yield table(("Maintenance", *_LOSSES), [[name, *_losses(indices)] for name, indices in cases])


def _losses(indices: v1.Indices) -> list[str]:
    return [number(indices.lolh.value, 5), number(indices.eue_mwh.value, 5), interval(indices.eue_mwh)]


def _name(study: v1.Study) -> str:
    return printable(study.system.name) or "the system"


def _standard(standard: v1.ReliabilityStandard, horizon: v1.HorizonSummary) -> str:
    field, limit = standard.ListFields()[0]
    return f"Standard: {field.name} of {number(limit)} over {number(horizon.hours)} h"


def _figures(*named: tuple[str, v1.Estimate], is_sampled: bool = False) -> str:
    rows = [[name, number(each.value), interval(each, 5)] for name, each in named if each.ListFields()]
    return table(("Figure", "Value", "95% interval" if is_sampled else "Bounds"), rows)
