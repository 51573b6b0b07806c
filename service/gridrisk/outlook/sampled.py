"""The outlook by sampling. Paths are drawn here, and the sequential kernel balances them, with its stores and
its network."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gridrisk.arrays import Flags, Floats, Ints, Keys
from gridrisk.chronology.draws import Given
from gridrisk.chronology.recorders import Recorders
from gridrisk.chronology.records import new_loss_log
from gridrisk.chronology.runs import Chronology
from gridrisk.chronology.simulation import on_copper_plate, on_network
from gridrisk.importance.exposure import Forecasts
from gridrisk.model.problems import Place
from gridrisk.model.system import LOSS_TOLERANCE_MW
from gridrisk.montecarlo.outage_intervals import INTERVAL
from gridrisk.montecarlo.pool import Workers, gather, stretches
from gridrisk.montecarlo.proposal import MODE_STREAM, PLAIN
from gridrisk.montecarlo.streams import stream_keys
from gridrisk.montecarlo.tally import Tally
from gridrisk.montecarlo.training import Training
from gridrisk.network.by_bus.setting import NOTHING, Setting, build_setting
from gridrisk.network.copper_plate.balance import build_balance
from gridrisk.outlook.fleet import Reaches, build_fleet
from gridrisk.outlook.inputs import LOAD, OUTAGES, RENEWABLES, SHAPLEY, OutlookInputs
from gridrisk.outlook.paths import Paths
from gridrisk.outlook.proposal import OutlookProposal
from gridrisk.outlook.proposing import find_proposal, most_risks
from gridrisk.outlook.sums import Sums
from gridrisk.work import Working, share

# No message can carry this text, so no renewable model's profile has this name.
_LOAD_PROFILE = "\ud800"
# Samples that prepare a run are numbered from here, far from those of the estimate.
_FIRST_TRIAL = 2**58
_MEAN_SAMPLES = 2048  # of the wind, where its mean must stand in for a forecast
_STEERING_SAMPLES = 256  # of the wind, from which the proposal is built
_MOST_BATCH_SAMPLES = 512
_BATCH_COST = 1e8  # in rough nanoseconds
_MOST_BATCH_VALUES = 2_000_000  # which bounds its memory


class _Drawn(NamedTuple):
    """By sample."""

    outages: Given
    wind: Floats  # by profile and step
    load_errors: Floats | None
    parts: Floats  # see OutlookProposal.parts


@dataclass(frozen=True)
class Outlooks:
    """The simulation that the driver runs."""

    inputs: OutlookInputs
    chronology: Chronology
    paths: Paths
    reaches: Reaches
    kernel_unit_of: Ints  # by unit of the paths
    proposal: OutlookProposal
    seed: int
    key: Keys
    forecasts: Floats  # by profile and step
    modelled_mw: Floats  # likewise
    sums: Sums

    @property
    def sources(self) -> int:
        return OUTAGES + RENEWABLES * bool(self.forecasts.size) + LOAD * bool(self.inputs.load_error)

    @property
    def is_certain(self) -> bool:
        """Whether nothing is left to chance, so that every sample is the same."""
        return self.sources == OUTAGES and not self.paths.intervals_each

    @property
    def batch_samples(self) -> int:
        chronology = self.chronology
        modes = self.proposal.shares.size
        balancing = chronology.balancing.year_cost(self.paths.intervals_each, chronology.stores.fixed.size)
        passes = 2 ** self.sources.bit_count() if self.inputs.risk else 1
        drawing = self.proposal.candidates * (chronology.sources.sample_cost + 20 * modes)
        cost = balancing * passes + 20 * self.kernel_unit_of.size + drawing + 100 * self.forecasts.shape[1]
        values = modes + self.proposal.candidates * self.forecasts.size + 10 * self.forecasts.shape[1]
        return int(np.clip(min(_BATCH_COST / cost, _MOST_BATCH_VALUES / values), 1, _MOST_BATCH_SAMPLES))

    def run(self, first_sample: int, samples: int) -> Tally:
        drawn = self._draw(first_sample, samples)
        shortfalls_mw, margins_mw, is_healthy = self._outcomes(drawn)
        causes = None
        if self.inputs.risk:
            is_short = {self.sources: shortfalls_mw > 0, 0: self.sums.is_short_anyway}
            for sources in {each & self.sources for each in range(8)} - is_short.keys():
                is_short[sources] = self._shortfalls_mw(drawn, sources) > 0
            by_set = np.broadcast_arrays(*(is_short[each & self.sources] for each in range(8)))
            # In sixths, so that a source with no effect gets exactly zero.
            causes = np.tensordot(np.rint(6 * SHAPLEY), by_set, 1) / 6
        weights = self.proposal.weights(drawn.parts)
        return self.sums.tally(weights, shortfalls_mw, margins_mw, is_healthy, causes)

    def _draw(self, first_sample: int, samples: int) -> _Drawn:
        proposal = self.proposal
        error = self.inputs.load_error
        count = self.proposal.candidates
        pool = self.chronology.sources.draw(first_sample * count, np.zeros(samples * count, np.int64))
        pool = np.ascontiguousarray(pool).reshape(samples, count, *self.forecasts.shape)
        candidates, modes, odds = proposal.choose(self.key, first_sample, pool)
        outages, tilts = self.paths.draw(proposal.tilts, modes, first_sample)
        load_errors = None
        if error:
            load_errors = error.draw(self.seed, first_sample, samples)
            tilted = modes[modes >= 0]
            steps, step_of = np.unique(proposal.tilts.steps[tilted], return_inverse=True)
            covariances = error.covariances(steps)[step_of]
            load_errors[modes >= 0] += proposal.load_tilts[tilted, np.newaxis] * covariances
        wind = pool[np.arange(samples), candidates]
        parts = proposal.parts(odds, tilts, load_errors)
        return _Drawn(self.reaches.applied_to(outages), wind, load_errors, parts)

    def _outcomes(self, drawn: _Drawn) -> tuple[Floats, Floats, Flags]:
        """By sample and step: the shortfall, the margin, and whether that covers the reserve."""
        out_mw, largest_mw = self.paths.measure(drawn.outages, drawn.wind)
        has_stores = self.chronology.stores.fixed.size
        offers_mw = np.zeros_like(out_mw) if has_stores else None
        shortfalls_mw = self._shortfalls_mw(drawn, self.sources, offers_mw)
        margins_mw = self.sums.planned_margin_mw - out_mw
        margins_mw += np.einsum("nps,ps->ns", drawn.wind - self.forecasts, self.modelled_mw)
        margins_mw += 0.0 if offers_mw is None else offers_mw
        margins_mw -= 0.0 if drawn.load_errors is None else drawn.load_errors * self.sums.load_mw
        reserve_mw = largest_mw if self.inputs.reserve_mw is None else self.inputs.reserve_mw
        is_healthy = (shortfalls_mw == 0) & (margins_mw + LOSS_TOLERANCE_MW >= reserve_mw)
        return shortfalls_mw, np.where(shortfalls_mw > 0, -shortfalls_mw, margins_mw.clip(0)), is_healthy

    def _shortfalls_mw(self, drawn: _Drawn, sources: int, offers_mw: Floats | None = None) -> Floats:
        """By sample and step, with only some sources of chance at work."""
        samples, count, steps = drawn.wind.shape
        profiles = np.ones((samples, count + bool(self.inputs.load_error), steps))
        profiles[:, :count] = drawn.wind if sources & RENEWABLES else self.forecasts
        if sources & LOAD and drawn.load_errors is not None:
            profiles[:, count] = np.maximum(1 + drawn.load_errors, 0.0)
        outages = _no_outages(samples)
        if sources & OUTAGES:
            outages = Given(drawn.outages.records.copy(), drawn.outages.starts)
            outages.records["unit"] = self.kernel_unit_of[outages.records["unit"]]
        recorders = Recorders(new_loss_log(is_by_bus=False))
        if offers_mw is not None:
            recorders = recorders._replace(offers_mw=offers_mw)
        shortfalls_mw = np.zeros((samples, steps))
        with self.chronology.open(self.chronology.given_batch(outages, profiles)) as run:
            for found in run.recorded(recorders, 0, samples):
                losses = found.log.losses
                shortfalls_mw[losses["sample"], losses["step"]] = losses["mw"]
        return shortfalls_mw

    def is_short_at_forecast(self) -> Flags:
        """By step, with nothing out."""
        drawn = _Drawn(_no_outages(1), self.forecasts[np.newaxis], None, np.zeros(0))
        return np.asarray(self._shortfalls_mw(drawn, 0)[0] > 0)

    @property
    def is_weighted(self) -> bool:
        return self.sums.is_weighted

    def plainly(self) -> "Outlooks":
        proposal = OutlookProposal.plain(len(self.proposal.tilts.by_cohort), *self.forecasts.shape)
        return replace(self, proposal=proposal, sums=replace(self.sums, is_weighted=False))

    def margin_range_mw(self, first_sample: int, samples: int) -> Floats:
        margins_mw = self._outcomes(self._draw(first_sample, samples))[1]
        return np.array([margins_mw.min(axis=0), margins_mw.max(axis=0)])


def _no_outages(samples: int) -> Given:
    return Given(np.zeros(0, INTERVAL), np.zeros(samples + 1, np.int64))


def build_outlooks(
    inputs: OutlookInputs,
    components: Place,
    seed: int,
    workers: Workers,
    start_training: Callable[[], Training] | None,
) -> Working[Outlooks]:
    fleet = build_fleet(inputs)
    system = replace(fleet.as_committed(), load_profile=_LOAD_PROFILE if inputs.load_error else "")
    setting: Setting | None = None
    if inputs.is_network or start_training:
        setting = yield from build_setting(system, components, NOTHING, as_copper_plate=not inputs.is_network)
    if setting and inputs.is_network:
        chronology = yield from on_network(setting, seed, PLAIN)
    else:
        chronology = yield from on_copper_plate(system, (yield from build_balance(system)), components, seed)
    profiles = chronology.sources.profiles
    given = fleet.forecasts()
    needs_mean = bool(set(fleet.profiles) - given.keys() - {""})
    wind, means = yield from _trial_wind(chronology, _MEAN_SAMPLES if needs_mean else _STEERING_SAMPLES)
    forecasts = np.reshape(list(map(given.get, profiles, means)), means.shape)
    paths = Paths.of(fleet, profiles, seed)
    modelled_mw = fleet.modelled_mw(profiles)
    planned_mw = fleet.margin_without_models_mw() + (modelled_mw * forecasts).sum(axis=0)
    out_now_mw = fleet.out_now_mw(dict(zip(profiles, forecasts, strict=True)))
    firsts = [
        chronology.streams.get((each.stream, each.units), 0) - first
        for each, first in zip(fleet.cohorts, fleet.counts.cumsum() - fleet.counts, strict=True)
    ]
    outlooks = Outlooks(
        inputs=inputs,
        chronology=chronology,
        paths=paths,
        reaches=Reaches.of(fleet),
        kernel_unit_of=np.array(firsts, np.int64).repeat(fleet.counts) + np.arange(fleet.counts.sum()),
        proposal=OutlookProposal.plain(fleet.failing.size, len(profiles), system.horizon.steps),
        seed=seed,
        key=stream_keys(seed, MODE_STREAM),
        forecasts=forecasts,
        modelled_mw=modelled_mw,
        sums=Sums(inputs.risk, planned_mw, out_now_mw, system.total_load()[0][0], np.zeros(0, np.bool_)),
    )
    yield 0.0
    sums = replace(outlooks.sums, is_short_anyway=outlooks.is_short_at_forecast())
    if inputs.wants_quantiles:
        sums = replace(sums, margin_range_mw=(yield from _margin_range_mw(outlooks, workers)))
    if setting and start_training:
        load_variances = inputs.load_error.variances() if inputs.load_error else 0 * planned_mw
        values = np.vstack([forecasts, np.ones(planned_mw.size)])
        expected = Forecasts((*profiles, _LOAD_PROFILE), values, wind - forecasts, load_variances)
        proposal = yield from start_training().run(find_proposal(fleet, setting, expected, inputs.risk))
        outlooks = replace(outlooks, proposal=proposal or outlooks.proposal)
        # A network, or a debt of demand response, can lose load while the whole system has enough.
        if not (inputs.is_network or any(each.calls for each in system.storage)):
            sums = replace(sums, most_risks=(yield from most_risks(fleet, load_variances)))
    if outlooks.is_certain:
        sums = replace(sums, most_risks=sums.is_short_anyway.astype(np.float64))
    return replace(outlooks, sums=replace(sums, is_weighted=bool(outlooks.proposal.shares.size)))


def _trial_wind(chronology: Chronology, samples: int) -> Working[tuple[Floats, Floats]]:
    """Some paths of the renewable models, and the mean of more."""
    sources = chronology.sources
    total = np.zeros((len(sources.profiles), sources.steps))
    size = int(np.clip(_MOST_BATCH_VALUES / max(1, total.size), 1, _STEERING_SAMPLES))
    for first, count in stretches(0, size * -(-samples // size), size):
        yield 0.0
        wind = sources.draw(_FIRST_TRIAL + first, np.zeros(count, np.int64))
        total += wind.sum(axis=0)
    return wind[: size if total.size else 1], total / (first + count)


def _margin_range_mw(outlooks: Outlooks, workers: Workers) -> Working[Floats]:
    """By (least, most) and step, in a trial."""
    size = outlooks.batch_samples
    batches = list(stretches(_FIRST_TRIAL, _FIRST_TRIAL + min(512, 16 * size), size))
    ends_mw = np.concatenate((yield from share(gather(outlooks.margin_range_mw, batches, workers), 0, 0)))
    return np.array([ends_mw.min(axis=0), ends_mw.max(axis=0)])
