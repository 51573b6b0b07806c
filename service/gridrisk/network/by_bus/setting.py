"""What all three methods work on: the network, the conditions, and the components that can fail."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gridrisk.arrays import Floats, Ints, Keys, Records
from gridrisk.model.growth import Growth
from gridrisk.model.outages import OutageModel
from gridrisk.model.problems import Place
from gridrisk.model.series_table import SeriesTable
from gridrisk.model.system import System
from gridrisk.montecarlo.figures import LOSS_HOURS, UNSERVED_MWH, Column
from gridrisk.montecarlo.streams import stream_keys
from gridrisk.network.by_bus.conditions import Conditions, build_conditions
from gridrisk.network.by_bus.losses import Layout
from gridrisk.network.curtailment.arrays import FIRM, RENEWABLE, SHED, CurtailmentGrid
from gridrisk.network.curtailment.build import Part, build_grid
from gridrisk.network.curtailment.flow_block import Network
from gridrisk.network.curtailment.highs import Evaluator
from gridrisk.network.zones.graph import zonal_flow
from gridrisk.work import Working

# A member is a branch, a common cause, or those units of a generator that share a series.
_PLACE = [
    ("branch", np.int64),  # -1 for the rest
    ("variable", np.int64),  # of units; -1 for the rest
    ("series", np.int64),
    ("mw", np.float64),
    ("component", np.int64),  # among the generators, then the branches, then the common causes
]
_MEMBER = np.dtype(
    [
        *_PLACE,
        ("units", np.int64),
        ("first_probability", np.float64),  # of its first outage state
        ("other_probability", np.float64),
        ("rate_series", np.int64),
        ("first_cover", np.int64),
        ("end_cover", np.int64),
    ]
)


class Model(NamedTuple):
    """For the kernels."""

    grid: CurtailmentGrid
    layout: Layout
    members: Records
    covers: Records  # what each common cause takes out
    member_of: Ints  # by unit; a branch or a common cause is one unit
    rates: Floats  # a SeriesTable
    values: Floats  # see Conditions
    scales: Floats
    next_parallel: Ints  # by row: rings of the branches that join the same two buses
    steps: int
    step_hours: float


@dataclass(frozen=True)
class Wanted:
    """The breakdowns that cost time."""

    causes: bool = True
    contributions: bool = True
    spill: bool = True


EVERYTHING = Wanted()
NOTHING = Wanted(causes=False, contributions=False, spill=False)


@dataclass(frozen=True)
class Setting:
    system: System
    network: Network
    conditions: Conditions
    model: Model
    outages: list[OutageModel]  # by member
    streams: list[tuple[str, range]]  # by member
    areas: list[str]
    wanted: Wanted
    growth: Growth | None

    def keyed(self, seed: int) -> list[tuple[Keys, OutageModel]]:
        return [
            (stream_keys(seed, *stream), outage)
            for stream, outage in zip(self.streams, self.outages, strict=True)
        ]

    @property
    def is_zonal(self) -> bool:
        return bool(self.network.flow.nodes.size)

    def evaluator(self, most_out: int) -> Evaluator:
        return Evaluator(self.network, most_out + self.model.covers.size)

    def state_cost(self) -> float:
        """Rough nanoseconds for a state that needs a few pivots, or a maximum flow."""
        size = float(len(self.model.layout.area_of) + self.model.layout.rows)
        return 1500 + size * (30 if self.is_zonal else 20 + len(self.conditions.series) / 2)


def build_setting(
    system: System,
    components: Place,
    wanted: Wanted = EVERYTHING,
    *,
    as_copper_plate: bool = False,
    growth: Growth | None = None,
) -> Working[Setting]:
    """With a growth, the sequential kernel can add load to it."""
    system = system.without_network() if as_copper_plate else system
    # Only the DC network takes stores and added load as series.
    is_dc = not zonal_flow(system)
    storage = system.working_stores if is_dc else []
    conditions = yield from build_conditions(system, components, growth if is_dc else None, len(storage))
    if as_copper_plate:
        conditions = replace(conditions, parts=[part._replace(bus=0) for part in conditions.parts])
    buses = system.buses[:1] if as_copper_plate else system.buses
    peak = conditions.factors(int(conditions.totals(conditions.series_mw(SHED)).argmax()))
    ends = [(kind, 0 if as_copper_plate else each.bus) for each in storage for kind in (FIRM, SHED)]
    stores = [Part(*end, series, 1.0) for series, end in enumerate(ends, peak.size - len(ends))]
    network, variables = yield from build_grid(
        replace(system, buses=buses),
        components,
        conditions.parts + conditions.twin_parts + stores,
        peak,
        conditions.limit_series,
    )

    # Each generator's groups of units, and each branch, as a stream and the fields of _PLACE.
    generators = {
        each.name: [
            (
                group.units,
                (
                    -1,
                    variables[
                        FIRM if each.is_dispatchable else RENEWABLE, 0 if as_copper_plate else each.bus
                    ],
                    conditions.series_of_group[each.name, group.units.start],
                    each.unit_mw,
                    index,
                ),
            )
            for group in (each.groups if each.unit_mw else ())
        ]
        for index, each in enumerate(system.generators)
    }
    branches = {each.name: (at, -1, 0, 0.0, len(generators) + at) for at, each in enumerate(system.branches)}
    members = []
    covers = list[tuple[float, ...]]()
    outages = []
    streams = []
    table = SeriesTable(system.horizon.steps)

    def add(
        outage: OutageModel, stream: str, units: range, place: tuple[float, ...], covered: int = 0
    ) -> None:
        first, *others = (state.probability for state in outage.states)
        rates = table.add_profile(outage.rate_profile)
        members.append((*place, len(units), first, sum(others), rates, len(covers) - covered, len(covers)))
        outages.append(outage)
        streams.append((stream, units))

    for each in system.generators:
        for units, place in generators[each.name]:
            if each.outage:
                add(each.outage, f"generator/{each.name}", units, place)
    for index, cause in enumerate(system.common_causes, len(generators) + len(branches)):
        taken = [
            (*place[:3], place[3] * len(units), place[4])
            for name in sorted(cause.generators)
            for units, place in generators[name]
        ] + [branches[name] for name in sorted(cause.branches)]
        covers += taken
        add(cause.outage, f"common cause/{cause.name}", range(1), (-1, -1, 0, 0.0, index), len(taken))
    for branch in system.branches:
        if branch.outage:
            add(branch.outage, f"branch/{branch.name}", range(1), branches[branch.name])

    areas = {area: at for at, area in enumerate({bus.area: 0 for bus in buses if bus.area})}
    records = np.array(members, _MEMBER)
    layout = Layout(
        area_of=np.array([len(buses) + areas[bus.area] if bus.area else -1 for bus in buses]),
        prices=np.array([bus.value_of_lost_load_per_mwh or 0.0 for bus in buses]),
        places=len(buses) + len(areas),
        rows=len(branches) + len(system.interfaces),
        components=(len(generators) + len(branches) + len(system.common_causes)) * wanted.contributions,
        has_causes=wanted.causes,
    )
    model = Model(
        grid=network.grid,
        layout=layout,
        members=records,
        covers=np.array(covers, _PLACE),
        member_of=np.repeat(np.arange(records.size), records["units"]),
        rates=table.values(),
        values=conditions.values,
        scales=conditions.scales,
        next_parallel=_rings(network, layout.rows),
        steps=system.horizon.steps,
        step_hours=float(system.horizon.step_hours),
    )
    return Setting(system, network, conditions, model, outages, streams, list(areas), wanted, growth)


def _rings(network: Network, rows: int) -> Ints:
    """A maximum flow prices every link of its cut, so zones need none."""
    following = np.arange(rows)
    last = dict[frozenset[int], int]()
    for row, ends in enumerate(() if network.flow.nodes.size else network.grid.ends.tolist()):
        other = last.setdefault(frozenset(ends), row)
        following[[row, other]] = following[[other, row]]
    return following


def _demand(setting: Setting) -> tuple[float, float]:
    """The expected energy demanded, and the most load at any time."""
    conditions = setting.conditions
    load_mw = conditions.series_mw(SHED)
    most_mw = float(load_mw @ (conditions.values.max(axis=0) * conditions.scales.max(axis=0)))
    return float(
        conditions.totals(load_mw) @ conditions.probabilities
    ) * setting.system.horizon.hours, most_mw


def basic_columns(setting: Setting, most_weight: float = 1.0) -> dict[str, Column]:
    hours = setting.system.horizon.hours
    demand_mwh, most_mw = _demand(setting)
    columns = {
        "lolp": Column(LOSS_HOURS, hours * most_weight, 1 / setting.system.weather.mean_hours),
        "lolh": Column(LOSS_HOURS, hours * most_weight),
        "eue_mwh": Column(UNSERVED_MWH, most_mw * hours * most_weight),
    }
    if demand_mwh > 1e-9:
        columns["normalised_eue_ppm"] = Column(UNSERVED_MWH, columns["eue_mwh"].ceiling, 1e6 / demand_mwh)
    return columns
