"""The figures that every sampled run of losses tallies, and the indices that they give."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Floats
from gridrisk.jit import inlined
from gridrisk.model.horizon import Horizon
from gridrisk.montecarlo import estimates, sketch
from gridrisk.montecarlo.stopping import Watched
from gridrisk.montecarlo.tally import Tally

# Columns of a year's figures. The first four also number the yearly sketches.
LOSS_HOURS, UNSERVED_MWH, EVENTS, EVENT_DAYS, PEAK_DAYS = range(COLUMNS := 5)
EVENT_HOURS, EVENT_MWH, EVENT_PEAK_MW = range(4, 7)
SKETCHES = 7
# The name of a tally's `unforeseen` sums. Only a run that follows a proposal has them.
UNFORESEEN = "unforeseen"
# A proposal has not foreseen a loss that it draws this many times less often than chance would.
_UNFORESEEN_WEIGHT = 3.0


@inlined
def sketch_event(sketches: Floats, hours: float, energy_mwh: float, peak_mw: float) -> None:
    sketch.add(sketches[EVENT_HOURS], hours)
    sketch.add(sketches[EVENT_MWH], energy_mwh)
    sketch.add(sketches[EVENT_PEAK_MW], peak_mw)


@dataclass(frozen=True)
class Column:
    """An index that is the mean of one column of the tally."""

    index: int
    ceiling: float  # the most that one sample can give
    scale: float = 1.0


def moments(sums: Floats, samples: int) -> tuple[Floats, Floats]:
    """Means and their standard errors, from sums and sums of squares, which are the first axis."""
    means, squares = sums / samples
    variances = squares - means**2
    # What is left of a variance of zero after rounding.
    return means, np.sqrt(np.where(variances > 1e-12 * squares, variances, 0.0) / max(1, samples - 1))


def watched(columns: dict[str, Column]) -> Watched:
    return {columns[name].index: columns[name].ceiling for name in ("lolh", "eue_mwh")}


def distributions(
    tally: Tally, levels: Sequence[float], *, has_days: bool
) -> tuple[v1.YearlyDistributions, v1.EventDistributions | None]:
    sketches = tally.sums["sketches"]

    def by_year(column: int) -> v1.Distribution:
        return sketch.distribution(sketches[column], tally.samples, levels, independent=True)

    yearly = v1.YearlyDistributions(
        no_loss_probability=estimates.proportion(tally.samples - tally.hits, tally.samples),
        loss_hours=by_year(LOSS_HOURS),
        unserved_mwh=by_year(UNSERVED_MWH),
        event_count=by_year(EVENTS),
        event_days=by_year(EVENT_DAYS) if has_days else None,
    )
    if not (count := sketch.count_of(sketches[EVENT_HOURS])):
        return yearly, None
    hours, energy, peak = (
        sketch.distribution(sketches[column], count, levels, independent=False)
        for column in (EVENT_HOURS, EVENT_MWH, EVENT_PEAK_MW)
    )
    return yearly, v1.EventDistributions(
        count=count, duration_hours=hours, unserved_mwh=energy, peak_shortfall_mw=peak
    )


def possible_indices(columns: dict[str, Column], horizon: Horizon, tally: Tally) -> v1.Indices:
    """One weighted sample can exceed what is possible, but the truth cannot."""
    means = {name: estimates.mean(tally, at.index, at.ceiling, at.scale) for name, at in columns.items()}
    duration = estimates.ratio(tally, LOSS_HOURS, columns["lolf"].index) if "lolf" in columns else None
    found = v1.Indices(**means, lold_hours=duration)
    # lolp is a share of the weather years' mean length, which is below the horizon's if some are short.
    mean_hours = round(1 / columns["lolp"].scale, 9)
    estimates.keep_within(found, min(horizon.hours, mean_hours), float(horizon.days()[-1] + 1))
    return found


def unforeseen(weights: Floats, figures: Floats) -> Floats:
    """The number, hours and energy of the losses that a proposal left to its plain share, and of all.

    It takes the samples' weights, and a row of weighted figures for each.
    """
    rows = np.column_stack([figures[:, LOSS_HOURS] > 0, figures[:, [LOSS_HOURS, UNSERVED_MWH]]])
    return np.array([rows[weights > _UNFORESEEN_WEIGHT].sum(axis=0), rows.sum(axis=0)], np.float64)


def importance(tally: Tally, training_samples: int) -> v1.ImportanceSampling:
    total = tally.mean[LOSS_HOURS] * tally.samples
    squares = tally.comoment[LOSS_HOURS, LOSS_HOURS] + total * tally.mean[LOSS_HOURS]
    return v1.ImportanceSampling(
        samples_with_loss=tally.hits,
        effective_samples_with_loss=total**2 / squares if squares else 0.0,
        training_samples=training_samples,
        sampled_plainly=UNFORESEEN not in tally.sums,
    )
