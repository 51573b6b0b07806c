"""A system made ready for the sequential kernel, and one batch of its years on one thread."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from gridrisk.arrays import Floats, Ints, Records
from gridrisk.chronology import years
from gridrisk.chronology.batch import Batch, with_room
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
from gridrisk.chronology.recorders import Recorder, Recorders
from gridrisk.chronology.records import (
    NO_TRACE,
    LossLog,
    Trace,
    emptied,
    new_loss_log,
    new_trace,
    whole_years,
)
from gridrisk.chronology.storage import NO_PLAN, Plan
from gridrisk.chronology.stores import Stores, build_stores, with_own_state
from gridrisk.chronology.windows import ONCE, Passes, new_windows
from gridrisk.jit import address_of
from gridrisk.montecarlo.odds import Odds
from gridrisk.montecarlo.outage_intervals import new_intervals
from gridrisk.montecarlo.pool import paced
from gridrisk.montecarlo.proposal import NO_MODE, PLAIN, Mixture
from gridrisk.network.curtailment.flow_block import Network
from gridrisk.renewables.sources import Sources

# A batch's cost if nothing can be skipped, in rough nanoseconds.
_BATCH_COST = 3e8
_MOST_BATCH_YEARS = 8192  # the stopping rule is judged only between batches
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

    def new_batch(self, first_sample: int, count: int, passes: Passes = ONCE) -> Batch:
        samples = np.zeros(count, SAMPLE)
        samples["number"] = np.arange(first_sample, first_sample + count)
        errors = np.zeros((count, self.odds.keys.size))
        draw_samples(self.odds, self.draws.proposal, self.draws.key, samples, errors)
        profiles = self.sources.draw(first_sample, np.ascontiguousarray(samples["weather"]))
        return self._batch(self.draws, samples, errors, profiles, passes)

    def given_batch(self, given: Given, profiles: Floats) -> Batch:
        """Of years that were drawn elsewhere, in the first weather year."""
        samples = np.zeros(len(profiles), SAMPLE)
        samples["mode"] = NO_MODE
        errors = np.zeros((len(profiles), self.odds.keys.size))
        return self._batch(self.draws._replace(given=given), samples, errors, profiles, ONCE)

    def _batch(
        self, draws: Draws, samples: Records, errors: Floats, profiles: Floats, passes: Passes
    ) -> Batch:
        intervals = new_intervals(draws.fleet, self.interval_room)
        scales = new_scales(draws)
        # Every Draws has the same type.
        if (is_weighted := self.is_weighted) not in _addresses:
            weigh_at = address_of(weigh_year, draws, samples, 0, intervals, 0, scales) if is_weighted else 0
            _addresses[is_weighted] = address_of(draw_year, draws, samples, 0, intervals), weigh_at
        return Batch(
            draws,
            *_addresses[is_weighted],
            samples,
            errors,
            profiles,
            passes,
            intervals,
            interval_count=np.zeros(1, np.int64),
            links=np.empty(self.interval_room, np.int64),
            scales=scales,
            windows=new_windows(passes, self.stores.steps),
        )

    def new_trace(self, steps: range) -> Trace:
        return new_trace(steps, self.balancing.nodes, self.balancing.rows, self.stores.fixed.size)

    @contextmanager
    def open(self, batch: Batch) -> Iterator["Run"]:
        with self.balancing.open(self.draws.member_of) as (network, sums):
            yield Run(network, sums, with_own_state(self.stores), batch)


@dataclass
class Run:
    network: NetworkModel
    sums: dict[str, Any]
    stores: Stores
    batch: Batch

    def simulate(self, recorder: Recorder, first: int, end: int, plan: Plan = NO_PLAN) -> int:
        """Some of the batch's years. Gives the first that is not done, for want of room."""
        reached = years.simulate(self.network, self.stores, self.batch, plan, recorder, first, end)
        self.batch = with_room(self.batch)
        return reached

    def recorded(
        self, recorders: Recorders, first: int, end: int, plan: Plan = NO_PLAN
    ) -> Iterator[Recorders]:
        """Gives what is recorded of some years, a few whole ones at a time."""
        for done, until in paced(first, end):
            while done < until:
                reached = self.simulate(recorders, done, until, plan)
                log, adjoint = recorders.log, recorders.adjoint
                if reached > done:
                    yield recorders._replace(log=whole_years(log), adjoint=whole_years(adjoint))
                recorders = recorders._replace(log=emptied(log), adjoint=emptied(adjoint))
                done = reached

    def logs(self, *, is_by_bus: bool = True) -> Iterator[LossLog]:
        """The losses of all the batch's years."""
        recorders = Recorders(new_loss_log(is_by_bus=is_by_bus))
        return (each.log for each in self.recorded(recorders, 0, self.batch.samples.size))

    def one_year(self, place: int, plan: Plan, trace: Trace = NO_TRACE) -> LossLog:
        [found] = self.recorded(Recorders(new_loss_log(), trace=trace), place, place + 1, plan)
        return found.log
