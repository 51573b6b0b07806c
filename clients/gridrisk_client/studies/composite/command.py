"""gridrisk composite"""

from enum import StrEnum
from typing import Annotated, Literal

from gridrisk import v1
from gridrisk_client.errors import InputError
from gridrisk_client.flags.cases import CaseOptions
from gridrisk_client.flags.request import Request
from gridrisk_client.flags.sequential import YearOptions, read_seasons
from gridrisk_client.flags.values import Flag, count, enum_value

Method = Literal["sampling", "sequential", "enumeration"]
Correlation = Literal["same-step", "chain", "independent"]
# Typer takes no list of a Literal.
Breakdown = StrEnum("Breakdown", ["causes", "contributions", "spill"])


def command(
    *,
    method: Annotated[Method, Flag("Monte Carlo without or with time order, or enumeration.")] = "sampling",
    importance_sampling: Annotated[
        bool | None, Flag("Favour risky states or years. Default: on for sampling, off for sequential.")
    ] = None,
    quasi_sequential: Annotated[bool, Flag("Take the steps in order (sampling).")] = False,
    correlation: Annotated[
        Correlation | None, Flag("How load and renewables go together (sampling).")
    ] = None,
    chain_states: Annotated[int | None, count("The states of each series in the chain. Default: 20.")] = None,
    order: Annotated[int | None, count("The most units out at once (enumeration). Default: 3.")] = None,
    branch_order: Annotated[
        int | None, count("The most out at once, if any is a branch. Default: 2.")
    ] = None,
    clusters: Annotated[int | None, count("Reduce the steps to this many clusters (enumeration).")] = None,
    value_of_lost_load: Annotated[float | None, Flag("For the buses that have none.", "PER_MWH")] = None,
    skip: Annotated[list[Breakdown] | None, Flag("A costly breakdown to leave out.")] = None,
    years: YearOptions,
    source: CaseOptions,
) -> Request:
    """Generation and transmission reliability on zones or the DC network.

    Example: gridrisk composite rts79
    """
    sampling = v1.CompositeSampling(
        importance_sampling=importance_sampling,
        quasi_sequential=quasi_sequential,
        chain_states=chain_states,
        correlation=enum_value(v1.Correlation, correlation),
    )
    enumeration = v1.CompositeEnumeration(unit_order=order, branch_order=branch_order, clusters=clusters)
    if enumeration.ListFields() and method != "enumeration":
        raise InputError("--order, --branch-order and --clusters need --method enumeration.")
    if (quasi_sequential or correlation or chain_states) and method != "sampling":
        raise InputError("--quasi-sequential, --correlation and --chain-states need --method sampling.")
    # Turning it off asks nothing of enumeration.
    if importance_sampling and method == "enumeration":
        raise InputError("--importance-sampling needs --method sampling or sequential.")
    fields = years.sequential_fields(is_sequential=method == "sequential")
    sequential = v1.CompositeSequential(importance_sampling=bool(importance_sampling), **fields)
    request = {
        "sampling": v1.CompositeStudy(sampling=sampling),
        "sequential": v1.CompositeStudy(sequential=sequential),
        "enumeration": v1.CompositeStudy(enumeration=enumeration),
    }[method]
    request.seasons.extend(read_seasons(years.season))
    for each in skip or ():
        setattr(request, f"skip_{each}", True)
    case = source.read()
    for bus in case.system.buses:
        if value_of_lost_load is not None and not bus.HasField("value_of_lost_load_per_mwh"):
            bus.value_of_lost_load_per_mwh = value_of_lost_load
    return Request(case.study(composite=request), case)
