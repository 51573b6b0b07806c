"""Returns scenarios drawn from the renewable models."""

from functools import partial

from gridrisk import v1
from gridrisk.model.generators import Generator
from gridrisk.model.problems import Place
from gridrisk.model.system import System
from gridrisk.renewables.farms import build_farms
from gridrisk.studies.farm_checks import check_turbines, chosen_farms, require_one_outlook
from gridrisk.studies.job import Context, Job, Reporting, Sampling, completed, report

_DEFAULT_SCENARIOS = 100
_MOST_VALUES = 20_000_000
_SERIES_OVERHEAD = 20  # in values


def prepare(study: Place, system: System) -> Job:
    components = study.child("system")
    farms = chosen_farms(study.child("scenarios"), system)
    require_one_outlook(components, system)
    check_turbines(components, system, farms, in_time_order=True)
    count = study.message.settings.max_samples or _DEFAULT_SCENARIOS
    if (values := count * len(farms) * (system.horizon.steps + _SERIES_OVERHEAD)) > _MOST_VALUES:
        text = f"{count} scenarios would hold about {values} values; the limit is {_MOST_VALUES}."
        study.child("settings").error("max_samples", text)
    sampling = Sampling(default_samples=_DEFAULT_SCENARIOS, can_stop_early=False)
    return Job(partial(_run, system, [system.generators[index] for index in farms], count), sampling)


def _run(
    system: System, generators: list[Generator], count: int, context: Context
) -> Reporting[v1.StudyResult]:
    farms = yield from report(build_farms(system, generators, context.seed), v1.STAGE_PREPARING)
    result = completed()
    result.run.samples, result.run.seed = count, context.seed
    result.scenarios.fitted_sites.extend(farms.sources.fitted_sites())
    followed = {each.modelled_profile for each in generators}
    # Making the messages costs far more than drawing the numbers.
    batch = max(1, farms.batch_samples // 8)
    for first in range(0, count, batch):
        yield v1.Progress(stage=v1.STAGE_RUNNING, samples=first)
        size = min(batch, count - first)
        scenarios = [result.scenarios.scenarios.add() for _ in range(size)]
        for scenario, outputs in zip(scenarios, farms.draw(first, size).tolist(), strict=True):
            for generator, output_mw in zip(generators, outputs, strict=True):
                scenario.farms.add(name=generator.name, power_mw=output_mw)
        for source in farms.sources.arma():
            for scenario, speeds in zip(scenarios, source.draw_speeds(first, size), strict=True):
                for site, series in zip(source.sites, speeds, strict=True):
                    if site.profile in followed:
                        scenario.sites.add(profile=site.profile, speeds=series.tolist())
    return result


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
