"""An adequacy result as text."""

from collections.abc import Iterator, Mapping

from gridrisk import v1
from gridrisk_client.text.plain import hour, indices_table, interval, number, period, printable, table

_RISKIEST_STEPS_SHOWN = 10


def sections(study: v1.Study, result: v1.AdequacyResult) -> Iterator[str]:
    method = study.adequacy.WhichOneof("method") or "exact"
    horizon = result.horizon
    years = f", averaged over {horizon.weather_years} weather years" if horizon.weather_years > 1 else ""
    yield (
        f"Generation adequacy of {printable(study.system.name) or 'the system'}, {method} method\n"
        f"{number(result.installed_capacity_mw)} MW installed, {number(result.peak_load_mw)} MW peak load; "
        f"totals over {number(horizon.hours)} h{years}"
    )
    yield indices_table(result.indices, is_sampled=method != "exact")
    if result.HasField("grid") and not result.grid.exact:
        yield f"Outages were rounded, to {result.grid.spacing_mw:g} MW at most. The bounds are guaranteed."
    yield from sampling_sections(result)
    if result.HasField("step_risk"):
        yield "The riskiest steps (--json gives them all)\n" + _riskiest(result.step_risk, horizon)
    if result.HasField("outage_table"):
        yield _outage_table(result.outage_table, horizon)


def sampling_sections(result: v1.AdequacyResult | v1.CompositeResult) -> Iterator[str]:
    if result.HasField("importance_sampling"):
        tilt = result.importance_sampling
        worth = f"worth {tilt.effective_samples_with_loss:,.0f} equally weighted ones"
        yield f"Importance sampling met {tilt.samples_with_loss:,} losses, {worth}."
    yearly, events, span = result.yearly, result.events, period(result.horizon)
    if result.HasField("yearly"):
        none = yearly.no_loss_probability
        yield f"Chance of {span} without loss: {number(none.value, 4)} ({interval(none)})"
    if result.HasField("events"):
        yield distributions_table(
            {
                f"Loss hours in {span}": yearly.loss_hours,
                f"Unserved MWh in {span}": yearly.unserved_mwh,
                f"Events in {span}": yearly.event_count,
                f"Days with loss in {span}": yearly.event_days,
                "Hours an event": events.duration_hours,
                "Unserved MWh an event": events.unserved_mwh,
                "Peak MW an event": events.peak_shortfall_mw,
            }
        )


def distributions_table(named: Mapping[str, v1.Distribution]) -> str:
    levels = [f"{100 * point.level:g}%" for point in next(iter(named.values())).quantiles]
    rows = [
        [
            name,
            *(number(value, 4) for value in (each.mean, each.standard_deviation)),
            *(number(point.quantile.value, 4) for point in each.quantiles),
            number(each.quantiles[-1].cvar.value, 4),
        ]
        for name, each in named.items()
        if each.quantiles
    ]
    return table(["Distribution", "Mean", "Deviation", *levels, f"CVaR {levels[-1]}"], rows)


def _riskiest(risk: v1.StepRisk, horizon: v1.HorizonSummary) -> str:
    steps = sorted(range(horizon.steps), key=lambda step: -risk.loss_probability[step])
    rows = [
        (
            hour(step, horizon),
            number(risk.loss_probability[step], 4),
            number(risk.expected_shortfall_mw[step], 4),
        )
        for step in steps[:_RISKIEST_STEPS_SHOWN]
    ]
    return table(("Hour", "Loss probability", "Expected shortfall, MW"), rows, left=0)


def _outage_table(outages: v1.OutageTable, horizon: v1.HorizonSummary) -> str:
    frequencies = [number(value) for value in outages.cumulative_frequency_per_year]
    columns = (
        outages.outage_mw,
        outages.available_mw,
        outages.probability,
        outages.cumulative_probability,
    )
    rows = [
        [*(number(column[row], 8) for column in columns), frequencies[row] if frequencies else ""]
        for row in range(len(outages.outage_mw))
    ]
    year = f" of weather year {printable(outages.weather_year)}" if outages.weather_year else ""
    header = ("Out, MW", "Available, MW", "Probability", "Cumulative", "Times a year")
    title = f"Capacity outage table in hour {hour(outages.step, horizon)}{year}"
    return f"{title}\n{table(header, rows, left=0)}"
