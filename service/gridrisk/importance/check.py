"""What a run must pass before it stops. Its own error cannot show a source of risk that it has not met.

A weighted run must reach the exact risk of generation alone, and its plain share must not find much that no
mode covers. A plain run has its error widened by the rare events that it has had too few chances to meet.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from gridrisk.arrays import Floats
from gridrisk.importance.cuts import survey_cuts
from gridrisk.importance.exposure import Exposure
from gridrisk.importance.floor import least_risk
from gridrisk.importance.mixing import without_overlap
from gridrisk.importance.rare import RARE, rarest_chance
from gridrisk.importance.survey import Survey
from gridrisk.model.problems import Place
from gridrisk.model.system import System
from gridrisk.montecarlo.driver import UntrustedError
from gridrisk.montecarlo.figures import LOSS_HOURS, UNFORESEEN, UNSERVED_MWH
from gridrisk.montecarlo.proposal import SPREAD
from gridrisk.montecarlo.stopping import LEAST_HITS
from gridrisk.montecarlo.tally import Tally
from gridrisk.network.by_bus.setting import NOTHING, build_setting
from gridrisk.work import Working

# A sound proposal falls so many standard errors short about once in 4,000 runs.
_MOST_ERRORS_SHORT = 3.5
# With this share of the risk left to the plain share, all samples might as well be plain.
_MOST_UNFORESEEN = 0.1
_LEAST_UNFORESEEN_LOSSES = 5  # as fewer may be mere luck
# How often a run can expect to meet a rare event.
_FEW_EVENTS = 30  # with fewer, its own error may not tell of the event
_ENOUGH_EVENTS = 100  # with fewer, it may tell too little


@dataclass
class Check:
    """What it needs is worked out when a run first comes to stop, as most runs need none of it."""

    system: System
    # None where samples do not keep load and supply together as the system has them.
    build_exposure: Callable[[], Working[Exposure]] | None
    is_chronological: bool
    # Which of a tally's columns hold loss hours, and which unserved energy.
    columns: tuple[Sequence[int], Sequence[int]] = ([LOSS_HOURS], [UNSERVED_MWH])
    _floor: Floats | None = field(default=None, init=False)
    _events: Floats | None = field(default=None, init=False)

    def review(self, tally: Tally, *, is_stopping: bool) -> Working[Tally]:
        """The tally to report. Raises UntrustedError."""
        if UNFORESEEN not in tally.sums:
            return (yield from self._with_blind_spots(tally, is_stopping))
        yield from review_plain_share(tally, is_stopping=is_stopping)
        covariance = tally.covariance_of_mean()
        if is_stopping and self.build_exposure and tally.hits >= LEAST_HITS and covariance is not None:
            self._floor = (yield from least_risk(self.system)) if self._floor is None else self._floor
            for [column], least in zip(self.columns, self._floor.tolist(), strict=True):
                mean = tally.mean[column]
                error = math.sqrt(covariance[column, column])
                if mean * math.exp(_MOST_ERRORS_SHORT * error / mean) < least * (1 - 1e-6):
                    raise UntrustedError
        return tally

    def _with_blind_spots(self, tally: Tally, is_stopping: bool) -> Working[Tally]:
        if self._events is None and is_stopping and self.build_exposure:
            rarest = rarest_chance(self.system, is_chronological=self.is_chronological)
            if rarest < min(RARE, _ENOUGH_EVENTS / tally.samples):
                exposure = yield from self.build_exposure()
                self._events = yield from _rare_events(exposure, self.is_chronological)
        if self._events is None:
            return tally
        occasions, chances, *means = self._events
        expected = occasions * tally.samples
        # A run that met too few of an event also understates their variance, so it gets that of as many as
        # were due. A blind spot stands for two. One too rare to expect adds no more than its own mean.
        due = np.sqrt(np.maximum(chances * tally.samples / 2, 1))
        sizes = np.array(means) * np.minimum(due / chances, tally.samples / math.sqrt(2))
        blind_spots = np.zeros(tally.mean.size)
        for columns, squares in zip(map(list, self.columns), sizes**2, strict=True):
            unseen = squares[expected < _FEW_EVENTS].sum()
            # The samples hold most of the variance of commoner events, so it is only a floor.
            floor = squares[expected < _ENOUGH_EVENTS].sum() - tally.comoment.diagonal()[columns] / 2
            blind_spots[columns] = np.sqrt(np.maximum(unseen, floor))
        return replace(tally, blind_spots=blind_spots)


def check_of(system: System, components: Place, *, on_network: bool, is_chronological: bool) -> Check:
    """For a run that has no Setting at hand."""

    def build_exposure() -> Working[Exposure]:
        setting = yield from build_setting(system, components, NOTHING, as_copper_plate=not on_network)
        return Exposure(setting, system.working_stores)

    return Check(system if on_network else system.without_network(), build_exposure, is_chronological)


def review_plain_share(tally: Tally, *, is_stopping: bool) -> Working[Tally]:
    """The part of a check that needs nothing but the samples. Raises UntrustedError."""
    yield from ()
    (count, *unforeseen), (_, *totals) = tally.sums.get(UNFORESEEN, np.zeros((2, 3))).tolist()
    is_much = any(part > _MOST_UNFORESEEN * total for part, total in zip(unforeseen, totals, strict=True))
    if is_much and count >= _LEAST_UNFORESEEN_LOSSES:
        raise UntrustedError
    return tally


def _rare_events(exposure: Exposure, is_chronological: bool) -> Working[Floats]:
    """An event is a set of forced members, or else a scenario. Gives by event: the chance that a sample has
    it, the chance that it loses load there, and its part in the loss hours and in the unserved MWh."""
    survey = Survey(exposure)
    steps, members = exposure.steps, exposure.members
    yield from survey_cuts(survey)
    risks = without_overlap(survey)
    sets = list(dict.fromkeys([(), *(each.forced for each in survey.cuts)]))
    set_of_risk = np.array([sets.index(each.forced) for each in survey.cuts], np.int64)[risks["cut"]]
    # Risks are first summed for each pair of a set and a scenario.
    (set_of, scenario_of), pair = np.unique([set_of_risk, risks["scenario"]], axis=1, return_inverse=True)
    pair = pair.ravel()
    lolp = np.bincount(pair, risks["chance"])
    shortfall_mw = np.bincount(pair, risks["chance"] * risks["size_mw"])
    # SPREAD takes the last of these, as it stands for every scenario.
    occasions = np.append(exposure.scenario_chances, 1.0)[scenario_of]
    occasions *= np.array([members.most_chance(each) for each in sets])[set_of]
    chances = lolp
    if is_chronological:
        # The steps lost in one outage all fall in one sample.
        endings = np.array([members.ending_rate(each) for each in sets])
        chances = lolp * np.minimum(steps * endings, steps)[set_of]
        np.maximum.at(chances, pair, risks["chance"] * np.where(risks["scenario"] == SPREAD, 1, steps))
    _, event = np.unique(np.where(set_of > 0, -set_of, scenario_of), return_inverse=True)
    hours = exposure.setting.system.horizon.hours
    by_pair = (occasions, chances, lolp * hours, shortfall_mw * hours)
    found = np.array([np.bincount(event, each) for each in by_pair])
    found[0] = np.maximum(found[0], found[1])
    return np.asarray(found[:, (found[0] < RARE) & (found[1] > 0)], np.float64)
