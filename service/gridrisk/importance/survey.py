"""Estimates the risk of each cut in each condition, from the whole model and without sampling.

    chance = P(condition) P(the forced members are out) P(L > margin),  where L is the MW that the rest lose

The estimates need not be right. They decide where samples go, and the weights keep the answer unbiased. But
a source of risk that has no estimate gets few samples, so each cut is also tried in its variants: with the
branches, common causes and outliers forced out that would weaken it.
"""

import itertools
import math
from collections.abc import Hashable, Iterable
from functools import cache

import numpy as np

from gridrisk.arrays import Floats, Ints, Records
from gridrisk.importance.exposure import Cut, Exposure, Margin
from gridrisk.importance.stores import Bearable, StoreSupport
from gridrisk.importance.tails import Tail
from gridrisk.montecarlo.proposal import SPREAD
from gridrisk.work import Working

# A cut's risk in one condition, or in all together if the scenario is SPREAD. `size_mw` is the mean shortfall
# in a loss, `window` the steps for which an outage must last, and `with_loss` roughly the share of a mode's
# samples that would have a loss.
RISK = np.dtype(
    [(name, np.int64) for name in ("scenario", "step", "cut", "window")]
    + [(name, np.float64) for name in ("tilt", "chance", "size_mw", "with_loss")]
)
_NEGLIGIBLE = 1e-4  # of all the risk found so far: what one cut may leave out
_LEAST_CHANCE = 1e-100
_MOST_TAILS = 500  # that are kept for other cuts
# Some of the units that are put out come back too soon, so more go out than must last through a window.
_MORE_THAN_LASTING = 1.35

# A regime is the conditions that share a Tail, as the variances and the ranges of their outages are alike.
_REGIME_RATIO = 1.1  # within a regime, unless that would make too many classes
_MOST_VARIANCES = 12
_MOST_RANGES = 4

# A variant is spread if it has a risk in _MANY_CONDITIONS, and a share _MOSTLY_LOST of its outages lose load
# anyway; or else if the survey already has _MANY_RISKS.
_MANY_CONDITIONS = 2000
_MOSTLY_LOST = 0.2
_MANY_RISKS = 200_000
_MOST_RISKS = 1_500_000  # past which, to save memory, a cut keeps only its few largest
_FEW_RISKS = 1000

_MOST_VARIANTS = 300  # from one list of cuts
# By the number of members forced at once: among how many of the weightiest they are chosen.
_COMBINED = {1: 300, 2: 8, 3: 5}
# Members are forced out only if leaving them to chance would add this much to a sample's relative variance.
_LEAST_VARIANCE_SAVED = 0.01
_MARGIN_BINS = 48  # in which conditions are grouped, to judge a variant

