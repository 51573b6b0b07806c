"""Events that a plain run may never meet: a rare common cause, branch outage, outlier or scenario."""

import math

import numpy as np

from gridrisk.arrays import Floats, Records
from gridrisk.importance.exposure import Exposure, mean_chance
from gridrisk.importance.survey import RISK
from gridrisk.model.outages import OutageModel
from gridrisk.model.system import System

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
    return mean_chance(outage) * (1 + hours / (outage.states[0].mean_hours or math.inf))


def strata(
    exposure: Exposure, share: float, most_targets: int
) -> tuple[list[tuple[int, ...]], Records, Floats]:
    """Targets that give each rare event a set share of the years, whatever its risk is thought to be.

    Gives the members that each of their cuts forces, the targets, and their shares of `share` or less.
    """
    probabilities, steps, mean_steps = exposure.probabilities, exposure.steps, exposure.places["mean_steps"]
    by_year = probabilities.reshape(-1, exposure.weather_years).sum(axis=0)
    events: list[tuple[float, int, int]] = []  # its chance, and a member or else a scenario
    for member in exposure.forceable.tolist() if share else ():
        chance = exposure.most_chances[member]
        if exposure.members["rate_series"][member] >= 0:
            chance = by_year @ _chances_out(exposure, member).mean(axis=1)
        events.append((chance * (1 + steps / mean_steps[member]), member, -1))
    events += [(chance, -1, scenario) for scenario, chance in enumerate(probabilities.tolist())]
    events = [each for each in events if 0 < each[0] < RARE]
    # With many events the share of each is small, and those that chance gives as much need none.
    each_share = min(_MOST_SHARE, share / max(1, len(events)))
    events = [each for each in events if each[0] < each_share]

    forced, targets, shares = list[tuple[int, ...]](), [np.zeros(0, RISK)], [np.zeros(0)]
    for _, member, scenario in events:
        chances = np.zeros((probabilities.size, 1))
        chances[scenario] = 1.0
        tried = np.zeros((probabilities.size, 1), np.int64)
        if member >= 0:
            # An outage that covers none of the steps tried is short, and so of less weight.
            stride = max(mean_steps[member] / 4, steps * probabilities.size * len(events) / most_targets, 1)
            chances, tried = _steps_tried(exposure, member, min(math.ceil(stride), steps))
        scenarios, places = np.nonzero(chances)
        found = np.zeros(scenarios.size, RISK)
        found["scenario"], found["step"] = scenarios, tried[scenarios, places]
        found["cut"], found["window"] = len(forced), 1
        forced.append((member,) if member >= 0 else ())
        targets.append(found)
        shares.append(each_share * chances[scenarios, places] / chances.sum())
    return forced, np.concatenate(targets), np.concatenate(shares)


def _chances_out(exposure: Exposure, member: int) -> Floats:
    """By weather year and step."""
    return exposure.chances_out(member, np.arange(len(exposure.values))).reshape(-1, exposure.steps)


def _steps_tried(exposure: Exposure, member: int, stride: int) -> tuple[Floats, np.ndarray]:
    """By scenario and stretch of steps: the summed chance of an outage, and the step where it is highest."""
    chances = _chances_out(exposure, member)
    stretches = np.pad(chances, ((0, 0), (0, -exposure.steps % stride))).reshape(len(chances), -1, stride)
    tried = stretches.argmax(axis=2) + stride * np.arange(stretches.shape[1])
    years = np.arange(exposure.probabilities.size) % len(chances)
    return stretches.sum(axis=2)[years] * exposure.probabilities[:, np.newaxis], tried[years]
