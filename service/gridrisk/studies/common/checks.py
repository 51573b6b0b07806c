"""Checks that adequacy and composite studies share."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from gridrisk import v1
from gridrisk.model.generators import FLAT, Generator
from gridrisk.model.limits import MAX_LEVELS
from gridrisk.model.outages import OutageModel
from gridrisk.model.problems import OPEN_FRACTION, Place, Range, left_out, listed
from gridrisk.model.stores import store_places
from gridrisk.model.system import System
from gridrisk.montecarlo.outage_intervals import check_chronology
from gridrisk.montecarlo.periods import Seasons
from gridrisk.studies.common.caveats import (
    RENEWABLE_UNCERTAINTY,
    network_caveat,
    store_caveat,
    warn_of_end_levels,
)

_DEFAULT_LEVELS = (0.5, 0.9, 0.95, 0.99)
_MOST_ALIKE = 3  # warnings of one kind, as more would bury the others

Failing = tuple[Place, OutageModel, int]  # a component, how it fails, and its number of units


def failing_components(
    components: Place, system: System, *, with_branches: bool = False
) -> Iterator[Failing]:
    for index, generator in enumerate(system.generators):
        if generator.outage and generator.unit_mw and generator.units:
            yield components.item("generators", index, "generator"), generator.outage, generator.units
    for place, store in zip(store_places(components), system.storage, strict=False):
        if store.outage:
            yield place, store.outage, 1
    for index, branch in enumerate(system.branches if with_branches else ()):
        if branch.outage:
            yield components.item("branches", index, "branch"), branch.outage, 1
    causes = {each.name: each for each in system.common_causes if with_branches or each.generators}
    for place in components.each("common_causes", "common cause") if causes else ():
        if cause := causes.get(place.message.name):
            yield place, cause.outage, 1


def warn_if_no_frequency(components: Place, failing: Iterable[Failing]) -> None:
    outages = [(place.message.name, outage) for place, outage, _ in failing]
    if names := [name for name, outage in outages if not outage.has_durations]:
        components.warn(
            "", f"lolf and lold_hours are not given, as these have no repair time: {listed(names)}."
        )
    elif names := [name for name, outage in outages if outage.rate_profile]:
        text = "lolf and lold_hours need the sequential method, as these have a rate_profile"
        components.warn("", f"{text}: {listed(names)}.")


def _with(text: str, remedy: str) -> str:
    return f"{text}; {remedy}." if remedy else f"{text}."


def warn_if_branches(components: Place, system: System, remedy: str = "", most_load_mw: float = 0.0) -> None:
    if system.branches:
        names = listed([branch.name for branch in system.branches], most=3)
        text = f"this study treats all buses as one, so it leaves out branches {names}"
        components.warn("branches", _with(text, remedy), network_caveat(system, most_load_mw))


def warn_of_each(
    places: Sequence[Place], text: str, remedy: str = "", caveat: v1.Caveat | None = None
) -> None:
    """Past the first few, one warning stands for all the rest."""
    rest = [each.message.name for each in places[_MOST_ALIKE:]]
    for count, place in enumerate(places[:_MOST_ALIKE], 1):
        more = f" The same goes for {listed(rest)}." if rest and count == _MOST_ALIKE else ""
        place.warn("", _with(text, remedy) + more, caveat)


def without_chronology(components: Place, system: System, remedy: str = "") -> System:
    """The system without what only the sequential method can follow, with a warning for each loss."""
    text = "left out, as storage needs the sequential method; risk is overstated"
    places = list(store_places(components)) if system.storage else []
    warn_of_each(places, text, remedy, store_caveat(system, *system.storage))
    generators = list(system.generators)
    for index, generator in enumerate(system.generators):
        if generator.modelled_profile:
            generators[index] = replace(generator, modelled_profile="")
            place = components.item("generators", index, "generator")
            text = "its renewable model needs the sequential method"
            if generator.shape.profile:
                caveat = left_out(RENEWABLE_UNCERTAINTY) if generator.unit_mw * generator.units else None
                place.warn("profile", _with(f"{text}; it runs at its forecast", remedy), caveat)
            else:
                place.error("profile", f"{text}; or give it a fixed profile of the same name.")
    return replace(system, generators=tuple(generators), storage=())


def without_common_causes(components: Place, system: System, remedy: str = "") -> System:
    if names := [each.name for each in system.common_causes if each.generators]:
        text = f"these common causes are left out, so risk is understated: {listed(names)}"
        components.warn("common_causes", _with(text, remedy), left_out("common-cause outages"))
    return replace(system, common_causes=())


def varies_in_time(generator: Generator) -> bool:
    """In capacity, leaving aside its forced outages."""
    return generator.shape != FLAT or any(group.maintenance for group in generator.groups)


def warn_if_interfaces(components: Place, system: System) -> None:
    if names := [each.name for each in system.interfaces]:
        text = f"this study leaves out the limits of these interfaces: {listed(names)}."
        components.warn("interfaces", text, left_out("interface limits"))


def read_seasons(request: Place) -> Seasons:
    request.unique_names("seasons", "season")
    seasons: dict[str, tuple[int, ...]] = {}
    taken: set[int] = set()
    for place in request.each("seasons", "season"):
        months = {int(each) for each in place.numbers("months", Range(1, 12))} - {0}
        if not place.message.months:
            place.error("months", "it has no months.")
        if months & taken:
            place.error("months", f"month {min(months & taken)} is in another season too.")
        seasons[place.message.name] = tuple(month - 1 for month in months)
        taken |= months
    return seasons


def check_sequential(components: Place, system: System, *, with_branches: bool = False) -> None:
    failing = failing_components(components, system, with_branches=with_branches)
    check_chronology(components, failing, system.horizon, needs_durations=True)
    warn_of_end_levels(components, system)
    for generator, each in zip(components.each("generators", "generator"), system.generators, strict=True):
        if each.modelled_profile and each.technology in system.output_uncertainties and not with_branches:
            text = "it follows a renewable model, so its technology cannot have an uncertainty too."
            generator.error("technology", text)


def read_quantile_levels(place: Place) -> tuple[float, ...]:
    levels = tuple(place.numbers("quantile_levels", OPEN_FRACTION).tolist()) or _DEFAULT_LEVELS
    if len(levels) > MAX_LEVELS:
        place.error("quantile_levels", f"there are {len(levels)} levels; the limit is {MAX_LEVELS}.")
    return levels
