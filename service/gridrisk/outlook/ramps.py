"""How much of its capacity a unit can reach by each coming step, from its present output."""

import math

import numpy as np

from gridrisk.arrays import Floats, Ints
from gridrisk.model.generators import Generator, out_of_service
from gridrisk.model.system import System
from gridrisk.outlook.chains import IDLE, STANDBY
from gridrisk.outlook.inputs import OutlookInputs

_TOLERANCE = 1e-9


def has_present_outputs(system: System) -> bool:
    """If so, a unit that is off or out is known to give nothing now, with or without its own initial_mw."""
    return any(each.is_dispatchable and each.initial_mw is not None for each in system.generators)


def units_with_ramps_left_out(inputs: OutlookInputs) -> list[str]:
    """Those that might not reach their capacity in time, but whose present output is not known."""
    system = inputs.system
    units = [each for each in system.generators if each.is_dispatchable]
    first_lead_hours = system.horizon.lead_hours()[0]
    is_known = has_present_outputs(system)
    names = []
    for each, units_on in zip(units, inputs.units_on.T, strict=True):
        if each.initial_mw is not None or math.isinf(each.ramp_mw_per_hour):
            continue
        is_slow = units_on[0] > 0 and each.ramp_mw_per_hour * first_lead_hours < each.unit_mw
        may_start = (np.diff(units_on) > 0).any() or f"generator/{each.name}" in inputs.out
        may_start |= units_on.min() < each.units and math.isfinite(each.start_hours)
        if is_slow or (may_start and not is_known):
            names.append(each.name)
    return names


def reach_fractions(
    unit: Generator, duties: Ints, back_hours: float | None, lead_hours: Floats
) -> Floats | None:
    """By step, of the capacity that it then has; or None if its ramp never holds it back.

        reach[t] = min(capacity[t], reach[t - 1] + ramp x (lead[t] - lead[t - 1]))

    A unit that starts may jump to its minimum, as in a dispatch. One that is out now starts no sooner than
    `back_hours`.
    """
    ramp = unit.ramp_mw_per_hour
    capacity_mw = unit.unit_mw * unit.shape.factors(lead_hours.size)[0]
    reach_mw = capacity_mw.copy()
    can_run = (duties != IDLE) & (lead_hours >= (back_hours or 0.0) - _TOLERANCE)
    for first, end in out_of_service(~can_run):
        is_standby = duties[first] == STANDBY
        if first or is_standby or back_hours is not None or unit.initial_mw == 0:
            start_hours = unit.start_hours if is_standby else 0.0
            since_hours = max(lead_hours[first - 1] if first else 0.0, start_hours, back_hours or 0.0)
            first_mw = max(unit.min_mw, ramp * (lead_hours[first] - since_hours))
        else:
            first_mw = math.inf if unit.initial_mw is None else unit.initial_mw + ramp * lead_hours[0]
        reach_mw[first] = min(reach_mw[first], first_mw)
        risen_mw = ramp * (lead_hours[first:end] - lead_hours[first])
        reach_mw[first:end] = np.minimum.accumulate(reach_mw[first:end] - risen_mw) + risen_mw
    is_held = reach_mw.clip(0) < capacity_mw * (1 - _TOLERANCE)
    if not is_held.any():
        return None
    return np.asarray(np.divide(reach_mw.clip(0), capacity_mw, out=np.ones(lead_hours.size), where=is_held))


def lost_of_reach(lost_fractions: Floats, reach_fractions: Floats) -> Floats:
    """The share of its reach that an outage takes. A derating takes only what lies below the reach."""
    below = (reach_fractions - (1 - lost_fractions)).clip(0)
    shares = below / np.maximum(reach_fractions, 1e-300)
    return np.where((lost_fractions == 1) | (reach_fractions == 1), lost_fractions, shares)
