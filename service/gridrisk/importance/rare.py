"""Events that a plain run may never meet: a rare common cause, branch outage, outlier or scenario."""

import math

import numpy as np

from gridrisk.arrays import Floats, Records
from gridrisk.importance.exposure import Exposure
from gridrisk.importance.members import mean_chance_out
from gridrisk.importance.survey import RISK
from gridrisk.model.outages import OutageModel
from gridrisk.model.system import System
from gridrisk.montecarlo.proposal import SPREAD

# An event with a higher chance in one sample is met by any run that is long enough to be called converged.
RARE = 0.03
_MOST_SHARE = 0.05  # of all samples, for one event


def rarest_chance(system: System, *, is_chronological: bool) -> float:
    """That one sample has a given scenario, or a given component out. It is quick to find."""
    errors = filter(None, (system.load_uncertainty, *system.output_uncertainties.values()))
    chances = [system.weather.probabilities, *(each.probabilities for each in errors)]
    scenario = math.prod(float(each[each > 0].min()) for each in chances)
    # One state loses too little beside another for a rare branch or unit to hide much.
    outages = {each.outage for each in system.common_causes}
    for components in (system.generators, system.branches, system.working_stores) if is_chronological else ():
        outages |= {each.outage for each in components if each.outage}
    hours = system.horizon.hours * is_chronological
    return min([scenario, *filter(None, (_chance_within(each, hours) for each in outages))])


def _chance_within(outage: OutageModel, hours: float) -> float:
    return mean_chance_out(outage) * (1 + hours / (outage.states[0].mean_hours or math.inf))


def strata(exposure: Exposure, share: float) -> tuple[list[tuple[int, ...]], Records, Floats]:
    """Modes that give each rare event a set share of the years, whatever its risk is thought to be.

    Gives the members that each of their cuts forces, the modes, and their shares of `share` or less.
    """
    events: list[tuple[float, tuple[int, ...], int]] = []  # its chance, its members and its scenario
    for member in exposure.members.forceable.tolist() if share else ():
        if exposure.members.can_spread([member]):
            occasions = 1 + exposure.steps / exposure.members.mean_steps[member]
            events.append((exposure.members.mean_chance([member]) * occasions, (member,), SPREAD))
    events += [(chance, (), scenario) for scenario, chance in enumerate(exposure.scenario_chances.tolist())]
    events = [each for each in events if 0 < each[0] < RARE]
    # With many events the share of each is small, and those that chance gives as much need none.
    each_share = min(_MOST_SHARE, share / max(1, len(events)))
    events = [each for each in events if each[0] < each_share]
    modes = np.zeros(len(events), RISK)
    modes["scenario"] = [scenario for _, _, scenario in events]
    modes["cut"] = np.arange(len(events))
    modes["window"] = 1
    return [members for _, members, _ in events], modes, np.full(len(events), each_share)
