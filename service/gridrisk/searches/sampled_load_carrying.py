"""The load-carrying capability of systems, by sequential Monte Carlo with common random numbers.

Each year is drawn once and tried at several load levels, each lower one only where the one above had a
loss. Short runs place the levels, so that one long run usually gives the answer.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from gridrisk.arrays import Floats
from gridrisk.model.growth import FLAT_MW, SHARE
from gridrisk.montecarlo.estimates import Z95
from gridrisk.montecarlo.stopping import LEAST_HITS, StoppingRule
from gridrisk.searches.crossing import Point, bracket, check_passed, narrow
from gridrisk.searches.load_carrying import span_of
from gridrisk.searches.load_levels import LEVELS, LoadLevels, Noisy, Reading
from gridrisk.searches.risk import Risk, Trials
from gridrisk.searches.standard import Standard
from gridrisk.searches.watch import Means, Watch
from gridrisk.work import Working

_TOLERANCE = 1e-5  # of the system's size
# A pilot run places the load levels. Each has more years than the last, until enough of them have a loss.
_FIRST_YEARS = (8, 64)  # the fewest and the most
_GROWTH = 8
_MOST_PILOT_YEARS = 50_000
_MOST_ROUNDS = 30  # with one number of years


@dataclass(frozen=True)
class RootSearch:
    """The search for one system's load-carrying capability."""

    risk: Risk
    is_proportional: bool
    guess_mw: float = 0.0  # how much more it carries than the first of its group
    share: float = 0.0  # load in proportion, before any flat load

    def added(self, loads_mw: Floats) -> Floats:
        added = np.zeros((loads_mw.size, 2))
        added[:, FLAT_MW] = 0.0 if self.is_proportional else loads_mw
        added[:, SHARE] = loads_mw / self.risk.peak_mw if self.is_proportional else self.share
        return added

    def spread(self, low_mw: float, high_mw: float, count: int = LEVELS) -> Floats:
        """Load levels at even steps, within the search's span."""
        return np.unique(np.clip(np.linspace(low_mw, high_mw, count), *self.span_mw))

    @property
    def span_mw(self) -> tuple[float, float]:
        return span_of(self.risk.peak_mw, self.risk.size_mw, is_proportional=self.is_proportional)

    @property
    def stride_mw(self) -> float:
        return 0.01 * (self.risk.peak_mw or self.risk.size_mw)


def trials_at(searches: Sequence[RootSearch], loads_mw: Sequence[Floats], years: int | None) -> Trials:
    """Each search's system at its own added loads."""
    return Trials(
        tuple((each.risk, each.added(mw)) for each, mw in zip(searches, loads_mw, strict=True)), years
    )


@dataclass(frozen=True)
class Capabilities:
    readings: list[Reading]
    standard: Standard
    samples: int
    is_at_present_index: bool

    @property
    def loads_mw(self) -> list[Noisy]:
        first, *others = (each.load_mw for each in self.readings)
        # At its own index a system carries load up to the first new loss. Rarer years would have one sooner.
        unseen_mw = abs(first.value) * self.is_at_present_index
        return [replace(first, tolerance=first.tolerance + unseen_mw), *others]

    @property
    def hits(self) -> int:
        return int(min(each.hits for each in self.readings))

    @property
    def index_variation(self) -> float:
        return max(each.index_variation for each in self.readings)


