"""Checks a commitment risk study."""

from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Floats, Ints
from gridrisk.model.generators import FLAT, Generator
from gridrisk.model.histories import OUTPUT_FRACTION, OutputRegression
from gridrisk.model.horizon import Horizon, read_local_time
from gridrisk.model.limits import MAX_LEVELS
from gridrisk.model.past_output import LEAST_DAYS, LEAST_PERIODS
from gridrisk.model.power_curves import SPEED
from gridrisk.model.problems import FRACTION, NOT_NEGATIVE, OPEN_FRACTION, POSITIVE, Place, Range, doubtful
from gridrisk.model.system import System
from gridrisk.model.wind_sites import WHITE_NOISE, Arma, ArmaWind, Site
from gridrisk.renewables import curves
from gridrisk.renewables.sources import models_of
from gridrisk.studies.common.farms import check_turbines, chosen_farms, require_one_outlook
from gridrisk.studies.common.job import Places
from gridrisk.studies.wpcr.groups import Group, read_groups

_MOST_LEADS = 1000
_MOST_ANSWERS = 10_000  # lead times x commitments
_LEAST_BACKTEST_TRIALS = 100
_LEAST_MISSES_SEEN = 5  # that a history must be long enough to hold, at the smallest risk


@dataclass(frozen=True)
class Backtest:
    speeds: Floats
    start: datetime | None
    outputs: Floats  # metered, or empty
    memory_hours: int  # the recent speeds that each commitment knows


@dataclass(frozen=True)
class WpcrInputs:
    system: System  # with its sites reduced to what the method takes into account
    farms: list[Generator]
    groups: list[Group]  # all the farms together come first
    lead_hours: Floats
    steps: Ints  # by lead
    risks: Floats
    fixed_fractions: Floats
    present_power_shares: Floats
    present_power_mw: float | None
    method: "v1.WpcrMethod.ValueType"
    has_closed_form: bool
    regression: OutputRegression | None  # if it alone decides the farms' output
    backtest: Backtest | None
    backtest_from_hour: float | None
    backtest_lead_hours: Floats

    @property
    def nameplate_mw(self) -> float:
        return self.groups[0].nameplate_mw

    @property
    def given_fractions(self) -> Floats:
        """The commitments whose risk is wanted, the fixed ones first."""
        if self.present_power_mw is None:
            return self.fixed_fractions
        present_fraction = self.present_power_mw / self.nameplate_mw
        return np.append(self.fixed_fractions, self.present_power_shares * present_fraction)


