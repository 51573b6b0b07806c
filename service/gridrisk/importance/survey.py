"""Estimates the risk of each cut in each step, from the whole model and without sampling.

The estimates need not be right. They decide where samples go, and the weights keep the answer unbiased. But
a source of risk that has no estimate gets few samples, so each cut is also tried with the branches, common
causes and outliers that would weaken it.
"""

import itertools
import math
from collections.abc import Hashable, Iterable
from functools import cache

import numpy as np

from gridrisk.arrays import Floats, Ints, Records
from gridrisk.importance.exposure import Cut, Exposure, Moments
from gridrisk.importance.stores import Bearable, StoreSupport
from gridrisk.importance.tails import Tail
from gridrisk.montecarlo.proposal import SPREAD
from gridrisk.work import Working

# A cut's risk in one condition. `chance` is the share of all time that is lost there. The scenario may be
# SPREAD, for all its conditions together. `with_loss` is roughly the share of its samples that have one.
RISK = np.dtype(
    [(name, np.int64) for name in ("scenario", "step", "cut", "window")]
    + [(name, np.float64) for name in ("tilt", "chance", "size_mw", "with_loss")]
)
# Of all the risk found so far: what one cut may leave out.
_NEGLIGIBLE = 1e-4
_LEAST_CHANCE = 1e-100
# Conditions whose outages have variances and ranges within this ratio share a table, unless that would make
# too many.
_REGIME_RATIO = 1.1
_MOST_REGIMES = 12
_MOST_RANGES = 4
_MOST_VARIANTS = 300
# A forced cut is spread if it has a risk in more conditions than the first number, and that share of its
# outages lose load anyway; or else if the survey has more risks than the second.
_MANY_CONDITIONS = 2000
_MOSTLY_LOST = 0.2
_MANY_RISKS = 200_000
# Past this a cut keeps only its largest risks, to save memory.
_MOST_RISKS = 1_500_000
_FEW_RISKS = 1000
# By the number of members forced at once: among how many of the weightiest they are chosen.
_COMBINED = {1: 300, 2: 8, 3: 5}
# Members are forced out only if leaving them to chance would add this much to a sample's relative variance.
_LEAST_VARIANCE_SAVED = 0.01
_MARGIN_BINS = 48
# Some of the units that are put out come back too soon, so more go out than must last through a window.
_MORE_THAN_LASTING = 1.35
_MOST_TAILS = 500  # that are kept for other cuts


