"""A Markov chain of forecast errors (Vrakopoulou et al., 2013, section 4.2).

States are clusters of the farms' past errors. A move picks one past period that was in the present
state, and goes to the period after it. That has the empirical transition probabilities, and gives
real vectors of errors, so the farms' joint distribution is that of history.
"""

from typing import NamedTuple

import numpy as np

from gridrisk.arrays import Floats, Ints, Keys
from gridrisk.jit import inlined, kernel, plain
from gridrisk.model.histories import ErrorChain
from gridrisk.model.horizon import Horizon
from gridrisk.montecarlo.streams import open_stream, uniform
from gridrisk.renewables.clustering import k_means
from gridrisk.work import Working


class ChainSource(NamedTuple):
    key: Keys
    errors: Floats  # by past period and profile
    states: Ints  # by past period
    successors: Ints  # the periods after those of each state, from first[state]
    first: Ints
    start_state: int
    periods: Ints  # from the present, by step
    forecasts: Floats  # by weather year, profile and step

    def draw(self, first_sample: int, years: Ints) -> Floats:
        """Output by sample, profile and step."""
        out = np.empty((years.size, *self.forecasts.shape[1:]))
        _draw(self, first_sample, years, out)
        return out

    def outlook(self) -> Working[Floats]:
        """By step and state: the chance that the step's error is one that followed that state in the past."""
        count = self.first.size - 1
        moves = np.zeros((count, count))
        np.add.at(moves, (self.states, np.roll(self.states, -1)), 1 / np.diff(self.first)[self.states])
        chances = np.eye(1, count, self.start_state)[0]
        period = 1
        found = []
        for wanted in self.periods.tolist():
            while period < wanted:
                chances = chances @ moves
                period += 1
                yield 0.0
            found.append(chances)
        return np.array(found)

    def outcomes(self, outlook: Floats, capacity_mw: Floats, steps: slice) -> tuple[Floats, Floats]:
        """The farms' total MW and its chance, by step and past period. Capacity is by profile and step."""
        before = np.roll(self.states, 1)
        total_mw = np.zeros((self.periods[steps].size, before.size))
        _add_outcomes(self, np.ascontiguousarray(capacity_mw), steps.indices(self.periods.size)[0], total_mw)
        return total_mw, (outlook[steps] / np.diff(self.first))[:, before]


def chain_source(model: ErrorChain, horizon: Horizon, years: int, key: Keys) -> Working[ChainSource]:
    forecasts = [np.broadcast_to(each.values, (years, horizon.steps)) for each in model.forecasts]
    errors = model.errors
    _, states = yield from k_means(errors, model.states)
    # The last period leads back to the first, so that no state is a dead end.
    successors = (np.argsort(states, kind="stable") + 1) % states.size
    nearest = np.argmin(np.sum((errors - model.last_errors) ** 2, axis=1))
    return ChainSource(
        key=key,
        errors=np.ascontiguousarray(errors),
        states=states,
        successors=successors,
        first=np.append(0, np.cumsum(np.bincount(states))),
        start_state=int(states[nearest]),
        periods=horizon.periods_after(model.age_hours, model.period_hours),
        forecasts=np.ascontiguousarray(np.stack(forecasts, 1)),
    )


@inlined
def _output(chain: ChainSource, year: int, profile: int, step: int, past: int) -> float:
    forecast = chain.forecasts[year, profile, step]
    output = forecast + chain.errors[past, profile]
    return float(min(max(0.0, output), max(1.0, forecast)))


@kernel
def _add_outcomes(chain: ChainSource, capacity_mw: Floats, first_step: int, total_mw: Floats) -> None:
    for step in range(first_step, first_step + len(total_mw)):
        for past in range(total_mw.shape[1]):
            for profile in range(len(capacity_mw)):
                output = _output(chain, plain(0), profile, step, past)
                total_mw[step - first_step, past] += capacity_mw[profile, step] * output


@kernel
def _draw(chain: ChainSource, first_sample: int, years: Ints, out: Floats) -> None:
    for sample in range(years.size):
        stream = open_stream(chain.key[0], first_sample + sample)
        state = chain.start_state
        past = 0
        period = 0
        for step in range(chain.periods.size):
            while period < chain.periods[step]:
                stream, point = uniform(stream)
                first = chain.first[state]
                past = chain.successors[first + int(point * (chain.first[state + 1] - first))]
                state = chain.states[past]
                period += 1
            for profile in range(out.shape[1]):
                out[sample, profile, step] = _output(chain, years[sample], profile, step, past)
