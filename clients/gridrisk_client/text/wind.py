"""Commitment risk and scenarios as text."""

from collections.abc import Iterator, Sequence

import numpy as np

from gridrisk import v1
from gridrisk_client.text.plain import interval, number, printable, table

_METHODS = {
    v1.WPCR_METHOD_CONDITIONAL: ", given the recent speeds",
    v1.WPCR_METHOD_UNCONDITIONAL: ", whatever the present speed",
    v1.WPCR_METHOD_NORMAL: ", by the normal approximation",
}


def wpcr_sections(study: v1.Study, result: v1.WpcrResult) -> Iterator[str]:
    now = (
        f", giving {number(result.present_power_mw, 4)} MW now" if result.HasField("present_power_mw") else ""
    )
    title = f"Wind power commitment risk{_METHODS.get(result.method, '')}"
    yield f"{title}\n{number(result.nameplate_mw)} MW of nameplate{now}"
    yield from _fits(result.fitted_sites)
    if result.commitments:
        yield "The largest commitment at each risk\n" + commitments_table(result.commitments)
    if result.commitment_risks:
        rows = [
            (
                number(each.lead_hours),
                f"{each.present_power_share:.0%}" if each.HasField("present_power_share") else "",
                f"{each.committed_fraction:.4f}",
                f"{each.shortfall_probability.value:.4f}",
                _sampling_interval(each.shortfall_probability),
            )
            for each in result.commitment_risks
        ]
        header = ("Lead, h", "Of present power", "Of nameplate", "Risk", "95% interval")
        yield "The risk of each given commitment\n" + table(header, rows, left=0)
    if result.backtest:
        yield "How the commitments fared on the measurements\n" + _backtest(result.backtest)


def commitments_table(commitments: Sequence[v1.Commitment]) -> str:
    rows = [
        (
            number(each.lead_hours),
            number(each.risk),
            f"{each.committed_fraction:.4f}",
            f"{each.committed_mw.value:.2f}",
            _sampling_interval(each.committed_mw),
        )
        for each in commitments
    ]
    return table(("Lead, h", "Risk", "Of nameplate", "MW", "95% interval"), rows, left=0)


def _sampling_interval(estimate: v1.Estimate) -> str:
    return "" if interval(estimate) == "exact" else interval(estimate)


def _backtest(scores: Sequence[v1.BacktestScore]) -> str:
    rows = [
        (
            f"{(rule := each.WhichOneof('rule') or 'risk').replace('_', ' ')} {getattr(each, rule):g}",
            number(each.lead_hours),
            f"{each.mean_committed_fraction:.4f}",
            f"{each.expected_shortfall_rate:.4f}",
            f"{each.shortfall_rate.value:.4f}",
            interval(each.shortfall_rate, 3),
            str(each.trials),
        )
        for each in scores
    ]
    return table(
        ("Rule", "Lead, h", "Mean of nameplate", "Expected short", "Fell short", "95% interval", "Trials"),
        rows,
    )


def _fits(sites: Sequence[v1.FittedSite]) -> Iterator[str]:
    for site in sites:
        order = f"ARMA({len(site.process.ar)},{len(site.process.ma)})"
        yield f"{printable(site.profile)}: fitted {order}; --json gives its coefficients."


def scenario_sections(study: v1.Study, result: v1.ScenarioResult) -> Iterator[str]:
    power_mw = np.array([[np.array(farm.power_mw) for farm in each.farms] for each in result.scenarios])
    yield f"{len(power_mw)} scenarios of {power_mw.shape[2]} steps\n--save or --json gives them all."
    yield from _fits(result.fitted_sites)
    rows = [
        [farm.name, *(number(value, 4) for value in (values.mean(), *np.quantile(values, [0.05, 0.5, 0.95])))]
        for farm, values in zip(result.scenarios[0].farms, power_mw.swapaxes(0, 1), strict=True)
    ]
    yield table(("Farm", "Mean, MW", "5%", "50%", "95%"), rows)
