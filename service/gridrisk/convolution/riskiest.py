"""Finds each day's riskiest step, at which a sampled method counts lole_days."""

from typing import NamedTuple

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Flags, Floats
from gridrisk.convolution import chronological
from gridrisk.convolution.blocks import Block, merge_into_blocks
from gridrisk.convolution.outage_table import Rounding
from gridrisk.model.system import System
from gridrisk.network.copper_plate.balance import Balance, build_balance
from gridrisk.work import Working

# About a second. A sampled study must not wait long for what only one of its indices needs.
_MOST_WORK = 3e8
_APPROXIMATE = v1.Problem(
    field="study",
    description="lole_days may be a little low: in a system this varied, each day's riskiest step is "
    "picked by a normal approximation. The exact method gives it in full.",
)


class Riskiest(NamedTuple):
    marks: Flags  # by weather year and step
    warnings: tuple[v1.Problem, ...] = ()


def unmarked(balance: Balance) -> Riskiest:
    return Riskiest(np.zeros(balance.margin_mw.shape, np.bool_))


def riskiest_steps_of(system: System) -> Working[Riskiest]:
    """As generation alone would have them."""
    return (yield from riskiest_steps((yield from build_balance(system))))


def riskiest_steps(balance: Balance) -> Working[Riskiest]:
    days = balance.horizon.days()
    blocks = merge_into_blocks(balance)
    warnings: tuple[v1.Problem, ...] = ()
    if not balance.errors and all((days[each.changes] != days[each.changes - 1]).all() for each in blocks):
        risk = np.zeros_like(balance.margin_mw)  # with one table all day, the margin decides
    elif chronological.least_work(balance, blocks, chronological.ROUGH) <= _MOST_WORK:
        risk = (yield from chronological.rough_risk(balance, Rounding.NEAREST)).probability
    else:
        risk = yield from _normal_scores(balance, blocks)
        warnings = (_APPROXIMATE,)
    last_of_day = np.flatnonzero(np.diff(days, append=days[-1] + 1))
    marks = unmarked(balance).marks
    for year, margin_mw in enumerate(balance.margin_mw):
        marks[year, np.lexsort((-margin_mw, risk[year], days))[last_of_day]] = True
    return Riskiest(marks, warnings)


def _normal_scores(balance: Balance, blocks: list[Block]) -> Working[Floats]:
    """By how many standard deviations the mean deficit exceeds the margin."""
    excess_mw = -balance.margin_mw
    variance = np.full(balance.margin_mw.shape, 1e-12)
    for block in blocks:
        yield 0.0
        outage = block.outage
        capacity_mw = block.unit_mw * block.series.values * block.in_service
        lost = outage.lost_fractions()
        chances = outage.probabilities()
        added = chances[0] * (outage.rate_factors - 1)
        mean = lost @ chances + added
        square = lost**2 @ chances + added
        excess_mw += block.units * mean * capacity_mw
        variance += block.units * np.maximum(square - mean**2, 0.0) * capacity_mw**2
    for error in balance.errors:
        levels, chances = error.uncertainty.errors, error.uncertainty.probabilities
        excess_mw -= levels @ chances * error.supply_mw
        variance += (levels - levels @ chances) ** 2 @ chances * error.supply_mw**2
    return np.asarray(excess_mw / np.sqrt(variance))
