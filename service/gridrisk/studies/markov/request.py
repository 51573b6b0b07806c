"""Checks a MarkovStudy, and sorts the system's generators into their roles."""

from collections.abc import Collection
from dataclasses import replace
from itertools import compress

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Flags, Ints
from gridrisk.markov.inputs import LOAD, PV, SERIES, WIND, Bands, MarkovInputs, MeritOrder, StorageRule
from gridrisk.model.problems import ANY, FRACTION, NOT_NEGATIVE, Place, Range, left_out, listed, shown
from gridrisk.model.stores import store_places
from gridrisk.model.system import System, check_load_series
from gridrisk.montecarlo.unit_states import check_units_out
from gridrisk.network import ac
from gridrisk.network.dc import check_network
from gridrisk.network.topology import find_topology
from gridrisk.studies.common.caveats import (
    RENEWABLE_UNCERTAINTY,
    has_branch_limits,
    network_caveat,
    store_caveat,
    warn_of_idealisations,
)
from gridrisk.studies.common.checks import (
    failing_components,
    varies_in_time,
    warn_if_interfaces,
    without_common_causes,
)
from gridrisk.studies.common.job import Places

_USUAL_STATES = (15, 8, 13)  # for each of SERIES
_USUAL_TECHNOLOGIES = {PV: ("pv", "rtpv", "solar", "csp"), WIND: ("wind",)}
_STATES = Range(1, 200)
_USUAL_TAIL_STATES = 24
_LEAST_STEPS_FOR_A_TAIL = 1000
_MOST_BANDS = 20
_MOST_SCENARIOS_LISTED = 200_000
_MOST_VALUES = 100_000_000  # steps x distinct series
_MOST_DRAWS = 50_000_000  # in one walk
_USUAL_PV_THRESHOLD = 0.025  # the paper's 500 MW of 20 GW


def read_inputs(places: Places, system: System) -> MarkovInputs:
    place, components = places.request, places.components
    request = place.message
    check_load_series(components, system)
    warn_of_idealisations(components, system)
    system = _without_what_is_left_out(components, system)
    power_flow = v1.PowerFlowModel.ValueType(place.choice("power_flow") or v1.POWER_FLOW_MODEL_AC)
    series_of = _read_series_of(place, system)
    is_dc = power_flow == v1.POWER_FLOW_MODEL_DC
    inputs = MarkovInputs(
        system=system,
        components=components,
        chain=v1.MarkovChain.ValueType(place.choice("chain") or v1.MARKOV_CHAIN_INDEPENDENT),
        power_flow=power_flow,
        most_states=tuple(
            int(place.number(f"{name}_states", _STATES, usual))
            for name, usual in zip(SERIES, _USUAL_STATES, strict=True)
        ),
        tail_states=_read_tail_states(place, system),
        fuzziness=place.number("fuzziness", Range(1.1, 5), 2),
        series_of=series_of,
        is_reserve=_dispatchable_named(place, "reserve_resources", system)
        if request.reserve_resources
        else np.array([each.is_dispatchable for each in system.generators], np.bool_),
        commitment=_read_commitment(place, system),
        storage_rule=_read_storage_rule(place.child("storage_rule"), system, series_of),
        branch_limits=request.branch_limits if place.has("branch_limits") else is_dc,
        voltage_limits=request.voltage_limits,
        reactive_limits=request.reactive_limits,
        importance_sampling=request.importance_sampling or not place.has("importance_sampling"),
        include_states=request.include_states,
        include_peak_flow=request.include_peak_flow,
    )
    _check_chain(place, inputs)
    _check_flow(place, inputs)
    _check_size(inputs)
    return inputs


def _read_tail_states(place: Place, system: System) -> int:
    is_long = system.horizon.steps * len(system.weather.names) >= _LEAST_STEPS_FOR_A_TAIL
    count = int(place.number("tail_states", Range(0, 200), _USUAL_TAIL_STATES * is_long))
    if place.message.chain == v1.MARKOV_CHAIN_JOINT:
        return count
    if place.message.tail_states and place.message.chain != v1.MARKOV_CHAIN_CHRONOLOGICAL:
        place.warn("tail_states", "tail_states has no effect without `MARKOV_CHAIN_JOINT`.")
    return 0


def _without_what_is_left_out(components: Place, system: System) -> System:
    stores = len(components.message.storage)
    for place, store in list(zip(store_places(components), system.storage, strict=True))[stores:]:
        text = "left out, as a Markov study runs only stores that charge from the grid."
        caveat = left_out("demand response" if store.calls else "reservoirs")
        place.warn("", text, caveat if store_caveat(system, store) else None)
    if system.output_uncertainties:
        text = "output_uncertainties are left out; the series' states stand for them."
        components.warn("output_uncertainties", text, left_out(RENEWABLE_UNCERTAINTY))
    for place, generator in zip(components.each("generators", "generator"), system.generators, strict=True):
        if generator.modelled_profile and generator.shape.profile:
            text = "its renewable model is left out; its states are those of its forecast."
            place.warn("profile", text, left_out(RENEWABLE_UNCERTAINTY))
        elif generator.modelled_profile:
            text = "its states need a fixed profile of this name, beside its renewable model."
            place.error("profile", text)
    for place, store in zip(store_places(components), system.storage[:stores], strict=False):
        if store.profiles or store.standing_loss_per_hour:
            text = "its profiles and standing loss are left out, as a Markov study has no calendar."
            caveat = left_out("the stores' profiles and standing losses")
            place.warn("", text, caveat if store_caveat(system, store) else None)
        if store.final_mwh:
            text = "final_fraction is left out, as a Markov study has no last step."
            place.warn("final_fraction", text, left_out("the stores' end levels"))
    return replace(without_common_causes(components, system), storage=system.storage[:stores])


