"""gridrisk sweep"""

from typing import Annotated, Literal

from gridrisk import v1
from gridrisk_client.flags.cases import CaseOptions
from gridrisk_client.flags.request import Request
from gridrisk_client.flags.standard import Target
from gridrisk_client.flags.values import Flag, enum_value, numbers

Mode = Literal["replace", "add", "hold"]
Method = Literal[
    "exact", "sequential", "sampling", "composite-sampling", "composite-sequential", "composite-enumeration"
]


def command(
    *,
    resource: Annotated[list[str], Flag("The renewables. Repeat it for more.", "NAME_OR_TECHNOLOGY")],
    penetrations: Annotated[str, Flag("Their shares of all nameplate capacity.", "F,F,...")],
    mode: Annotated[
        Mode, Flag("Replace other capacity, add to it, or find the total that holds a target.")
    ] = "replace",
    target: Target,
    load_growth_fraction: Annotated[float, Flag("Grow the load first: 0.1 for 10%.", "F")] = 0.0,
    method: Annotated[Method, Flag("How each point is evaluated.")] = "exact",
    source: CaseOptions,
) -> Request:
    """Reliability as renewables grow.

    Example: gridrisk sweep rbts --resource hydro --penetrations 0.2,0.6
    """
    request = v1.PenetrationSweepStudy(
        resources=resource,
        penetrations=numbers("--penetrations", penetrations),
        mode=enum_value(v1.SweepMode, mode),
        load_growth_fraction=load_growth_fraction,
        standard=target.standard(is_required=mode == "hold"),
    )
    kind, _, name = method.rpartition("-")
    getattr(getattr(request, kind or "adequacy"), name).SetInParent()
    return source.request(penetration_sweep=request)
