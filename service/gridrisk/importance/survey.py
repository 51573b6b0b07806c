"""Estimates the risk of each cut in each step, from the whole model and without sampling.

The estimates need not be right. They decide where samples go, and the weights keep the answer unbiased. But
a source of risk that has no estimate gets few samples, so each cut is also tried with the branches, common
causes and outliers that would weaken it.
"""

import itertools
import math
from collections.abc import Hashable, Iterable

import numpy as np

from gridrisk.arrays import Floats, Ints, Records
from gridrisk.importance.exposure import Cut, Exposure, Moments
from gridrisk.importance.stores import Bearable, Stores
from gridrisk.importance.tails import Tail
from gridrisk.work import Working

# A cut's risk in one condition. `chance` is the share of all time that is lost there.
RISK = np.dtype(
    [(name, np.int64) for name in ("scenario", "step", "cut", "window")]
    + [(name, np.float64) for name in ("tilt", "chance", "size_mw")]
)
# Of all the risk found so far: what one cut may leave out.
_NEGLIGIBLE = 1e-4
_LEAST_CHANCE = 1e-100
# Steps whose variances are within this ratio share a table, unless that would make too many.
_REGIME_RATIO, _MOST_REGIMES = 1.1, 12
_MOST_VARIANTS = 300
# By the number of members forced at once: among how many of the weightiest they are chosen.
_COMBINED = {1: 300, 2: 8, 3: 5}
# Forcing a member out must raise the shortfall so many times. Short of that, chance puts it out often enough.
_LEAST_GAIN = 3.0


