"""The exact risk of generation alone, which no right estimate can be below."""

from dataclasses import replace

import numpy as np

from gridrisk.arrays import Floats
from gridrisk.convolution import chronological
from gridrisk.convolution.blocks import merge_into_blocks
from gridrisk.convolution.outage_table import Rounding
from gridrisk.model.system import System
from gridrisk.network.copper_plate.balance import Balance, build_balance
from gridrisk.work import Working

# About a second, for all the convolutions together.
_MOST_WORK = 3e8
# With more kinds of unit, rounding each down leaves a bound too low to tell anything.
_MOST_BLOCKS = 500


def least_risk(system: System) -> Working[Floats]:
    """Loss hours and unserved MWh with no network, and with stores that never fail or run down.

    It counts each common cause while no other is under way, as many of them as time allows. Random profiles
    and very varied systems give zeros.
    """
    balance = yield from build_balance(system)
    blocks = merge_into_blocks(balance)
    work = chronological.least_work(balance, blocks, chronological.ROUGH)
    if balance.modelled_mw or work > _MOST_WORK or len(blocks) > _MOST_BLOCKS:
        return np.zeros(2)
    causes = [each for each in system.common_causes if each.generators][: int(_MOST_WORK / work) - 1]
    chances = [each.outage.chance_out(each.outage.rate_factors) for each in causes]
    stored_mw = sum(each.series("power_mw", 1, 1) for each in system.working_stores)
    base = yield from _by_step(balance, stored_mw)
    risk = base.copy()
    for cause in causes:
        left = tuple(each for each in system.generators if each.name not in cause.generators)
        alone: Floats = np.ones((1, 1))
        for other, chance in zip(causes, chances, strict=True):
            alone = alone * (chance if other is cause else 1 - chance)
        without = yield from build_balance(replace(system, generators=left))
        risk += alone * ((yield from _by_step(without, stored_mw)) - base)
    return np.asarray(risk.sum(axis=2) @ system.weather.probabilities * system.horizon.step_hours)


def _by_step(balance: Balance, stored_mw: Floats | float) -> Working[Floats]:
    """The chance of a loss and the expected shortfall, by weather year and step. Outages are rounded down."""
    balance = replace(balance, margin_mw=balance.margin_mw + stored_mw)
    risk = yield from chronological.rough_risk(balance, Rounding.DOWN)
    return np.array([risk.probability, risk.shortfall_mw])
