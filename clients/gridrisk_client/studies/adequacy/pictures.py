"""Generation adequacy as pictures."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Floats
from gridrisk_client.views.breakdown import breakdown_pictures
from gridrisk_client.views.distributions import yearly_pictures
from gridrisk_client.views.pictures import Picture, log_scale
from gridrisk_client.views.times import times_of


def ask_for_pictures(study: v1.Study) -> None:
    request = study.adequacy
    is_weighted = request.sampling.importance_sampling or request.sequential.importance_sampling
    if not (is_weighted or request.exact.WhichOneof("load")):
        request.include_step_risk = True


def pictures(_: v1.Study, result: v1.AdequacyResult) -> Iterator[Picture]:
    yield from breakdown_pictures(
        result, _by_month_and_hour(result) if result.HasField("step_risk") else None
    )
    yield from yearly_pictures(result.yearly, result.horizon)
    if (table := result.outage_table).outage_mw:

        def draw(axes: Any) -> None:
            axes.step(table.outage_mw, table.cumulative_probability, where="pre")
            axes.set(xlabel="MW out", ylabel="Probability")
            log_scale(axes, table.cumulative_probability)

        yield Picture(
            "Capacity outages", "The chance that at least so much is out, in the riskiest step.", draw
        )


def _by_month_and_hour(result: v1.AdequacyResult) -> Floats:
    horizon = result.horizon
    # A long step's risk is spread over its hours.
    parts = max(1, int(min(horizon.step_minutes / 60, 5e6 / horizon.steps)))
    times = times_of(horizon, np.arange(horizon.steps * parts), parts)
    cells = times.astype("M8[M]").astype(int) % 12 * 24 + times.astype("M8[h]").astype(int) % 24
    risk = np.bincount(
        cells, np.repeat(result.step_risk.loss_probability, parts) * horizon.step_minutes / 60 / parts, 288
    )
    return np.where(np.bincount(cells, minlength=288), risk, np.nan).reshape(12, 24)
