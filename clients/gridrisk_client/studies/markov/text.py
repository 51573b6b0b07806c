"""A Markov study as text."""

from collections.abc import Iterator

import numpy as np

from gridrisk import v1
from gridrisk_client.views.answers import risk_sentence
from gridrisk_client.views.sections import Section, TextTable, indices_table
from gridrisk_client.views.text import interval, number, printable

_CHAINS = {
    v1.MARKOV_CHAIN_INDEPENDENT: "scenarios of independent chains",
    v1.MARKOV_CHAIN_JOINT: "scenarios of the joint chain",
    v1.MARKOV_CHAIN_CHRONOLOGICAL: "steps in time order",
}
_FLOWS = {
    v1.POWER_FLOW_MODEL_AC: "an AC power flow",
    v1.POWER_FLOW_MODEL_DC: "a DC power flow",
    v1.POWER_FLOW_MODEL_BALANCE: "power balance",
}

answer = risk_sentence


def sections(study: v1.Study, result: v1.MarkovResult) -> Iterator[Section]:
    title = f"Loss of load over {number(result.horizon.hours)} h, judged on {_FLOWS[result.power_flow]}"
    mixing = ""
    if result.convergence.HasField("steps"):
        mixing = f", steady after {result.convergence.steps} steps"
    elif result.HasField("convergence"):
        mixing = (
            f", still {result.convergence.distances[-1]:.2g} from steady after "
            f"{len(result.convergence.distances)} steps"
        )
    yield f"{title}\n{result.scenario_count:,} {_CHAINS[result.chain]}{mixing}"
    yield indices_table(result.indices, is_sampled=True)
    if len(causes := result.causes.ListFields()) > 1:
        rows = [(field.name, number(each.value, 4), interval(each)) for field, each in causes]
        counts = result.settled
        yield TextTable(("Cause", "lolp", "95% interval"), rows)
        settled = f"{counts.certain:,} certain, {counts.solved:,} solved"
        yield f"States: {settled}, {counts.represented:,} represented by those."
    if result.HasField("generation_only"):
        risks = (
            ("These scenarios", result.generation_only.scenarios),
            ("The series in order", result.generation_only.chronological),
        )
        exact = [(name, number(each.lolh.value, 4), number(each.eue_mwh.value, 4)) for name, each in risks]
        yield TextTable(("Generation alone, exact", "Loss hours", "Unserved MWh"), exact)
    if result.bands:
        bands = [(number(each.from_net_load_mw), str(len(each.resources))) for each in result.bands]
        yield TextTable(("From net load, MW", "Generators on"), bands, left=0)
    yield from map(_states, result.series)
    if result.HasField("peak_flow"):
        load = f"with {number(result.peak_flow.load_mw, 5)} MW of load, " * bool(result.peak_flow.load_mw)
        yield f"At the highest net load, {load}" + _flow(study.system, result.peak_flow)


def _states(series: v1.MarkovSeries) -> TextTable:
    rows = [
        (
            str(at),
            number(state.power_mw, 5),
            f"{state.probability:.4f}",
            f"{state.duration_hours:.2f}" if state.HasField("duration_hours") else "",
            *(
                f"{chance:.2f}"[chance < 0.995 :] if chance else "-"
                for chance in state.transition_probabilities
            ),
        )
        for at, state in enumerate(series.states)
    ]
    targets = (str(at) if at else "To 0" for at in range(len(rows)))
    header = ("State", "MW", "Probability", "Stay, h", *targets)
    return TextTable(header, rows, left=0, caption=f"States of {series.name}")


def _flow(system: v1.System, flow: v1.PowerFlow) -> str:
    if not flow.converged:
        return "the power flow does not converge."
    facts = []
    if flow.voltages_pu:
        facts.append(f"losses are {flow.losses_mw:.1f} MW")
        facts.append(f"voltages are from {min(flow.voltages_pu):.3f} to {max(flow.voltages_pu):.3f} pu")
    if flow.flows_mw:
        at = int(np.abs(flow.flows_mw).argmax())
        facts.append(
            f"the largest flow is {abs(flow.flows_mw[at]):.1f} MW, in {printable(system.branches[at].name)}"
        )
    return "; ".join(facts or ["nothing flows"]) + "."
