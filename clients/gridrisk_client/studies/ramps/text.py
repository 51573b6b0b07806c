"""A ramp forecast as text."""

from collections.abc import Iterator, Sequence
from statistics import fmean

from gridrisk import v1
from gridrisk_client.views.answers import rounded
from gridrisk_client.views.sections import Section, TextTable, left_out
from gridrisk_client.views.text import hour, interval, number

_MOST_ROWS = 24
_DEFINITIONS = {
    v1.RAMP_DEFINITION_CHANGE: "its change from start to end",
    v1.RAMP_DEFINITION_RANGE: "its range: the largest change within it",
    v1.RAMP_DEFINITION_RATE: "its rate: the change from start to end, per hour",
    v1.RAMP_DEFINITION_MOVING_AVERAGE: "the largest change of a moving average within it",
    v1.RAMP_DEFINITION_HIGH_PASS: "the largest value of a high-pass filter within it",
}


def answer(result: v1.RampResult) -> str:
    def likeliest(ramps: v1.RampProbabilities) -> str:
        at = ramps.probabilities[:].index(max(ramps.probabilities))
        chance = v1.Estimate(
            value=ramps.probabilities[at], ci95_low=ramps.ci95_low[at], ci95_high=ramps.ci95_high[at]
        )
        return rounded(chance, "%", 100) + f" from hour {hour(at, result.horizon)}" * bool(chance.value)

    return (
        f"The highest chance of a ramp up is {likeliest(result.up.ramps)}, "
        f"and of a ramp down {likeliest(result.down.ramps)}."
    )


def sections(_: v1.Study, result: v1.RampResult) -> Iterator[Section]:
    per = " an hour" if result.definition == v1.RAMP_DEFINITION_RATE else ""
    size = f"{number(result.up.ramps.size_fraction * result.nameplate_mw, 4)} MW{per}"
    title = f"Ramps of more than {size}, in windows of {number(result.window_hours)} h"
    size_is = _DEFINITIONS.get(result.definition, "not recorded")
    yield f"{title}\n{number(result.nameplate_mw)} MW of nameplate. A window's size is {size_is}."
    forecasts = {"up": result.up, "down": result.down}
    windows: Sequence[int] = range(len(result.up.ramps.probabilities))
    alarms = {name: set(each.alarm_windows) for name, each in forecasts.items()}
    title = "The chance of a ramp"
    if len(windows) > _MOST_ROWS:
        windows = sorted(alarms["up"] | alarms["down"])
        title = "The windows with an alarm"
    rows = [
        (
            hour(at, result.horizon),
            *(text for each in forecasts.values() for text in _chance(each.ramps, at)),
            " and ".join(name for name in forecasts if at in alarms[name]),
        )
        for at in windows[:_MOST_ROWS]
    ]
    header = ("From hour", "Up", "95% interval", "Down", "95% interval", "Alarm")
    listed = TextTable(header, rows, left=0, caption=title, note=left_out(windows, _MOST_ROWS))
    yield listed if rows else "No window has an alarm."
    curves = [
        (
            number(up.size_fraction, 4),
            number(up.size_fraction * result.nameplate_mw, 4),
            *(f"{of(each.probabilities):.3f}" for each in (up, down) for of in (fmean, max)),
        )
        for up, down in zip(result.up.exceedance, result.down.exceedance, strict=True)
    ]
    sizes = ("Share of nameplate", f"MW{per}", "Up, mean", "Up, highest", "Down, mean", "Down, highest")
    yield TextTable(sizes, curves, left=0, caption="The chance of exceeding each size, over the windows")
    for name, forecast in forecasts.items():
        if forecast.scores:
            caption = f"Scores for the {len(forecast.actual_windows)} windows with a ramp {name}"
            yield _scores(forecast.scores, caption)


def _chance(ramps: v1.RampProbabilities, at: int) -> tuple[str, str]:
    low, high = ramps.ci95_low[at], ramps.ci95_high[at]
    return f"{ramps.probabilities[at]:.3f}", f"{low:.3f} to {high:.3f}" if low < high else ""


def _scores(scores: Sequence[v1.RampScore], caption: str) -> TextTable:
    def share(message: v1.RampScore | v1.CriticalSuccess, field: str) -> str:
        return f"{getattr(message, field):.3f}" if message.HasField(field) else "-"  # type: ignore[arg-type]

    rows = [
        ("Brier score", *(f"{each.brier_score.value:.4f}" for each in scores)),
        ("  95% interval", *(interval(each.brier_score, 3) for each in scores)),
        ("Precision", *(share(each, "precision") for each in scores)),
        ("Recall", *(share(each, "recall") for each in scores)),
        ("ROC area", *(share(each, "roc_area") for each in scores)),
        *(
            (
                f"CSI within {number(first.phase_tolerance_hours)} h",
                *(share(each.critical_success[at], "index") for each in scores),
            )
            for at, first in enumerate(scores[0].critical_success)
        ),
        ("Best to alarm above", *(f"{each.best_alarm_probability:.3f}" for each in scores)),
        ("  at a cost of", *(number(each.least_expected_cost, 4) for each in scores)),
    ]
    return TextTable(("", "Probabilistic", "Point", "Climatology"), rows, caption=caption)
