"""A system made ready for the sequential kernel, and one batch of its years on one thread."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from gridrisk.arrays import Floats, Ints, Records
from gridrisk.chronology import years
from gridrisk.chronology.draws import (
    SAMPLE,
    Draws,
    Given,
    Roster,
    Stream,
    build_draws,
    draw_samples,
    draw_year,
    new_scales,
    weigh_year,
)
from gridrisk.chronology.network_model import NetworkModel
from gridrisk.chronology.records import NO_TRACE, Log, Trace, new_log, new_trace
from gridrisk.chronology.storage import NO_PLAN, Plan
from gridrisk.chronology.stores import Stores, build_stores, with_own_state
from gridrisk.kernels import address_of
from gridrisk.montecarlo.odds import Odds
from gridrisk.montecarlo.outage_intervals import new_intervals
from gridrisk.montecarlo.pool import paced
from gridrisk.montecarlo.proposal import PLAIN, Mixture
from gridrisk.network.curtailment.highs import Network
from gridrisk.renewables.sources import Sources

# A batch's cost if nothing can be skipped, in rough nanoseconds.
_BATCH_COST = 3e8
_MOST_BATCH_YEARS = 8192
_MOST_BATCH_VALUES = 2_000_000  # of random profiles
_addresses: dict[bool, tuple[int, int]] = {}


class Balancing(Protocol):
    """A network model, before it has a thread's scratch."""

    @property
    def nodes(self) -> int: ...

    @property
    def rows(self) -> int: ...

    @property
    def network(self) -> Network | None: ...

    def year_cost(self, intervals: float, stores: int) -> float:
        """In rough nanoseconds, drawing aside."""

    def open(self, member_of: Ints) -> AbstractContextManager[tuple[NetworkModel, dict[str, Any]]]:
        """Also the arrays in which the network model will sum figures of its own, as a tally names them."""


