"""gridrisk adequacy"""

from typing import Annotated, Literal

from gridrisk import v1
from gridrisk_client.errors import InputError
from gridrisk_client.flags.cases import CaseOptions
from gridrisk_client.flags.request import Request
from gridrisk_client.flags.sequential import YearOptions, read_seasons
from gridrisk_client.flags.values import Flag

Method = Literal["exact", "sequential", "sampling"]


def command(
    *,
    method: Annotated[Method, Flag("Convolution, or Monte Carlo with or without time order.")] = "exact",
    step_risk: Annotated[bool, Flag("Also give the risk in each step.")] = False,
    outage_table: Annotated[bool, Flag("Also give the capacity outage table (exact).")] = False,
    grid_mw: Annotated[float | None, Flag("The spacing of the outage table (exact).", "MW")] = None,
    importance_sampling: Annotated[
        bool, Flag("Favour risky states or years (sampling, sequential).")
    ] = False,
    years: YearOptions,
    source: CaseOptions,
) -> Request:
    """Generation adequacy: all supply against all load, as if on one bus.

    Example: gridrisk adequacy rts79 --method sequential
    """
    request = v1.AdequacyStudy(include_step_risk=step_risk, seasons=read_seasons(years.season))
    fields = years.sequential_fields(is_sequential=method == "sequential")
    if method == "exact":
        request.exact.CopyFrom(v1.AdequacyExact(grid_mw=grid_mw, include_outage_table=outage_table))
    elif outage_table or grid_mw is not None:
        raise InputError("--outage-table and --grid-mw need --method exact.")
    elif method == "sampling":
        request.sampling.CopyFrom(v1.AdequacySampling(importance_sampling=importance_sampling))
    else:
        request.sequential.CopyFrom(v1.AdequacySequential(importance_sampling=importance_sampling, **fields))
    if importance_sampling and method == "exact":
        raise InputError("--importance-sampling needs --method sampling or sequential.")
    return source.request(adequacy=request)
