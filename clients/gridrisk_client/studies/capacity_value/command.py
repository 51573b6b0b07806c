"""gridrisk elcc"""

from typing import Annotated, Literal

from gridrisk import v1
from gridrisk_client.flags.cases import CaseOptions
from gridrisk_client.flags.planning import Scope
from gridrisk_client.flags.request import Request
from gridrisk_client.flags.standard import Target
from gridrisk_client.flags.values import Flag, enum_value

Growth = Literal["flat", "proportional"]


def command(
    *,
    resource: Annotated[list[str], Flag("What to value. Repeat it to value a group.", "NAME_OR_TECHNOLOGY")],
    target: Target,
    load_growth: Annotated[Growth, Flag("How load is added.")] = "flat",
    increment_mw: Annotated[float | None, Flag("Also value this much more of the resource.", "MW")] = None,
    scope: Scope,
    source: CaseOptions,
) -> Request:
    """The capacity value of generators or stores. Without a target, at the system's present loss hours.

    Example: gridrisk elcc rbts --resource G1
    """
    request = v1.CapacityValueStudy(
        resources=resource,
        standard=target.standard(is_required=False),
        load_growth=enum_value(v1.LoadGrowth, load_growth),
        increment_mw=increment_mw,
        **scope.fields(),
    )
    return source.request(capacity_value=request)
