"""The thermal clusters of an Antares study, with the outages that its generator of series would draw."""

import math
from functools import lru_cache
from itertools import pairwise

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Floats
from gridrisk_client.cases.readers.antares.files import Section, check_range, to_id
from gridrisk_client.cases.readers.antares.study import DAYS, Study
from gridrisk_client.errors import InputError

# The columns of a cluster's daily outage data, each with its bounds.
_COLUMNS = {
    "forced outage duration": (1, DAYS),
    "planned outage duration": (1, DAYS),
    "forced outage rate": (0, 1),
    "planned outage rate": (0, 1),
    "least number in planned outage": (0, np.inf),
    "greatest number in planned outage": (0, np.inf),
}
# Antares runs two years before the first that it keeps.
_DAYS_RUN = 3 * DAYS
# Whether durations are geometric, rather than uniform, and their volatility.
_Distribution = tuple[bool, float]


def add_thermal(study: Study, area: str) -> None:
    for cluster in study.folder.ini(f"input/thermal/clusters/{area}/list.ini").sections:
        if cluster.flag("enabled", True):
            _add_cluster(study, area, cluster)


def _add_cluster(study: Study, area: str, cluster: Section) -> None:
    place = f"{area}/{to_id(cluster.name)}"
    label = f"{study.areas[area]} {cluster.name}"
    behaviour = cluster.choice("gen-ts", "use global", ("force generation", "force no generation"))
    is_generated = behaviour == "force generation" or (
        behaviour == "use global" and "thermal" in study.general.words("generate")
    )
    modulation = study.limit(f"input/thermal/prepro/{place}/modulation.txt", 4)
    if is_generated:
        units = cluster.count("unitcount", 0, 1_000_000)
        capacity_mw = cluster.number("nominalcapacity") * modulation[2]
    else:
        units = 1
        capacity_mw = study.limit(f"input/thermal/series/{place}/series.txt")
    if study.options.flag("include-spinningreserve", True):
        capacity_mw = capacity_mw * (1 - cluster.number("spinning", high=100) / 100)
    if not (units and capacity_mw.any()):
        study.remark(True, "these clusters have no capacity in any hour, so are left out", label)
        return
    if is_generated:
        data = _outage_data(study, f"input/thermal/prepro/{place}/data.txt", units)
        forced, planned = _shares_out(data, units, cluster)
        study.remark(not data[2:5].any(), "these have no outages in their data, so never fail", label)
        if study.is_derated:
            capacity_mw = capacity_mw * (1 - forced - planned)[study.days].repeat(24)
    generator = study.add_generator(
        area,
        cluster.name,
        capacity_mw,
        ("t", area, to_id(cluster.name)),
        cluster.file,
        is_fixed=cluster.flag("must-run"),
        technology=cluster.word("group", "other"),
        units=units,
        cost_per_mwh=cluster.number("marginal-cost", low=-1e12),
        # Not unknown: where no outages are drawn, they are in the capacity already.
        outage=v1.Outage(forced_outage_rate=0),
    )
    if is_generated and not study.is_derated:
        _add_outages(study, generator, data[:, study.days], forced[study.days], planned[study.days])
    text = "these have ready-made availability, so no outages are drawn beyond those in its columns"
    study.remark(not is_generated, text, label)
    _remark_on_operation(study, cluster, modulation, label)


def _outage_data(study: Study, file: str, units: int) -> Floats:
    data = study.folder.matrix(file, DAYS, len(_COLUMNS)).copy()
    # Without outages a duration means nothing, and an empty file has none.
    data[:2][(data[:2] == 0) & (data[2:4] == 0)] = 1
    for values, (name, bounds) in zip(data, _COLUMNS.items(), strict=True):
        check_range(values[np.newaxis], f"{file}: the {name}", *bounds)
    data[[0, 1, 4, 5]] //= 1
    data[5] = np.minimum(data[5], units)
    if (days := np.flatnonzero(data[4] > data[5])).size:
        raise InputError(
            f"{file}: in row {days[0] + 1}, the least number in planned outage is above the greatest, or "
            "above the unit count."
        )
    return data


def _shares_out(data: Floats, units: int, cluster: Section) -> tuple[Floats, Floats]:
    """The expected share of the units that is in forced outage on each day, and that in planned outage.

    Each rate is its time out over that time and the time available. It sets how many outages begin on a day,
    so the share that is out lags behind a rate that changes.
    """
    rates = np.minimum(data[2:4], 1 - 1e-12)
    least, most = data[4:] / units
    odds = rates / (1 - rates)
    if not np.ptp(data, axis=1).any():
        planned = np.clip(odds[1] / (1 + odds.sum(axis=0)), least, most)
        return (1 - planned) * rates[0], planned
    distributions = [
        (
            cluster.choice(f"law.{cause}", "uniform", ["geometric"]) == "geometric",
            cluster.number(f"volatility.{cause}", high=1),
        )
        for cause in ("forced", "planned")
    ]
    return _followed(np.array([*data[:2], *(odds / data[:2]), least, most]).tobytes(), *distributions)


