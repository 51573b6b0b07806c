"""Runs a Markov study, and gives its result."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gridrisk import v1
from gridrisk.model.system import System
from gridrisk.montecarlo import estimates
from gridrisk.montecarlo.tally import Tally
from gridrisk.network import ac
from gridrisk.renewables.markov import convergence
from gridrisk.studies.job import Context, Job, Places, Reporting, Sampling, report, sample
from gridrisk.studies.markov.commitment import commit, describe_bands
from gridrisk.studies.markov.flows import CAUSES, PASSED, SHORT_SUPPLY, Grid, Judge, build_grid
from gridrisk.studies.markov.model import Model, build_model
from gridrisk.studies.markov.request import Question, read_question
from gridrisk.studies.markov.states import States, describe_scenarios, describe_series, find_states
from gridrisk.studies.markov.thinning import (
    EVERY_STATE,
    NO_STATE,
    flows_per_walk,
    least_chance,
    train,
    walk_cost,
)
from gridrisk.studies.markov.walk import SHORT_MWH, SHORT_STEPS, Thinning, Totals, walk
from gridrisk.work import Working

# A walk's failed steps by cause come first.
_FAILED_STEPS, _MWH = len(CAUSES), len(CAUSES) + 1
_BATCH_COST = 1e8  # in rough nanoseconds


def prepare(places: Places, system: System) -> Job:
    return Job(partial(_run, read_question(places, system)), Sampling())


@dataclass(frozen=True)
class _Walks:
    model: Model
    grid: Grid | None
    thinning: Thinning

    @property
    def batch_samples(self) -> int:
        flows = flows_per_walk(self.model, self.thinning)
        cost = walk_cost(self.model) + (flows * self.grid.flow_cost if self.grid else 0)
        return int(np.clip(_BATCH_COST / cost, 1, 16384))

    def run(self, first_sample: int, samples: int) -> Tally:
        chances = self.thinning.chances
        totals = Totals(np.zeros((samples, 2)), np.zeros(chances.size))
        rows, solved = np.zeros((samples, _MWH + 1)), 0
        judge = None
        for found in walk(self.model, self.thinning, first_sample, totals):
            assert self.grid
            judge = judge or Judge(self.grid)
            causes, strata = judge.causes(found), found.picks["stratum"]
            fails = causes != PASSED
            np.add.at(rows, (found.picks["walk"][fails], causes[fails]), 1 / chances[strata[fails]])
            solved += causes.size
        rows[:, SHORT_SUPPLY], rows[:, _MWH] = totals.short[:, SHORT_STEPS], totals.short[:, SHORT_MWH]
        rows[:, _FAILED_STEPS] = rows[:, :_FAILED_STEPS].sum(axis=1)
        sums = {"states": np.array([round(totals.open_states.sum()), solved], np.int64)}
        blind_spots = np.zeros(rows.shape[1])
        if self.grid:
            blind_spots[SHORT_SUPPLY + 1 : _MWH] = 1 / chances.min() - 1
        return replace(
            Tally.of_hits(samples, rows[rows[:, _FAILED_STEPS] > 0], sums), blind_spots=blind_spots
        )


def _run(question: Question, context: Context) -> Reporting[v1.StudyResult]:
    answer = v1.MarkovResult()
    walks = yield from report(_set_up(question, context, answer), v1.STAGE_PREPARING)
    model = walks.model
    watched = {_FAILED_STEPS: float(model.steps)}
    if question.power_flow == v1.POWER_FLOW_MODEL_BALANCE:
        watched[_MWH] = model.load_mw.max() * model.load_factors.max() * model.steps * model.step_hours

    def indices(tally: Tally) -> v1.Indices:
        return v1.Indices(
            lolp=estimates.mean(tally, _FAILED_STEPS, model.steps, 1 / model.steps),
            lolh=estimates.mean(tally, _FAILED_STEPS, model.steps, model.step_hours),
            eue_mwh=estimates.mean(tally, _MWH, watched[_MWH]) if _MWH in watched else None,
        )

    tally, result = yield from sample(
        walks, context, watched, lambda so_far: v1.Progress(indices=indices(so_far))
    )
    answer.indices.CopyFrom(indices(tally))
    is_ac = question.power_flow == v1.POWER_FLOW_MODEL_AC
    for cause, is_tested in enumerate((True, is_ac, is_ac, question.branch_limits, question.voltage_limits)):
        if is_tested:
            getattr(answer.causes, CAUSES[cause]).CopyFrom(
                estimates.mean(tally, cause, model.steps, 1 / model.steps)
            )
    uncertain, solved = tally.sums["states"].tolist()
    answer.settled.CopyFrom(
        v1.PowerFlowCounts(
            certain=tally.samples * model.steps - uncertain, solved=solved, represented=uncertain - solved
        )
    )
    if uncertain > solved:
        text = (
            f"{uncertain - solved} states whose outcome is not certain had no power flow; {solved} that were "
            "picked at random stand for them, and the error bars allow for that."
        )
        result.warnings.add(field="study.markov.importance_sampling", description=text)
    if is_ac and not answer.peak_flow.converged:
        text = (
            "even with nothing out, the AC flow at the highest net load has "
            "no solution when the reserve units all "
            "run at one share of their capacity; name fewer reserve_resources, or check the network's data."
        )
        result.warnings.add(field="study.markov.power_flow", description=text)
    if not question.include_peak_flow:
        answer.ClearField("peak_flow")
    result.markov.CopyFrom(answer)
    return result


def _set_up(question: Question, context: Context, answer: v1.MarkovResult) -> Working[_Walks]:
    """Also fills in the parts of the answer that need no samples."""
    system = question.system
    states = yield from find_states(question)
    bands = yield from commit(question, states)
    model = build_model(question, states, bands, context.seed)
    answer.MergeFrom(
        v1.MarkovResult(
            horizon=system.horizon.summary(len(system.weather.names)),
            chain=question.chain,
            power_flow=question.power_flow,
            scenario_count=states.scenario_count,
            bands=describe_bands(question, bands) if question.commitment else None,
        )
    )
    if states.own_chains:
        answer.convergence.CopyFrom((yield from convergence(states.walked_chains, _riskiest_start(states))))
        if question.include_states:
            answer.series.extend(describe_series(states, model.step_hours))
            answer.scenarios.extend(describe_scenarios(states, model.step_hours))
    if not (question.needs_flows or question.include_peak_flow):
        return _Walks(model, None, NO_STATE)
    grid = yield from build_grid(question, states, model)
    answer.peak_flow.CopyFrom(Judge(grid).peak_flow(states, len(system.branches)))
    if not question.needs_flows:
        return _Walks(model, None, NO_STATE)
    if not question.importance_sampling or least_chance(model) == 1:
        return _Walks(model, grid, EVERY_STATE)
    pilot = build_model(question, states, bands, context.seed ^ 0x9E3779B97F4A7C15)
    return _Walks(model, grid, (yield from train(pilot, grid, context.local)))


def _riskiest_start(states: States) -> list[int]:
    if states.joint_chain:
        return [int(states.net_load_mw(states.combinations).argmax())]
    return list(states.extremes()[1])


def warm_ups() -> list[v1.Study]:
    system = v1.System(
        horizon=v1.Horizon(steps=1),
        buses=[v1.Bus(name="a"), v1.Bus(name="b", load_mw=1)],
        generators=[v1.Generator(name="unit", bus="a", capacity_mw=2)],
        branches=[v1.Branch(name="line", from_bus="a", to_bus="b", reactance_pu=0.1)],
    )
    request = v1.MarkovStudy(
        power_flow=v1.POWER_FLOW_MODEL_AC if ac.is_installed() else v1.POWER_FLOW_MODEL_DC
    )
    return [v1.Study(system=system, settings=v1.RunSettings(max_samples=1), markov=request)]