class Survey:
    """With `by_step`, a risk is measured against that of its own step, so that every step keeps some."""

    def __init__(self, exposure: Exposure, *, by_step: bool = False, ceiling: float = 1.0) -> None:
        """With a `ceiling`, margins are raised until a loss is no likelier than that."""
        self.exposure = exposure
        self._by_step = by_step
        self._ceiling = ceiling
        self.cuts: list[Cut] = []
        self.tightest: list[int] = []  # the first cut's condition of least margin in each day, tightest first
        self._risks = [np.zeros(0, RISK)]
        self._seen = set[Hashable]()
        self._variants: list[tuple[float, Cut, tuple[int, ...]]] = []
        self._tails: dict[Hashable, Tail] = {}
        self._stores = StoreSupport(exposure)
        self._count = 0
        self.left_out = 0.0  # the summed chance of the risks that there was no room for
        # The greatest of any cut so far: its chance of a loss, and its expected shortfall in MW.
        self._totals = np.full((2, exposure.steps if by_step else 1), _LEAST_CHANCE)

    @property
    def risks(self) -> Records:
        if len(self._risks) > 1:
            # Records are joined field by field, and bytes at once.
            self._risks = [np.concatenate([each.view(np.uint8) for each in self._risks]).view(RISK)]
        return self._risks[0]

    def new_among(self, cuts: Iterable[Cut], most: int | None = None) -> list[Cut]:
        """The first of them that it has not been given before."""
        found: list[Cut] = []
        for cut in cuts:
            rounded = np.rint(np.append(100 * cut.prices, cut.net_mw)).astype(np.int64)
            if (key := (hash(rounded.tobytes()), cut.forced)) not in self._seen:
                self._seen.add(key)
                found.append(cut)
            if len(found) == most:
                break
        return found

    def add(self, cuts: list[Cut]) -> Working[None]:
        """With their variants. The first of all is the whole system."""
        yield from self._add(cuts, with_variants=True)
        variants = sorted(self._variants, key=lambda each: -each[0])
        self._variants = []
        made = (
            self.exposure.cut(cut.prices, cut.row_prices, forced, cut.offset_mw)
            for _, cut, forced in variants
        )
        by_prices: dict[bytes, list[Cut]] = {}
        for cut in self.new_among(made, _MOST_VARIANTS):
            by_prices.setdefault(cut.prices.tobytes(), []).append(cut)
        yield from self._add([cut for each in by_prices.values() for cut in each], with_variants=False)

    def _add(self, cuts: list[Cut], *, with_variants: bool) -> Working[None]:
        for cut, moments in zip(cuts, self.exposure.moments(cuts), strict=True):
            yield 0.0
            if not self.tightest:
                self.tightest = _tightest_of_days(self.exposure, moments.spare_mw)
            widest = int(moments.variance.argmax())
            conditions, bearable = self._within_reach(cut, moments, widest)
            if conditions.size:
                self._estimate(cut, moments, conditions, bearable)
            if with_variants and not cut.forced:
                help_mw = float(bearable.like_mw.min() - moments.spare_mw.min()) if conditions.size else 0.0
                self._find_variants(cut, moments, widest, help_mw)

    def _tail(self, cut: Cut, condition: int) -> Tail:
        """Cuts that differ only in their branches share it."""
        key = (
            hash((cut.weights.tobytes(), cut.prices.tobytes() if self.exposure.forecasts else b"")),
            condition,
        )
        if key not in self._tails:
            if len(self._tails) >= _MOST_TAILS:
                del self._tails[next(iter(self._tails))]
            self._tails[key] = Tail.of(self.exposure, cut, condition)
        return self._tails[key]

    def _within_reach(self, cut: Cut, moments: Moments, widest: int) -> tuple[Ints, Bearable]:
        """The conditions in which a loss may be likely enough to matter, and what the cut bears in them."""
        spare_mw = moments.spare_mw
        least_chances = (
            _NEGLIGIBLE * self._totals[0] / max(self.exposure.most_chance(cut.forced), _LEAST_CHANCE)
        )
        # A forced outage may lose far more in MW than the rest, and so matter though it is rare.
        least_chances /= max(1.0, -spare_mw.min() * self._totals[0].max() / self._totals[1].max())
        reach_mw = self._tail(cut, widest).margin_mw(least_chances) - moments.mean_mw[widest]
        if self.exposure.period > 1:
            by_step = _stretches(moments, widest, slice(None)).reshape(-1, self.exposure.steps).max(axis=0)
            reach_mw = reach_mw + by_step * reach_mw.clip(0)
        conditions = np.flatnonzero(spare_mw < reach_mw)
        if not (conditions.size and self._stores.are_in(cut)):
            like_mw = spare_mw.ravel()[conditions]
            return conditions, Bearable(like_mw, like_mw, np.ones(conditions.size))
        deviation_mw = math.sqrt(moments.variance[widest])
        bearable = self._stores.bearable(cut, spare_mw, conditions, float(reach_mw.max()), deviation_mw)
        is_near = bearable.like_mw < reach_mw.max()
        return conditions[is_near], Bearable(*(each[is_near] for each in bearable))

    def _estimate(self, cut: Cut, moments: Moments, conditions: Ints, bearable: Bearable) -> None:
        exposure = self.exposure
        lasting_mw, like_mw, windows = bearable
        risks = np.zeros(conditions.size, RISK)
        rows = conditions % len(exposure.values)
        risks["scenario"], risks["step"] = np.divmod(conditions, exposure.steps)
        risks["cut"] = len(self.cuts)
        risks["window"] = windows
        odds = exposure.probabilities[risks["scenario"]] / exposure.steps
        for member in cut.forced:
            odds *= exposure.chances_out(member, rows)
        if self._stores.are_in(cut):
            odds *= np.exp((1 - windows) * (1 / exposure.places["mean_steps"][list(cut.forced)]).sum())
            # Once the stores are empty, what they were giving is lost too.
            risks["size_mw"] = (lasting_mw - moments.spare_mw.ravel()[conditions]) / 2 * (windows > 1)

        tilted_mw = np.minimum(like_mw, np.maximum(lasting_mw, _MORE_THAN_LASTING * lasting_mw))
        regimes = []
        phases = conditions % exposure.period
        for at in _regimes(moments, phases):
            tightest = int(phases[at][like_mw[at].argmin()])
            tail = self._tail(cut, tightest)
            shrinks = 1 - 1 / (1 + _stretches(moments, tightest, phases[at]))
            least_mw = tail.margin_mw(self._ceiling) if self._ceiling < 1 else -np.inf
            likes_mw, lastings_mw, tilted_means_mw = (
                np.maximum(each - shrinks * each.clip(0) + moments.mean_mw[tightest], least_mw)
                for each in (like_mw[at], lasting_mw[at], tilted_mw[at])
            )
            risks["chance"][at], sizes_mw = tail.risk(likes_mw)
            risks["size_mw"][at] += sizes_mw
            risks["with_loss"][at] = 1.0
            if self._stores.are_in(cut):
                # A tilt puts units out, but leaves to chance whether they stay out for long enough.
                risks["with_loss"][at] = risks["chance"][at] / tail.risk(lastings_mw)[0].clip(_LEAST_CHANCE)
            regimes.append((at, tail, tilted_means_mw))
        risks["chance"] *= odds
        is_kept = self._are_worth_keeping(risks)
        if not is_kept.any():
            return
        if self._is_better_spread(cut, risks, int(np.count_nonzero(is_kept))):
            size_mw = np.average(risks["size_mw"], weights=risks["chance"])
            chance = risks["chance"].sum()
            with_loss = chance / exposure.mean_chance(cut.forced)
            risks = np.array([(SPREAD, 0, len(self.cuts), 1, 0.0, chance, size_mw, with_loss)], RISK)
        else:
            for at, tail, margins_mw in regimes:
                if is_kept[at].any():
                    risks["tilt"][at] = tail.tilts(margins_mw)
            risks = self._with_room(risks.compress(is_kept))
        self.cuts.append(cut)
        self._risks.append(risks)
        self._count += risks.size

    def _is_better_spread(self, cut: Cut, risks: Records, count: int) -> bool:
        if self._by_step or not self.exposure.can_spread(cut.forced):
            return False
        is_mostly_lost = risks["chance"].sum() > _MOSTLY_LOST * self.exposure.mean_chance(cut.forced)
        return bool((is_mostly_lost and count > _MANY_CONDITIONS) or self._count + count > _MANY_RISKS)

    def _with_room(self, risks: Records) -> Records:
        if self._count + risks.size <= _MOST_RISKS:
            return risks
        order = np.argsort(-risks["chance"], kind="stable")
        self.left_out += float(risks["chance"][order[_FEW_RISKS:]].sum())
        return risks.take(order[:_FEW_RISKS])

    def _are_worth_keeping(self, risks: Records) -> np.ndarray:
        """It also takes them into the totals."""
        figures = np.array([risks["chance"], risks["chance"] * risks["size_mw"]])
        if not self._by_step:
            self._totals = np.maximum(self._totals, figures.sum(axis=1, keepdims=True))
            return np.asarray(1 / self._totals[:, 0] @ figures > _NEGLIGIBLE / risks.size)
        # An outlook has one scenario, and so one risk for each step.
        figures *= self.exposure.steps
        self._totals[:, risks["step"]] = np.maximum(self._totals[:, risks["step"]], figures)
        return np.asarray((figures / self._totals[:, risks["step"]]).sum(axis=0) > _NEGLIGIBLE)

    def _find_variants(self, cut: Cut, moments: Moments, widest: int, help_mw: float) -> None:
        """Sets of members to force out of a cut, to whose margins its stores add some help."""
        exposure = self.exposure
        tail = self._tail(cut, widest)
        lost_mw = exposure.most_lost_mw(cut) * (exposure.most_chances > 0)
        members = np.argsort(-lost_mw * exposure.most_chances**0.1, kind="stable")[
            : np.count_nonzero(lost_mw)
        ]
        if not members.size:
            return
        # The first set is empty, and -1 pads the others.
        sets = np.append(members, -1)[_combinations(min(members.size, _COMBINED[1]))]
        losts_mw = np.append(lost_mw, 0.0)[sets].sum(axis=1, keepdims=True)
        least_mw = float(moments.spare_mw.min()) + moments.mean_mw[widest]
        span_mw = float(tail.margin_mw(_LEAST_CHANCE)) + losts_mw.max() - least_mw
        if span_mw <= 0:
            return
        margins_mw, shares = self._by_margin(moments.spare_mw, span_mw)
        # A deeper shortage lasts longer, so the stores give less in each hour of it.
        chances, sizes_mw = tail.risk(
            margins_mw + moments.mean_mw[widest] - losts_mw + (help_mw - losts_mw).clip(0)
        )
        # By set and margin, as shares of all the risk, were the set always out.
        parts = chances / self._totals[0].min() + chances * sizes_mw / self._totals[1].min()
        gains = parts @ shares / max(parts[0] @ shares, _LEAST_CHANCE)
        if self._by_step:
            gains = (parts / parts[0].clip(_LEAST_CHANCE)).max(axis=1, initial=0, where=shares > 0)
        risk_shares = parts @ shares * np.append(exposure.most_chances, 1.0)[sets].prod(axis=1)
        is_wanted = (risk_shares > _NEGLIGIBLE) & (
            risk_shares.clip(max=1) * (gains - 1) > _LEAST_VARIANCE_SAVED
        )
        for at in np.flatnonzero(is_wanted).tolist():
            self._variants.append((risk_shares[at], cut, tuple(sets[at, sets[at] >= 0].tolist())))

    def _by_margin(self, spare_mw: Floats, span_mw: float) -> tuple[Floats, Floats]:
        """Some margins from the least up, and the share of all time from each to the next."""
        least_mw = spare_mw.min()
        places = ((spare_mw - least_mw) * (_MARGIN_BINS / span_mw)).clip(max=_MARGIN_BINS).astype(np.int64)
        shares = np.bincount(places.ravel(), self.exposure.setting.conditions.probabilities, _MARGIN_BINS)
        return least_mw + span_mw * np.arange(_MARGIN_BINS) / _MARGIN_BINS, np.asarray(shares[:_MARGIN_BINS])


