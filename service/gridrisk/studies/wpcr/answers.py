"""The terms in which every method answers, and the result that they make."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Floats
from gridrisk.renewables.farms import planned_mw
from gridrisk.studies.wpcr.groups import Group
from gridrisk.studies.wpcr.request import WpcrInputs

_FAN = {"p05_mw": 0.05, "p25_mw": 0.25, "p50_mw": 0.5, "p75_mw": 0.75, "p95_mw": 0.95}


class Answer(NamedTuple):
    """For one group. Each list is by lead."""

    quantiles_mw: list[list[v1.Estimate]]  # then by `levels_of`
    chances: list[list[v1.Estimate]]  # then by `given_fractions`


def levels_of(inputs: WpcrInputs) -> Floats:
    """The risks, and then the levels of the fan."""
    return np.append(inputs.risks, list(_FAN.values()))


def given_fractions(inputs: WpcrInputs) -> Floats:
    """The commitments whose risk is wanted, by group, lead and commitment. A series comes last."""
    groups, fractions = inputs.groups, inputs.given_fractions
    has_series = any(group.committed_mw is not None for group in groups)
    given = np.zeros((len(groups), inputs.steps.size, fractions.size + has_series))
    given[0, :, : fractions.size] = fractions
    for own, group in zip(given, groups, strict=True):
        if group.committed_mw is not None:
            own[:, -1] = group.committed_mw[inputs.steps] / group.nameplate_mw
    return given


def described(inputs: WpcrInputs, answers: list[Answer]) -> v1.WpcrResult:
    result = v1.WpcrResult(
        present_power_mw=inputs.present_power_mw,
        method=inputs.method,
        horizon=inputs.system.horizon.summary(1),
        distributions=_fan(inputs, answers[0]),
    )
    for group, answer in zip(inputs.groups, answers, strict=True):
        own: v1.WpcrResult | v1.WpcrGroup = result
        if group.kind != "total":
            own = (result.areas if group.kind == "area" else result.farms).add(name=group.name)
        own.nameplate_mw = group.nameplate_mw
        own.commitments.extend(_commitments(inputs, group, answer))
        own.commitment_risks.extend(_commitment_risks(inputs, group, answer))
    return result


def _commitments(inputs: WpcrInputs, group: Group, answer: Answer) -> Iterator[v1.Commitment]:
    for lead, step, quantiles_mw in zip(inputs.lead_hours, inputs.steps, answer.quantiles_mw, strict=True):
        for risk, power in zip(inputs.risks, quantiles_mw, strict=False):
            fraction = power.value / group.nameplate_mw
            yield v1.Commitment(
                lead_hours=lead, step=step, risk=risk, committed_fraction=fraction, committed_mw=power
            )


def _commitment_risks(inputs: WpcrInputs, group: Group, answer: Answer) -> Iterator[v1.CommitmentRisk]:
    fractions = inputs.given_fractions.tolist() if group.kind == "total" else []
    shares = [None] * inputs.fixed_fractions.size + inputs.present_power_shares.tolist()
    for lead, step, chances in zip(inputs.lead_hours, inputs.steps, answer.chances, strict=True):
        for fraction, share, chance in zip(fractions, shares, chances, strict=False):
            yield v1.CommitmentRisk(
                lead_hours=lead,
                step=step,
                committed_fraction=fraction,
                present_power_share=share,
                shortfall_probability=chance,
            )
        if group.committed_mw is not None:
            yield v1.CommitmentRisk(
                lead_hours=lead,
                step=step,
                committed_fraction=group.committed_mw[step] / group.nameplate_mw,
                committed_mw=group.committed_mw[step],
                shortfall_probability=chances[-1],
            )


def _fan(inputs: WpcrInputs, answer: Answer) -> Iterator[v1.OutputDistribution]:
    forecast_mw = None
    if all(farm.shape.profile for farm in inputs.farms):
        forecast_mw = np.sum([planned_mw(farm, inputs.system.horizon.steps) for farm in inputs.farms], axis=0)
    for lead, step, quantiles_mw in zip(inputs.lead_hours, inputs.steps, answer.quantiles_mw, strict=True):
        fan = {field: power.value for field, power in zip(_FAN, quantiles_mw[-len(_FAN) :], strict=True)}
        forecast = None if forecast_mw is None else forecast_mw[step]
        yield v1.OutputDistribution(lead_hours=lead, step=step, forecast_mw=forecast, **fan)
