"""How commitments fared on measurements, as text."""

from collections.abc import Iterator, Sequence

from gridrisk import v1
from gridrisk_client.views.sections import Section, TextTable
from gridrisk_client.views.text import interval, number

_MOST_LEADS = 4


def backtest_sections(result: v1.WpcrResult) -> Iterator[Section]:
    if result.backtest:
        yield _scores(result.backtest)
    if result.backtest_of_persistence or result.backtest_of_forecast:
        yield _beside_simple_rules(result)
    if result.backtest_by_month:
        yield _by_month(result.backtest_by_month)


def _scores(scores: Sequence[v1.BacktestScore]) -> TextTable:
    rows = [
        (
            f"{(rule := each.WhichOneof('rule') or 'risk').replace('_', ' ')} {getattr(each, rule):g}",
            number(each.lead_hours, 4),
            f"{each.mean_committed_fraction:.4f}",
            f"{each.expected_shortfall_rate:.4f}",
            f"{each.shortfall_rate.value:.4f}",
            interval(each.shortfall_rate, 3),
            str(each.trials),
        )
        for each in scores
    ]
    header = (
        "Rule",
        "Lead, h",
        "Mean of nameplate",
        "Expected short",
        "Fell short",
        "95% interval",
        "Trials",
    )
    return TextTable(header, rows, caption="How the commitments fared on the measurements")


def _beside_simple_rules(result: v1.WpcrResult) -> TextTable:
    rules = {
        "this model": result.backtest,
        "persistence": result.backtest_of_persistence,
        "forecast": result.backtest_of_forecast,
    }
    scores = [(name, each) for name, own in rules.items() for each in own if each.HasField("risk")]
    shown = few_leads(result.backtest)
    rows = [
        (
            number(each.lead_hours, 4),
            number(each.risk),
            name,
            f"{each.shortfall_rate.value:.4f}",
            f"{each.committed_mwh:,.0f}",
            number(each.pinball_loss_mw, 3),
        )
        for name, each in sorted(scores, key=lambda pair: (pair[1].lead_hours, pair[1].risk))
        if each.lead_hours in shown
    ]
    return TextTable(
        ("Lead, h", "Risk", "Rule", "Fell short", "Promised, MWh", "Loss, MW"),
        rows,
        left=0,
        caption="Beside two simple rules: the latest output less a fixed margin, and the bare forecast",
        note="Loss is the pinball loss, which weighs a shortfall against a surplus by the risk. "
        "Lower is better.",
    )


def few_leads(scores: Sequence[v1.BacktestScore]) -> list[float]:
    """All of them if they are few, and else the first, the fourth and the last."""
    leads = sorted({each.lead_hours for each in scores})
    return leads if len(leads) <= _MOST_LEADS else [leads[0], leads[3], leads[-1]]


def _by_month(scores: Sequence[v1.BacktestScore]) -> TextTable:
    months = sorted({each.month for each in scores})
    shown = few_leads(scores)
    rates: dict[tuple[float, float], dict[str, str]] = {}
    for each in scores:
        if each.lead_hours in shown:
            rates.setdefault((each.lead_hours, each.risk), {})[each.month] = (
                f"{each.shortfall_rate.value:.3f}"
            )
    rows = [
        [number(lead, 4), number(risk), *(own.get(month, "") for month in months)]
        for (lead, risk), own in rates.items()
    ]
    caption = "The share that fell short, by month"
    note = "--json gives every lead, with intervals."
    return TextTable(["Lead, h", "Risk", *months], rows, left=0, caption=caption, note=note)