@lru_cache(maxsize=256)
def _followed(
    by_day: bytes, forced_durations: _Distribution, planned_durations: _Distribution
) -> tuple[Floats, Floats]:
    """Antares' generator, run on shares of a cluster instead of whole units. Many clusters are alike."""
    data = np.frombuffer(by_day).reshape(-1, DAYS)
    lengths = _lengths(data[0], *forced_durations), _lengths(data[1], *planned_durations)
    days = list(zip(*lengths, *data[2:].tolist(), strict=True))
    # The share that comes back on each day.
    repairs, returns = np.zeros((2, 2 * _DAYS_RUN))
    broken = serviced = postponed = 0.0
    shares = []
    for day, (repair, service, failing, leaving, low, high) in enumerate(days * (_DAYS_RUN // DAYS)):
        broken -= repairs[day]
        serviced -= returns[day]
        later = slice(day + 1, day + 1 + _DAYS_RUN)
        if serviced > high + 1e-12:
            # Those that were due back first come back now.
            returns[later] = np.clip(returns[later].cumsum() - (serviced - high), 0, returns[later])
            serviced = high
        available = max(0.0, 1 - broken - serviced)
        # A planned outage that the bounds put off, or bring forward, is made up for later.
        wanted = postponed + max(0.0, available - max(0.0, postponed)) * leaving / (1 + failing + leaving)
        begun = max(0.0, min(max(wanted, low - serviced), high - serviced, available))
        failed = (available - begun) * failing / (1 + failing)
        broken += failed
        serviced += begun
        postponed = wanted - begun
        repairs[later] += failed * repair
        returns[later] += begun * service
        shares.append((broken, serviced))
    forced, planned = np.clip(shares[-DAYS:], 0, 1).round(12).T
    return forced, planned


def _lengths(mean_days: Floats, is_geometric: bool, volatility: float) -> list[Floats]:
    """For an outage that begins on each day, the chance that it lasts 1, 2, 3... days."""
    days = np.arange(_DAYS_RUN)
    chances = {}
    for mean in set(mean_days.tolist()):
        variance = volatility**2 * mean * (mean - 1)
        if is_geometric and variance > 1e-9:
            # A fixed part, and a geometric one with this mean.
            part = (1 + math.sqrt(1 + 4 * variance)) / 2
            ended = 1 - (1 - 1 / part) ** np.maximum(days - (mean - part), 0)
        else:
            spread = volatility * (mean - 1)
            ended = np.clip((days + 1 - (mean - spread)) / (2 * spread + 1), 0, 1)
        chances[mean] = np.diff(ended, append=1)
    return [chances[mean] for mean in mean_days.tolist()]


def _add_outages(
    study: Study, generator: v1.Generator, data: Floats, forced: Floats, planned: Floats
) -> None:
    """The least number in planned outage is maintenance. The others are out by chance, for either cause."""
    least, most = data[4:]
    name = generator.name
    edges = np.flatnonzero(np.diff(least, prepend=-1, append=-1)).tolist()
    for first, end in pairwise(edges):
        if least[first]:
            study.system.maintenance.add(
                generator=name,
                offset_hours=24 * first,
                duration_hours=24 * (end - first),
                units=int(least[first]),
            )
    rest = 1 - least / generator.units
    by_chance = np.maximum(planned - least / generator.units, 0)
    rates = np.clip((forced + by_chance) / np.maximum(rest, 1e-12), 0, 1).round(9)
    if not rates[rest > 0].any():
        return
    # Forced outages run on through maintenance, so days when all are in it need a rate too.
    rates[rest == 0] = rates[rest > 0].mean()
    rate, profile = study.scaled(rates.repeat(24), f"outage rate of {name}")
    mean_days = (forced + by_chance).sum() / (forced / data[0] + by_chance / data[1]).sum()
    generator.outage.CopyFrom(
        v1.Outage(forced_outage_rate=rate, mttr_hours=24 * mean_days, rate_profile=profile)
    )
    is_planned = bool(by_chance.max() > 1e-9)
    study.remark(
        is_planned, "the planned outages of these are joined with the forced ones, in one rate", name
    )
    text = "the greatest number of units in planned outage holds only on average for"
    study.remark(is_planned and bool(((least < most) & (most < generator.units)).any()), text, name)
    study.remark(True, "the outages of these have one mean duration, and need not last whole days", name)


def _remark_on_operation(study: Study, cluster: Section, modulation: Floats, label: str) -> None:
    if cluster.flag("must-run"):
        return
    cost = cluster.number("marginal-cost", low=-1e12)
    is_committed = (
        (study.options.flag("include-tc-minstablepower", True) and cluster.number("min-stable-power") > 0)
        or (
            study.options.flag("include-tc-min-ud-time", True)
            and max(cluster.number("min-up-time"), cluster.number("min-down-time")) > 1
        )
        or bool(modulation[3].any())
    )
    study.remark(is_committed, "least output and least up and down times are left out for", label)
    has_other_costs = (
        cluster.number("market-bid-cost", low=-1e12) != cost
        or any(cluster.number(f"{kind}-cost", low=-1e12) for kind in ("fixed", "startup"))
        or cluster.word("costgeneration") == "usecosttimeseries"
        or bool(cost and (modulation[:2] != 1).any())
    )
    study.remark(has_other_costs, "bids, cost series, and fixed and start-up costs are left out for", label)
