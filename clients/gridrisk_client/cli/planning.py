"""The commands that work to a reliability standard."""

import enum
from dataclasses import dataclass
from typing import Annotated

import typer

from gridrisk import v1
from gridrisk_client.cli.execute import execute
from gridrisk_client.cli.options import CaseOptions, RunOptions, count_option, numbers, with_shared_options
from gridrisk_client.errors import InputError


class Growth(enum.StrEnum):
    FLAT = "flat"
    PROPORTIONAL = "proportional"


class Method(enum.StrEnum):
    EXACT = "exact"
    SEQUENTIAL = "sequential"


class Mode(enum.StrEnum):
    REPLACE = "replace"
    ADD = "add"
    HOLD = "hold"


class SweepMethod(enum.StrEnum):
    EXACT = "exact"
    SEQUENTIAL = "sequential"
    SAMPLING = "sampling"
    COMPOSITE_SAMPLING = "composite-sampling"
    COMPOSITE_SEQUENTIAL = "composite-sequential"
    COMPOSITE_ENUMERATION = "composite-enumeration"


@dataclass(frozen=True, kw_only=True)
class Target:
    target_lole_days: Annotated[float | None, typer.Option(metavar="D", help="A standard of loss days.")] = (
        None
    )
    target_lolh: Annotated[float | None, typer.Option(metavar="H", help="A standard of loss hours.")] = None
    target_eue_mwh: Annotated[
        float | None, typer.Option(metavar="MWH", help="A standard of unserved energy.")
    ] = None
    target_healthy_probability: Annotated[
        float | None, typer.Option(metavar="P", help="A standard of having the largest unit in reserve.")
    ] = None
    target_reserve_mw: Annotated[
        float | None,
        typer.Option(metavar="MW", help="A fixed reserve for that, in place of the largest unit."),
    ] = None

    def standard(self, *, is_required: bool) -> v1.ReliabilityStandard | None:
        limits = {
            "lole_days": self.target_lole_days,
            "lolh": self.target_lolh,
            "eue_mwh": self.target_eue_mwh,
            "healthy_probability": self.target_healthy_probability,
        }
        given = {index: limit for index, limit in limits.items() if limit is not None}
        if len(given) > 1 or (is_required and not given):
            raise InputError(
                "give one of --target-lole-days, --target-lolh, --target-eue-mwh "
                "and --target-healthy-probability."
            )
        if self.target_reserve_mw is not None and self.target_healthy_probability is None:
            raise InputError("--target-reserve-mw needs --target-healthy-probability.")
        return v1.ReliabilityStandard(**given, reserve_mw=self.target_reserve_mw) if given else None


@with_shared_options
def elcc(
    *,
    resource: Annotated[
        list[str],
        typer.Option(metavar="NAME_OR_TECHNOLOGY", help="What to value. Repeat it to value a group."),
    ],
    target: Target,
    load_growth: Annotated[Growth, typer.Option(help="How load is added.")] = Growth.FLAT,
    method: Annotated[
        Method | None,
        typer.Option(help="Default: sequential for a store or random wind, and otherwise exact."),
    ] = None,
    increment_mw: Annotated[
        float | None, typer.Option(metavar="MW", help="Also value this much more of the resource.")
    ] = None,
    source: CaseOptions,
    options: RunOptions,
) -> None:
    """The capacity value of generators or stores. Without a target, at the system's present loss hours."""
    request = v1.CapacityValueStudy(
        resources=resource,
        standard=target.standard(is_required=False),
        load_growth=v1.LoadGrowth.Value(f"LOAD_GROWTH_{load_growth.name}"),
        increment_mw=increment_mw,
        method=v1.CapacityValueMethod.Value(
            f"CAPACITY_VALUE_METHOD_{method.name if method else 'UNSPECIFIED'}"
        ),
    )
    case = source.read()
    execute(v1.Study(system=case.system, capacity_value=request), case, options)


