"""An outlook as text."""

from collections.abc import Iterator

from gridrisk import v1
from gridrisk_client.views.answers import rounded
from gridrisk_client.views.sections import Section
from gridrisk_client.views.security import riskiest_steps_table, subject
from gridrisk_client.views.text import interval, number
from gridrisk_client.views.times import has_dates, in_full, listed_times


def answer(result: v1.OutlookResult) -> str:
    chance = rounded(result.steps[result.riskiest_step].lolp, "%", 100)
    at = in_full(result.riskiest_step, result.horizon)
    if not (riskiest := result.steps[result.riskiest_step].lolp).value and riskiest.ci95_high:
        highest = max((each.lolp for each in result.steps), key=lambda each: each.ci95_high)
        return f"The chance of a shortfall is {rounded(highest, '%', 100)} in every hour."
    return (
        f"The riskiest {'time' if has_dates(result.horizon) else 'hour'} is "
        f"{at}, with a {chance} chance of a shortfall."
    )


def sections(study: v1.Study, result: v1.OutlookResult) -> Iterator[Section]:
    horizon, steps, riskiest = result.horizon, result.steps, result.steps[result.riskiest_step]
    where = "on the network" if study.outlook.network else "as one bus"
    lines = [f"Outlook for {subject(study, horizon)}, {where}"]
    if above := result.steps_above_risk:
        most_mw = max(each.further_reserve_mw.value for each in steps)
        lines.append(
            f"ABOVE THE RISK of {result.risk:g} in {len(above)} of {len(steps)} steps, "
            f"{'on' if has_dates(horizon) else 'at hour'} {listed_times(above, horizon, 12)}."
        )
        lines.append(f"They need up to {number(most_mw, 4)} MW more.")
    elif result.risk:
        lines.append(f"No step is above the risk of {result.risk:g}.")
    yield "\n".join(lines)

    is_exact = result.method == v1.OUTLOOK_METHOD_EXACT
    columns = {
        "Margin, MW": [f"{each.planned_margin_mw:.0f}" for each in steps],
        "Chance short": [number(each.lolp.value, 3) for each in steps],
        "Bounds" if is_exact else "95% interval": [
            interval(each.lolp, 2).replace("exact", "") for each in steps
        ],
        "Expected MW": [number(each.expected_shortfall_mw.value, 3) for each in steps],
        "Marginal": [number(each.marginal_probability.value, 3) for each in steps],
        "Healthy": [f"{each.healthy_probability.value:.4f}" for each in steps],
        "Add, MW": [number(mw, 4) if (mw := each.further_reserve_mw.value) else "" for each in steps],
    }
    for name, parts in {
        "Schedule": [each.causes.schedule for each in steps],
        "Outages": [each.causes.outages.value for each in steps],
        "Wind": [each.causes.renewables.value for each in steps],
        "Load": [each.causes.load.value for each in steps],
    }.items():
        columns[name] = [
            f"{part / each.lolp.value:z.0%}" if part and each.lolp.value else ""
            for part, each in zip(parts, steps, strict=True)
        ]
    yield riskiest_steps_table(columns, horizon, [each.lolp for each in steps])
    if result.risk and riskiest.lolp.value:
        yield "The percentages say what each step's chance is owed to. A cause that helps is below zero."
