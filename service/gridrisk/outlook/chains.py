"""A component's states through the coming steps, as a Markov chain that starts from how it is now.

State 0 is full capacity. Stays are exponential, as a unit's age in its present state is not known.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridrisk.arrays import Floats
from gridrisk.model.outages import OutageModel, OutageState

# What a unit is doing in a step. One on standby is off, but has had the time to start.
IDLE, STANDBY, ON = range(3)
_FOREVER_HOURS = 1e18


@dataclass(frozen=True)
class OutageProcess:
    outage: OutageModel | None
    is_out: bool = False
    return_hours: float | None = None
    start_failure_probability: float = 0.0
    duties: bytes = b""  # by step; given only if a start can fail


NEVER_OUT = OutageProcess(None)


class Chains(NamedTuple):
    """By outage process. One with fewer states than the others never enters the last ones."""

    lost: Floats  # by state: the share of capacity
    moves: Floats  # by step, the state before it, and the state in it
    chances: Floats  # by step and state


def build_chains(processes: Sequence[OutageProcess], lead_hours: Floats) -> Chains:
    parts = [_with_starts(each, *_outage_moves(each, lead_hours), lead_hours) for each in processes]
    size = max(lost.size for lost, _, _ in parts)
    chains = Chains(
        np.zeros((len(processes), size)),
        np.zeros((len(processes), lead_hours.size, size, size)),
        np.zeros((len(processes), lead_hours.size, size)),
    )
    chances = np.zeros((len(processes), 1, size))
    for process, (lost, moves, present) in enumerate(parts):
        chains.lost[process, : lost.size] = lost
        chains.moves[process, :, : lost.size, : lost.size] = moves
        chances[process, 0, present] = 1.0
    for step in range(lead_hours.size):
        chains.chances[:, step, np.newaxis] = chances = chances @ chains.moves[:, step]
    return chains


def _outage_moves(process: OutageProcess, lead_hours: Floats) -> tuple[Floats, Floats, int]:
    """What each state loses, the moves into each step, and the present state."""
    states = list(process.outage.states if process.outage else ())
    if not states or (process.is_out and states[0].lost_fraction < 1):
        states.insert(0, OutageState(1.0, 0.0, math.inf))
    hours = lead_hours - np.append(0.0, lead_hours[:-1])
    back = int(np.searchsorted(lead_hours, (process.return_hours or 0.0) - 1e-9))  # the step of its return
    if process.return_hours is not None:
        hours[back : back + 1] = np.maximum(lead_hours[back : back + 1] - process.return_hours, 0.0)
    if len(states) == 1:
        rates = states[0].probability * (process.outage.rate_factors[0] if process.outage else 1.0)
        moves = _two_state_moves(np.broadcast_to(rates, hours.size), states[0].mean_hours or math.inf, hours)
    else:
        moves = _many_state_moves(states, hours)
    if process.return_hours is not None:
        moves[:back] = np.eye(1, len(states) + 1, 1)
        moves[back : back + 1] = moves[back : back + 1, :1]
    return np.array([0.0, *(each.lost_fraction for each in states)]), moves, int(process.is_out)


def _two_state_moves(rates: Floats, repair_hours: float, hours: Floats) -> Floats:
    """It forgets its state at 1 / MTTF + 1 / MTTR; or faster, if it could not else follow a changing rate."""
    before = np.append(rates[0], rates[:-1])
    was_up = np.maximum(1 - before, 1e-200)
    forgotten = -np.expm1(-hours / (min(repair_hours, _FOREVER_HOURS) * was_up))
    rise = rates - before
    forgotten = np.maximum(forgotten, np.maximum(-rise / np.maximum(before, 1e-200), rise / was_up))
    moves = np.empty((rates.size, 2, 2))
    moves[:, 0, 1] = rise + forgotten * before
    moves[:, 1, 0] = forgotten * (1 - before) - rise
    moves[:, 0, 0] = 1 - moves[:, 0, 1]
    moves[:, 1, 1] = 1 - moves[:, 1, 0]
    return moves.clip(0, 1)


def _many_state_moves(states: Sequence[OutageState], hours: Floats) -> Floats:
    from scipy.linalg import expm  # slow to import, and few systems need it

    rates = np.zeros((len(states) + 1,) * 2)
    model = OutageModel(tuple(states))
    rates[1:, 0] = model.repair_rates()
    rates[0, 1:] = model.repair_rates() * model.probabilities() / max(1 - model.probabilities().sum(), 1e-9)
    spans, span_of = np.unique(hours.round(12), return_inverse=True)
    moves = expm(np.multiply.outer(spans, rates - np.diag(rates.sum(axis=1)))).clip(0, 1)
    return np.asarray((moves / moves.sum(axis=2, keepdims=True))[span_of])


def _with_starts(
    process: OutageProcess, lost: Floats, moves: Floats, present: int, lead_hours: Floats
) -> tuple[Floats, Floats, int]:
    """With a second set of states, for a start that has failed. There is one try as a unit comes on, and one
    for a whole stay on standby. Only a unit that is meant to be on is then repaired."""
    if not process.duties:
        return lost, moves, present
    duties = np.frombuffer(process.duties, np.int8)
    chance = process.start_failure_probability
    before = np.append(ON if duties[0] == ON else IDLE, duties[:-1])
    full = process.outage.states[0] if process.outage else None
    repair_hours = full.mean_hours if full and full.lost_fraction == 1 and full.mean_hours else math.inf
    failed = np.zeros((duties.size, 2))  # by step, and whether it had failed before
    unrepaired = np.exp(-np.diff(lead_hours, prepend=0.0) / repair_hours)
    failed[:, 1] = np.where(duties == ON, unrepaired, duties == STANDBY)
    failed[(duties != before) & (duties != IDLE)] = chance
    both = np.einsum("sab,sij->saibj", np.stack([1 - failed, failed], axis=2), moves)
    return np.append(lost, np.ones(lost.size)), both.reshape(duties.size, 2 * lost.size, -1), present
