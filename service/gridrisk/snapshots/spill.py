"""Renewable energy spilled (Leite da Silva et al., 2013, equation 10).

Spill is common and comes at low load, so the states that find losses are the wrong ones to find it.
It has a plain sample of its own.
"""

from functools import partial

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Floats
from gridrisk.jit import kernel
from gridrisk.montecarlo import estimates
from gridrisk.montecarlo.pool import Workers, gather
from gridrisk.montecarlo.tally import Tally
from gridrisk.montecarlo.unit_states import CHUNK
from gridrisk.network.by_bus.setting import Model, Setting
from gridrisk.network.curtailment import arrays
from gridrisk.network.curtailment.arrays import RENEWABLE, SHED, Work
from gridrisk.network.curtailment.evaluate import evaluate_by_call
from gridrisk.snapshots.draws import Drawn, PlainStates
from gridrisk.snapshots.trials import Rules, build_rules, set_state
from gridrisk.work import Working

_BUDGET = 2e8  # in the units of Setting.state_cost
_BATCHES = 4  # fixed, so that threads do not change the answer
_FIRST_SAMPLE = 2**61  # far from the samples that find losses


def estimate_spill(
    setting: Setting, seed: int, workers: Workers, *, is_independent: bool = False
) -> Working[v1.Spill | None]:
    conditions = setting.conditions
    renewable_mw = conditions.series_mw(RENEWABLE)
    is_modelled = any(each.modelled_profile for each in conditions.series)
    if is_modelled or not (setting.wanted.spill and renewable_mw.any()):
        return None
    states = PlainStates(setting, seed, in_order=False)
    no_marks = np.zeros(0, np.bool_)
    rules = build_rules(setting, seed, no_marks, is_independent=is_independent, has_frequency=False)
    cost = max(setting.state_cost(), 30 * states.outages_in_a_state)
    size = int(np.clip(_BUDGET / cost / _BATCHES, 64, 5 * CHUNK))

    def batch(first_sample: int) -> Floats:
        drawn = states.draw(first_sample, size)
        spills_mw = np.zeros((size, 2))
        evaluator = setting.evaluator(int(np.diff(drawn.first).max()))
        evaluator.run(partial(_evaluate_spills, setting.model, rules, drawn, spills_mw), size)
        return spills_mw

    firsts = [(_FIRST_SAMPLE + 5 * CHUNK * index,) for index in range(_BATCHES)]
    spills_mw = np.concatenate((yield from gather(batch, firsts, workers)))
    tally = Tally.of_hits(len(spills_mw), spills_mw * (spills_mw > 1e-6), {})
    most_mw = float(renewable_mw @ (conditions.values.max(axis=0) * conditions.scales.max(axis=0)))
    hours = setting.system.horizon.hours
    with_network, without = (estimates.mean(tally, column, most_mw, hours) for column in range(2))
    return v1.Spill(with_network_mwh=with_network, without_network_mwh=without)


@kernel
def _evaluate_spills(
    model: Model, rules: Rules, drawn: Drawn, out: Floats, work: Work, first: int, end: int
) -> None:
    for state in range(first, end):
        set_state(model, rules, drawn, work, state)
        evaluate_by_call(model.grid, work, arrays.SPILL)
        surplus_mw = 0.0
        for variable in range(work.values.size):
            kind = model.grid.variables[variable]["kind"]
            surplus_mw += work.values[variable]["capacity"] * ((kind == RENEWABLE) - 1.0 * (kind == SHED))
        out[state, 0] = work.status[0]["spill_mw"]
        out[state, 1] = max(0.0, surplus_mw)
