"""gridrisk markov"""

from typing import Annotated, Literal

from gridrisk import v1
from gridrisk_client.errors import InputError
from gridrisk_client.flags.cases import CaseOptions
from gridrisk_client.flags.request import Request
from gridrisk_client.flags.values import Flag, count, enum_value

Chain = Literal["independent", "joint", "chronological"]
PowerFlow = Literal["ac", "dc", "balance"]


def command(
    *,
    chain: Annotated[
        Chain, Flag("A chain for each series, one for all, or the series step by step.")
    ] = "independent",
    power_flow: Annotated[PowerFlow, Flag("What a state is judged on.")] = "ac",
    load_states: Annotated[int | None, count("Default: 15.")] = None,
    pv_states: Annotated[int | None, count("Default: 8.")] = None,
    wind_states: Annotated[int | None, count("Default: 13.")] = None,
    tail_states: Annotated[int | None, count("Joint states for the tightest steps. Default: 24.")] = None,
    reserve_resource: Annotated[
        list[str] | None, Flag("A generator or technology that shares the slack. Default: all.", "NAME")
    ] = None,
    bands: Annotated[int | None, count("Commit units by cost, in this many bands of net load.")] = None,
    band_reserve_mw: Annotated[
        float | None, Flag("What each band commits beyond its net load.", "MW")
    ] = None,
    charge_above_pv_mw: Annotated[
        float | None, Flag("Stores charge above this. Default: 2.5% of PV nameplate.", "MW")
    ] = None,
    min_charge: Annotated[float, Flag("Stores discharge down to this.", "FRACTION")] = 0,
    max_charge: Annotated[float | None, Flag("They charge up to this. Default: 1.", "FRACTION")] = None,
    branch_limits: Annotated[bool | None, Flag("Fail overloads. Default: only in a DC flow.")] = None,
    voltage_limits: Annotated[bool, Flag("Fail voltages out of limits.")] = False,
    reactive_limits: Annotated[bool, Flag("Hold generators to min_mvar and max_mvar.")] = False,
    importance_sampling: Annotated[
        bool | None, Flag("Solve a weighted share of the states, not all. Default: on.")
    ] = None,
    states: Annotated[bool, Flag("Show the states and their transitions.")] = False,
    peak_flow: Annotated[bool, Flag("Show the flow at the highest net load.")] = False,
    source: CaseOptions,
) -> Request:
    """Loss of load over Markov scenarios of load, PV and wind, with a power flow.

    Example: gridrisk markov rts79 --chain joint --power-flow dc --cov 0.1
    """
    if bands is not None and band_reserve_mw is None:
        raise InputError("--bands needs --band-reserve-mw, the capacity to commit beyond a band's net load.")
    request = v1.MarkovStudy(
        chain=enum_value(v1.MarkovChain, chain),
        power_flow=enum_value(v1.PowerFlowModel, power_flow),
        load_states=load_states,
        pv_states=pv_states,
        wind_states=wind_states,
        tail_states=tail_states,
        reactive_limits=reactive_limits,
        reserve_resources=reserve_resource,
        merit_order=None
        if band_reserve_mw is None
        else v1.MeritOrderBands(bands=bands, reserve_mw=band_reserve_mw),
        storage_rule=v1.PvFollowingStorage(
            charge_above_pv_mw=charge_above_pv_mw,
            min_charge_fraction=min_charge,
            max_charge_fraction=max_charge,
        ),
        branch_limits=branch_limits,
        voltage_limits=voltage_limits,
        importance_sampling=importance_sampling,
        include_states=states,
        include_peak_flow=peak_flow,
    )
    return source.request(markov=request)