def _read_series_of(place: Place, system: System) -> Ints:
    series_of = np.full(len(system.generators), LOAD)
    known = {each.technology for each in system.generators}
    for series, usual in _USUAL_TECHNOLOGIES.items():
        field = f"{SERIES[series]}_technologies"
        given = getattr(place.message, field)
        _refuse_unknown(place, field, known, "a technology of the system")
        chosen = set(given) or {each for each in known if each.lower() in usual}
        firm = []
        for index, generator in enumerate(system.generators):
            if generator.technology in chosen and generator.is_dispatchable:
                firm.append(generator.name)
            elif generator.technology in chosen:
                series_of[index] = series
        if firm:
            place.warn(field, f"these have no profile, so they count as dispatchable: {listed(firm)}.")
    if both := set(place.message.pv_technologies) & set(place.message.wind_technologies):
        place.error("wind_technologies", f"these cannot be both PV and wind: {listed(sorted(both))}.")
    return series_of


def _refuse_unknown(place: Place, field: str, known: Collection[str], kind: str) -> None:
    for position, name in enumerate(getattr(place.message, field)):
        if not name or name not in known:
            place.error(f"{field}[{position}]", f'{field} names "{shown(name)}", which is not {kind}.')


def _dispatchable_named(place: Place, field: str, system: System) -> Flags:
    labels = [{each.name, each.technology} if each.is_dispatchable else set() for each in system.generators]
    _refuse_unknown(place, field, set().union(*labels), "a dispatchable generator or technology")
    names = set(getattr(place.message, field))
    return np.array([not names.isdisjoint(each) for each in labels], np.bool_)


def _read_commitment(place: Place, system: System) -> Bands | MeritOrder | None:
    if place.has("merit_order"):
        merit = place.child("merit_order")
        if len({each.cost for each in system.generators if each.is_dispatchable}) == 1:
            merit.warn("", "the units' costs are all alike, so they are committed in the system's order.")
        bands = int(merit.number("bands", Range(1, _MOST_BANDS), 5))
        return MeritOrder(bands, merit.number("reserve_mw", NOT_NEGATIVE))
    if not place.has("bands"):
        return None
    given = place.child("bands")
    if not 1 <= (count := len(given.message.bands)) <= _MOST_BANDS:
        given.error("bands", f"there are {count} bands; there must be 1 to {_MOST_BANDS}.")
        return None
    edges = np.array([band.number("from_net_load_mw", ANY) for band in given.each("bands")])
    if (np.diff(edges) <= 0).any():
        given.error("bands", "from_net_load_mw must rise from each band to the next.")
    is_committed = [_dispatchable_named(band, "resources", system) for band in given.each("bands")]
    return Bands(edges, np.array(is_committed))


def _read_storage_rule(place: Place, system: System, series_of: Ints) -> StorageRule:
    pv_mw = sum(each.nameplate_mw * each.units for each in compress(system.generators, series_of == PV))
    if system.storage and not pv_mw:
        caveat = left_out("the charging of stores") if system.working_stores else None
        place.warn("", "the system has no PV, so its stores never charge.", caveat)
    elif place.message.ListFields() and not system.storage:
        place.warn("", "storage_rule has no effect, as the system has no stores.")
    lowest = place.number("min_charge_fraction", FRACTION)
    threshold_mw = place.number("charge_above_pv_mw", NOT_NEGATIVE, _USUAL_PV_THRESHOLD * pv_mw)
    return StorageRule(threshold_mw, lowest, place.number("max_charge_fraction", Range(lowest, 1), 1))


def _check_chain(place: Place, inputs: MarkovInputs) -> None:
    generators = inputs.system.generators
    if inputs.chain == v1.MARKOV_CHAIN_CHRONOLOGICAL:
        for field, _ in place.message.ListFields():
            if field.name.endswith("_states") or field.name == "fuzziness":
                place.warn(field.name, f"{field.name} has no effect, as a chronological study has no states.")
        return
    if inputs.include_states and (count := int(np.prod(inputs.most_states))) > _MOST_SCENARIOS_LISTED:
        text = f"there may be {count} scenarios to list; the limit is {_MOST_SCENARIOS_LISTED}."
        place.error("include_states", text)
    varying = [each for each in compress(generators, inputs.series_of == LOAD) if varies_in_time(each)]
    if names := [each.name for each in varying if not each.is_dispatchable]:
        text = "these are neither PV nor wind, so their output is taken off the load"
        inputs.components.warn("generators", f"{text}: {listed(names)}.")
    if names := [each.name for each in varying if each.is_dispatchable]:
        text = "these vary in capacity, and are given their mean in each state of load"
        inputs.components.warn("generators", f"{text}: {listed(names)}.")
    if names := [each.name for each in generators if each.outage and each.outage.rate_profile]:
        text = "these have a rate_profile, which loses its link with the load"
        inputs.components.warn("generators", f"{text}: {listed(names)}.")


