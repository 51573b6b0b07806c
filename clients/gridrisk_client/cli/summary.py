"""A result as text for a person."""

from collections.abc import Callable, Iterator
from typing import Any

from gridrisk import v1
from gridrisk_client.cli import (
    adequacy_text,
    composite_text,
    dispatch_text,
    forecast_text,
    markov_text,
    planning_text,
    wind_text,
)

_STOPS = {
    v1.STOP_REASON_CONVERGED: "converged",
    v1.STOP_REASON_SAMPLE_LIMIT: "stopped at the sample limit",
    v1.STOP_REASON_TIME_LIMIT: "stopped at the time limit",
    v1.STOP_REASON_DEADLINE: "stopped at the deadline",
}
_SECTIONS: dict[str, Callable[[v1.Study, Any], Iterator[str]]] = {
    "adequacy": adequacy_text.sections,
    "composite": composite_text.sections,
    "capacity_value": planning_text.capacity_value_sections,
    "reserve_margin": planning_text.reserve_margin_sections,
    "expansion": planning_text.expansion_sections,
    "node_credits": planning_text.node_credit_sections,
    "penetration_sweep": planning_text.sweep_sections,
    "well_being": planning_text.well_being_sections,
    "maintenance": planning_text.maintenance_sections,
    "scenarios": wind_text.scenario_sections,
    "wpcr": wind_text.wpcr_sections,
    "dispatch": dispatch_text.dispatch_sections,
    "security_check": dispatch_text.check_sections,
    "markov": markov_text.sections,
    "scenario_tree": forecast_text.tree_sections,
    "ramps": forecast_text.ramp_sections,
}


def summarise(study: v1.Study, result: v1.StudyResult) -> str:
    kind = result.WhichOneof("kind")
    assert kind is not None
    return "\n\n".join([*_SECTIONS[kind](study, getattr(result, kind)), _run(result.run)])


def _run(run: v1.RunSummary) -> str:
    if run.stop_reason not in _STOPS:
        seed = f", seed {run.seed}" if run.HasField("seed") else ""
        return f"Done in {run.elapsed_seconds:.3f} s{seed}."
    threads = "1 thread" if run.threads == 1 else f"{run.threads} threads"
    work = f"{run.samples:,} samples in {run.elapsed_seconds:.2f} s on {threads}"
    return f"{work}, seed {run.seed}: {_STOPS[run.stop_reason]}."
