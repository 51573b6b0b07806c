"""How many candidate units each year of a load growth path needs (Ahadi et al., figure 5)."""

import math
from dataclasses import dataclass, replace

import numpy as np

from gridrisk import v1
from gridrisk.model.generators import Generator, UnitGroup
from gridrisk.model.problems import POSITIVE
from gridrisk.model.system import System
from gridrisk.montecarlo import estimates
from gridrisk.searches.load_carrying import ExactSupply
from gridrisk.searches.risk import Risk, Scope
from gridrisk.searches.sampled_load_carrying import RootSearch, trials_at
from gridrisk.searches.standard import UNHEALTHY, Standard
from gridrisk.searches.watch import Means, Watch
from gridrisk.studies.common.bounds import Bounds
from gridrisk.studies.common.job import Job, Places
from gridrisk.studies.common.planning import as_seen, check_has_load, read_scope, search_job
from gridrisk.studies.common.standard import read_standard
from gridrisk.work import Working

_MOST_YEARS = 200
_MOST_UNITS = 100_000
_MOST_NAMEPLATE = 100  # times the peak
# A trial ends early once it is clear on which side of the limit its index is.
_CLEAR = 4.0  # standard errors from the limit
_CLEAR_HITS = 20  # years with loss, so that the error can be trusted
_CLOSE_TRIALS = 4  # about so many for each peak need all their years


def prepare(places: Places, system: System) -> Job:
    request, components = places.request, places.components
    scope = read_scope(places, system)
    standard = read_standard(places, system, is_exact=scope.is_exact)
    peaks_mw = request.numbers("peak_loads_mw", POSITIVE).tolist()
    if not 1 <= len(peaks_mw) <= _MOST_YEARS:
        request.error("peak_loads_mw", f"there are {len(peaks_mw)} peaks; give from 1 to {_MOST_YEARS}.")
    check_has_load(components, "buses", system, scope)
    if system.peak_load_mw and not scope.area and scope.load_bus is None:
        components.warn("peak_load_mw", "peak_load_mw has no effect, as each year has a peak of its own.")
    system = as_seen(system, scope, standard, max(peaks_mw, default=0.0))
    generators = {each.name: (at, each) for at, each in enumerate(system.generators)}
    if (name := request.reference("candidate", generators, "generator")) and not request.findings.errors:
        at, candidate = generators[name]
        if not candidate.unit_mw:
            request.error("candidate", f"generator {name!r} has no capacity.")
        lacks_durations = candidate.outage and not candidate.outage.has_durations
        if lacks_durations and not (scope.is_exact or candidate.units):
            place = components.item("generators", at, "generator")
            place.error("outage.mttr_hours", "new units need mttr_hours.")

    def answer(watch: Watch) -> Working[v1.ExpansionResult]:
        result = v1.ExpansionResult(standard=standard.describe(), candidate=name)
        for done, peak_mw in enumerate(peaks_mw):
            if done and watch.is_late():
                result.years.add(peak_load_mw=peak_mw, unreachable_reason="time ran out before this year.")
                continue
            watch.part = f"{peak_mw:g} MW"
            time_share = 1 / (_CLOSE_TRIALS * (len(peaks_mw) - done))
            year = _Year(system, scope, generators[name][1], standard, peak_mw, watch, time_share)
            result.years.append((yield from year.plan()))
        return result

    return search_job("expansion", system, scope, answer)


