"""Checks shared by the studies of farms that follow renewable models."""

from collections.abc import Mapping, Sequence

from gridrisk.model.problems import Place, left_out, listed, shown
from gridrisk.model.system import System
from gridrisk.montecarlo.outage_intervals import check_chronology
from gridrisk.studies.common.caveats import RENEWABLE_UNCERTAINTY


def chosen_farms(request: Place, system: System) -> list[int]:
    """The generators that a request's `farms` names, or else all that follow a model."""
    modelled = {each.name: index for index, each in enumerate(system.generators) if each.modelled_profile}
    if not modelled:
        request.error("farms", "no generator follows a renewable model; add one to `renewable_models`.")
        return []
    return (
        named_farms(request, modelled, "that follow a model")
        if request.message.farms
        else [*modelled.values()]
    )


def named_farms(request: Place, known: Mapping[str, int], which: str) -> list[int]:
    """Those of some generators that a request's `farms` names."""
    for position, name in enumerate(request.message.farms):
        if name not in known:
            text = f'farm "{shown(name)}" is not one of the generators {which}: {listed(known) or "none"}.'
            request.error(f"farms[{position}]", text)
    return [known[name] for name in dict.fromkeys(request.message.farms) if name in known]


def require_one_outlook(components: Place, system: System, *, farms_only: bool = True) -> None:
    """For a study of the coming hours that draws no common causes. Most look at the farms alone."""
    require_one_forecast(components, system)
    warn_of_common_causes(components, system, farms_only=farms_only)


def warn_of_common_causes(components: Place, system: System, *, farms_only: bool) -> None:
    if names := [each.name for each in system.common_causes]:
        farms = {each.name for each in system.generators if each.modelled_profile}
        matters = not farms_only or any(farms.intersection(each.generators) for each in system.common_causes)
        text = f"this study leaves out these common causes: {listed(names)}."
        components.warn("common_causes", text, left_out("common-cause outages") if matters else None)


def require_one_forecast(components: Place, system: System) -> None:
    """A study of the coming hours has one forecast, whose errors come from the renewable models."""
    if len(system.weather.names) > 1:
        text = "this study takes one weather year; keep one `weather_year`, or give a renewable model."
        components.error("weather_years", text)
    if system.output_uncertainties:
        # Where a farm follows a model, that stands for its uncertainty.
        matters = any(
            each.technology in system.output_uncertainties and not each.modelled_profile
            for each in system.generators
        )
        text = "output_uncertainties are left out; use a renewable model."
        components.warn("output_uncertainties", text, left_out(RENEWABLE_UNCERTAINTY) if matters else None)


def check_turbines(components: Place, system: System, farms: Sequence[int], *, in_time_order: bool) -> None:
    failing = [
        (components.item("generators", index, "generator"), outage, generator.units)
        for index in farms
        if (outage := (generator := system.generators[index]).outage)
    ]
    check_chronology(components, failing, system.horizon, needs_durations=in_time_order)
