"""The adequate installed reserve margin (Oh et al., section 4.3.2)."""

from collections.abc import Sequence

import numpy as np

from gridrisk import v1
from gridrisk.model.generators import Generator
from gridrisk.model.problems import NOT_NEGATIVE
from gridrisk.model.system import System
from gridrisk.searches.peak import adequate_peak_mw
from gridrisk.searches.watch import Watch
from gridrisk.studies.common.job import Job, Places
from gridrisk.studies.common.planning import as_seen, check_has_load, read_scope, search_job
from gridrisk.studies.common.standard import read_standard
from gridrisk.work import Working


def prepare(places: Places, system: System) -> Job:
    request = places.request
    scope = read_scope(places, system)
    standard = read_standard(places, system, is_exact=scope.is_exact)
    response_mw = request.number("demand_response_mw", NOT_NEGATIVE)
    export_mw = request.number("hvdc_export_mw", NOT_NEGATIVE)
    given_mw = request.optional("non_dispatchable_mw", NOT_NEGATIVE)
    check_has_load(places.components, "buses", system, scope)
    system = as_seen(system, scope, standard)

    def answer(watch: Watch) -> Working[v1.ReserveMarginResult]:
        load_mw = scope.load_mw(system)
        is_counted = scope.growth(system).is_growing
        generators = [each for each in system.generators if is_counted[each.bus]]
        peak_mw = float(load_mw.max())
        peak_step = int((system.weather.probabilities @ load_mw).argmax())
        non_dispatchable_mw = _output_mw(system, generators, peak_step) if given_mw is None else given_mw
        installed_mw = sum(each.units * each.nameplate_mw for each in generators if each.is_dispatchable)
        storage_mw = sum(each.power_mw for each in system.working_stores if is_counted[each.bus])
        counted_mw = installed_mw + non_dispatchable_mw + storage_mw + (response_mw - export_mw)
        if counted_mw <= 0 < export_mw:
            text = "hvdc_export_mw is more than all the capacity that is counted."
            raise request.refusal("hvdc_export_mw", text)
        adequate_mw = yield from adequate_peak_mw(system, scope, standard, watch, "adequate_peak_load_mw")
        if scope.load_bus is not None and adequate_mw.value <= 1e-9:
            text = "load_bus would have to shed more than the whole peak; name no bus."
            raise standard.place.refusal("", text)
        return v1.ReserveMarginResult(
            adequate_peak_load_mw=adequate_mw.describe(),
            adequate_reserve_margin=adequate_mw.mapped(lambda mw: counted_mw / mw - 1).describe(),
            present_reserve_margin=counted_mw / peak_mw - 1,
            peak_load_mw=peak_mw,
            counted_capacity_mw=counted_mw,
            non_dispatchable_mw=non_dispatchable_mw,
            storage_mw=storage_mw,
            standard=standard.describe(),
        )

    return search_job("reserve_margin", system, scope, answer)


def _output_mw(system: System, generators: Sequence[Generator], step: int) -> float:
    """What the generators that are not dispatchable give in a step, over the weather years, if not out."""
    steps = system.horizon.steps
    by_year = np.zeros(len(system.weather.names))
    for each in generators:
        if not each.is_dispatchable:
            by_year += each.unit_mw * each.units_in_service(steps)[step] * each.shape.factors(steps)[:, step]
    return float(by_year @ system.weather.probabilities)