def _check_flow(place: Place, inputs: MarkovInputs) -> None:
    system, components = inputs.system, inputs.components
    is_ac = inputs.power_flow == v1.POWER_FLOW_MODEL_AC
    if inputs.voltage_limits and not is_ac:
        place.error("voltage_limits", "voltage_limits needs an AC power flow.")
    elif inputs.voltage_limits and all(bus.voltage_limits_pu == (0, np.inf) for bus in system.buses):
        text = "voltage_limits is set, but no bus has a min_voltage_pu or max_voltage_pu."
        place.error("voltage_limits", text)
    if inputs.reactive_limits and not is_ac:
        place.error("reactive_limits", "reactive_limits needs an AC power flow.")
    elif inputs.reactive_limits and np.isinf([each.reactive_limits_mvar for each in system.generators]).all():
        place.error("reactive_limits", "reactive_limits is set, but no generator has a min_mvar or max_mvar.")
    if inputs.power_flow == v1.POWER_FLOW_MODEL_BALANCE:
        for field in ("branch_limits", "include_peak_flow"):
            if getattr(place.message, field):
                place.error(field, f"{field} needs an AC or DC power flow.")
        if system.branches:
            names = listed([each.name for each in system.branches], most=3)
            text = f"power balance treats all buses as one, so it leaves out branches {names}."
            components.warn("branches", text, network_caveat(system))
        return
    if is_ac and not ac.is_installed():
        text = "an AC flow needs gridrisk's ac extra on the server; choose a DC flow, or run there"
        place.error("power_flow", f"{text}: pip install lightsim2grid")
    check_network(components, system)
    warn_if_interfaces(components, system)
    if profiled := [each.name for each in system.branches if any(each.limit_profiles)]:
        text = f"this study leaves out the rating profiles of these branches: {listed(profiled)}."
        components.warn("branches", text, left_out("rating profiles"))
    if not inputs.branch_limits and has_branch_limits(system):
        text = "branch_limits is off, so an overload does not count as a failure."
        place.warn("branch_limits", text, left_out("branch ratings"))
    lines = [each for each in system.branches if each.reactance_pu is not None]
    if links := [each.name for each in system.branches if each.reactance_pu is None]:
        text = f"these controllable links carry no power here: {listed(links)}."
        components.warn("branches", text, left_out("controllable links"))
    if failing := [each.name for each in lines if each.outage]:
        text = f"a Markov study draws no branch outages, so these never fail: {listed(failing, 3)}."
        components.warn("branches", text, left_out("branch outages"))
    if components.findings.errors:
        return
    ends = np.array([(each.from_bus, each.to_bus) for each in lines], np.int64).reshape(-1, 2).T
    if (firsts := find_topology(len(system.buses), *ends).first_buses).size > 1:
        first = shown(system.buses[0].name)
        text = f"no lines join it to bus {first}; a power flow needs one island, so use power balance."
        components.item("buses", int(firsts[1]), "bus").error("", text)
    if is_ac:
        _warn_of_ac_data(components, system)


def _warn_of_ac_data(components: Place, system: System) -> None:
    stations = sorted({each.bus for each in system.generators if each.is_dispatchable})
    if unset := [system.buses[at].name for at in stations if system.buses[at].voltage_setpoint_pu is None]:
        text = "these buses have units but no voltage_setpoint_pu, so they hold 1 pu"
        components.warn("buses", f"{text}: {listed(unset)}.")
    if system.branches and not any(each.resistance_pu for each in system.branches):
        components.warn("branches", "no branch has a resistance_pu, so the AC flow has no losses.")
    if gaining := [each.name for each in system.branches if each.resistance_pu < 0]:
        text = "a state that is short without losses fails without a power flow"
        components.warn("branches", f"{text}, though these have negative resistance: {listed(gaining)}.")


def _check_size(inputs: MarkovInputs) -> None:
    system = inputs.system
    out = check_units_out(inputs.components, failing_components(inputs.components, system))
    shapes = {(each.shape, group.maintenance) for each in system.generators for group in each.groups}
    series = len(shapes) + len({bus.profile for bus in system.buses})
    steps = system.horizon.steps
    for what, size, limit in (
        ("steps x (units out + stores)", steps * (out + len(system.storage)), _MOST_DRAWS),
        ("steps x weather years x distinct series", steps * len(system.weather.names) * series, _MOST_VALUES),
    ):
        if size > limit:
            inputs.components.error("", f"{what} is {size:.0f}; the limit is {limit}.")
