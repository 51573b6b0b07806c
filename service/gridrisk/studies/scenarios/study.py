"""Returns scenarios drawn from the renewable models."""

from contextlib import closing
from functools import partial

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Floats
from gridrisk.model.generators import Generator
from gridrisk.model.limits import MAX_SCENARIO_VALUES
from gridrisk.model.system import System
from gridrisk.montecarlo.pool import in_order, stretches
from gridrisk.renewables.farms import Farms, build_farms
from gridrisk.studies.common import memory
from gridrisk.studies.common.farms import check_turbines, chosen_farms, require_one_outlook
from gridrisk.studies.common.job import Context, Job, Places, Reporting, Sampling, completed, preparing
from gridrisk.studies.common.warm_up import farms_of_every_model

_MOST_AT_ONCE = 2000
_DEFAULT_SCENARIOS = 100
_SERIES_OVERHEAD = 20  # what a series' own message takes, in values


def prepare(places: Places, system: System) -> Job:
    components = places.components
    farms = chosen_farms(places.request, system)
    require_one_outlook(components, system)
    check_turbines(components, system, farms, in_time_order=True)
    count = places.settings.message.max_samples or _DEFAULT_SCENARIOS
    if (values := count * len(farms) * (system.horizon.steps + _SERIES_OVERHEAD)) > MAX_SCENARIO_VALUES:
        text = f"{count} scenarios would hold about {values} values; the limit is {MAX_SCENARIO_VALUES}."
        places.settings.error("max_samples", text)
    sampling = Sampling(default_samples=_DEFAULT_SCENARIOS, can_stop_early=False)
    run = partial(_run, system, [system.generators[index] for index in farms], count)
    return Job(run, sampling, memory=memory.for_values(values) + memory.FOR_FARMS)


def _run(
    system: System, generators: list[Generator], count: int, context: Context
) -> Reporting[v1.StudyResult]:
    farms = yield from preparing(build_farms(system, generators, context.seed))
    result = completed(samples=count, seed=context.seed, threads=context.workers.threads)
    result.scenarios.fitted_sites.extend(farms.sources.fitted_sites())
    result.scenarios.horizon.CopyFrom(system.horizon.summary(1))
    followed = {each.modelled_profile for each in generators}
    # Making the messages costs far more than drawing the numbers.
    batches = stretches(0, count, int(np.clip(farms.batch_samples // 8, 1, _MOST_AT_ONCE)))
    with closing(in_order(partial(_draw, farms), batches, context.workers)) as arrivals:
        for drawn in arrivals:
            yield v1.Progress(stage=v1.STAGE_RUNNING, samples=len(result.scenarios.scenarios))
            if drawn is None:
                continue
            outputs_mw, speeds = drawn
            context.count_samples(len(outputs_mw))
            for sample, outputs in enumerate(outputs_mw.tolist()):
                scenario = result.scenarios.scenarios.add()
                for generator, output_mw in zip(generators, outputs, strict=True):
                    scenario.farms.add(name=generator.name, power_mw=output_mw)
                for profile in filter(followed.__contains__, speeds):
                    scenario.sites.add(profile=profile, speeds=speeds[profile][sample].tolist())
    return result


def _draw(farms: Farms, first_sample: int, samples: int) -> tuple[Floats, dict[str, Floats]]:
    """The farms' output, and the speeds at each ARMA site."""
    speeds: dict[str, Floats] = {}
    for source in farms.sources.arma():
        drawn = source.draw_speeds(first_sample, samples)
        speeds |= {site.profile: drawn[:, at] for at, site in enumerate(source.sites)}
    return farms.draw(first_sample, samples), speeds


def warm_ups() -> list[v1.Study]:
    return [v1.Study(system=farms_of_every_model(1), scenarios=v1.ScenarioStudy())]
