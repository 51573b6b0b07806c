"""What sequential adequacy, sequential composite and a replay share: options, and parts of the result."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridrisk import v1
from gridrisk.chronology.loss_accumulator import MOST_WORST_EVENTS, Breakdowns
from gridrisk.chronology.runs import Chronology
from gridrisk.chronology.simulation import Years
from gridrisk.convolution.riskiest import Riskiest
from gridrisk.importance.check import check_of
from gridrisk.model.limits import MAX_SERIES_VALUES
from gridrisk.model.problems import Place, Range
from gridrisk.model.system import System
from gridrisk.montecarlo import figures
from gridrisk.montecarlo.figures import EVENT_DAYS, EVENTS, PEAK_DAYS, Column
from gridrisk.montecarlo.periods import Seasons, build_periods
from gridrisk.montecarlo.proposal import PLAIN_SHARE
from gridrisk.montecarlo.tally import Tally
from gridrisk.montecarlo.training import Training
from gridrisk.studies.common.checks import read_quantile_levels
from gridrisk.studies.common.job import Context, Reporting, preparing, sample_indices
from gridrisk.work import Working

_USUAL_WORST_EVENTS = 10


@dataclass(frozen=True)
class Options:
    levels: tuple[float, ...]
    is_weighted: bool
    has_foresight: bool
    worst_events: int
    seasons: Seasons
    has_steps: bool = False

    @property
    def most_weight(self) -> float:
        return 1 / PLAIN_SHARE if self.is_weighted else 1.0

    def training(self, context: Context) -> Training | None:
        return context.start_training() if self.is_weighted else None


def read_options(place: Place, system: System, seasons: Seasons, *, is_by_bus: bool) -> Options:
    if place.message.importance_sampling and place.message.quantile_levels:
        text = "quantile_levels have no effect, as importance sampling gives no distributions."
        place.warn("quantile_levels", text)
    return Options(
        levels=read_quantile_levels(place),
        is_weighted=place.message.importance_sampling,
        has_foresight=read_foresight(place, system, is_by_bus=is_by_bus),
        worst_events=int(place.number("worst_events", Range(0, MOST_WORST_EVENTS), _USUAL_WORST_EVENTS)),
        seasons=seasons,
    )


def read_foresight(place: Place, system: System, *, is_by_bus: bool) -> bool:
    if place.choice("storage_rule") != v1.STORAGE_RULE_FORESIGHT:
        return False
    if not system.working_stores:
        place.warn("storage_rule", "storage_rule has no effect, as the system has no stores.")
    elif (values := system.horizon.steps * traced_values(system, is_by_bus=is_by_bus)) > MAX_SERIES_VALUES:
        text = f"foresight would hold {values} values of a year; the limit is {MAX_SERIES_VALUES}"
        place.error("storage_rule", f"{text}. Study fewer steps.")
    return bool(system.working_stores)


def traced_values(system: System, *, is_by_bus: bool) -> int:
    """In each step."""
    return (2 * len(system.buses) + 3 * len(system.rows) if is_by_bus else 2) + 5 * len(system.working_stores)


def run_years(
    system: System,
    components: Place,
    chronology: Chronology,
    options: Options,
    columns: dict[str, Column],
    find_riskiest: Callable[[], Working[Riskiest]],
    context: Context,
) -> Reporting[tuple[Tally, v1.StudyResult, dict[str, Any]]]:
    """Adds the indices of events and days to the columns. Also gives the fields that both results have."""
    horizon = system.horizon
    is_by_bus = chronology.balancing.network is not None
    columns["lolf"] = Column(EVENTS, (horizon.steps + 1) // 2 * options.most_weight)
    riskiest = Riskiest(np.zeros((len(system.weather.names), horizon.steps), np.bool_))
    if horizon.resolves_days:
        columns["event_days"] = Column(EVENT_DAYS, (int(horizon.days()[-1]) + 1) * options.most_weight)
        # Storage and random wind move the riskiest step, and only the simulation could say where to.
        if not system.storage and not chronology.sources.profiles:
            columns["lole_days"] = Column(PEAK_DAYS, columns["event_days"].ceiling)
            riskiest = yield from preparing(find_riskiest())
    periods = build_periods(system, options.seasons, with_areas=not is_by_bus)
    breakdowns = Breakdowns(
        system, riskiest.marks, periods, options.has_steps, options.worst_events, is_by_bus
    )
    years = Years(chronology, breakdowns, options.has_foresight)
    check = check_of(system, components, on_network=is_by_bus, is_chronological=True)
    tally, result, indices = yield from sample_indices(years, context, columns, horizon, check.review)

    result.warnings.extend(riskiest.warnings)
    by_time, areas = periods.sampled(tally, columns)
    worst = breakdowns.describe(tally.sums["worst"].found())
    fields = {"indices": indices, "by_time": by_time, "areas": areas, "worst_events": worst}
    if options.is_weighted:
        fields["importance_sampling"] = figures.importance(tally, 0)
    else:
        fields["yearly"], fields["events"] = figures.distributions(
            tally, options.levels, has_days=horizon.resolves_days
        )
    return tally, result, fields
