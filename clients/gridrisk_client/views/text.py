"""Plain text for numbers, estimates and tables."""

from gridrisk import v1

# Each index's meaning and unit, in the order shown.
INDICES = {
    "lolp": ("Loss of load probability", ""),
    "lolh": ("Loss hours", "h"),
    "lole_days": ("Loss days, at daily peak risk", "days"),
    "event_days": ("Days with any loss", "days"),
    "eue_mwh": ("Expected unserved energy", "MWh"),
    "normalised_eue_ppm": ("Unserved share of demand", "ppm"),
    "lolf": ("Loss frequency", "events"),
    "lold_hours": ("Mean event duration", "h"),
}


def meaning(index: str) -> str:
    return INDICES[index][0] if index in INDICES else index.replace("_", " ").capitalize()


def printable(text: str) -> str:
    """Text with control characters escaped, so that a name cannot drive the terminal."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def system_name(study: v1.Study) -> str:
    return printable(study.system.name) or "the system"


def number(value: float, digits: int = 6) -> str:
    """To some significant digits, with large numbers in full."""
    return f"{value:.0f}" if 10**digits <= abs(value) + 0.5 < 1e15 else f"{value:.{digits}g}"


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def period(horizon: v1.HorizonSummary) -> str:
    """What a sampled "year" is. Calling a week one would understate its risk fifty times."""
    return "a year" if 8736 <= horizon.hours <= 8784 else f"{number(horizon.hours)} h"


def hour(step: int, horizon: v1.HorizonSummary) -> str:
    """Counted from 1, as in a case folder."""
    return number(1 + step * horizon.step_minutes / 60, 7)


def interval_header(is_sampled: bool) -> str:
    return "95% interval" if is_sampled else "Bounds"


def interval(estimate: v1.Estimate, digits: int = 4) -> str:
    if not estimate.HasField("ci95_high"):
        return ""
    low, high = estimate.ci95_low, estimate.ci95_high
    if low == high:
        return "exact" if estimate.HasField("standard_error") else number(low, digits)
    if estimate.value == 0 == low:
        return f"below {number(high, 3)}"
    while digits < 10 and number(low, digits - 1) == number(high, digits - 1):
        digits += 1
    return f"{number(low, digits)} to {number(high, digits)}"
