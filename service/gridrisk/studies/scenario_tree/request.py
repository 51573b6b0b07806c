"""Checks a ScenarioTreeStudy."""

from dataclasses import dataclass

import numpy as np

from gridrisk import v1
from gridrisk.model.generators import Generator
from gridrisk.model.problems import FRACTION, OPEN_FRACTION, Place, Range, left_out
from gridrisk.model.system import System
from gridrisk.studies.common.caveats import LOAD_UNCERTAINTY, warn_if_no_outage_data
from gridrisk.studies.common.farms import check_turbines, named_farms, require_one_outlook
from gridrisk.studies.common.job import Places
from gridrisk.studies.scenario_tree.errors import read_errors
from gridrisk.studies.scenario_tree.stages import read_stages
from gridrisk.trees.errors import Errors
from gridrisk.trees.shape import Stage

DEFAULT_PATHS = 1000

_MOST_PATHS = 4000
_MOST_STEPS = 1000
_MOST_PATH_VALUES = 1_000_000
_MOST_FITTED_VALUES = 4000  # leaves x steps
_MOST_FARM_VALUES = 2_000_000_000  # paths x farms x steps


@dataclass(frozen=True)
class TreeInputs:
    system: System
    method: "v1.TreeMethod.ValueType"
    stages: tuple[Stage, ...]
    farms: tuple[Generator, ...]
    wind_errors: Errors | None
    load_errors: Errors | None
    correlation: float
    tolerance: float
    replacement_level: float
    spinning_wind_fraction: float
    paths: int


def read_inputs(places: Places, system: System) -> TreeInputs:
    place, components = places.request, places.components
    horizon = system.horizon
    if horizon.steps > _MOST_STEPS:
        text = f"the horizon has {horizon.steps} steps; the limit for a tree is {_MOST_STEPS}."
        raise place.refusal("", f"{text} Study a part of it.")
    require_one_outlook(components, system, farms_only=False)
    farms = _read_farms(place, system)
    modelled = [at for at in farms if system.generators[at].modelled_profile]
    units = [at for at, each in enumerate(system.generators) if each.is_dispatchable]
    check_turbines(components, system, modelled + units, in_time_order=True)
    if units:
        warn_if_no_outage_data(components, system)
    wind_errors = read_errors(place, "wind_errors", horizon, depends_on_forecast=True)
    load_errors = read_errors(place, "load_errors", horizon, depends_on_forecast=False)
    inputs = TreeInputs(
        system=system,
        method=v1.TreeMethod.ValueType(place.choice("method") or v1.TREE_METHOD_MOMENT_MATCHING),
        stages=read_stages(place, horizon.steps),
        farms=tuple(system.generators[at] for at in farms),
        wind_errors=wind_errors,
        load_errors=load_errors,
        correlation=place.number("error_correlation", Range(-1, 1)),
        tolerance=place.number("tolerance", Range(1e-6, 1), 0.01),
        replacement_level=place.number("replacement_level", OPEN_FRACTION, 0.9),
        spinning_wind_fraction=place.number("spinning_wind_fraction", FRACTION, 0.05),
        paths=places.settings.message.max_samples or DEFAULT_PATHS,
    )
    if not (wind_errors or load_errors or modelled):
        place.error("", "nothing is uncertain; give `wind_errors` or load_errors, or a renewable model.")
    elif wind_errors and not farms:
        text = "wind_errors are given, but no generator with a profile has the technology wind"
        place.error("farms", f"{text}; name the farms.")
    if system.load_uncertainty:
        caveat = None if load_errors else left_out(LOAD_UNCERTAINTY)
        components.warn("load_uncertainty", "load_uncertainty is left out; a tree takes load_errors.", caveat)
    _warn_of_unused(place, inputs, is_drawn=bool(modelled) and not wind_errors)
    _check_scale(place, "wind", wind_errors, sum(farm.nameplate_mw * farm.units for farm in inputs.farms))
    _check_scale(place, "load", load_errors, system.total_load()[0].max())
    _check_size(places, inputs, len(modelled))
    return inputs


def _read_farms(place: Place, system: System) -> list[int]:
    varying = {each.name: at for at, each in enumerate(system.generators) if not each.is_dispatchable}
    named = named_farms(place, varying, "with a profile")
    windy = [at for at in varying.values() if system.generators[at].technology.lower() == "wind"]
    return named or windy or [at for at in varying.values() if system.generators[at].modelled_profile]


def _warn_of_unused(place: Place, inputs: TreeInputs, *, is_drawn: bool) -> None:
    is_reduction = inputs.method == v1.TREE_METHOD_REDUCTION
    has_wind_statistics = inputs.wind_errors or (is_drawn and not is_reduction)
    if inputs.correlation and not (inputs.load_errors and has_wind_statistics):
        text = "error_correlation has no effect without statistics of both wind and load errors."
        place.warn("error_correlation", text)
    if is_reduction and place.has("tolerance"):
        place.warn("tolerance", "tolerance has no effect on a reduction.")
    for field in ("wind_errors", "load_errors") if is_reduction else ():
        given = getattr(place.message, field).statistics
        if given.skewness or given.kurtosis:
            place.warn(field, f"a reduction draws normal {field}, so it aims at no skewness or kurtosis.")
    if inputs.stages and inputs.stages[-1].nodes == 1:
        place.error("stages", "no stage branches, so the tree would be the forecast alone.")


def _check_scale(place: Place, name: str, errors: Errors | None, size_mw: float) -> None:
    """Errors of another system, or in another unit, are an easy mistake."""
    usual_mw = np.hypot(errors.adjusted.means_mw, errors.adjusted.deviations_mw).max() if errors else 0.0
    if usual_mw > size_mw / 2:
        text = f"the {name} errors are of about {usual_mw:.4g} MW, but there is at most {size_mw:.4g} MW"
        place.warn(f"{name}_errors", f"{text} of {name}. Are they for this system?")


def _check_size(places: Places, inputs: TreeInputs, farms: int) -> None:
    steps = inputs.system.horizon.steps
    place = places.request
    leaves = inputs.stages[-1].nodes if inputs.stages else 1
    if not leaves <= inputs.paths <= _MOST_PATHS:
        text = f"a tree of {leaves} scenarios takes {leaves} to {_MOST_PATHS} paths"
        places.settings.error("max_samples", f"max_samples is {inputs.paths}; {text}.")
    elif inputs.paths * steps > _MOST_PATH_VALUES:
        place.error("", f"paths x steps is {inputs.paths * steps}; the limit is {_MOST_PATH_VALUES}.")
    elif inputs.method == v1.TREE_METHOD_MOMENT_MATCHING and leaves * steps > _MOST_FITTED_VALUES:
        text = f"the limit for moment matching is {_MOST_FITTED_VALUES}"
        place.error("stages", f"scenarios x steps is {leaves * steps}; {text}.")
    elif (values := inputs.paths * farms * steps) > _MOST_FARM_VALUES:
        place.error("", f"paths x farms x steps is {values}; the limit is {_MOST_FARM_VALUES}.")