_Regime = tuple[Ints | slice, Tail, Floats]  # places among a cut's risks, and the margins to tilt them for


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
        exposure = self.exposure
        made = (
            exposure.cut(cut.prices, cut.row_prices, forced, cut.offset_mw) for _, cut, forced in variants
        )
        by_prices: dict[bytes, list[Cut]] = {}
        for cut in self.new_among(made, _MOST_VARIANTS):
            by_prices.setdefault(cut.prices.tobytes(), []).append(cut)
        yield from self._add([cut for each in by_prices.values() for cut in each], with_variants=False)

    def _add(self, cuts: list[Cut], *, with_variants: bool) -> Working[None]:
        for margin in self.exposure.margins(cuts):
            yield 0.0
            if not self.tightest:
                self.tightest = _tightest_of_days(self.exposure, margin.spare_mw)
            conditions, bearable = self._within_reach(margin)
            if conditions.size:
                self._keep(margin.cut, *self._estimate(margin, conditions, bearable))
            if with_variants and not margin.cut.forced:
                stores_mw = bearable.equivalent_mw.min() - margin.spare_mw.min() if conditions.size else 0.0
                self._find_variants(margin, stores_mw)

    def _tail(self, cut: Cut, condition: int) -> Tail:
        """Cuts that differ only in their branches share it."""
        prices = cut.prices.tobytes() if self.exposure.forecasts else b""
        key = (hash((cut.weights.tobytes(), prices)), condition)
        if key not in self._tails:
            if len(self._tails) >= _MOST_TAILS:
                del self._tails[next(iter(self._tails))]
            self._tails[key] = Tail.of(self.exposure, cut, condition)
        return self._tails[key]

    def _within_reach(self, margin: Margin) -> tuple[Ints, Bearable]:
        """The conditions in which a loss may be likely enough to matter, and what the cut bears in them."""
        cut, spare_mw, widest = margin.cut, margin.spare_mw, margin.widest
        chances, shortfalls_mw = self._totals
        least = _NEGLIGIBLE * chances / max(self.exposure.members.most_chance(cut.forced), _LEAST_CHANCE)
        # A forced outage may lose far more in MW than the rest, and so matter though it is rare.
        least /= max(1.0, -spare_mw.min() * chances.max() / shortfalls_mw.max())
        reach_mw = self._tail(cut, widest).margin_mw(least) - margin.mean_mw[widest]
        if self.exposure.period > 1:
            by_step = _extra_range(margin, widest, slice(None)).reshape(-1, self.exposure.steps).max(axis=0)
            reach_mw = reach_mw + by_step * reach_mw.clip(0)
        conditions = np.flatnonzero(spare_mw < reach_mw)
        if not (conditions.size and self._stores.are_in(cut)):
            near_mw = spare_mw.ravel()[conditions]
            return conditions, Bearable(near_mw, near_mw, np.ones(conditions.size))
        bearable = self._stores.bearable(margin, conditions, float(reach_mw.max()))
        is_near = bearable.equivalent_mw < reach_mw.max()
        return conditions[is_near], Bearable(*(each[is_near] for each in bearable))

    def _estimate(
        self, margin: Margin, conditions: Ints, bearable: Bearable
    ) -> tuple[Records, list[_Regime]]:
        """A risk for each condition. Tilts are left for later, as most risks are not kept."""
        exposure = self.exposure
        cut = margin.cut
        has_stores = self._stores.are_in(cut)
        lasting_mw, equivalent_mw, windows = bearable
        risks = np.zeros(conditions.size, RISK)
        risks["scenario"], risks["step"] = np.divmod(conditions, exposure.steps)
        risks["cut"] = len(self.cuts)
        risks["window"] = windows
        risks["with_loss"] = 1.0
        # The chance of the condition, with the forced members out through the whole window.
        given = exposure.scenario_chances[risks["scenario"]] / exposure.steps
        for member in cut.forced:
            given *= exposure.members.chances_out(member, conditions % len(exposure.values))
        if has_stores:
            given *= np.exp((1 - windows) * exposure.members.ending_rate(cut.forced))
            # Once the stores are empty, what they were giving is lost too.
            risks["size_mw"] = (lasting_mw - margin.spare_mw.ravel()[conditions]) / 2 * (windows > 1)

        to_tilt_mw = np.minimum(equivalent_mw, np.maximum(lasting_mw, _MORE_THAN_LASTING * lasting_mw))
        regimes = []
        phases = conditions % exposure.period
        for at in _regimes(margin, phases):
            # A regime takes the Tail of its tightest condition, and the others' margins are scaled to that.
            tightest = int(phases[at][equivalent_mw[at].argmin()])
            tail = self._tail(cut, tightest)
            # Where more can be out than in the tightest, a margin counts for less by this share.
            shrinks = 1 - 1 / (1 + _extra_range(margin, tightest, phases[at]))
            least_mw = tail.margin_mw(self._ceiling) if self._ceiling < 1 else -np.inf
            for_chance_mw, for_lasting_mw, for_tilt_mw = (
                np.maximum(each - shrinks * each.clip(0) + margin.mean_mw[tightest], least_mw)
                for each in (equivalent_mw[at], lasting_mw[at], to_tilt_mw[at])
            )
            chances, sizes_mw = tail.risk(for_chance_mw)
            risks["chance"][at] = chances * given[at]
            risks["size_mw"][at] += sizes_mw
            if has_stores:
                # A tilt puts units out, but leaves to chance whether they stay out for long enough.
                risks["with_loss"][at] = chances / tail.risk(for_lasting_mw)[0].clip(_LEAST_CHANCE)
            regimes.append((at, tail, for_tilt_mw))
        return risks, regimes

    def _keep(self, cut: Cut, risks: Records, regimes: list[_Regime]) -> None:
        """Those of a cut's risks that matter, with their tilts; or else all as one spread risk."""
        is_kept = self._are_worth_keeping(risks)
        if not is_kept.any():
            return
        if self._is_better_spread(cut, risks, int(np.count_nonzero(is_kept))):
            size_mw = np.average(risks["size_mw"], weights=risks["chance"])
            chance = risks["chance"].sum()
            with_loss = chance / self.exposure.members.mean_chance(cut.forced)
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
        members = self.exposure.members
        if self._by_step or not members.can_spread(cut.forced):
            return False
        is_mostly_lost = risks["chance"].sum() > _MOSTLY_LOST * members.mean_chance(cut.forced)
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

    def _find_variants(self, margin: Margin, stores_mw: float) -> None:
        """List the sets of members worth forcing out of a cut. Its stores add `stores_mw` to its margin."""
        most_chances = self.exposure.members.most_chances
        tail = self._tail(margin.cut, margin.widest)
        mean_mw = margin.mean_mw[margin.widest]
        lost_mw = self.exposure.most_lost_mw(margin.cut) * (most_chances > 0)
        # Size counts for far more than chance, as the members worth forcing are the large and rare ones.
        weightiest = np.argsort(-lost_mw * most_chances**0.1, kind="stable")[: np.count_nonzero(lost_mw)]
        if not weightiest.size:
            return
        # The first set is empty, and -1 pads the others.
        sets = np.append(weightiest, -1)[_combinations(min(weightiest.size, _COMBINED[1]))]
        taken_mw = np.append(lost_mw, 0.0)[sets].sum(axis=1, keepdims=True)
        span_mw = float(tail.margin_mw(_LEAST_CHANCE)) + taken_mw.max() - (margin.spare_mw.min() + mean_mw)
        if span_mw <= 0:
            return
        spares_mw, time_shares = self._by_margin(margin.spare_mw, span_mw)
        # A deeper shortage lasts longer, so the stores give less in each hour of it.
        chances, sizes_mw = tail.risk(spares_mw + mean_mw - taken_mw + (stores_mw - taken_mw).clip(0))
        # By set and margin, as shares of all the risk, were the set always out.
        parts = chances / self._totals[0].min() + chances * sizes_mw / self._totals[1].min()
        # By set: how many times its outage multiplies the risk, and its own share of the risk.
        gains = parts @ time_shares / max(parts[0] @ time_shares, _LEAST_CHANCE)
        if self._by_step:
            gains = (parts / parts[0].clip(_LEAST_CHANCE)).max(axis=1, initial=0, where=time_shares > 0)
        shares = parts @ time_shares * np.append(most_chances, 1.0)[sets].prod(axis=1)
        is_wanted = (shares > _NEGLIGIBLE) & (shares.clip(max=1) * (gains - 1) > _LEAST_VARIANCE_SAVED)
        for at in np.flatnonzero(is_wanted).tolist():
            self._variants.append((shares[at], margin.cut, tuple(sets[at, sets[at] >= 0].tolist())))

    def _by_margin(self, spare_mw: Floats, span_mw: float) -> tuple[Floats, Floats]:
        """Some margins from the least up, and the share of all time from each to the next."""
        least_mw = spare_mw.min()
        places = ((spare_mw - least_mw) * (_MARGIN_BINS / span_mw)).clip(max=_MARGIN_BINS).astype(np.int64)
        shares = np.bincount(places.ravel(), self.exposure.setting.conditions.probabilities, _MARGIN_BINS)
        return least_mw + span_mw * np.arange(_MARGIN_BINS) / _MARGIN_BINS, np.asarray(shares[:_MARGIN_BINS])


