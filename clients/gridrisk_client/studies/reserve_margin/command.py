"""gridrisk reserve-margin"""

from typing import Annotated

from gridrisk import v1
from gridrisk_client.flags.cases import CaseOptions
from gridrisk_client.flags.planning import Scope
from gridrisk_client.flags.request import Request
from gridrisk_client.flags.standard import Target
from gridrisk_client.flags.values import Flag


def command(
    *,
    target: Target,
    demand_response_mw: Annotated[float, Flag("Counted as capacity.", "MW")] = 0.0,
    non_dispatchable_mw: Annotated[
        float | None, Flag("What renewables count for. Default: their output at the peak.", "MW")
    ] = None,
    hvdc_export_mw: Annotated[float, Flag("Not counted as capacity.", "MW")] = 0.0,
    scope: Scope,
    source: CaseOptions,
) -> Request:
    """The peak load that just meets a standard, and the reserve margin there.

    Example: gridrisk reserve-margin rts79 --target-lole-days 0.1
    """
    request = v1.ReserveMarginStudy(
        standard=target.standard(is_required=True),
        demand_response_mw=demand_response_mw,
        non_dispatchable_mw=non_dispatchable_mw,
        hvdc_export_mw=hvdc_export_mw,
        **scope.fields(),
    )
    return source.request(reserve_margin=request)
