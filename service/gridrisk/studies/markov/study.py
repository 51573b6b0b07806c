"""Runs a Markov study, and gives its result."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from gridrisk import v1
from gridrisk.model.problems import Place
from gridrisk.model.system import System
from gridrisk.montecarlo import estimates
from gridrisk.montecarlo.tally import Tally
from gridrisk.network import ac
from gridrisk.renewables.markov import convergence
from gridrisk.studies.job import Context, Job, Reporting, Sampling, report, sample
from gridrisk.studies.markov.commitment import commit, describe_bands
from gridrisk.studies.markov.flows import CAUSES, PASSED, SHORT_SUPPLY, Grid, Judge, build_grid
from gridrisk.studies.markov.request import Question, read_question
from gridrisk.studies.markov.states import States, describe_scenarios, describe_series, find_states
from gridrisk.studies.markov.thinning import EVERY_STATE, FLOWS_PER_WALK, NO_STATE, train, walk_cost
from gridrisk.studies.markov.walk import SHORT_MWH, SHORT_STEPS, Model, Thinning, Totals, build_model, walk
from gridrisk.work import Working

# A walk's failed steps by cause come first.
_FAILED_STEPS, _MWH = len(CAUSES), len(CAUSES) + 1
_BATCH_COST = 1e8  # in rough nanoseconds


def prepare(study: Place, system: System) -> Job:
    return Job(partial(_run, read_question(study, system)), Sampling())


@dataclass(frozen=True)
class _Walks:
    model: Model
    grid: Grid | None
    thinning: Thinning

    @property
    def batch_samples(self) -> int:
        flows = self.model.steps if self.thinning.chances.min() == 1 else FLOWS_PER_WALK
        cost = walk_cost(self.model) + (flows * self.grid.flow_cost if self.grid else 0)
        return int(np.clip(_BATCH_COST / cost, 1, 16384))

    def run(self, first_sample: int, samples: int) -> Tally:
        chances = self.thinning.chances
        totals = Totals(np.zeros((samples, 2)), np.zeros(chances.size))
        rows, solved, failed = np.zeros((samples, _MWH + 1)), np.zeros(chances.size), np.zeros(chances.size)
        judge = None
        for found in walk(self.model, self.thinning, first_sample, totals):
            assert self.grid
            judge = judge or Judge(self.grid)
            causes, strata = judge.causes(found), found.picks["stratum"]
            fails = causes != PASSED
            np.add.at(rows, (found.picks["walk"][fails], causes[fails]), 1 / chances[strata[fails]])
            solved += np.bincount(strata, minlength=chances.size)
            failed += np.bincount(strata, fails, chances.size)
        rows[:, SHORT_SUPPLY], rows[:, _MWH] = totals.short[:, SHORT_STEPS], totals.short[:, SHORT_MWH]
        rows[:, _FAILED_STEPS] = rows[:, :_FAILED_STEPS].sum(axis=1)
        sums = {"open": totals.open_states, "solved": solved, "failed": failed}
        return Tally.of_hits(samples, rows[rows[:, _FAILED_STEPS] > 0], sums)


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
    for cause, is_tested in enumerate((True, is_ac, is_ac, question.line_limits, question.voltage_limits)):
        if is_tested:
            getattr(answer.causes, CAUSES[cause]).CopyFrom(
                estimates.mean(tally, cause, model.steps, 1 / model.steps)
            )
    answer.states.CopyFrom(counts := _counts(tally, model.steps))
    if counts.represented:
        text = (
            f"{counts.represented} states whose outcome is not certain had "
            f"no power flow; {counts.solved} that were "
            f"picked at random stand for them. Failures of a kind that none showed could add up to "
            f"{counts.unseen_lolp:.2g} to lolp."
        )
        result.warnings.add(field="study.markov.importance_sampling", description=text)
    result.markov.CopyFrom(answer)
    return result


def _set_up(question: Question, context: Context, answer: v1.MarkovResult) -> Working[_Walks]:
    """Also fills in the parts of the answer that need no samples."""
    system = question.system
    states = yield from find_states(question)
    bands = commit(question, states)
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
    if question.include_peak_flow:
        answer.peak_flow.CopyFrom(Judge(grid).peak_flow(states, len(system.branches)))
    if not question.needs_flows:
        return _Walks(model, None, NO_STATE)
    if not question.importance_sampling or model.steps <= FLOWS_PER_WALK:
        return _Walks(model, grid, EVERY_STATE)
    pilot = build_model(question, states, bands, context.seed ^ 0x9E3779B97F4A7C15)
    return _Walks(model, grid, (yield from train(pilot, grid, context.workers)))


def _riskiest_start(states: States) -> list[int]:
    if states.joint_chain:
        return [int(states.net_load_mw(states.combinations).argmax())]
    return list(states.extremes()[1])


def _counts(tally: Tally, steps: int) -> v1.PowerFlowCounts:
    states, (uncertain, solved, failed) = (
        tally.samples * steps,
        (tally.sums[name] for name in ("open", "solved", "failed")),
    )
    # With no failure in n trials, the chance is below 3 / n at 95%.
    unseen = (uncertain - solved) * np.minimum(1, 3 / np.maximum(solved, 1)) * (failed == 0)
    return v1.PowerFlowCounts(
        certain=states - round(uncertain.sum()),
        solved=round(solved.sum()),
        represented=round((uncertain - solved).sum()),
        unseen_lolp=unseen.sum() / states,
    )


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
