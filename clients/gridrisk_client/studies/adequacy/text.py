"""Generation adequacy as text."""

from collections.abc import Iterator

from gridrisk import v1
from gridrisk_client.views.answers import risk_sentence
from gridrisk_client.views.breakdown import time_sections, worst_table
from gridrisk_client.views.distributions import sampling_sections
from gridrisk_client.views.sections import Section, TextTable, indices_table
from gridrisk_client.views.text import hour, number, printable, system_name

_RISKIEST_STEPS_SHOWN = 10

answer = risk_sentence


def sections(study: v1.Study, result: v1.AdequacyResult) -> Iterator[Section]:
    method = study.adequacy.WhichOneof("method") or "exact"
    horizon = result.horizon
    years = f", averaged over {horizon.weather_years} weather years" if horizon.weather_years > 1 else ""
    yield (
        f"Generation adequacy of {system_name(study)}, {method} method\n"
        f"{number(result.installed_capacity_mw)} MW installed, {number(result.peak_load_mw)} MW peak load; "
        f"totals over {number(horizon.hours)} h{years}"
    )
    yield indices_table(result.indices, is_sampled=method != "exact")
    if result.HasField("grid") and not result.grid.exact:
        yield f"Outages were rounded, to {result.grid.spacing_mw:g} MW at most. The bounds are guaranteed."
    yield from sampling_sections(result)
    if len(result.areas) > 1:
        yield from worst_table("Area", result.areas)
    yield from time_sections(result)
    if result.HasField("step_risk"):
        yield _riskiest(result.step_risk, horizon)
    if result.HasField("outage_table"):
        yield _outage_table(result.outage_table, horizon)


def _riskiest(risk: v1.StepRisk, horizon: v1.HorizonSummary) -> TextTable:
    steps = sorted(range(horizon.steps), key=lambda step: -risk.loss_probability[step])
    rows = [
        (
            hour(step, horizon),
            number(risk.loss_probability[step], 4),
            number(risk.expected_shortfall_mw[step], 4),
        )
        for step in steps[:_RISKIEST_STEPS_SHOWN]
    ]
    header = ("Hour", "Loss probability", "Expected shortfall, MW")
    return TextTable(header, rows, left=0, caption="The riskiest steps (--json gives them all)")


def _outage_table(outages: v1.OutageTable, horizon: v1.HorizonSummary) -> TextTable:
    frequencies = [number(value) for value in outages.cumulative_frequency_per_year]
    columns = (outages.outage_mw, outages.available_mw, outages.probability, outages.cumulative_probability)
    rows = [
        [*(number(column[row], 8) for column in columns), frequencies[row] if frequencies else ""]
        for row in range(len(outages.outage_mw))
    ]
    year = f" of weather year {printable(outages.weather_year)}" if outages.weather_year else ""
    header = ("Out, MW", "Available, MW", "Probability", "Cumulative", "Times a year")
    title = f"Capacity outage table in hour {hour(outages.step, horizon)}{year}"
    return TextTable(header, rows, left=0, caption=title)
