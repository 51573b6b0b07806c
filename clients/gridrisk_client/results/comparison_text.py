"""A comparison as text."""

import math

from gridrisk_client.results.comparison import Comparison, Difference, is_exact
from gridrisk_client.views.sections import TextTable
from gridrisk_client.views.text import interval, meaning, number, printable

_MOST_ROWS = 40
# The figures that an answer speaks of by choice, with their units.
_LEADING = {"indices.eue_mwh": " MWh", "indices.lolh": " h"}


def describe_comparison(comparison: Comparison, first: str, second: str) -> str:
    """The main figures, and those of the lists' items that differ."""
    found = comparison.differences
    main = [each for each in found if "[" not in each.figure] or found
    significant = [each for each in found if each.is_significant]
    shown = list({each.figure: each for each in (*main[:_MOST_ROWS], *significant)}.values())
    rows = [
        (
            each.figure,
            *(text for one in (each.first, each.second) for text in (number(one.value, 5), interval(one))),
            _range(each),
            _verdict(each),
        )
        for each in shown[: 2 * _MOST_ROWS]
    ]
    hidden = len(found) - len(rows)
    more = [f"{hidden} more figures are not shown; --json gives them all."] * bool(hidden)
    header = ("Figure", first, "95% interval", second, "95% interval", "Change, 95%", "Differ?")
    lines = map(printable, [*comparison.notes, *more, comparison_answer(comparison)])
    return "\n".join([str(TextTable(header, rows)), "", *lines])


def comparison_answer(comparison: Comparison) -> str:
    """It never says that sampled results agree, since noise can hide a difference."""
    found = comparison.differences
    if comparison.is_one_run:
        return "They are the same run: their inputs, seeds and samples are the same, and so is every figure."
    tested = [each for each in found if each.p_value is not None]
    if differing := [each for each in found if each.is_significant]:
        count = f"They differ by more than noise, in {len(differing)} of {len(tested)} figures."
        return f"{_clear_change(_leading(differing))} {count}"
    if unsure := [each for each in tested if not _is_same(each)]:
        hidden = _leading(unsure)
        change = f"a change in {_name(hidden)} of {_range(hidden)}"
        cause = f"{change} could be hidden"
        if (hidden.change_ci95_low or 0) * (hidden.change_ci95_high or 0) > 0:
            cause = f"they suggest {change}, but noise can show as much in one of {len(tested)} figures"
        text = f"This comparison cannot tell whether they differ: {cause}."
        return f"{text} {comparison.advice}".rstrip()
    if not tested:
        return "None of their figures has an error bar, so this comparison cannot tell whether they differ."
    same = f"Their {len(tested)} exact figures are the same."
    if len(tested) == len(found):
        return same
    return f"{same} It cannot tell of the other {len(found) - len(tested)}, which have no error bar."


def _leading(differences: list[Difference]) -> Difference:
    by_figure = {each.figure: each for each in differences}
    return next((by_figure[figure] for figure in _LEADING if figure in by_figure), differences[0])


def _name(difference: Difference) -> str:
    figure = difference.figure
    return meaning(figure.removeprefix("indices.")).lower() if figure in _LEADING else figure


def _clear_change(difference: Difference) -> str:
    first = difference.first.value
    second = difference.second.value
    size = f"{number(100 * abs(second / first - 1), 2)}% " if first > 0 else ""
    direction = "higher" if second > first else "lower"
    digits = 4
    while digits < 12 and number(first, digits) == number(second, digits):
        digits += 1
    values = f"{number(second, digits)}{_LEADING.get(difference.figure, '')} against {number(first, digits)}"
    if not (is_exact(difference.first) and is_exact(difference.second)):
        values += f" (95% interval {_range(difference)})"
    return f"The second is {size}{direction} in {_name(difference)}: {values}."


def _range(difference: Difference) -> str:
    """The interval of the change, as a share of the first figure if that is above zero."""
    low = difference.change_ci95_low
    high = difference.change_ci95_high
    first = difference.first.value
    if low is None or high is None or _is_same(difference):
        return ""
    scale, unit = (100 / first, "%") if first > 0 else (1.0, _LEADING.get(difference.figure, ""))
    ends = [f"{'+' * (each > 0)}{number(each * scale, 3)}{unit}" for each in (low, high)]
    return " to ".join(dict.fromkeys(ends))


def _is_same(difference: Difference) -> bool:
    """Exact, and equal but for the last digits."""
    one, other = difference.first, difference.second
    names = ("value", "ci95_low", "ci95_high")
    is_equal = all(math.isclose(getattr(one, name), getattr(other, name)) for name in names)
    return is_exact(one) and is_exact(other) and is_equal


def _verdict(difference: Difference) -> str:
    if difference.p_value is None:
        return "no error bar"
    if _is_same(difference):
        return "same"
    return ("YES" if difference.is_significant else "cannot tell") + ", paired" * difference.is_paired
