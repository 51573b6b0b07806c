"""What farms and loads are expected to do, and how far they may depart from it."""

from dataclasses import dataclass

import numpy as np

from gridrisk.arrays import Floats
from gridrisk.dispatch.criterion import Criterion
from gridrisk.renewables.farms import Farms, build_farms, can_be_listed
from gridrisk.work import Working

# The mean of this many scenarios, always the same ones, stands in for a forecast that is not given.
_FORECAST_SAMPLES = 4096
# The scenarios that shape a dispatch or a fix are numbered from here, far from those that then check it.
FIRST_DESIGN_SAMPLE = 2**62


@dataclass(frozen=True)
class Forecast:
    criterion: Criterion
    wind: Farms  # the random ones
    farms_mw: Floats  # by step and farm
    loads_mw: Floats  # by step and bus
    seed: int

    def errors_mw(self, outputs_mw: Floats) -> Floats:
        """The random farms' departures from their forecast, by step, farm and scenario."""
        return np.asarray(outputs_mw.T - self.farms_mw[:, self.criterion.random_farms, np.newaxis])

    def draw_errors_mw(self, first_sample: int, samples: int) -> Floats:
        """The same for numbered samples. If the load errs, its error stands after the farms'."""
        errors_mw = self.errors_mw(self.wind.draw(first_sample, samples))
        if (error := self.criterion.load_error) is None:
            return errors_mw
        load_mw = error.draw(self.seed, first_sample, samples) * self.loads_mw.clip(0).sum(axis=1)
        return np.concatenate([errors_mw, load_mw.T[:, np.newaxis]], axis=1)


def build_forecast(criterion: Criterion, seed: int) -> Working[Forecast]:
    system = criterion.system
    wind = yield from build_farms(system, [criterion.farms[at] for at in criterion.random_farms], seed)
    return Forecast(criterion, wind, (yield from _farms_mw(criterion)), system.bus_loads(0), seed)


def _farms_mw(criterion: Criterion) -> Working[Floats]:
    steps = criterion.system.horizon.steps
    farms = criterion.farms
    forecast_mw = np.reshape(
        [each.unit_mw * each.units_in_service(steps) * each.shape.factors(steps)[0] for each in farms],
        (-1, steps),
    )
    if lacking := [at for at in criterion.random_farms if not farms[at].shape.profile]:
        wind = yield from build_farms(criterion.system, [farms[at] for at in lacking], seed=0)
        if can_be_listed(criterion.system, [farms[at] for at in lacking]):
            outputs_mw, probabilities = wind.listed()
            forecast_mw[lacking] = np.tensordot(probabilities, outputs_mw, 1)
        else:
            forecast_mw[lacking] = 0.0
            for first in range(0, _FORECAST_SAMPLES, wind.batch_samples):
                yield 0.0
                outputs_mw = wind.draw(first, min(wind.batch_samples, _FORECAST_SAMPLES - first))
                forecast_mw[lacking] += outputs_mw.sum(axis=0) / _FORECAST_SAMPLES
    return forecast_mw.T
