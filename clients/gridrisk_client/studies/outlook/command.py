"""gridrisk outlook"""

from typing import Annotated, Literal

from gridrisk import v1
from gridrisk_client.flags.cases import CaseOptions
from gridrisk_client.flags.clock import ClockOptions
from gridrisk_client.flags.operating import OperatingOptions
from gridrisk_client.flags.request import Request
from gridrisk_client.flags.values import Flag, enum_value

Method = Literal["exact", "sampling"]


def command(
    *,
    network: Annotated[bool, Flag("Follow the branches and their outages.")] = False,
    risk: Annotated[
        float | None,
        Flag(
            "The accepted chance of a shortfall in each step. Adds the reserve needed, and the causes.",
            "FRACTION",
        ),
    ] = None,
    reserve_mw: Annotated[
        float | None, Flag("The reserve of a healthy step. Default: the largest available unit.", "MW")
    ] = None,
    method: Annotated[Method | None, Flag("Default: exact if the inputs allow.")] = None,
    importance_sampling: Annotated[
        bool | None, Flag("Draw shortfalls more often, and weight them back. Default: on.")
    ] = None,
    margin_quantiles: Annotated[bool, Flag("Also give how each step's margin may turn out.")] = False,
    operating: OperatingOptions,
    clock: ClockOptions,
    source: CaseOptions,
) -> Request:
    """The chance of a shortfall in each coming step, from how things stand now.

    Exits with 3 if a step is above --risk.

    Example: gridrisk outlook rts79 --first-hour 8425 --steps 24 --out U400_18_1
    """
    case = clock.read(source)
    request = v1.OutlookStudy(
        network=network,
        risk=risk,
        reserve_mw=reserve_mw,
        method=enum_value(v1.OutlookMethod, method),
        importance_sampling=importance_sampling,
        include_margin_quantiles=margin_quantiles,
    )
    case = operating.apply(case, clock, request)
    return Request(case.study(outlook=request), case)


def is_insecure(result: v1.OutlookResult) -> bool:
    return bool(result.steps_above_risk)
