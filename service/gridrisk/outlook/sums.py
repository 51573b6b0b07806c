"""From weighted samples to a tally, and from a tally to each step's estimates."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Flags, Floats, Ints
from gridrisk.montecarlo import estimates
from gridrisk.montecarlo.estimates import Z95
from gridrisk.montecarlo.figures import UNFORESEEN, unforeseen
from gridrisk.montecarlo.proposal import PLAIN_SHARE
from gridrisk.montecarlo.stopping import variation
from gridrisk.montecarlo.tally import Tally
from gridrisk.outlook.inputs import MARGIN_LEVELS, Answer

# The rows of a tally's figures. The causes follow.
_AT_RISK, _MARGINAL, _HEALTHY, _SHORTFALL, _CAUSES = range(5)
_WEIGHT, _SQUARED_WEIGHT, _WEIGHTED_MW = range(3)  # a histogram's bins hold the sums of these
_BINS_PER_OCTAVE = 32  # of shortfalls, so that each is 2% wide
_OCTAVES = 14  # below the peak load
_MARGIN_BINS = 256
# Fewer samples than this say little about their own error.
_LEAST_EFFECTIVE = 10
_LEAST_RIVAL_SHARE = 0.2  # of the riskiest step's chance
_ROUGH_VARIATION = 0.1  # that of a hundred equal losses


@dataclass(frozen=True)
class Sums:
    risk: float | None
    # By step.
    planned_margin_mw: Floats  # with nothing out
    out_now_mw: Floats
    load_mw: Floats
    is_short_anyway: Flags
    margin_range_mw: Floats | None = None  # by (least, most), in a trial; given if quantiles are wanted
    is_weighted: bool = False
    most_risks: Floats | None = None  # by step: what lolp is known not to pass

    @cached_property
    def _shortfall_edges_mw(self) -> Floats:
        edges = np.exp2(np.arange(-_OCTAVES * _BINS_PER_OCTAVE, 1) / _BINS_PER_OCTAVE)
        return np.concatenate([[0.0], edges * max(self.load_mw.max(), 1e-3), [np.inf]])

    @cached_property
    def _margin_bins_mw(self) -> tuple[Floats, Floats]:
        """By step: where they start, and how wide they are. The outer two are open."""
        assert self.margin_range_mw is not None
        least_mw, most_mw = self.margin_range_mw
        reach_mw = (most_mw - least_mw) / 4 + 1e-3 * (1 + np.abs(most_mw))
        return least_mw - reach_mw, (most_mw - least_mw + 2 * reach_mw) / _MARGIN_BINS

    def tally(
        self,
        weights: Floats,
        shortfalls_mw: Floats,
        margins_mw: Floats,
        is_healthy: Flags,
        causes: Floats | None,
    ) -> Tally:
        """All but the weights are by sample and step."""
        is_short = shortfalls_mw > 0
        powers = np.array([weights, weights**2])
        states = [powers @ each for each in (is_short, ~(is_short | is_healthy), is_healthy)]
        values = (shortfalls_mw, *(() if causes is None else causes))
        sums = {"figures": np.array([*states, *((weights @ each, powers[1] @ each**2) for each in values)])}
        if self.is_weighted:
            totals = np.column_stack([is_short.sum(axis=1), shortfalls_mw.sum(axis=1)])
            sums[UNFORESEEN] = unforeseen(weights, totals * weights[:, np.newaxis])
        if self.risk:
            samples, steps = np.nonzero(is_short)
            edges_mw = self._shortfall_edges_mw
            values_mw = shortfalls_mw[is_short]
            places = steps * (edges_mw.size - 1) + edges_mw.searchsorted(values_mw) - 1
            shape = (self.load_mw.size, edges_mw.size - 1)
            sums["shortfalls"] = _histogram(places, weights[samples], values_mw, shape)
        if self.margin_range_mw is not None:
            start_mw, width_mw = self._margin_bins_mw
            bins = ((margins_mw - start_mw) / width_mw).clip(0, _MARGIN_BINS - 1).astype(np.int64)
            places = (bins + _MARGIN_BINS * np.arange(start_mw.size)).ravel()
            shape = (start_mw.size, _MARGIN_BINS)
            sums["margins"] = _histogram(places, weights.repeat(start_mw.size), margins_mw.ravel(), shape)
        return Tally(weights.size, int(is_short.any(axis=1).sum()), np.zeros(0), np.zeros((0, 0)), sums)

    def variation(self, tally: Tally) -> float:
        """The larger of the riskiest step's two coefficients of variation, or that of a rough rival.

        A step that is short in only a few weighted samples can be far too low, and so be the riskiest.
        """
        totals, squares = tally.sums["figures"][_AT_RISK]
        step = int(totals.argmax())
        own = max(variation(self._states(tally, step)[_AT_RISK]), variation(self._shortfall_mw(tally, step)))
        rivals = totals > _LEAST_RIVAL_SHARE * totals[step]
        errors = _error(totals[rivals], squares[rivals], tally.samples)
        roughest = float((errors * tally.samples / totals[rivals]).max(initial=0))
        return max(own, roughest) if roughest > _ROUGH_VARIATION else own

    def answer(self, tally: Tally) -> Answer:
        steps = range(self.load_mw.size)
        lolp, marginal, healthy = map(list, zip(*(self._states(tally, step) for step in steps), strict=True))
        causes = [self._causes(tally, step, lolp[step].value) for step in steps if self.risk]
        return Answer(
            planned_margin_mw=self.planned_margin_mw - self.out_now_mw,
            lolp=lolp,
            shortfall_mw=[self._shortfall_mw(tally, step) for step in steps],
            healthy=healthy,
            marginal=marginal,
            reserve_mw=[self._reserve_mw(tally, step, self.risk, lolp[step]) for step in steps if self.risk],
            is_short_anyway=self.is_short_anyway.astype(np.float64),
            causes=list(map(list, zip(*causes, strict=True))),
            margins_mw=[
                [self._margin_mw(tally, step, level) for step in steps]
                for level in MARGIN_LEVELS
                if "margins" in tally.sums
            ],
        )

    def _mean(self, total: float, squares: float, tally: Tally, ceiling: float) -> v1.Estimate:
        """While a few weighted samples make up the sum, the interval also allows for one that was never
        drawn."""
        samples = tally.samples
        error = float(_error(total, squares, samples))
        estimate = estimates.bounded(total / samples, error, samples, ceiling)
        if UNFORESEEN in tally.sums and total**2 <= _LEAST_EFFECTIVE * squares:
            unseen = min(1.0, 3 / (PLAIN_SHARE * samples)) * ceiling
            estimate.ci95_high = max(estimate.ci95_high, estimate.value + unseen)
        return estimate

    def _states(self, tally: Tally, step: int) -> list[v1.Estimate]:
        """The likeliest state is taken as what the others leave, which has the least error and sums to 1."""
        sums = tally.sums["figures"][:_SHORTFALL, :, step]
        likeliest = int(sums[:, 0].argmax())
        others = np.delete(sums, likeliest, axis=0)
        pairs = (*others.tolist(), others.sum(axis=0).tolist())
        *found, rest = (self._mean(total, squares, tally, 1.0) for total, squares in pairs)
        for each in (*found, rest):
            for name in ("value", "ci95_low", "ci95_high"):
                setattr(each, name, min(1.0, getattr(each, name)))
        rest.value, rest.ci95_low, rest.ci95_high = 1 - rest.value, 1 - rest.ci95_high, 1 - rest.ci95_low
        rest.ClearField("coefficient_of_variation")
        if rest.HasField("standard_error") and rest.value:
            rest.coefficient_of_variation = rest.standard_error / rest.value
        found.insert(likeliest, rest)
        self._cap(found[_AT_RISK], step, 1.0)
        return found

    def _cap(self, estimate: v1.Estimate, step: int, ceiling: float) -> v1.Estimate:
        if self.most_risks is not None:
            estimate.ci95_high = max(estimate.value, min(estimate.ci95_high, self.most_risks[step] * ceiling))
        return estimate

    def _shortfall_mw(self, tally: Tally, step: int) -> v1.Estimate:
        total, squares = tally.sums["figures"][_SHORTFALL, :, step].tolist()
        ceiling_mw = 2 * float(self.load_mw[step])  # with room for its error
        return self._cap(self._mean(total, squares, tally, ceiling_mw), step, ceiling_mw)

    def _causes(self, tally: Tally, step: int, lolp: float) -> list[v1.Estimate]:
        """Where lolp is taken as what the other states leave, they are moved within their errors to add up to
        it."""
        totals, squares = tally.sums["figures"][_CAUSES:, :, step].T
        values = totals / tally.samples
        lacking = lolp - self.is_short_anyway[step] - values.sum()
        values += lacking * np.abs(values) / (np.abs(values).sum() or 1.0)
        return list(map(estimates.signed, values.tolist(), _error(totals, squares, tally.samples).tolist()))

    def _reserve_mw(self, tally: Tally, step: int, risk: float, lolp: v1.Estimate) -> v1.Estimate:
        if lolp.ci95_high <= risk:
            return v1.Estimate(value=0.0, ci95_low=0.0, ci95_high=0.0)
        return self._quantile(tally.sums["shortfalls"][:, step], self._shortfall_edges_mw, tally, risk)

    def _margin_mw(self, tally: Tally, step: int, level: float) -> v1.Estimate:
        """From the nearer tail."""
        start_mw, width_mw = self._margin_bins_mw
        bins = tally.sums["margins"][:, step]
        inner_mw = start_mw[step] + width_mw[step] * np.arange(1, _MARGIN_BINS)
        edges_mw = np.concatenate([[-np.inf], inner_mw, [np.inf]])
        if level > 0.5:
            return self._quantile(bins, edges_mw, tally, 1 - level)
        found = self._quantile(bins[:, ::-1] * [[1], [1], [-1]], -edges_mw[::-1], tally, level)
        if not found.HasField("ci95_high"):
            return v1.Estimate(value=-found.value)
        return v1.Estimate(value=-found.value, ci95_low=-found.ci95_high, ci95_high=-found.ci95_low)

    def _quantile(self, bins: Floats, edges_mw: Floats, tally: Tally, chance: float) -> v1.Estimate:
        """What is exceeded with a chance, as the mean of its bin; or zero, if all the bins hold less than
        that chance."""
        samples = tally.samples
        tails = bins[:_WEIGHTED_MW, ::-1].cumsum(axis=1)[:, ::-1]
        reach = Z95 * _error(tails[_WEIGHT], tails[_SQUARED_WEIGHT], samples)
        low, at, high = (
            int(np.flatnonzero(tails[_WEIGHT] / samples + each > chance).max(initial=-1))
            for each in (-reach, 0.0, reach)
        )
        estimate = v1.Estimate(value=bins[_WEIGHTED_MW, at] / bins[_WEIGHT, at] if at >= 0 else 0.0)
        ends_mw = (edges_mw[max(low, 0)], edges_mw[high + 1])
        total, squares = tails[:, max(at, 0)]
        is_reached = UNFORESEEN in tally.sums or chance * samples >= _LEAST_EFFECTIVE
        if is_reached and total**2 > _LEAST_EFFECTIVE * squares and np.isfinite(ends_mw).all():
            estimate.ci95_low, estimate.ci95_high = ends_mw
        return estimate


def _error(total: Floats | float, squares: Floats | float, samples: int) -> Floats:
    """Of the mean. Sums of equal values leave some rounding, which is no error."""
    spread = np.asarray(squares - total**2 / samples)
    return np.asarray(np.sqrt(spread * (spread > 1e-12 * squares) / (samples * max(1, samples - 1)) + 0.0))


def _histogram(places: Ints, weights: Floats, values_mw: Floats, shape: tuple[int, int]) -> Floats:
    size = shape[0] * shape[1]
    sums = [np.bincount(places, each, size) for each in (weights, weights**2, weights * values_mw)]
    return np.reshape(sums, (3, *shape)).astype(np.float64)