def read_inputs(places: Places, system: System) -> WpcrInputs:
    request, components = places.request, places.components
    indices = chosen_farms(request, system)
    require_one_outlook(components, system)
    check_turbines(components, system, indices, in_time_order=False)
    farms = [system.generators[index] for index in indices]
    if farms and not any(farm.units * farm.nameplate_mw for farm in farms):
        request.error("farms", "the farms have no capacity.")
    winds = [model for model in system.renewable_models if isinstance(model, ArmaWind)]
    every_site = {site.profile: site for model in winds for site in model.sites}
    sites = [every_site.get(farm.modelled_profile) for farm in farms]

    lists = {"risks": OPEN_FRACTION, "committed_fractions": FRACTION, "present_power_shares": Range(0, 100)}
    risks, fractions, shares = (request.numbers(name, allowed) for name, allowed in lists.items())
    asked = risks.size + fractions.size + shares.size
    if not (asked or request.message.committed_series) or asked > MAX_LEVELS:
        request.error("risks", f"give from 1 to {MAX_LEVELS} values in {', '.join(lists)} together.")
    present_mw = request.optional("present_power_mw", NOT_NEGATIVE)
    if present_mw is None and not request.findings.errors:
        present_mw = _present_power_mw(system, farms, sites)
        is_tested = request.has("backtest") or request.has("backtest_from_hour")
        if present_mw is None and shares.size and not is_tested:
            text = "present_power_shares need present_power_mw, or recent_speeds at every site"
            request.error("present_power_shares", f"{text}, or a history that reaches the present.")

    method = _method(request, [site for site in sites if site], every_site)
    is_one_site = all(sites) and len({farm.modelled_profile for farm in farms}) == 1
    never_fail = not any(farm.outage for farm in farms)
    is_steady = all(_is_steady(farm) for farm in farms)
    regression = _only_regression(system, farms) if never_fail and is_steady else None
    has_closed_form = bool((is_one_site and never_fail) or regression) and not request.message.always_sample
    lead_hours, steps = _read_leads(request, system.horizon)
    if (answers := lead_hours.size * asked) > _MOST_ANSWERS:
        request.error("lead_hours", f"lead times x commitments is {answers}; the limit is {_MOST_ANSWERS}.")
    backtest = None
    if request.has("backtest"):
        is_conditional = method == v1.WPCR_METHOD_CONDITIONAL
        memory_hours = sites[0].recent_speeds.size if is_conditional and sites[0] else 0
        backtest = _read_backtest(request.child("backtest"), memory_hours, lead_hours, system.horizon)
        if farms and not (is_one_site and never_fail and is_steady):
            text = "a backtest needs farms at one ARMA site, with constant capacity and no outage data."
            request.error("backtest", f"{text} Metered output_fractions bring in real outages.")
    from_hour = request.optional("backtest_from_hour", Range(1))
    if from_hour and not request.findings.errors:
        _check_replay(request, regression, from_hour, lead_hours)
    _warn_of_small_risks(request, system, farms, risks)
    is_within = steps < system.horizon.steps
    groups = read_groups(request, system, farms, int(is_within.sum()), is_sampled=not has_closed_form)
    models = tuple(
        _reduced(model, method) if isinstance(model, ArmaWind) else model for model in system.renewable_models
    )
    return WpcrInputs(
        system=replace(system, renewable_models=models),
        farms=farms,
        groups=groups,
        lead_hours=lead_hours[is_within],
        steps=steps[is_within],
        risks=risks,
        fixed_fractions=fractions,
        present_power_shares=shares,
        present_power_mw=present_mw,
        method=method,
        has_closed_form=has_closed_form,
        regression=regression,
        backtest=backtest,
        backtest_from_hour=from_hour,
        backtest_lead_hours=lead_hours,
    )


def _is_steady(farm: Generator) -> bool:
    return farm.drawn_shape == FLAT and not any(group.maintenance for group in farm.groups)


def _only_regression(system: System, farms: list[Generator]) -> OutputRegression | None:
    models = models_of(system, [farm.modelled_profile for farm in farms])
    return models[0] if len(models) == 1 and isinstance(models[0], OutputRegression) else None


def _present_power_mw(system: System, farms: list[Generator], sites: list[Site | None]) -> float | None:
    fractions = {
        site.profile: curves.output(site.curve, site.recent_speeds)[-1]
        for site in sites
        if site and site.recent_speeds.size
    }
    for model in system.renewable_models:
        if isinstance(model, OutputRegression) and model.stale_periods <= 1:
            latest = zip(model.profiles, model.known.actuals[:, -1], strict=True)
            fractions |= {name: each for name, each in latest if not np.isnan(each)}
    if any(farm.modelled_profile not in fractions for farm in farms):
        return None
    return float(sum(farm.units * farm.unit_mw * fractions[farm.modelled_profile] for farm in farms))


def _warn_of_small_risks(request: Place, system: System, farms: list[Generator], risks: Floats) -> None:
    for model in models_of(system, [farm.modelled_profile for farm in farms]):
        if isinstance(model, OutputRegression) and risks.size:
            hours = min(24 * model.known.known_days, model.known.complete.size)
            if risks.min() * hours < _LEAST_MISSES_SEEN:
                clause = f"the history is too short to vouch for a risk of {100 * risks.min():g}%"
                request.warn("risks", f"{clause}, as it would hold only a few such misses.", doubtful(clause))


def _method(request: Place, sites: list[Site], every_site: dict[str, Site]) -> "v1.WpcrMethod.ValueType":
    """The method that will really be used."""
    wanted = request.choice("method")
    if not sites:
        if wanted:
            request.warn("method", "method has no effect, as no farm is at an ARMA site.")
        return v1.WPCR_METHOD_UNSPECIFIED
    if wanted == v1.WPCR_METHOD_NORMAL or all(site.series is WHITE_NOISE for site in sites):
        return v1.WPCR_METHOD_NORMAL
    # A neighbour's speeds inform a site too.
    has_speeds = any(site.recent_speeds.size for site in every_site.values())
    if has_speeds and wanted != v1.WPCR_METHOD_UNCONDITIONAL:
        return v1.WPCR_METHOD_CONDITIONAL
    if wanted == v1.WPCR_METHOD_CONDITIONAL:
        request.error("method", "the conditional method needs recent_speeds.")
    return v1.WPCR_METHOD_UNCONDITIONAL


