"""Splits a case's history of forecasts into a part to train on and a part to score."""

import numpy as np

from gridrisk import v1
from gridrisk_client.cases.case import Case
from gridrisk_client.cases.window import given_steps, rated_mw, step_minutes
from gridrisk_client.errors import InputError


def hold_out(case: Case, training_hours: float) -> tuple[Case, v1.RampOutcome]:
    """The case after its first hours, with its error chain trained on those alone; and what the chain's
    farms gave before and after. The chain's history must be that of the case's own horizon."""
    system = case.system
    steps = given_steps(case.system)
    if [model.WhichOneof("kind") for model in system.renewable_models] != ["error_chain"]:
        raise InputError(
            "training on a part needs one chain of forecast errors, and no other renewable model."
        )
    chain = system.renewable_models[0].error_chain
    minutes = step_minutes(system)
    lengths = {len(each.actual_fractions) for each in chain.histories}
    if (chain.period_minutes or 60) != minutes or lengths != {steps}:
        raise InputError(f"training on a part needs a history of the case's own {steps} steps.")
    if any(each.missing_actual_periods for each in chain.histories):
        raise InputError(
            "training on a part needs a history without gaps, as ramps are counted in all of it."
        )
    if not 0 < training_hours < steps * minutes / 60:
        raise InputError(
            f"{training_hours:g} hours of training leave none, or all, of the case's {steps} steps to score."
        )
    rest = case.window(1 + training_hours)
    trained = steps - rest.system.horizon.steps
    output_mw = np.zeros(steps)
    rest.system.renewable_models[0].error_chain.ClearField("start_time")
    for history in rest.system.renewable_models[0].error_chain.histories:
        for farm in system.generators:
            if farm.profile == history.profile:
                output_mw += rated_mw(farm) * np.array(history.actual_fractions)
        del history.forecast_fractions[trained:], history.actual_fractions[trained:]
        history.missing_forecast_periods[:] = [
            each for each in history.missing_forecast_periods if each < trained
        ]
        history.ClearField("last_error_fraction")
    return rest, v1.RampOutcome(past_mw=output_mw[:trained].tolist(), actual_mw=output_mw[trained:].tolist())
