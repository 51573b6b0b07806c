"""Evaluates independent states, with their weights and their one-step-forward frequency."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from gridrisk.arrays import Flags, Floats, Ints, Keys, Records
from gridrisk.jit import inlined, kernel, plain
from gridrisk.montecarlo import periods
from gridrisk.montecarlo.figures import COLUMNS, EVENTS, PEAK_DAYS, UNFORESEEN, unforeseen
from gridrisk.montecarlo.groups import sum_groups
from gridrisk.montecarlo.streams import open_stream, stream_keys, uniform
from gridrisk.montecarlo.tally import Tally
from gridrisk.montecarlo.unit_states import CHUNK
from gridrisk.network.by_bus import losses, states
from gridrisk.network.by_bus.setting import Model, Setting
from gridrisk.network.curtailment import arrays
from gridrisk.network.curtailment.arrays import Work
from gridrisk.network.curtailment.evaluate import evaluate, evaluate_by_call
from gridrisk.snapshots.draws import Drawn, PlainStates
from gridrisk.snapshots.weighted import WeightedStates

# After a state's columns: its place in the batch.
STATE = COLUMNS
_FAILURE = np.dtype([("cumulative_rate", np.float64), ("member", np.int64), ("lost_fraction", np.float64)])
# In the units of Setting.state_cost. Most plain samples cost far less, and weighted ones more.
_PLAIN_BATCH_COST = 3e8
_WEIGHTED_BATCH_COST = 7e6
_MOST_BATCH_OUTAGES = 4e6
_MOST_BATCH_CHUNKS = 128
# On a grid so large that two chunks would take many seconds, a batch has only a few states.
_COSTLY_STATE = 1e5
_FEW_STATES = 64


class Rules(NamedTuple):
    key: Keys
    riskiest: Flags  # by row
    own_step: Flags  # by series: whether it is drawn from a step of its own
    is_independent: bool
    # Each way in which a member's units can fail; none is listed unless frequency is wanted.
    failures: Records
    has_frequency: bool


class Output(NamedTuple):
    hits: Floats  # a row for each state with loss
    counts: Ints  # of states by stage, then of hits
    sums: Floats
    figures: Floats
    loss: Floats
    next_places: Floats
    next_outages: Records


def build_rules(
    setting: Setting, seed: int, riskiest: Flags, *, is_independent: bool, has_frequency: bool
) -> Rules:
    rates = 0.0
    failures = []
    for index, outage in enumerate(setting.outages if has_frequency else ()):
        up = 1 - outage.probabilities().sum()
        for state, repair_rate in zip(outage.states, outage.repair_rates(), strict=True):
            if up > 0:
                rates += setting.model.members[index]["units"] * state.probability * repair_rate / up
            failures.append((rates, index, state.lost_fraction))
    own_step = np.array([each.group is not None for each in setting.conditions.series])
    key = stream_keys(seed, "neighbour")
    return Rules(key, riskiest.ravel(), own_step, is_independent, np.array(failures, _FAILURE), has_frequency)


@dataclass(frozen=True)
class StateTrials:
    """The simulation that the driver runs."""

    setting: Setting
    plain: PlainStates
    weighted: WeightedStates | None
    rules: Rules
    cells: periods.Cells = periods.NO_CELLS

    @property
    def _states(self) -> PlainStates | WeightedStates:
        return self.weighted or self.plain

    @property
    def batch_samples(self) -> int:
        state_cost = self.setting.state_cost()
        states = (_WEIGHTED_BATCH_COST if self.weighted else _PLAIN_BATCH_COST) / state_cost
        states = min(states, _MOST_BATCH_OUTAGES / (1 + self._states.outages_in_a_state))
        least = 2 * CHUNK if state_cost < _COSTLY_STATE else _FEW_STATES
        return max(least, CHUNK * int(min(states / CHUNK, _MOST_BATCH_CHUNKS)))

    @property
    def is_weighted(self) -> bool:
        return self.weighted is not None

    def plainly(self) -> "StateTrials":
        return replace(self, weighted=None)

    def run(self, first_sample: int, samples: int) -> Tally:
        drawn, hits, out = self._examine(first_sample, samples)
        places = hits[:, STATE].astype(np.int64)
        rows = drawn.conditions[places] % len(self.setting.model.values)
        sums = {
            "figures": out.sums,
            "stages": out.counts[:-1],
            "periods": periods.sum_states(self.cells, rows, hits),
            "weather_years": periods.year_counts(self._count_years(drawn), self._states.weather_shares),
            "groups": sum_groups(first_sample + places, hits),
        }
        if self.weighted:
            sums[UNFORESEEN] = unforeseen(drawn.weights[places], hits)
        return Tally.of_hits(samples, hits[:, :COLUMNS], sums)

    def _count_years(self, drawn: Drawn) -> Ints:
        years = len(self.setting.system.weather.names)
        if years == 1:
            return np.array([drawn.conditions.size])
        scenarios = len(self.setting.model.scales) * years
        by_scenario = np.bincount(drawn.conditions // self.setting.model.steps, minlength=scenarios)
        return np.asarray(by_scenario.reshape(-1, years).sum(axis=0))

    def _examine(self, first_sample: int, samples: int) -> tuple[Drawn, Floats, Output]:
        if self.batch_samples < CHUNK:
            # Draws are numbered in whole chunks, so each batch uses the start of its own.
            first_sample = first_sample // self.batch_samples * CHUNK
        model = self.setting.model
        drawn = self._states.draw(first_sample, samples)
        most_out = int(np.diff(drawn.first).max()) + 1
        out = Output(
            hits=np.empty((samples, STATE + 1)),
            counts=np.zeros(arrays.STAGES + 1, np.int64),
            sums=np.zeros((2, losses.figure_size(model.layout))),
            figures=np.zeros(losses.figure_size(model.layout)),
            loss=np.zeros(losses.loss_size(model.layout)),
            next_places=np.zeros(model.layout.places),
            next_outages=np.zeros(most_out, states.OUTAGE),
        )
        step = partial(_evaluate_states, model, self.rules, drawn, out)
        self.setting.evaluator(most_out).run(step, samples)
        return drawn, out.hits[: out.counts[-1]], out


@inlined
def set_state(model: Model, rules: Rules, drawn: Drawn, work: Work, state: int) -> None:
    combination = 0
    row = drawn.conditions[state]
    if len(model.scales) > 1:
        combination, row = divmod(row, len(model.values))
    states.set_condition(model, work, combination, row)
    if rules.is_independent:
        stream = open_stream(rules.key[0], drawn.first_sample + state)
        year_start = row - row % model.steps
        for series in range(work.factors.size):
            if rules.own_step[series]:
                stream, point = uniform(stream)
                own_row = year_start + int(point * model.steps)
                work.factors[series] = model.values[own_row, series] * model.scales[combination, series]
    states.set_outages(model, work, drawn.outages[drawn.first[state] : drawn.first[state + 1]])


@kernel
def _evaluate_states(
    model: Model, rules: Rules, drawn: Drawn, out: Output, work: Work, first: int, end: int
) -> None:
    for state in range(first, end):
        set_state(model, rules, drawn, work, state)
        shed_mw = evaluate(model.grid, work, plain(arrays.SPLIT))
        out.counts[work.status[0]["stage"]] += 1
        if shed_mw > 0:
            _record_loss(model, rules, drawn, out, work, state, shed_mw)


@inlined
def _record_loss(
    model: Model, rules: Rules, drawn: Drawn, out: Output, work: Work, state: int, shed_mw: float
) -> None:
    outages, condition = drawn.outages[drawn.first[state] : drawn.first[state + 1]], drawn.conditions[state]
    states.describe_loss(model, work, shed_mw, out.loss)
    rate = 0.0
    next_mw = shed_mw
    if rules.has_frequency:
        rate, next_mw = _step_forward(model, rules, outages, condition, drawn.first_sample + state, out, work)

    hours = model.steps * model.step_hours * (drawn.weights[state] if drawn.weights.size else 1.0)
    row = condition % len(model.values)
    figures = out.figures
    losses.add_loss(model.layout, out.loss, hours, figures)
    states.add_blame(model, outages, row, hours * shed_mw, figures)
    figures[EVENTS] = hours * rate * (next_mw == 0)
    figures[PEAK_DAYS] = hours / model.step_hours * rules.riskiest[row]
    for place in range(model.layout.places if rate > 0 else 0):
        is_lost = losses.is_lost(out.loss[losses.FIRST_PLACE + place], shed_mw)
        if is_lost and not losses.is_lost(out.next_places[place], next_mw):
            figures[losses.FIRST_PLACE_FIGURE + 3 * place + losses.PLACE_EVENTS] = hours * rate
    hit = out.hits[out.counts[arrays.STAGES]]
    out.counts[arrays.STAGES] += 1
    for column in range(COLUMNS):
        hit[column] = figures[column]
    hit[STATE] = state
    losses.commit(figures, 1.0, out.sums)


@inlined
def _step_forward(
    model: Model, rules: Rules, outages: Records, condition: int, sample: int, out: Output, work: Work
) -> tuple[float, float]:
    """Make one random transition (Leite da Silva et al., 2013, equation 6). Gives the total rate of
    transitions and the curtailment after it. The failure of a unit that is already out is one that changes
    nothing."""
    failure_rate = rules.failures[rules.failures.size - 1]["cumulative_rate"] if rules.failures.size else 0.0
    rate = failure_rate + 1 / model.step_hours
    for index in range(outages.size):
        rate += outages[index]["repair_rate"]
    stream, point = uniform(open_stream(rules.key[0], sample))
    point *= rate
    count = 0
    left = point - failure_rate
    for index in range(outages.size):
        if not 0 <= left < outages[index]["repair_rate"]:
            out.next_outages[count] = outages[index]
            count += 1
        left -= outages[index]["repair_rate"]
    combination, row = divmod(condition, len(model.values))
    if left >= 0:
        row += 1 if (row + 1) % model.steps else 1 - model.steps
    elif point < failure_rate:
        failure = 0
        while rules.failures[failure]["cumulative_rate"] <= point:
            failure += 1
        member = rules.failures[failure]["member"]
        already_out = 0
        for index in range(outages.size):
            already_out += outages[index]["member"] == member
        if uniform(stream)[1] * model.members[member]["units"] >= already_out:
            out.next_outages[count]["member"] = member
            out.next_outages[count]["lost_fraction"] = rules.failures[failure]["lost_fraction"]
            count += 1
    states.set_condition(model, work, combination, row)
    states.set_outages(model, work, out.next_outages[:count])
    next_mw = evaluate_by_call(model.grid, work, arrays.SPLIT)
    buses = model.layout.area_of.size * (next_mw > 0)
    losses.fill_places(model.layout, work.answer[:buses], out.next_places)
    return rate, next_mw