@with_shared_options
def reserve_margin(
    *,
    target: Target,
    demand_response_mw: Annotated[float, typer.Option(metavar="MW", help="Counted as capacity.")] = 0.0,
    non_dispatchable_mw: Annotated[
        float | None,
        typer.Option(metavar="MW", help="What renewables count for. Default: their output at the peak."),
    ] = None,
    hvdc_export_mw: Annotated[float, typer.Option(metavar="MW", help="Not counted as capacity.")] = 0.0,
    source: CaseOptions,
    options: RunOptions,
) -> None:
    """The peak load that just meets a standard, and the reserve margin there."""
    request = v1.ReserveMarginStudy(
        standard=target.standard(is_required=True),
        demand_response_mw=demand_response_mw,
        non_dispatchable_mw=non_dispatchable_mw,
        hvdc_export_mw=hvdc_export_mw,
    )
    case = source.read()
    execute(v1.Study(system=case.system, reserve_margin=request), case, options)


@with_shared_options
def expansion(
    *,
    candidate: Annotated[
        str, typer.Option(metavar="GENERATOR", help="The generator to build more units of.")
    ],
    peaks_mw: Annotated[str, typer.Option(metavar="MW,MW,...", help="Each year's peak load.")],
    target: Target,
    source: CaseOptions,
    options: RunOptions,
) -> None:
    """How many new units each year of load growth needs."""
    request = v1.ExpansionStudy(
        standard=target.standard(is_required=True),
        candidate=candidate,
        peak_loads_mw=numbers("--peaks-mw", peaks_mw),
    )
    case = source.read()
    execute(v1.Study(system=case.system, expansion=request), case, options)


@with_shared_options
def node_credits(
    *,
    resource: Annotated[
        list[str], typer.Option(metavar="NAME_OR_TECHNOLOGY", help="The nodes. Repeat it for more.")
    ],
    target: Target,
    penetrations_of_peak: Annotated[
        str,
        typer.Option(metavar="F,F,...", help="Further points of the curves, as nameplate over peak load."),
    ] = "",
    present_peak_mw: Annotated[
        float | None, typer.Option(metavar="MW", help="Today's peak. Default: the last weather year's.")
    ] = None,
    peak_days: Annotated[
        int | None, count_option("How many of each year's daily peaks count. Default: 8.")
    ] = None,
    source: CaseOptions,
    options: RunOptions,
) -> None:
    """MISO's capacity credit for each generator of a resource. Default target: 0.1 loss days."""
    request = v1.NodeCreditStudy(
        resources=resource,
        standard=target.standard(is_required=False),
        penetrations_of_peak=numbers("--penetrations-of-peak", penetrations_of_peak),
        present_peak_load_mw=present_peak_mw,
        peak_days=peak_days,
    )
    case = source.read()
    execute(v1.Study(system=case.system, node_credits=request), case, options)


@with_shared_options
def sweep(
    *,
    resource: Annotated[
        list[str], typer.Option(metavar="NAME_OR_TECHNOLOGY", help="The renewables. Repeat it for more.")
    ],
    penetrations: Annotated[
        str, typer.Option(metavar="F,F,...", help="Their shares of all nameplate capacity.")
    ],
    mode: Annotated[
        Mode, typer.Option(help="Replace other capacity, add to it, or find the total that holds a target.")
    ] = Mode.REPLACE,
    target: Target,
    load_growth_fraction: Annotated[
        float, typer.Option(metavar="F", help="Grow the load first: 0.1 for 10%.")
    ] = 0.0,
    method: Annotated[SweepMethod, typer.Option(help="How each point is evaluated.")] = SweepMethod.EXACT,
    source: CaseOptions,
    options: RunOptions,
) -> None:
    """Reliability as renewables grow."""
    request = v1.PenetrationSweepStudy(
        resources=resource,
        penetrations=numbers("--penetrations", penetrations),
        mode=v1.SweepMode.Value(f"SWEEP_MODE_{mode.name}"),
        load_growth_fraction=load_growth_fraction,
        standard=target.standard(is_required=mode == Mode.HOLD),
    )
    kind, _, name = method.rpartition("-")
    getattr(getattr(request, kind or "adequacy"), name).SetInParent()
    case = source.read()
    execute(v1.Study(system=case.system, penetration_sweep=request), case, options)