@dataclass
class JointSearch:
    """Root searches on the same years. With no limit, the standard is the first system's present index."""

    watch: Watch
    searches: Sequence[RootSearch]
    standard: Standard
    figure: str
    answer: Callable[[Capabilities], Noisy]
    variation: Callable[[Capabilities], float] | None = None  # what a target is for, if not the answer
    levels_mw: list[Floats] = field(default_factory=list)
    best: Capabilities | None = None
    kept_seconds: float = 0.0  # of the time limit, for what comes after

    def run(self, time_share: float = 1.0, years: int | None = None) -> Working[Capabilities]:
        """For a set number of years, or else by the study's rule."""
        watch = self.watch
        most = years or self.watch.context.rule.max_samples or math.inf
        self.kept_seconds = min(watch.seconds_left(), 1e9) * (1 - time_share)
        pilot = int(min(most, np.clip(self.searches[0].risk.chronology.batch_samples // 8, *_FIRST_YEARS)))
        pilot = yield from self._place_roughly(pilot, most)
        while not self.best or (
            self.best.hits < LEAST_HITS and pilot <= min(most / 4, _MOST_PILOT_YEARS) and not self._is_late()
        ):
            is_last = not self.best and (pilot >= min(most, _MOST_PILOT_YEARS) or self._is_late())
            yield from self._settle(pilot, is_last=is_last)
            if is_last and not self.best:
                text = "the index does not rise steadily with load near this standard; take another."
                raise self.standard.place.refusal("", text)
            pilot = int(min(most, pilot * _GROWTH))

        target = None if years else watch.context.rule.target
        while not self._is_late():
            yield from self._settle(years, is_last=True)
            # Levels that move after the target is met may put the error back above it.
            if not target or self._variation(self.best) <= target or self.best.samples >= most:
                break
            years = int(min(most, 1.25 * self.best.samples + 1))
        if target and (variation := self._variation(self.best)) > target and variation < math.inf:
            watch.doubt(f"not converged: the coefficient of variation is {variation:.3g}, not {target:g}.")
        if self.best.hits < LEAST_HITS and self.best.loads_mw[0].means.covariance.any():
            watch.unresolved(f"only {self.best.hits} years had a loss, so the intervals cannot be trusted")
        elif target:
            watch.doubt_if_rough(self.best.index_variation)
        return self.best

    def _is_late(self) -> bool:
        return self.watch.is_late(self.kept_seconds)

    def _variation(self, found: Capabilities) -> float:
        answer = self.answer(found)
        if not self.watch.trusts(found.hits, found.index_variation):
            return math.inf
        if self.variation:
            return self.variation(found)
        # Years that never told two systems apart show no error, which must not end the search.
        return math.hypot(answer.error, answer.unseen / Z95) / max(abs(answer.value), 1e-300)

    def _place_roughly(self, years: int, most: float) -> Working[int]:
        """Gives the number of years that it took."""

        def index_at(search: RootSearch, added_mw: float) -> Working[float]:
            trials = trials_at([search], [np.array([added_mw])], years)
            rule = StoppingRule(max_samples=years)
            return float((yield from self.watch.sample(trials, rule, is_small=True)).values[0])

        standard = self.standard
        while not standard.limit:
            standard = replace(standard, limit=(yield from index_at(self.searches[0], 0.0)))
            if not standard.limit and (years >= min(most, _MOST_PILOT_YEARS) or self.watch.is_late()):
                text = f"the system shows no risk in {years} years, so give a standard."
                raise standard.place.refusal("standard", text)
            years = years if standard.limit else int(min(most, years * _GROWTH))
        first_mw = 0.0
        for search in self.searches:
            at = partial(index_at, search)
            stride_mw = search.stride_mw
            near_mw = float(np.clip(first_mw + search.guess_mw, *search.span_mw))
            low, high = yield from bracket(at, standard, near_mw, 2 * stride_mw, *search.span_mw)
            middle_mw = high.mw if standard.is_met_by(high.risk) else low.mw
            if standard.is_met_by(low.risk) and not standard.is_met_by(high.risk):
                middle_mw = sum((yield from narrow(at, standard, low, high, stride_mw))) / 2
            first_mw = first_mw if self.levels_mw else middle_mw
            self.levels_mw.append(search.spread(middle_mw - stride_mw, middle_mw + stride_mw))
        return years

    def _load_levels(self, means: Means) -> list[LoadLevels]:
        firsts = np.cumsum([0, *map(len, self.levels_mw)]).tolist()
        column = None
        standard = self.standard
        if not standard.limit:
            column = int(np.searchsorted(self.levels_mw[0], 0.0))
            standard = replace(standard, limit=max(float(means.values[column]), 1e-300))
        return [
            LoadLevels(levels_mw, first, means, standard, column)
            for levels_mw, first in zip(self.levels_mw, firsts, strict=False)
        ]

    def _look(self, means: Means, *, is_kept: bool = False) -> float:
        """Tell the answer so far, and give its coefficient of variation.

        Only a round's end is kept, as a resumed search sees no more.
        """
        by_system = self._load_levels(means)
        readings = [reading for each in by_system if (reading := each.read())]
        if len(readings) < len(by_system):
            return math.inf
        found = Capabilities(readings, by_system[0].standard, means.samples, not self.standard.limit)
        if not self.best or means.samples >= self.best.samples:
            self.best = found if is_kept else self.best
            self.watch.tell(self.figure, self.answer(found).describe(), means.samples)
        return self._variation(found)

    def _settle(self, years: int | None, *, is_last: bool) -> Working[None]:
        """Run the same years until the load levels span the answer, and then place them for more years."""
        earlier = self.best.samples if self.best else math.inf

        def has_strayed(means: Means) -> bool:
            return means.samples >= 4 * earlier and not all(each.read() for each in self._load_levels(means))

        for _ in range(_MOST_ROUNDS):
            if not self.standard.limit:
                self.levels_mw[0] = np.union1d(self.levels_mw[0], [0.0])
            rule = self.watch.rule(1.0, years)
            limit = rule.time_limit_seconds - self.kept_seconds if self.best else math.inf
            rule = replace(rule, time_limit_seconds=limit)
            trials = trials_at(self.searches, self.levels_mw, rule.max_samples)
            work = self.watch.sample(trials, rule, self._look, is_decided=has_strayed, is_small=not is_last)
            means = yield from work
            self._look(means, is_kept=True)
            by_system = self._load_levels(means)
            if (self.best and self._is_late()) or self._move(by_system, is_last=is_last):
                return
            years = years or (means.samples if all(each.read() for each in by_system) else None)
            earlier = max(earlier, means.samples)

    def _move(self, by_system: list[LoadLevels], *, is_last: bool) -> bool:
        """Place the next load levels. True if they need not run on the same years."""
        readings = [each.read() for each in by_system]
        error = self.answer(self.best).error if self.best else 0.0
        # Levels over one range, each about its own answer, leave the least noise in a difference.
        reach_mw = max((each.reach_mw for each in readings if each), default=0.0)
        is_settled = True
        for at, (search, levels, reading) in enumerate(zip(self.searches, by_system, readings, strict=True)):
            if not reading:
                is_settled &= not self._shift(at, levels, is_last=is_last)
                continue
            least_mw = _TOLERANCE * search.risk.size_mw
            is_at_end = levels.loads_mw[0] <= search.span_mw[0] or levels.loads_mw[-1] >= search.span_mw[1]
            value_mw = reading.load_mw.value
            gap_mw = reading.between_mw[1] - reading.between_mw[0]
            # On a copper plate a round is cheap, so the answer is found to the last tolerance.
            is_polished = is_last and not search.risk.chronology.balancing.network
            is_loose = reading.load_mw.tolerance > max(least_mw, error / 4)
            is_rough = gap_mw > least_mw and (is_polished or is_loose)
            wide_mw = max(reach_mw, gap_mw if is_rough else 0.0, LEVELS * least_mw)
            self.levels_mw[at] = search.spread(value_mw - wide_mw, value_mw + wide_mw)
            if is_rough:
                finer_mw = search.spread(*reading.between_mw, 2 * LEVELS)
                self.levels_mw[at] = np.union1d(self.levels_mw[at], finer_mw)
            is_spanned = reading.is_inside or is_at_end or not is_last or reading.hits < 10
            is_settled &= not is_rough and is_spanned
        return is_settled

    def _shift(self, at: int, levels: LoadLevels, *, is_last: bool) -> bool:
        """Move levels that missed the standard towards it. False if they are at the end of their span."""
        search = self.searches[at]
        lowest_mw, *_, highest_mw = levels.loads_mw.tolist()
        is_above = levels.first_above(levels.standard.limit) > 0
        width_mw = max(highest_mw - lowest_mw, search.stride_mw / 4)
        if is_above and highest_mw < search.span_mw[1]:
            self.levels_mw[at] = search.spread(highest_mw - width_mw / 2, highest_mw + 2 * width_mw)
            return True
        if not is_above and lowest_mw > search.span_mw[0]:
            self.levels_mw[at] = search.spread(lowest_mw - 2 * width_mw, lowest_mw + width_mw / 2)
            return True
        if is_last:
            ends = Point(lowest_mw, levels.indices[0]), Point(highest_mw, levels.indices[-1])
            check_passed(levels.standard, search.risk.title, *ends)
        return False