@cache
def _combinations(count: int) -> Ints:
    sets: list[tuple[int, ...]] = [()]
    for size, among in _COMBINED.items():
        sets += itertools.combinations(range(min(among, count)), size)
    return np.array([[*each, *[-1] * (len(_COMBINED) - len(each))] for each in sets])


def _extra_range(margin: Margin, own: int, others: Ints | slice) -> Floats:
    """The share by which more can be out in other conditions than in one, whose Tail would end too soon."""
    return np.asarray((margin.range_mw[others] / max(margin.range_mw[own], 1e-9) - 1).clip(0, 1e3))


def _regimes(margin: Margin, conditions: Ints) -> list[Ints | slice]:
    """The places of some conditions, in groups whose outages are alike."""
    if margin.variance.size == 1:
        return [slice(None)]
    numbers = np.zeros(conditions.size)
    for figure, most in ((margin.variance, _MOST_VARIANCES), (margin.range_mw, _MOST_RANGES)):
        values = figure[conditions]
        logs = np.log(values.clip(1e-6 * values.max() + 1e-100))
        width = max(math.log(_REGIME_RATIO), np.ptp(logs) / most)
        numbers = numbers * (most + 1) + (logs - logs.min()) // width
    return [np.flatnonzero(numbers == each) for each in np.unique(numbers)]


def _tightest_of_days(exposure: Exposure, spare_mw: Floats) -> list[int]:
    day = int(np.clip(round(24 / exposure.setting.model.step_hours), 1, spare_mw.size))
    days = np.pad(spare_mw.ravel(), (0, -spare_mw.size % day), constant_values=np.inf).reshape(-1, day)
    order = np.argsort(days.min(axis=1), kind="stable")
    return list((order * day + days.argmin(axis=1)[order]).tolist())