@dataclass(frozen=True)
class Chronology:
    balancing: Balancing
    draws: Draws
    odds: Odds
    sources: Sources
    stores: Stores
    streams: dict[Stream, int]  # with the number of the first unit of each
    interval_room: int
    batch_samples: int
    plain_batch_samples: int

    @classmethod
    def of(
        cls,
        balancing: Balancing,
        roster: Roster,
        sources: Sources,
        seed: int,
        mixture: Mixture,
        members: Sequence[Stream] = (),
    ) -> "Chronology":
        """The roster is the one that the balancing filled.

        `members` are a Setting's streams, if there is one.
        """
        stores = build_stores(roster)
        steps = roster.system.horizon.steps
        draws, odds = build_draws(roster, seed, members, mixture)
        intervals = roster.expected_intervals()
        is_plain = all(outage.is_simple and not outage.rate_profile for _, outage in roster.entries.values())
        drawing = intervals * (10 if is_plain else 100)
        cost = 200 + drawing + sources.sample_cost + balancing.year_cost(intervals, stores.fixed.size)
        modes = mixture.proposal.modes.size
        most = min(_MOST_BATCH_YEARS, _MOST_BATCH_VALUES / max(1, len(sources.profiles) * steps))
        weighted, plain = (
            int(np.clip(_BATCH_COST / each, 1, max(1, most)))
            for each in (cost + 2 * drawing * bool(modes) + 20 * modes, cost)
        )
        streams = {stream: first for stream, (first, _) in roster.entries.items()}
        return cls(
            balancing,
            draws,
            odds,
            sources,
            stores,
            streams,
            int(1.2 * intervals) + 64,
            weighted,
            plain,
        )

    @property
    def is_weighted(self) -> bool:
        return bool(self.draws.proposal.modes.size)

    def plainly(self) -> "Chronology":
        draws = self.draws._replace(proposal=PLAIN.proposal)
        return replace(self, draws=draws, batch_samples=self.plain_batch_samples)

    def new_batch(self, first_sample: int, count: int, passes: years.Passes = years.ONCE) -> years.Batch:
        draws = self.draws
        samples = np.zeros(count, SAMPLE)
        errors = np.zeros((count, self.odds.keys.size))
        samples["number"] = np.arange(first_sample, first_sample + count)
        draw_samples(self.odds, draws.proposal, draws.key, samples, errors)
        profiles = self.sources.draw(first_sample, np.ascontiguousarray(samples["weather"]))
        return self._batch(draws, samples, errors, profiles, passes, np.zeros((0, 0)))

    def given_batch(self, given: Given, profiles: Floats, offers_mw: Floats) -> years.Batch:
        """Of years that were drawn elsewhere, in the first weather year. Losses are not split among buses."""
        samples = np.zeros(len(profiles), SAMPLE)
        errors = np.zeros((len(profiles), self.odds.keys.size))
        samples["mode"] = -1
        passes = years.ONCE._replace(is_described=False)
        return self._batch(self.draws._replace(given=given), samples, errors, profiles, passes, offers_mw)

    def _batch(
        self,
        draws: Draws,
        samples: Records,
        errors: Floats,
        profiles: Floats,
        passes: years.Passes,
        offers_mw: Floats,
    ) -> years.Batch:
        intervals = new_intervals(draws.fleet, self.interval_room)
        scales = new_scales(draws)
        # Every Draws has the same type.
        if (is_weighted := self.is_weighted) not in _addresses:
            weigh_at = address_of(weigh_year, draws, samples, 0, intervals, 0, scales) if is_weighted else 0
            _addresses[is_weighted] = address_of(draw_year, draws, samples, 0, intervals), weigh_at
        windows = np.empty((2, self.stores.steps if len(passes.added) > 1 else 1, 2), np.int64)
        scratch = (
            intervals,
            np.empty(self.interval_room, np.int64),
            scales,
            windows,
            np.zeros(years.INTERVALS + 1, np.int64),
        )
        draw_at, weigh_at = _addresses[is_weighted]
        return years.Batch(draws, draw_at, weigh_at, samples, errors, profiles, passes, offers_mw, *scratch)

    def new_trace(self, steps: range) -> Trace:
        return new_trace(steps, self.balancing.nodes, self.balancing.rows, self.stores.fixed.size)

    @contextmanager
    def open(self, batch: years.Batch) -> Iterator["Run"]:
        with self.balancing.open(self.draws.member_of) as (network, sums):
            yield Run(
                network, sums, with_own_state(self.stores), batch, self.balancing.nodes + self.balancing.rows
            )


def with_room(batch: years.Batch) -> years.Batch:
    """For the outage intervals of the year that was drawn last."""
    if batch.needs[years.INTERVALS] <= batch.intervals.records.size:
        return batch
    room = 2 * int(batch.needs[years.INTERVALS])
    return batch._replace(intervals=new_intervals(batch.draws.fleet, room), links=np.empty(room, np.int64))


@dataclass
class Run:
    network: NetworkModel
    sums: dict[str, Any]
    stores: Stores
    batch: years.Batch
    cut_size: int

    def logs(self, first: int, end: int, plan: Plan = NO_PLAN, trace: Trace = NO_TRACE) -> Iterator[Log]:
        """Simulate some of the batch's years. Gives their logs, a few whole years at a time."""
        for done, until in paced(first, end):
            while done < until:
                sizes = (self.cut_size, self.stores.fixed.size) if self.batch.passes.is_taped else None
                log = new_log(self.batch.needs[: years.INTERVALS], sizes)
                reached = years.simulate(self.network, self.stores, self.batch, plan, trace, log, done, until)
                if reached > done:
                    yield log.trimmed()
                done = reached
                self.batch = with_room(self.batch)

    def one_year(self, index: int, plan: Plan = NO_PLAN, trace: Trace = NO_TRACE) -> tuple[Records, Records]:
        """Its losses, and its buses'."""
        [log] = self.logs(index, index + 1, plan, trace)
        return log.losses, log.bus_losses
