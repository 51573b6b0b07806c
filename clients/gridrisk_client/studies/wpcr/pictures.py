"""Wind power commitment risk as pictures."""

from collections.abc import Iterator
from typing import Any

from gridrisk import v1
from gridrisk_client.studies.wpcr.backtest_text import few_leads
from gridrisk_client.views.pictures import BLUE, COLOURS, GREY, Picture, band, figures, label
from gridrisk_client.views.times import has_dates, name_times


def pictures(_: v1.Study, result: v1.WpcrResult) -> Iterator[Picture]:
    is_dated = has_dates(result.horizon)

    def place(entry: v1.Commitment | v1.CommitmentRisk | v1.OutputDistribution) -> float:
        return 1 + entry.step * result.horizon.step_minutes / 60 if is_dated else entry.lead_hours

    def name_axis(axes: Any) -> None:
        if is_dated:
            name_times(axes, result.horizon)
        else:
            axes.set_xlabel("Hours ahead")

    def fan(axes: Any) -> None:
        outputs = sorted(result.distributions, key=place)
        places = list(map(place, outputs))
        for low, high, name in (
            (("p05_mw", "p95_mw", "5% to 95%"), ("p25_mw", "p75_mw", "25% to 75%")) if outputs else ()
        ):
            ends = ([getattr(each, field) for each in outputs] for field in (low, high))
            axes.fill_between(
                places, *ends, color=BLUE, alpha=0.12 if low == "p05_mw" else 0.22, linewidth=0, label=name
            )
        if outputs and outputs[0].HasField("forecast_mw"):
            axes.plot(places, [each.forecast_mw for each in outputs], "--", color=GREY, label="Forecast")
        for at, risk in enumerate(sorted({each.risk for each in result.commitments})):
            points = sorted((each for each in result.commitments if each.risk == risk), key=place)
            promised = [each.committed_mw for each in points]
            band(
                axes,
                list(map(place, points)),
                promised,
                f"Risk {risk:g}",
                color=COLOURS[(at + 1) % len(COLOURS)],
            )
        if result.HasField("present_power_mw"):
            first = result.commitments[0]
            axes.plot(place(first) - first.lead_hours, result.present_power_mw, "ko", label="Now")
        axes.set(ylabel="MW", ylim=(0, None))
        name_axis(axes)

    def given(axes: Any) -> None:
        for name, points in _given_commitments(result).items():
            points.sort(key=place)
            band(axes, list(map(place, points)), [each.shortfall_probability for each in points], label(name))
        axes.set(ylabel="Chance of falling short", ylim=(0, 1))
        name_axis(axes)

    def kept(axes: Any) -> None:
        scores = [each for each in result.backtest if each.HasField("risk")]
        for lead in few_leads(scores):
            points = sorted((each for each in scores if each.lead_hours == lead), key=lambda each: each.risk)
            values, lows, highs = figures([each.shortfall_rate for each in points])
            reach = [values - lows, highs - values]
            axes.errorbar(
                [each.risk for each in points],
                values,
                reach,
                marker="o",
                markersize=3,
                capsize=3,
                label=f"{lead:.3g} h ahead",
            )
        axes.axline((0, 0), slope=1, color=GREY, linestyle="--", linewidth=1)
        axes.set(xlabel="Promised risk", ylabel="Share of promises broken", xlim=(0, None), ylim=(0, None))

    if result.commitments:
        yield Picture(
            "What can be committed",
            "How the output may turn out, and the most that falls short no more often than each risk.",
            fan,
        )
    if _given_commitments(result):
        yield Picture("The risk of given commitments", "With 95% intervals, if sampled.", given)
    if any(each.HasField("risk") for each in result.backtest):
        yield Picture(
            "Promised against observed risk",
            "On the dashed line, promises are broken as often as stated. With 95% intervals.",
            kept,
        )


def _given_commitments(result: v1.WpcrResult) -> dict[str, list[v1.CommitmentRisk]]:
    found: dict[str, list[v1.CommitmentRisk]] = {}
    for each in result.commitment_risks:
        amount = f"{each.committed_fraction * result.nameplate_mw:.3g} MW"
        found.setdefault("Total" if each.HasField("committed_mw") else amount, []).append(each)
    found |= {
        f"Area {each.name}": list(each.commitment_risks) for each in result.areas if each.commitment_risks
    }
    return found | {each.name: list(each.commitment_risks) for each in result.farms if each.commitment_risks}
