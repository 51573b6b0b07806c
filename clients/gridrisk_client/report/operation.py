"""Pictures of the coming hours: commitments, security, scenarios and ramps."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from gridrisk import v1
from gridrisk_client.report.drawing import BLUE, COLOURS, GREY, RED, Picture, band, hours, label

_MOST_PATHS = 60
_MOST_WINDOWS = 240


def wpcr(_: v1.Study, result: v1.WpcrResult) -> Iterator[Picture]:
    def fan(axes: Any) -> None:
        risks = sorted({each.risk for each in result.commitments})
        for at, risk in enumerate(risks):
            points = sorted(
                (each for each in result.commitments if each.risk == risk), key=lambda each: each.lead_hours
            )
            leads, colour = [each.lead_hours for each in points], COLOURS[at % len(COLOURS)]
            axes.fill_between(
                leads,
                [each.committed_mw.value for each in points],
                color=BLUE,
                alpha=0.4 / len(risks),
                linewidth=0,
            )
            band(axes, leads, [each.committed_mw for each in points], f"Risk {risk:g}", color=colour)
        if result.HasField("present_power_mw"):
            axes.plot(0, result.present_power_mw, "ko", label="Now")
        axes.set(xlabel="Hours ahead", ylabel="MW", ylim=(0, None))

    def given(axes: Any) -> None:
        for fraction in dict.fromkeys(each.committed_fraction for each in result.commitment_risks):
            points = sorted(
                (each for each in result.commitment_risks if each.committed_fraction == fraction),
                key=lambda each: each.lead_hours,
            )
            band(
                axes,
                [each.lead_hours for each in points],
                [each.shortfall_probability for each in points],
                f"{fraction * result.nameplate_mw:.3g} MW",
            )
        axes.set(xlabel="Hours ahead", ylabel="Chance of falling short", ylim=(0, 1))

    if result.commitments:
        yield Picture("What can be committed", "The most that falls short no more often than each risk.", fan)
    if result.commitment_risks:
        yield Picture("The risk of given commitments", "With 95% intervals, if sampled.", given)


def dispatch(_: v1.Study, result: v1.DispatchResult) -> Iterator[Picture]:
    def schedule(axes: Any) -> None:
        ranked = sorted(result.dispatch.schedule.generators, key=lambda each: -sum(each.power_mw))
        layers = [(label(each.name), np.array(each.power_mw)) for each in ranked[: len(COLOURS) - 1]]
        if rest := ranked[len(layers) :]:
            layers.append((f"{len(rest)} others", np.sum([each.power_mw for each in rest], axis=0)))
        names, outputs_mw = zip(*layers, strict=True)
        axes.stackplot(
            hours(result.horizon, result.horizon.steps + 1),
            np.pad(outputs_mw, ((0, 0), (0, 1)), "edge"),
            labels=names,
            step="post",
        )
        axes.set(xlabel="Hour", ylabel="MW")

    reports = {
        "This dispatch": result.dispatch.security,
        "One for the forecast alone": result.forecast_only.security,
    }
    yield _insecurity(reports, result.horizon)
    if result.dispatch.schedule.generators:
        yield Picture("The schedule", "The dispatchable generators' output.", schedule)


def security_check(_: v1.Study, result: v1.SecurityCheckResult) -> Iterator[Picture]:
    yield _insecurity({"This schedule": result.security}, result.horizon)


def _insecurity(reports: dict[str, v1.SecurityReport], horizon: v1.HorizonSummary) -> Picture:
    def draw(axes: Any) -> None:
        for name, report in reports.items():
            if report.insecurity_probability:
                band(axes, hours(horizon, horizon.steps), report.insecurity_probability, name)
        axes.axhline(
            next(iter(reports.values())).risk, color=GREY, linestyle="--", linewidth=1, label="Accepted"
        )
        axes.set(xlabel="Hour", ylabel="Chance of insecurity")

    return Picture("Insecurity by hour", "The chance that some outage would break a limit.", draw)


def scenarios(_: v1.Study, result: v1.ScenarioResult) -> Iterator[Picture]:
    def draw(axes: Any) -> None:
        totals_mw = np.array(
            [np.sum([farm.power_mw for farm in each.farms], axis=0) for each in result.scenarios]
        )
        steps = np.arange(1, totals_mw.shape[1] + 1)
        axes.plot(
            steps,
            totals_mw[:_MOST_PATHS].T,
            color=BLUE,
            alpha=0.15,
            linewidth=0.8,
            rasterized=steps.size > _MOST_WINDOWS,
        )
        axes.plot(steps, totals_mw.mean(axis=0), color="black", label="Mean of all")
        axes.set(xlabel="Step", ylabel="MW")

    yield Picture("Scenarios", f"The farms' total output, in up to {_MOST_PATHS} of them.", draw)


def tree(_: v1.Study, result: v1.ScenarioTreeResult) -> Iterator[Picture]:
    def draw(field: str, axes: Any) -> None:
        for node in result.nodes:
            before = list(getattr(result.nodes[node.parent], field))[-1:] if node.HasField("parent") else []
            series_mw = before + list(getattr(node, field))
            times = hours(result.horizon, len(series_mw), node.first_step - len(before))
            axes.plot(
                times,
                series_mw,
                color=COLOURS[node.stage % len(COLOURS)],
                linewidth=0.4 + 5 * min(node.probability, 0.5),
                alpha=0.85,
            )
        axes.set(xlabel="Hour", ylabel="MW")

    for name in ("wind", "load"):
        if result.HasField(name):
            yield Picture(
                f"The {name} tree",
                "Each stage has a colour, and likelier branches are thicker.",
                partial(draw, f"{name}_mw"),
            )
    yield Picture("Replacement reserve", "For each branch.", partial(draw, "replacement_reserve_mw"))


def ramps(_: v1.Study, result: v1.RampResult) -> Iterator[Picture]:
    def chances(axes: Any) -> None:
        for name, sign, colour, forecast in (("Up", 1, BLUE, result.up), ("Down", -1, RED, result.down)):
            probabilities = sign * np.array(forecast.ramps.probabilities[:_MOST_WINDOWS])
            times = hours(result.horizon, probabilities.size)
            axes.bar(times, probabilities, result.horizon.step_minutes / 60, color=colour, label=name)
            if came := [at for at in forecast.actual_windows if at < _MOST_WINDOWS]:
                axes.plot(
                    times[came],
                    [1.03 * sign] * len(came),
                    "k^" if sign > 0 else "kv",
                    markersize=4,
                    label=f"A ramp {name.lower()} came",
                )
        axes.yaxis.set_major_formatter(lambda value, _: f"{abs(value):.3g}")
        axes.set(xlabel="The window's first hour", ylabel="Probability")

    def exceedance(axes: Any) -> None:
        for name, colour, forecast in (("Up", BLUE, result.up), ("Down", RED, result.down)):
            at = int(np.argmax(forecast.ramps.probabilities))
            points = sorted(
                (each.size_fraction * result.nameplate_mw, each.probabilities[at])
                for each in forecast.exceedance
            )
            axes.plot(
                *zip(*points, strict=True),
                marker="o",
                color=colour,
                label=f"{name}, from hour {hours(result.horizon, 1, at)[0]:g}",
            )
        axes.set(
            xlabel="MW an hour" if result.definition == v1.RAMP_DEFINITION_RATE else "MW",
            ylabel="Chance of a larger ramp",
            ylim=(0, None),
        )

    def roc(forecast: v1.RampForecast, axes: Any) -> None:
        for score in forecast.scores:
            name = v1.RampForecaster.Name(score.forecaster).rpartition("_")[2].capitalize()
            axes.plot(
                [each.false_alarm_rate for each in score.roc],
                [each.recall for each in score.roc],
                label=f"{name}, {score.roc_area:.2f}",
            )
        axes.set(xlabel="False alarm rate", ylabel="Recall", xlim=(0, 1), ylim=(0, 1))

    shown = (
        f"The first {_MOST_WINDOWS} windows."
        if len(result.up.ramps.probabilities) > _MOST_WINDOWS
        else "In each window."
    )
    yield Picture("Ramp probabilities", shown, chances)
    yield Picture("Exceedance", "In each direction's likeliest window.", exceedance)
    for name, forecast in (("up", result.up), ("down", result.down)):
        if forecast.scores and forecast.scores[0].roc:
            yield Picture(f"ROC for ramps {name}", "With the area under each curve.", partial(roc, forecast))
