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
from gridrisk.studies.farm_checks import check_turbines, chosen_farms, require_one_outlook
from gridrisk.studies.job import Context, Job, Places, Reporting, Sampling, completed, report

_MOST_AT_ONCE = 2000
_DEFAULT_SCENARIOS = 100
_SERIES_OVERHEAD = 20  # in values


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
    return Job(partial(_run, system, [system.generators[index] for index in farms], count), sampling)


def _run(
    system: System, generators: list[Generator], count: int, context: Context
) -> Reporting[v1.StudyResult]:
    farms = yield from report(build_farms(system, generators, context.seed), v1.STAGE_PREPARING)
    result = completed()
    result.run.samples, result.run.seed = count, context.seed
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
    result.run.threads = context.workers.threads
    return result


def _draw(farms: Farms, first_sample: int, samples: int) -> tuple[Floats, dict[str, Floats]]:
    """The farms' output, and the speeds at each ARMA site."""
    speeds = {
        site.profile: series
        for source in farms.sources.arma()
        for site, series in zip(
            source.sites, source.draw_speeds(first_sample, samples).swapaxes(0, 1), strict=True
        )
    }
    return farms.draw(first_sample, samples), speeds


def warm_ups() -> list[v1.Study]:
    site = v1.WindSite(
        profile="arma", speed_unit=v1.SPEED_UNIT_METRES_PER_SECOND, built_in=v1.BUILT_IN_SITE_REGINA
    )
    history = v1.ForecastHistory(profile="chain", forecast_fractions=[0, 0], actual_fractions=[0, 1])
    given = v1.Scenario(series=[v1.ScenarioSeries(profile="given", output_fractions=[1])])
    outage = v1.Outage(forced_outage_rate=0.1, mttr_hours=2)
    system = v1.System(
        buses=[v1.Bus(name="bus")],
        generators=[
            v1.Generator(name=name, bus="bus", capacity_mw=1, profile=name, outage=outage)
            for name in ("arma", "chain", "given")
        ],
        profiles=[v1.Profile(name="chain", values=[0])],
        renewable_models=[
            v1.RenewableModel(name="arma", arma=v1.ArmaWind(sites=[site])),
            v1.RenewableModel(name="chain", error_chain=v1.ForecastErrorChain(histories=[history])),
            v1.RenewableModel(name="given", scenarios=v1.ScenarioSet(scenarios=[given])),
        ],
    )
    return [v1.Study(system=system, scenarios=v1.ScenarioStudy())]
