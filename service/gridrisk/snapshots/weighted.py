"""Draws independent states from a proposal, each with its weight."""

from typing import NamedTuple

import numpy as np

from gridrisk.arrays import Floats, Ints, Keys
from gridrisk.jit import inlined, kernel, plain
from gridrisk.montecarlo import proposal as proposals
from gridrisk.montecarlo.proposal import LEFT_TO_CHANCE, MOST_FORCED, NO_MODE, SPREAD, Mixture, Proposal
from gridrisk.montecarlo.streams import choose, open_stream, uniform
from gridrisk.network.by_bus.setting import Setting
from gridrisk.snapshots.draws import Conditions, Drawn, draw_condition, new_drawn


class _Source(NamedTuple):
    proposal: Proposal
    conditions: Conditions
    combinations: Floats  # of forecast errors: their cumulative probabilities
    members: Ints  # by member of the proposal: its place in the Setting
    first_units: Ints  # likewise
    keys: Keys  # by unit of the Setting


class WeightedStates:
    """It draws a condition as the mixture does, and then one of the modes at that condition, or none.

    States that go through the horizon in order keep their true conditions.
    """

    def __init__(self, setting: Setting, mixture: Mixture, seed: int, *, in_order: bool) -> None:
        proposal = mixture.proposal
        model = setting.model
        modes = proposal.modes
        odds = setting.conditions.probabilities
        self.weather_shares = proposal.weather_shares
        if in_order:
            # The shares that the other modes would take from the true weather go back to it.
            own = np.where(modes["scenario"] == SPREAD, 0.0, np.diff(modes["cumulative"], prepend=0))
            own *= 1 - proposal.plain_share
            by_year = np.bincount(modes["weather"], own, self.weather_shares.size)
            weather = setting.system.weather.probabilities
            self.weather_shares = self.weather_shares - by_year + own.sum() * weather
        else:
            modes = modes[np.searchsorted(modes["scenario"], 0) :]
            at = modes["scenario"] * model.steps + modes["step"]
            odds = odds * (proposal.plain_share + np.bincount(at, modes["odds"] * model.steps, odds.size))
        conditions = Conditions.of(setting, odds, seed, in_order=in_order)
        combinations = setting.conditions.probabilities.reshape(len(model.scales), -1).sum(axis=1).cumsum()
        places = {stream: place for place, stream in enumerate(setting.streams)}
        members = np.array([places[stream, units] for stream, units, _ in mixture.origins], np.int64)
        offsets = np.array([offset for *_, offset in mixture.origins], np.int64)
        first_units = np.searchsorted(model.member_of, members) + offsets
        keys = np.concatenate([np.zeros(0, np.uint64), *(own for own, _ in setting.keyed(seed))])
        self._source = _Source(proposal, conditions, combinations, members, first_units, keys)
        chances = model.members["first_probability"] + model.members["other_probability"]
        self.outages_in_a_state = 4 + 1.5 * float(model.members["units"] @ chances)

    def draw(self, first_sample: int, samples: int) -> Drawn:
        room = int(samples * self.outages_in_a_state) + self._source.keys.size
        proposal = self._source.proposal
        while True:
            drawn = new_drawn(first_sample, samples, room, is_weighted=True)
            scratch = np.full(proposal.members.size, -1), np.zeros(proposal.weights.shape[1])
            if _draw(self._source, *scratch, drawn):
                return drawn
            room *= 2


@kernel
def _draw(source: _Source, last_out: Ints, out_mw: Floats, out: Drawn) -> bool:
    """False if there is too little room for the outages. `last_out` is by member: its last state out."""
    proposal, conditions = source.proposal, source.conditions
    modes = proposal.modes
    count = 0
    steps = proposal.steps
    spread = proposals.first_mode(modes, plain(0), plain(0))
    spread_share = modes[spread - 1]["cumulative"] * (1 - proposal.plain_share) if spread else 0.0
    for state in range(out.conditions.size):
        if count + source.keys.size > out.outages.size:
            return False
        # First its condition and its mode.
        stream = open_stream(conditions.key[0], out.first_sample + state)
        stream, condition = draw_condition(conditions, stream, state, out.conditions.size)
        stream, point = uniform(stream)
        chosen = NO_MODE
        if point < spread_share:
            chosen = proposals.choose_mode(modes, point / (1 - proposal.plain_share))
            stream, combination = choose(stream, source.combinations)
            year, step = proposals.draw_spread_time(proposal, modes[chosen], stream)
            condition = combination * conditions.rows + year * steps + step
        scenario, step = divmod(condition, steps)
        combination, year = divmod(scenario, proposal.weather.size)
        first = end = proposals.first_mode(modes, scenario, step)
        total = proposal.plain_share / steps
        while end < modes.size and modes[end]["step"] == step and modes[end]["scenario"] == scenario:
            total += modes[end]["odds"]
            end += 1
        if chosen == NO_MODE:
            point = uniform(stream)[1] * total - proposal.plain_share / steps
            for place in range(first, end):
                chosen = place if point >= 0 else chosen
                point -= modes[place]["odds"]

        # Then each unit, as the mode imposes or else by chance.
        for group in range(out_mw.size):
            out_mw[group] = 0.0
        for index in range(proposal.members.size):
            member = proposal.members[index]
            for unit in range(source.first_units[index], source.first_units[index] + member["units"]):
                stream, point = uniform(open_stream(source.keys[unit], out.first_sample + state))
                found = LEFT_TO_CHANCE
                if chosen != NO_MODE:
                    found = proposals.imposed_state(proposal, modes[chosen], index, uniform(stream)[1])
                if found == LEFT_TO_CHANCE:
                    found = _true_state(proposal, member, year, step, point)
                if found < member["end_state"]:
                    outage = out.outages[count]
                    lost = proposal.states[found]
                    outage["unit"] = unit
                    outage["member"] = source.members[index]
                    outage["lost_fraction"] = lost["lost_fraction"]
                    outage["repair_rate"] = lost["repair_rate"]
                    unit_mw = proposals.unit_mw(proposal, member, combination, year, step)
                    out_mw[member["group"]] += unit_mw * lost["lost_fraction"]
                    last_out[index] = state
                    count += 1

        # Last q(x) / p(x), over all the modes that could have drawn it.
        mixed = proposal.plain_share / steps
        for place in range(first, end):
            if _are_forced_out(proposal.forced[modes[place]["cut"]], last_out, state):
                mixed += proposals.ratio(proposal, modes[place], out_mw)
        mixed *= (1 - spread_share) / total if conditions.in_order else steps
        for place in range(spread):
            if _are_forced_out(proposal.forced[modes[place]["cut"]], last_out, state):
                mixed += modes[place]["odds"]
        out.conditions[state] = condition
        out.first[state + 1] = count
        out.weights[state] = 1 / mixed
    return True


@inlined
def _true_state(proposal: Proposal, member: np.void, year: int, step: int, point: float) -> int:
    """Its end_state, if it is in service."""
    for state in range(member["first_state"], member["end_state"]):
        point -= proposals.state_chance(proposal, member, state, year, step)
        if point < 0:
            return state
    return int(member["end_state"])


@inlined
def _are_forced_out(forced: Ints, last_out: Ints, state: int) -> bool:
    in_service = 0
    for place in range(MOST_FORCED):
        in_service += forced[place] >= 0 and last_out[forced[place]] != state
    return in_service == 0
