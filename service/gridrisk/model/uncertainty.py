"""Forecast errors on load and on renewable output."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from gridrisk.arrays import Floats
from gridrisk.model.limits import MAX_LEVELS
from gridrisk.model.problems import FRACTION, Place, Range

# The normal distribution in seven steps of one standard deviation (Oh et al., section 4.2.1).
_DEVIATIONS = np.arange(-3.0, 4.0)
_PROBABILITIES = np.array([0.006, 0.061, 0.242, 0.382, 0.242, 0.061, 0.006])


@dataclass(frozen=True)
class Uncertainty:
    """A quantity is its forecast times 1 + error."""

    errors: Floats
    probabilities: Floats


def read_uncertainty(place: Place) -> Uncertainty | None:
    """None if there is no error."""
    has_errors = place.watch_errors()
    spread = place.number("standard_deviation_fraction", FRACTION)
    deviations = _DEVIATIONS
    probabilities = _PROBABILITIES
    if (count := len(place.message.levels)) > MAX_LEVELS:
        place.error("levels", f"there are {count} levels; the limit is {MAX_LEVELS}.")
    elif count:
        allowed = Range(-100, 100)
        deviations = np.array([at.number("standard_deviations", allowed) for at in place.each("levels")])
        probabilities = place.probabilities("levels")
    if spread == 0 and count:
        place.warn("levels", "levels have no effect, as standard_deviation_fraction is 0.")
    if spread == 0 or has_errors():
        return None
    if spread * deviations.min() < -1:
        text = f"{spread:g}, so {-deviations.min():g} standard deviations fall below zero"
        place.error("standard_deviation_fraction", f"standard_deviation_fraction is {text}.")
    order = np.lexsort((probabilities, deviations))
    return Uncertainty(spread * deviations[order], probabilities[order])


def read_output_uncertainties(system: Place, technologies: Collection[str]) -> dict[str, Uncertainty]:
    """By technology."""
    found: dict[str, Uncertainty | None] = {}
    for place in system.each("output_uncertainties", "uncertainty of", "technology"):
        technology = place.reference("technology", technologies, "technology")
        if technology and technology in found:
            place.error("technology", "the technology already has an uncertainty.")
        if not place.has("uncertainty"):
            place.error("uncertainty", "uncertainty is not given.")
        found[technology] = read_uncertainty(place.child("uncertainty"))
    return {technology: error for technology, error in found.items() if error}
