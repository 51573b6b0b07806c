"""What an outlook is asked, and the terms in which both methods answer."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Floats, Ints
from gridrisk.model.system import System
from gridrisk.montecarlo.load_errors import LoadError

MARGIN_LEVELS = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)
# The sources of chance. A set of them is the sum of their numbers.
OUTAGES, RENEWABLES, LOAD = SOURCES = (1, 2, 4)


def _shapley_weights() -> Floats:
    """By source and set: its Shapley value (1953) is the sum of these times the chances of loss."""
    weights = np.zeros((3, 8))
    for row, source in zip(weights, SOURCES, strict=True):
        for others in (each for each in range(8) if not each & source):
            row[others | source] = 1 / (3 * math.comb(2, others.bit_count()))
            row[others] = -row[others | source]
    return weights


SHAPLEY = _shapley_weights()


class Out(NamedTuple):
    units: int
    return_hours: float | None


@dataclass(frozen=True)
class OutlookInputs:
    system: System  # without its network, on a copper plate
    units_on: Ints  # by step and dispatchable generator
    out: Mapping[str, Out]  # by the name of a component's stream
    load_error: LoadError | None
    is_network: bool
    risk: float | None
    reserve_mw: float | None
    wants_quantiles: bool


@dataclass(frozen=True)
class Answer:
    """Each list is by step. Those that were not asked for are empty."""

    planned_margin_mw: Floats
    lolp: list[v1.Estimate]
    shortfall_mw: list[v1.Estimate]
    healthy: list[v1.Estimate]
    marginal: list[v1.Estimate]
    reserve_mw: list[v1.Estimate]
    is_short_anyway: Floats
    causes: list[list[v1.Estimate]]  # first by source
    margins_mw: list[list[v1.Estimate]]  # first by level