@cache
def _combinations(count: int) -> Ints:
    sets = [()] + [
        each
        for size, among in _COMBINED.items()
        for each in itertools.combinations(range(min(among, count)), size)
    ]
    return np.array([[*each, *[-1] * (len(_COMBINED) - len(each))] for each in sets])


def _stretches(moments: Moments, own: int, others: Ints | slice) -> Floats:
    """The share by which more can be out in other conditions than in one, whose table would end too soon."""
    return np.asarray((moments.range_mw[others] / max(moments.range_mw[own], 1e-9) - 1).clip(0, 1e3))


def _regimes(moments: Moments, conditions: Ints) -> list[Ints | slice]:
    """The places of some conditions, in groups whose outages are alike."""
    if moments.variance.size == 1:
        return [slice(None)]
    numbers = np.zeros(conditions.size)
    for values, most in (
        (moments.variance[conditions], _MOST_REGIMES),
        (moments.range_mw[conditions], _MOST_RANGES),
    ):
        logs = np.log(values.clip(1e-6 * values.max() + 1e-100))
        width = max(math.log(_REGIME_RATIO), np.ptp(logs) / most)
        numbers = numbers * (most + 1) + (logs - logs.min()) // width
    return [np.flatnonzero(numbers == each) for each in np.unique(numbers)]


def _tightest_of_days(exposure: Exposure, spare_mw: Floats) -> list[int]:
    day = int(np.clip(round(24 / exposure.setting.model.step_hours), 1, spare_mw.size))
    days = np.pad(spare_mw.ravel(), (0, -spare_mw.size % day), constant_values=np.inf).reshape(-1, day)
    order = np.argsort(days.min(axis=1), kind="stable")
    return list((order * day + days.argmin(axis=1)[order]).tolist())