def _reduced(model: ArmaWind, method: "v1.WpcrMethod.ValueType") -> ArmaWind:
    if method == v1.WPCR_METHOD_CONDITIONAL:
        return model
    sites = []
    for site in model.sites:
        series = site.series
        if method == v1.WPCR_METHOD_NORMAL:
            # A history still gives its means and deviations.
            series = WHITE_NOISE if isinstance(series, Arma) else replace(series, is_only_for_statistics=True)
        sites.append(replace(site, series=series, recent_speeds=np.zeros(0)))
    return replace(model, sites=tuple(sites))


def _read_leads(request: Place, horizon: Horizon) -> tuple[Floats, Ints]:
    has_erred = request.watch_errors()
    leads = request.numbers("lead_hours", POSITIVE)
    if (count := leads.size or horizon.steps) > _MOST_LEADS:
        request.error("lead_hours", f"there are {count} lead times; choose {_MOST_LEADS} at most.")
    if not leads.size:
        leads = horizon.first_lead_hours + np.arange(min(horizon.steps, _MOST_LEADS)) * horizon.step_hours
    positions = (leads - horizon.first_lead_hours) / horizon.step_hours
    last_step = _MOST_LEADS if request.has("backtest_from_hour") else 0
    steps = np.clip(np.rint(positions), 0, max(last_step, horizon.steps - 1)).astype(np.int64)
    if not has_erred():
        first = horizon.first_lead_hours
        last = first + (horizon.steps - 1) * horizon.step_hours
        for index in np.flatnonzero(np.abs(positions - steps) > 1e-3)[:1]:
            span = f"steps start every {horizon.step_hours:g} h, from {first:g} to {last:g} h ahead"
            request.error(f"lead_hours[{index}]", f"lead_hours[{index}] is {leads[index]:g}, but {span}.")
    return leads, steps


def _check_replay(
    request: Place, model: OutputRegression | None, from_hour: float, lead_hours: Floats
) -> None:
    name = "backtest_from_hour"
    if model is None:
        text = "needs farms that follow the regression on one history, long enough at the present"
        request.error(name, f"`backtest_from_hour` {text}, with constant capacity and no outages.")
        return
    history = model.whole
    hours = history.periods * history.period_hours
    needed = lead_hours.max() + _LEAST_BACKTEST_TRIALS * max(1, history.period_hours)
    if from_hour - 1 + needed > hours:
        text = f"the history has {hours:g} hours, and a test at these lead times needs {needed:g} of them"
        request.error(name, f"`backtest_from_hour` is {from_hour:g}, but {text}.")
    elif not history.resized(round((from_hour - 1) / history.period_hours)).can_be_learned:
        text = f"the model needs {LEAST_PERIODS} periods and {LEAST_DAYS} days before that to learn from"
        request.error(name, f"`backtest_from_hour` is {from_hour:g}, but {text}.")
    if stale_hours := model.stale_periods * model.period_hours:
        text = f"the backtest's leads count from the latest period, which is now {stale_hours:.5g} h older"
        request.warn(name, f"{text}. Judge each promise by the score of a lead that is so much longer.")


def _read_backtest(place: Place, memory_hours: int, lead_hours: Floats, horizon: Horizon) -> Backtest:
    speeds = place.numbers("speeds", SPEED)
    outputs = place.numbers("output_fractions", OUTPUT_FRACTION)
    needed = int(lead_hours.max()) + memory_hours + _LEAST_BACKTEST_TRIALS
    if speeds.size < needed:
        text = f"the backtest has {speeds.size} speeds; these lead times need at least {needed}."
        place.error("speeds", text)
    if outputs.size not in (0, speeds.size):
        place.error("output_fractions", f"the backtest has {speeds.size} speeds but {outputs.size} outputs.")
    if (lead_hours % 1).any():
        place.error("", "a backtest needs lead times in whole hours.")
    return Backtest(speeds, read_local_time(place, "start_time", horizon), outputs, memory_hours)
