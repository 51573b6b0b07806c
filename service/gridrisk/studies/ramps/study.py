"""The probability of a ramp in each window (sections 3.2 to 3.4)."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Flags, Floats
from gridrisk.model.system import System
from gridrisk.montecarlo.estimates import wilson_interval
from gridrisk.montecarlo.tally import Tally
from gridrisk.renewables.farms import Farms, build_farms, can_be_listed, forecast_mw
from gridrisk.studies.common import memory
from gridrisk.studies.common.job import (
    Context,
    Job,
    Places,
    Reporting,
    Sampling,
    completed,
    preparing,
    sample,
)
from gridrisk.studies.common.warm_up import farms_of_every_model, one_sample
from gridrisk.studies.ramps.request import RampInputs, read_inputs
from gridrisk.studies.ramps.scores import score

_DEFAULT_SAMPLES = 5000
# A change that equals the threshold but for rounding is no ramp.
_TIE = 1e-9


def prepare(places: Places, system: System) -> Job:
    inputs = read_inputs(places, system)
    sampling = None if can_be_listed(system, inputs.farms) else Sampling(default_samples=_DEFAULT_SAMPLES)
    return Job(partial(_run, inputs), sampling, memory=memory.FOR_FARMS)


@dataclass(frozen=True)
class _Votes:
    inputs: RampInputs
    farms: Farms

    @property
    def batch_samples(self) -> int:
        passes = self.inputs.definition.window_steps + self.inputs.sizes.size
        return int(np.clip(5e6 / (passes * self.inputs.system.horizon.steps), 1, self.farms.batch_samples))

    def run(self, first_sample: int, samples: int) -> Tally:
        return Tally.of_sums(samples, self.count(self.farms.draw(first_sample, samples), np.ones(samples)))

    def count(self, output_mw: Floats, weights: Floats) -> dict[str, Floats]:
        """Equation 8, by size, direction and window; and the farms' output."""
        sizes = self.inputs.definition.sizes(output_mw.sum(axis=1) / self.inputs.nameplate_mw)
        votes = np.array([weights @ (sizes > size + _TIE) for size in self.inputs.sizes])
        return {"votes": votes, "output_mw": np.tensordot(weights, output_mw, 1)}


def _run(inputs: RampInputs, context: Context) -> Reporting[v1.StudyResult]:
    system = inputs.system
    farms = yield from preparing(build_farms(system, inputs.farms, context.seed, swings_beyond_hours=0))
    votes = _Votes(inputs, farms)
    if can_be_listed(system, inputs.farms):
        outputs, weights = farms.listed()
        tally = Tally.of_sums(1, votes.count(outputs[:0], weights[:0]))
        result = completed()
        for first in range(0, weights.size, votes.batch_samples):
            yield v1.Progress(stage=v1.STAGE_RUNNING)
            part = slice(first, first + votes.batch_samples)
            for name, total in votes.count(outputs[part], weights[part]).items():
                tally.sums[name][...] += total
        # Rounding must not lift a probability over an alarm level that it equals.
        low = high = probabilities = np.round(tally.sums["votes"], 12)
    else:
        tally, result = yield from sample(votes, context, {}, lambda _: v1.Progress())
        probabilities = tally.sums["votes"] / tally.samples
        low, high = wilson_interval(tally.sums["votes"], tally.samples)

    answer = result.ramps
    answer.horizon.CopyFrom(system.horizon.summary(1))
    answer.nameplate_mw = inputs.nameplate_mw
    answer.definition = inputs.definition.kind
    answer.window_hours = inputs.definition.window_hours
    point_mw = forecast_mw(inputs.farms, tally.sums["output_mw"] / tally.samples).sum(axis=0)
    for direction, forecast in enumerate((answer.up, answer.down)):
        for at, size in enumerate(inputs.sizes):
            yield v1.Progress(stage=v1.STAGE_RUNNING, samples=result.run.samples)
            curve = forecast.exceedance.add() if at else forecast.ramps
            curve.size_fraction = size
            curve.probabilities.extend(probabilities[at, direction].tolist())
            curve.ci95_low.extend(low[at, direction].tolist())
            curve.ci95_high.extend(high[at, direction].tolist())
        chances = probabilities[0, direction]
        forecast.alarm_windows.extend(np.flatnonzero(chances > inputs.alarm_probability).tolist())
        _add_scores(forecast, inputs, direction, chances, point_mw / inputs.nameplate_mw)
    return result


def _add_scores(
    forecast: v1.RampForecast, inputs: RampInputs, direction: int, probabilities: Floats, point: Floats
) -> None:
    if not (outcome := inputs.outcome):
        return

    def ramps(output: Floats) -> Flags:
        return np.asarray(inputs.definition.sizes(output[np.newaxis])[direction, 0] > inputs.sizes[0] + _TIE)

    happened = ramps(outcome.actual)
    forecast.actual_windows.extend(np.flatnonzero(happened).tolist())
    usual = (ramps(outcome.past) if outcome.past.size else happened).mean()
    for forecaster, chances in (
        (v1.RAMP_FORECASTER_PROBABILISTIC, probabilities),
        (v1.RAMP_FORECASTER_POINT, ramps(point).astype(np.float64)),
        (v1.RAMP_FORECASTER_CLIMATOLOGY, np.full(happened.size, usual)),
    ):
        forecast.scores.append(score(chances, happened, inputs))
        forecast.scores[-1].forecaster = forecaster


def warm_ups() -> list[v1.Study]:
    request = v1.RampStudy(definition=v1.RAMP_DEFINITION_HIGH_PASS, window_hours=1)
    return [one_sample(farms_of_every_model(2), ramps=request)]
