"""Runs a Markov study, and gives its result."""

from functools import partial

from gridrisk import v1
from gridrisk.markov.commitment import commit, describe_bands
from gridrisk.markov.flows import CAUSES, Judge, build_grid
from gridrisk.markov.generation import generation_risk
from gridrisk.markov.inputs import MarkovInputs
from gridrisk.markov.intervals import failures
from gridrisk.markov.model import build_model
from gridrisk.markov.simulation import FAILED_MWH, FAILED_STEPS, Walks
from gridrisk.markov.states import States, describe_scenarios, describe_series, find_states
from gridrisk.markov.thinning import EVERY_STATE, NO_STATE, least_chance, train, untrained
from gridrisk.model.problems import doubtful
from gridrisk.model.system import System
from gridrisk.model.weather import warn_if_uneven
from gridrisk.montecarlo import estimates
from gridrisk.montecarlo.estimates import cap
from gridrisk.montecarlo.tally import Tally
from gridrisk.network import ac
from gridrisk.renewables.markov import convergence
from gridrisk.studies.common import memory
from gridrisk.studies.common.bounds import Bounds
from gridrisk.studies.common.job import Context, Job, Places, Reporting, Sampling, preparing, sample
from gridrisk.studies.common.warm_up import one_sample, two_buses
from gridrisk.studies.markov.request import read_inputs
from gridrisk.work import Working

_MOST_MISFIT = 0.25  # of the generation risk that the series themselves give


def prepare(places: Places, system: System) -> Job:
    warn_if_uneven(places.components, system.weather)
    needs = memory.for_network(system) + memory.for_states(system) * 0.5 + memory.for_ac_flows(system)
    return Job(partial(_run, read_inputs(places, system)), Sampling(), memory=needs)


def _run(inputs: MarkovInputs, context: Context) -> Reporting[v1.StudyResult]:
    answer = v1.MarkovResult(chain=inputs.chain, power_flow=inputs.power_flow)
    walks = yield from preparing(_set_up(inputs, context, answer))
    model = walks.model
    watched = {FAILED_STEPS: float(model.steps)}
    if inputs.power_flow == v1.POWER_FLOW_MODEL_BALANCE:
        watched[FAILED_MWH] = model.load_mw.max() * model.load_factors.max() * model.steps * model.step_hours

    bounds = Bounds(inputs.system)

    def indices(tally: Tally) -> v1.Indices:
        found = v1.Indices(
            lolp=failures(tally, FAILED_STEPS, model.steps, 1 / model.steps),
            lolh=failures(tally, FAILED_STEPS, model.steps, model.step_hours),
            eue_mwh=estimates.mean(tally, FAILED_MWH, watched[FAILED_MWH]) if FAILED_MWH in watched else None,
        )
        bounds.hold(found)
        return found

    tally, result = yield from sample(
        walks, context, watched, lambda so_far: v1.Progress(indices=indices(so_far))
    )
    answer.indices.CopyFrom(indices(tally))
    is_ac = inputs.power_flow == v1.POWER_FLOW_MODEL_AC
    for cause, is_tested in enumerate((True, is_ac, is_ac, inputs.branch_limits, inputs.voltage_limits)):
        if is_tested:
            chance = getattr(answer.causes, CAUSES[cause])
            chance.CopyFrom(failures(tally, cause, model.steps, 1 / model.steps))
            cap(chance, 1.0)
    uncertain, solved = tally.sums["states"].tolist()
    certain = tally.samples * model.steps - uncertain
    answer.settled.CopyFrom(
        v1.PowerFlowCounts(certain=certain, solved=solved, represented=uncertain - solved)
    )
    if uncertain > solved:
        text = (
            f"{uncertain - solved} states whose outcome is not certain had no power flow; {solved} that were "
            "picked at random stand for them, and the error bars allow for that."
        )
        result.warnings.add(field="study.markov.importance_sampling", description=text)
    if is_ac and not answer.peak_flow.converged:
        text = (
            "even with nothing out, the AC flow at the highest net load has no solution when the reserve "
            "units all run at one share of their capacity; name fewer reserve_resources, or check the "
            "network's data."
        )
        caveat = doubtful("the AC flow at the peak has no solution even with nothing out")
        result.warnings.add(field="study.markov.power_flow", description=text, caveat=caveat)
    if misfit := _misfit(inputs, answer.generation_only):
        result.warnings.append(misfit)
    if not inputs.include_peak_flow:
        answer.ClearField("peak_flow")
    result.markov.CopyFrom(answer)
    return result


def _misfit(inputs: MarkovInputs, risk: v1.GenerationRisk) -> v1.Problem | None:
    for name, unit in (("lolh", "hours"), ("eue_mwh", "MWh")):
        own, true = (getattr(each, name).value for each in (risk.scenarios, risk.chronological))
        if abs(own - true) > _MOST_MISFIT * true + 1e-12:
            is_joint = inputs.chain == v1.MARKOV_CHAIN_JOINT
            remedy = "raise `tail_states`" if is_joint else "take `MARKOV_CHAIN_JOINT`"
            text = (
                f"these scenarios misstate the risk: for generation alone they give {name} {own:.3g}, where "
                f"the series give {true:.3g}. To come closer, {remedy}."
            )
            clause = (
                f"these scenarios {'overstate' if own > true else 'understate'} the risk (for generation "
                f"alone they give {own:.3g} {unit}, where the series themselves give {true:.3g})"
            )
            return v1.Problem(field="study.markov.chain", description=text, caveat=doubtful(clause))
    return None


def _set_up(inputs: MarkovInputs, context: Context, answer: v1.MarkovResult) -> Working[Walks]:
    """Also fills in the parts of the answer that need no samples."""
    system = inputs.system
    states = yield from find_states(inputs)
    bands = yield from commit(inputs, states)
    model = build_model(inputs, states, bands, context.seed)
    answer.horizon.CopyFrom(system.horizon.summary(len(system.weather.names)))
    answer.scenario_count = states.scenario_count
    if inputs.commitment:
        answer.bands.extend(describe_bands(inputs, bands))
    answer.generation_only.CopyFrom((yield from generation_risk(system, states)))
    if states.own_chains:
        answer.convergence.CopyFrom((yield from convergence(states.walked_chains, _riskiest_start(states))))
        if inputs.include_states:
            answer.series.extend(describe_series(states, model.step_hours))
            answer.scenarios.extend(describe_scenarios(states, model.step_hours))
    if not (inputs.needs_flows or inputs.include_peak_flow):
        return Walks(model, None, NO_STATE)
    grid = yield from build_grid(inputs, states, model)
    answer.peak_flow.CopyFrom(Judge(grid).peak_flow(states, len(system.branches)))
    if not inputs.needs_flows:
        return Walks(model, None, NO_STATE)
    if not inputs.importance_sampling or least_chance(grid) == 1:
        return Walks(model, grid, EVERY_STATE)
    pilot = build_model(inputs, states, bands, context.seed ^ 0x9E3779B97F4A7C15)
    thinning = yield from context.start_training().run(train(pilot, grid, context.local))
    return Walks(model, grid, thinning or untrained(grid))


def _riskiest_start(states: States) -> list[int]:
    if states.joint_chain:
        return [int(states.net_load_mw(states.combinations).argmax())]
    return list(states.extremes()[1])


def warm_ups() -> list[v1.Study]:
    model = v1.POWER_FLOW_MODEL_AC if ac.is_installed() else v1.POWER_FLOW_MODEL_DC
    return [one_sample(two_buses(1, reactance_pu=0.1), markov={"power_flow": model})]
