"""Figures for the sentence with which a result opens, with no more digits than their errors support."""

import math

from gridrisk import v1
from gridrisk_client.views.text import number, period

_MOST_DIGITS = 3


def rounded(estimate: v1.Estimate, unit: str = "", scale: float = 1.0) -> str:
    """Such as "9.4 h (9.1 to 9.7)". An exact figure has no interval, and one that was never seen a bound."""
    value, low, high = (scale * each for each in (estimate.value, estimate.ci95_low, estimate.ci95_high))
    if value == 0 == low < high:
        last_digit = 10.0 ** (math.floor(math.log10(high)) - 1)
        return f"under {short(math.ceil(high / last_digit - 1e-9) * last_digit, 2)}{unit}"
    if not estimate.HasField("ci95_high") or short(low) == short(high) or not value:
        return f"{short(value)}{unit}"
    # The first digit of the interval's reach, or two if that is a 1.
    place = math.floor(math.log10((high - low) / 4))
    digits = (max(1, math.floor(math.log10(abs(each) or 1)) - place + 1) for each in (value, low, high))
    middle, least, most = map(short, (value, low, high), digits)
    return f"{middle}{unit} ({least} to {most})"


def short(value: float, digits: int = _MOST_DIGITS) -> str:
    value = float(f"{value:.{digits}g}")
    if not 1e-4 <= abs(value) < 1e15:
        return number(value + 0.0, digits)
    return f"{value:,.{max(0, digits - 1 - math.floor(math.log10(abs(value))))}f}"


def span(horizon: v1.HorizonSummary) -> str:
    return "a year" if period(horizon) == "a year" else f"in {period(horizon)}"


def risk_sentence(result: v1.AdequacyResult | v1.CompositeResult | v1.MarkovResult) -> str:
    indices = result.indices
    if not indices.HasField("lolh"):
        return f"Expect a loss of load on {rounded(indices.lole_days, ' days')}."
    energy = f", with {rounded(indices.eue_mwh, ' MWh')} unserved" * indices.HasField("eue_mwh")
    return f"Expect {rounded(indices.lolh, ' hours')} of lost load {span(result.horizon)}{energy}."
