"""gridrisk well-being"""

from typing import Annotated, Literal

from gridrisk import v1
from gridrisk_client.flags.cases import CaseOptions
from gridrisk_client.flags.request import Request
from gridrisk_client.flags.values import Flag

Method = Literal["exact", "sequential"]


def command(
    *,
    method: Annotated[Method, Flag("Sequential also gives frequencies and durations.")] = "exact",
    reserve_mw: Annotated[
        float | None, Flag("A fixed reserve. Default: the largest available unit.", "MW")
    ] = None,
    source: CaseOptions,
) -> Request:
    """How often the system is healthy, marginal or at risk.

    Example: gridrisk well-being rts79
    """
    request = v1.WellBeingStudy(reserve_mw=reserve_mw)
    getattr(request, method).SetInParent()
    return source.request(well_being=request)
