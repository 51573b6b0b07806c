"""gridrisk node-credits"""

from typing import Annotated

from gridrisk import v1
from gridrisk_client.flags.cases import CaseOptions
from gridrisk_client.flags.planning import Scope
from gridrisk_client.flags.request import Request
from gridrisk_client.flags.standard import Target
from gridrisk_client.flags.values import Flag, count, numbers


def command(
    *,
    resource: Annotated[list[str], Flag("The nodes. Repeat it for more.", "NAME_OR_TECHNOLOGY")],
    target: Target,
    penetrations_of_peak: Annotated[
        str, Flag("Further points of the curves, as nameplate over peak load.", "F,F,...")
    ] = "",
    present_peak_mw: Annotated[
        float | None, Flag("Today's peak. Default: the last year's by name.", "MW")
    ] = None,
    peak_days: Annotated[int | None, count("How many of each year's daily peaks count. Default: 8.")] = None,
    scope: Scope,
    source: CaseOptions,
) -> Request:
    """MISO's capacity credit for each generator of a resource. Default target: 0.1 loss days.

    Example: gridrisk node-credits rbts --resource hydro
    """
    request = v1.NodeCreditStudy(
        resources=resource,
        standard=target.standard(is_required=False),
        penetrations_of_peak=numbers("--penetrations-of-peak", penetrations_of_peak),
        present_peak_load_mw=present_peak_mw,
        peak_days=peak_days,
        **scope.fields(),
    )
    return source.request(node_credits=request)