@dataclass(frozen=True)
class _Year:
    system: System
    scope: Scope
    candidate: Generator
    standard: Standard
    peak_mw: float
    watch: Watch
    time_share: float

    def index_with(self, units: int) -> Working[v1.Estimate]:
        standard, scope, watch = self.standard, self.scope, self.watch
        groups = (UnitGroup(range(units), ()),)
        new = replace(self.candidate, name=f"new/{self.candidate.name}", groups=groups)
        system = replace(self.system, generators=self.system.generators + (new,) * bool(units))
        added_mw = self.peak_mw - float(scope.load_mw(system).max())
        if scope.is_exact:
            supply = yield from ExactSupply.of(system)
            return estimates.exact((yield from supply.index_at(standard, added_mw, is_proportional=True)))

        def variation(means: Means) -> float:
            own = means.variation_of(0)
            return own if watch.trusts(means.hits[0], own) else math.inf

        def is_decided(means: Means) -> bool:
            if means.hits[0] < _CLEAR_HITS:
                return False
            return abs(math.log(means.values[0] / standard.limit)) > _CLEAR * means.variation_of(0)

        risk = yield from Risk.of(system, scope, standard, watch.context.seed)
        rule = watch.rule(self.time_share)
        search = RootSearch(risk, is_proportional=scope.load_bus is None)
        trials = trials_at([search], [np.array([added_mw])], rule.max_samples)
        means = yield from watch.sample(trials, rule, variation, is_decided=is_decided)
        watch.samples = max(watch.samples, means.samples)
        return means.estimate_of(0, self._most_index(added_mw))

    def _most_index(self, added_mw: float) -> float:
        bounds = Bounds(self.system)
        scope = self.scope
        if self.standard.index != "eue_mwh":
            return {UNHEALTHY: 1.0, "lole_days": bounds.days}.get(self.standard.index, bounds.hours)
        demand_mwh = bounds.area_mwh[scope.area] if scope.area else bounds.demand_mwh
        if scope.load_bus is not None:
            return demand_mwh + max(0.0, added_mw) * self.system.horizon.hours
        return demand_mwh * self.peak_mw / (self.peak_mw - added_mw)

    def plan(self) -> Working[v1.ExpansionYear]:
        standard, watch = self.standard, self.watch
        most = min(_MOST_UNITS, math.ceil(_MOST_NAMEPLATE * self.peak_mw / self.candidate.nameplate_mw))
        too_few = -1
        enough = None
        units = 0
        found = dict[int, v1.Estimate]()
        while True:
            found[units] = yield from self.index_with(units)
            too_few, enough = (too_few, units) if standard.is_met_by(found[units].value) else (units, enough)
            best = too_few + 1 if enough is None else enough
            so_far = v1.Estimate(value=best, ci95_low=too_few + 1, ci95_high=enough)
            watch.tell("new_units", so_far, watch.samples)
            if too_few + 1 == enough or too_few == most or watch.is_late():
                break
            units = min(most, max(1, 2 * units)) if enough is None else (too_few + enough) // 2

        # The counts whose whole interval is on one side of the limit.
        missing = [at for at in found if at <= too_few and not standard.is_met_by(found[at].ci95_low)]
        meeting = [at for at in found if at > too_few and standard.is_met_by(found[at].ci95_high)]
        year = v1.ExpansionYear(
            peak_load_mw=self.peak_mw,
            new_units=enough,
            new_units_low=1 + max(missing, default=-1),
            new_units_high=min(meeting, default=None),
            index_without=standard.as_asked(found[0].value),
            index_with=None if enough is None else standard.as_asked(found[enough].value),
            sampled_index_without=self._as_asked(found[0]),
            sampled_index_with=None if enough is None else self._as_asked(found[enough]),
        )
        if enough is None:
            cause = "the risk is at times when the candidate gives little or nothing"
            if too_few < most:
                cause = "time ran out"
            elif most == _MOST_UNITS:
                cause = "that is the most that is tried, so take a larger candidate"
            elif self.scope.on_network:
                cause += ", or at buses that it cannot reach"
            tried = f"{too_few:,} units, or {too_few * self.candidate.nameplate_mw:,.0f} MW"
            year.unreachable_reason = f"with {tried}, {standard.tell(found[too_few].value)}: {cause}."
        return year

    def _as_asked(self, index: v1.Estimate) -> v1.Estimate | None:
        if self.scope.is_exact or self.standard.index != UNHEALTHY:
            return None if self.scope.is_exact else index
        error = index.standard_error if index.HasField("standard_error") else None
        low, high = 1 - index.ci95_high, 1 - index.ci95_low
        return v1.Estimate(value=1 - index.value, standard_error=error, ci95_low=low, ci95_high=high)