class Survey:
    """With `by_step`, a risk is measured against that of its own step, so that every step keeps some."""

    def __init__(self, exposure: Exposure, *, by_step: bool = False, most_chance: float = 1.0) -> None:
        """With `most_chance`, margins are raised until a loss is no likelier than that."""
        self.exposure, self._by_step, self._most_chance = exposure, by_step, most_chance
        self.cuts: list[Cut] = []
        self.tightest: list[int] = []  # the first cut's condition of least margin in each day, tightest first
        self._risks, self._seen = [np.zeros(0, RISK)], set[Hashable]()
        self._variants: list[tuple[float, Cut, tuple[int, ...]]] = []
        self._tails: dict[Hashable, Tail] = {}
        self._stores = Stores(exposure)
        # The greatest of any cut so far: its chance of a loss, and its expected shortfall in MW.
        self._totals = np.full((2, exposure.steps if by_step else 1), _LEAST_CHANCE)
        self._most_chances = np.zeros(exposure.members.size)
        for member in exposure.forceable.tolist():
            self._most_chances[member] = exposure.chance_out(member).max()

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

    def most_chance(self, forced: Iterable[int]) -> float:
        return math.prod(self._most_chances[each] for each in forced)

    def add(self, cuts: list[Cut]) -> Working[None]:
        """With their variants. The first of all is the whole system."""
        yield from self._add(cuts, with_variants=True)
        variants, self._variants = sorted(self._variants, key=lambda each: -each[0]), []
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
            spare_mw = moments.spare_mw
            if not self.tightest:
                self.tightest = _tightest_of_days(self.exposure, spare_mw)
            widest = int(moments.variance.argmax())
            conditions, bearable = self._within_reach(cut, moments, widest, spare_mw)
            if conditions.size:
                self._estimate(cut, moments, conditions, bearable, spare_mw.ravel()[conditions])
            if with_variants and not cut.forced:
                least_mw = float(spare_mw.min())
                help_mw = float(bearable.like_mw.min()) - least_mw if conditions.size else 0.0
                self._find_variants(cut, self._tail(cut, widest), least_mw + moments.mean_mw[widest], help_mw)

    def _tail(self, cut: Cut, row: int) -> Tail:
        """Cuts that differ only in their branches share it."""
        key = hash((cut.weights.tobytes(), cut.prices.tobytes() if self.exposure.forecasts else b"")), row
        if key not in self._tails:
            self._tails[key] = Tail.of(self.exposure, cut, row)
        return self._tails[key]

    def _within_reach(
        self, cut: Cut, moments: Moments, widest: int, spare_mw: Floats
    ) -> tuple[Ints, Bearable]:
        """The conditions in which a loss may be likely enough to matter, and what the cut bears in them."""
        least_chances = _NEGLIGIBLE * self._totals[0] / max(self.most_chance(cut.forced), _LEAST_CHANCE)
        # A forced outage may lose far more in MW than the rest, and so matter though it is rare.
        least_chances /= max(1.0, -spare_mw.min() * self._totals[0].max() / self._totals[1].max())
        reach_mw = self._tail(cut, widest).margin_mw(least_chances) - moments.mean_mw[widest]
        conditions = np.flatnonzero(spare_mw < reach_mw)
        if not (conditions.size and self._stores.are_in(cut)):
            like_mw = spare_mw.ravel()[conditions]
            return conditions, Bearable(like_mw, like_mw, np.ones(conditions.size))
        deviation_mw = math.sqrt(moments.variance[widest])
        bearable = self._stores.bearable(cut, spare_mw, conditions, float(reach_mw.max()), deviation_mw)
        is_near = bearable.like_mw < reach_mw.max()
        return conditions[is_near], Bearable(*(each[is_near] for each in bearable))

    def _estimate(
        self, cut: Cut, moments: Moments, conditions: Ints, bearable: Bearable, spare_mw: Floats
    ) -> None:
        exposure, (lasting_mw, like_mw, windows) = self.exposure, bearable
        risks, rows = np.zeros(conditions.size, RISK), conditions % len(exposure.values)
        risks["scenario"], risks["step"] = np.divmod(conditions, exposure.steps)
        risks["cut"], risks["window"] = len(self.cuts), windows
        # Once the stores are empty, what they were giving is lost too.
        risks["size_mw"] = (lasting_mw - spare_mw) / 2 * (windows > 1)
        odds = exposure.probabilities[risks["scenario"]] / exposure.steps
        for member in cut.forced:
            odds *= exposure.chance_out(member)[rows] * np.exp(
                (1 - windows) / exposure.places["mean_steps"][member]
            )

        regimes = []
        for at in _regimes(moments.variance[rows % moments.variance.size]):
            row = int(rows[at[like_mw[at].argmin()]]) if exposure.outages_vary else 0
            tail, mean_mw = self._tail(cut, row), moments.mean_mw[row]
            least_mw = tail.margin_mw(self._most_chance) if self._most_chance < 1 else -np.inf
            risks["chance"][at], sizes_mw = tail.risk(np.maximum(like_mw[at] + mean_mw, least_mw))
            risks["size_mw"][at] += sizes_mw
            regimes.append((at, tail, np.maximum(lasting_mw[at] + mean_mw, least_mw)))
        risks["chance"] *= odds
        is_kept = self._are_worth_keeping(risks)
        for at, tail, margins_mw in regimes:
            if is_kept[at].any():
                risks["tilt"][at] = tail.tilts(margins_mw)
        if is_kept.any():
            self.cuts.append(cut)
            self._risks.append(risks.compress(is_kept))

    def _are_worth_keeping(self, risks: Records) -> np.ndarray:
        """It also takes them into the totals."""
        figures, size = np.array([risks["chance"], risks["chance"] * risks["size_mw"]]), self._totals.shape[1]
        places = risks["step"] * self._by_step
        sums = np.array([np.bincount(places, each, size) for each in figures])
        self._totals = np.maximum(self._totals, sums * size)
        shares = (figures * size / self._totals[:, places]).sum(axis=0)
        return np.asarray(shares > _NEGLIGIBLE / (1 if self._by_step else risks.size))

    def _find_variants(self, cut: Cut, tail: Tail, margin_mw: float, help_mw: float) -> None:
        """By the most that each could add at the cut's least margin, to which its stores add some help."""
        lost_mw = self.exposure.most_lost_mw(cut) * (self._most_chances > 0)
        members = np.argsort(-lost_mw * self._most_chances**0.1, kind="stable")[: np.count_nonzero(lost_mw)]
        sets = [
            each
            for size, among in _COMBINED.items()
            for each in itertools.combinations(members[:among].tolist(), size)
        ]
        if not sets:
            return
        losts_mw = np.array([0.0, *(lost_mw[list(each)].sum() for each in sets)])
        # A deeper shortage lasts longer, so the stores give less in each hour of it.
        chances, sizes_mw = tail.risk(margin_mw - losts_mw + (help_mw - losts_mw).clip(0))
        shortfalls_mw, totals = chances * sizes_mw, self._totals.min(axis=1)
        worths = (chances / totals[0] + shortfalls_mw / totals[1])[1:] * list(map(self.most_chance, sets))
        is_wanted = (worths > _NEGLIGIBLE) & (shortfalls_mw[1:] > _LEAST_GAIN * shortfalls_mw[0])
        self._variants += [(worths[at], cut, sets[at]) for at in np.flatnonzero(is_wanted).tolist()]


def _regimes(variances: Floats) -> list[Ints]:
    """The places of some variances, in groups that are alike."""
    if variances.max() <= _REGIME_RATIO * variances.min():
        return [np.arange(variances.size)]
    logs = np.log(variances.clip(1e-6 * variances.max()))
    numbers = (logs - logs.min()) // max(math.log(_REGIME_RATIO), np.ptp(logs) / _MOST_REGIMES)
    return [np.flatnonzero(numbers == each) for each in np.unique(numbers)]


def _tightest_of_days(exposure: Exposure, spare_mw: Floats) -> list[int]:
    day = int(np.clip(round(24 / exposure.setting.model.step_hours), 1, spare_mw.size))
    days = np.pad(spare_mw.ravel(), (0, -spare_mw.size % day), constant_values=np.inf).reshape(-1, day)
    order = np.argsort(days.min(axis=1), kind="stable")
    return list((order * day + days.argmin(axis=1)[order]).tolist())
