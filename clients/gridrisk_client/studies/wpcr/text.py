"""Wind power commitment risk as text."""

from collections.abc import Iterator, Sequence

from gridrisk import v1
from gridrisk_client.studies.wpcr.backtest_text import backtest_sections
from gridrisk_client.views.answers import rounded, short
from gridrisk_client.views.sections import Section, TextTable, left_out
from gridrisk_client.views.text import number
from gridrisk_client.views.times import has_dates, heading, in_full, when
from gridrisk_client.views.wind import commitments_table, fit_sections, sampling_interval

_MOST_GROUPS = 8
_MOST_RISKS = 96
_METHODS = {
    v1.WPCR_METHOD_CONDITIONAL: ", given the recent speeds",
    v1.WPCR_METHOD_UNCONDITIONAL: ", whatever the present speed",
    v1.WPCR_METHOD_NORMAL: ", by the normal approximation",
}


def _given(result: v1.WpcrResult) -> list[tuple[str, v1.CommitmentRisk]]:
    """Each with the area or farm that is to give it, or none for all together."""
    named = [("", each) for each in result.commitment_risks]
    named += [(f"area {area.name}", each) for area in result.areas for each in area.commitment_risks]
    return named + [(farm.name, each) for farm in result.farms for each in farm.commitment_risks]


def answer(result: v1.WpcrResult) -> str:
    # A caller who brings commitments asks about those first.
    if own := [(name, each) for name, each in _given(result) if each.HasField("committed_mw")]:
        name, given = max(own, key=lambda pair: pair[1].shortfall_probability.value)
        by = f" by {name}," if name else ","
        chance = rounded(given.shortfall_probability, "%", 100)
        return (
            f"The riskiest promise is {short(given.committed_mw)} MW{by} "
            f"{_ahead(given, result)} at a risk of {chance}."
        )
    if result.commitments:
        first = result.commitments[0]
        return (
            f"{rounded(first.committed_mw, ' MW')} can be promised "
            f"{_ahead(first, result)} at a risk of {100 * first.risk:g}%."
        )
    if result.commitment_risks:
        given = result.commitment_risks[0]
        chance = rounded(given.shortfall_probability, "%", 100)
        ahead = (
            _ahead(given, result) if has_dates(result.horizon) else f"{number(given.lead_hours, 4)} h ahead"
        )
        return (
            f"A promise of {100 * given.committed_fraction:.3g}% of nameplate {ahead} has a risk of {chance}."
        )
    if result.backtest:
        score = result.backtest[0]
        return (
            f"Promises made {number(score.lead_hours, 4)} h ahead were broken "
            f"{rounded(score.shortfall_rate, '%', 100)} of the time."
        )
    return "No commitment was asked for."


def _ahead(entry: v1.Commitment | v1.CommitmentRisk, result: v1.WpcrResult) -> str:
    time = f" for {in_full(entry.step, result.horizon)}," if has_dates(result.horizon) else ""
    return f"{number(entry.lead_hours, 4)} h ahead,{time}"


def sections(study: v1.Study, result: v1.WpcrResult) -> Iterator[Section]:
    now = (
        f", giving {number(result.present_power_mw, 4)} MW now" if result.HasField("present_power_mw") else ""
    )
    title = f"Wind power commitment risk{_METHODS.get(result.method, '')}"
    yield f"{title}\n{number(result.nameplate_mw)} MW of nameplate{now}"
    yield from fit_sections(result.fitted_sites)
    if result.commitments and study.wpcr.include_farms:
        yield from _promises_by_step(result)
    elif result.commitments:
        yield commitments_table(result.commitments, "The largest commitment at each risk")
    if _given(result):
        yield _risks(result)
    yield from backtest_sections(result)


def _time_cells(
    entries: Sequence[v1.OutputDistribution | v1.CommitmentRisk], result: v1.WpcrResult
) -> dict[str, list[str]]:
    columns = {"Lead, h": [number(each.lead_hours, 4) for each in entries]}
    if not has_dates(result.horizon):
        return columns
    return {heading(result.horizon): [when(each.step, result.horizon) for each in entries]} | columns


def _promises_by_step(result: v1.WpcrResult) -> Iterator[Section]:
    risks = [each.risk for each in result.commitments[: len(result.commitments) // len(result.distributions)]]

    def cells(commitments: Sequence[v1.Commitment], at: int) -> list[str]:
        return [f"{each.committed_mw.value:.1f}" for each in commitments[at :: len(risks)]]

    times = _time_cells(result.distributions, result)
    columns = times | {
        "Forecast": [
            f"{each.forecast_mw:.1f}" * each.HasField("forecast_mw") for each in result.distributions
        ],
        "Median": [f"{each.p50_mw:.1f}" for each in result.distributions],
    }
    columns |= {f"Risk {100 * risk:g}%": cells(result.commitments, at) for at, risk in enumerate(risks)}
    yield TextTable.of_columns(columns, caption="The MW that all the farms together can promise")
    for kind, groups in (("area", result.areas), ("farm", result.farms)):
        if groups:
            # A name may be that of another column.
            header = [*times, *(each.name for each in groups[:_MOST_GROUPS])]
            own = [cells(each.commitments, 0) for each in groups[:_MOST_GROUPS]]
            rows = list(zip(*times.values(), *own, strict=True))
            title = f"The MW that each {kind} can promise alone, at a risk of {100 * risks[0]:g}%"
            yield TextTable(header, rows, left=0, caption=title, note=left_out(groups, _MOST_GROUPS))


def _risks(result: v1.WpcrResult) -> TextTable:
    named = _given(result)
    entries = [each for _, each in named]
    columns = {
        "By": [name or "all" * bool(result.areas or result.farms) for name, _ in named],
        **_time_cells(entries, result),
        "Of present power": [
            f"{each.present_power_share:.0%}" * each.HasField("present_power_share") for each in entries
        ],
        "MW": [f"{each.committed_mw:.1f}" * each.HasField("committed_mw") for each in entries],
        "Of nameplate": [f"{each.committed_fraction:.4f}" for each in entries],
        "Risk": [f"{each.shortfall_probability.value:.4f}" for each in entries],
        "95% interval": [sampling_interval(each.shortfall_probability) for each in entries],
    }
    return TextTable.of_columns(columns, caption="The risk of each given commitment")
