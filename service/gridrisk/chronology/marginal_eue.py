"""Marginal EUE: the derivative of a year's unserved energy, by going back through its adjoint record.

At a loss, a MW on the short side of the cut saves a MWh. That price goes into the stores that ran out, and
from them to the steps in which the network limited their charging, or in which another store stood in. From a
store that ran down to a planned floor it also goes on to the later steps whose surplus set that floor.

Every output is in proportion to its owner's size. So by Euler's theorem, a resource's marginal EUE for
growing by a share of itself is what it gave, at those prices.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridrisk.arrays import Flags, Floats, Ints, Records
from gridrisk.chronology.batch import Batch, draw, year_in_pass
from gridrisk.chronology.dc import DcBalancing
from gridrisk.chronology.draws import Year
from gridrisk.chronology.recorders import Recorders
from gridrisk.chronology.records import PLANNING, AdjointRecord, new_adjoint_record, new_loss_log
from gridrisk.chronology.runs import Chronology
from gridrisk.chronology.stores import Stores
from gridrisk.chronology.windows import Passes
from gridrisk.jit import inlined, kernel, plain, subroutine
from gridrisk.model.generators import Maintenance, Shape, in_service
from gridrisk.model.series_table import SeriesTable, factor_at
from gridrisk.model.system import LOSS_TOLERANCE_MW, System
from gridrisk.montecarlo.figures import LOSS_HOURS, UNSERVED_MWH
from gridrisk.montecarlo.outage_intervals import state_at

# A year's figures are its loss hours and unserved energy; the marginal EUE of the generators, the working
# stores, a MW at each node and a MW on each row; and the MWh that those generators and stores had available
# in losses.
FIRST_MARGINAL = 2
# More supply at each node, so that where two limits meet exactly, a marginal EUE is that of more.
# Calls of demand response, and stores on the DC network, notice only a coarser one.
_PERTURBATION_MW = 1e-8
_COARSE_PERTURBATION_MW = 1e-4
_MOST_BATCH_VALUES = 2_000_000  # of figures, to bound memory
# Going back through a year that has many losses can take a millisecond.
_MOST_BATCH_YEARS = 1024
_PLANT = np.dtype(
    [("mw", np.float64)]
    + [(name, np.int64) for name in ("generator", "node", "units", "first_unit", "series", "service_row")]
    + [(name, np.int64) for name in ("error", "profile", "first_cause", "end_cause")]
)


class Plants(NamedTuple):
    """Each generator's groups of units."""

    generators: int
    groups: Records
    causes: Ints  # units of the fleet
    factors: Floats  # a SeriesTable
    in_service: Flags


class Objectives(NamedTuple):
    """Each is the unserved energy in some steps and at some nodes."""

    steps: Flags  # by objective, weather year (one row if all are alike) and step
    nodes: Flags  # by objective and node


@dataclass(frozen=True)
class MarginalEue:
    chronology: Chronology
    plants: Plants
    objectives: Objectives

    @classmethod
    def of(cls, system: System, chronology: Chronology, objectives: Objectives) -> "MarginalEue":
        """The chronology's flat growth must reach every bus."""
        return cls(chronology, _plants(system, chronology), objectives)

    @property
    def resources(self) -> int:
        return self.plants.generators + self.chronology.stores.fixed.size

    @property
    def batch_samples(self) -> int:
        values = len(self.objectives.steps) * (
            2 * self.resources + self.chronology.balancing.nodes + self.chronology.balancing.rows
        )
        return max(1, min(self.chronology.batch_samples, _MOST_BATCH_VALUES // values, _MOST_BATCH_YEARS))

    @property
    def _perturbation_mw(self) -> float:
        stores = self.chronology.stores.fixed
        is_coarse = isinstance(self.chronology.balancing, DcBalancing) or stores["is_called"].any()
        return (_COARSE_PERTURBATION_MW if is_coarse else _PERTURBATION_MW) * bool(stores.size)

    def of_years(self, first_sample: int, samples: int, chosen: Ints | None = None) -> tuple[Records, Floats]:
        """The years with a loss: their samples, and their weighted figures by objective.

        `chosen` are the only years to look at, among these.
        """
        nodes = self.chronology.balancing.nodes
        added = np.tile([-self._perturbation_mw * nodes, 0.0], (2, 1))
        # The first pass finds the windows, so that the record holds only the steps that lead to a loss.
        batch = self.chronology.new_batch(first_sample, samples, Passes(added, unrecorded=1))
        if chosen is not None:
            at = chosen - first_sample
            batch = batch._replace(
                samples=batch.samples[at], errors=batch.errors[at], profiles=batch.profiles[at]
            )
        cut_size = nodes + self.chronology.balancing.rows
        stores = self.chronology.stores.fixed.size
        record = new_adjoint_record(cut_size, stores, by_region=not self.objectives.nodes.all())
        with self.chronology.open(batch) as run:
            size = FIRST_MARGINAL + 2 * self.resources + cut_size
            years = [batch.samples[:0]]
            found = [np.zeros((0, len(self.objectives.steps), size))]
            scratch = (np.zeros(cut_size), np.zeros(stores), np.zeros(run.stores.refills.shape))
            for recorded in run.recorded(Recorders(new_loss_log(), record), 0, batch.samples.size):
                record = recorded.adjoint
                with_loss = batch.samples[np.unique(record.steps["sample"])]
                figures = np.zeros((with_loss.size, *found[0].shape[1:]))
                _go_back(run.batch, record, run.stores, self.plants, self.objectives, *scratch, figures)
                at_nodes = figures[..., FIRST_MARGINAL + self.resources :][..., :nodes]
                figures[..., UNSERVED_MWH] += self._perturbation_mw * at_nodes.sum(axis=2)
                years.append(with_loss)
                found.append(figures * with_loss["weight"][:, np.newaxis, np.newaxis])
        return np.concatenate(years), np.concatenate(found)


def _plants(system: System, chronology: Chronology) -> Plants:
    steps = system.horizon.steps
    table = SeriesTable(steps)
    series = dict[Shape, int]()
    schedules = dict[Maintenance, int]()
    errors = list(system.output_uncertainties)
    groups = []
    causes = list[int]()
    for index, each in enumerate(system.generators):
        if (shape := each.drawn_shape) not in series:
            series[shape] = table.add(shape.factors(steps))
        own: Sequence[int] = [
            chronology.streams[f"common cause/{cause.name}", range(1)]
            for cause in system.common_causes
            if each.name in cause.generators and each.unit_mw and each.groups
        ]
        causes += own
        groups += [
            (
                each.unit_mw,
                index,
                each.bus if chronology.balancing.nodes > 1 else 0,
                len(group.units),
                chronology.streams.get((f"generator/{each.name}", group.units), -1),
                series[shape],
                schedules.setdefault(group.maintenance, len(schedules)),
                errors.index(each.technology) if each.technology in errors else -1,
                chronology.sources.profiles.index(each.modelled_profile) if each.modelled_profile else -1,
                len(causes) - len(own),
                len(causes),
            )
            for group in (each.groups if each.unit_mw else ())
        ]
    service = np.array([in_service(each, steps) for each in schedules], np.bool_).reshape(-1, steps)
    return Plants(
        len(system.generators), np.array(groups, _PLANT), np.array(causes, np.int64), table.values(), service
    )


@kernel
def _go_back(
    batch: Batch,
    record: AdjointRecord,
    stores: Stores,
    plants: Plants,
    objectives: Objectives,
    prices: Floats,
    values: Floats,
    floor_values: Floats,
    figures: Floats,
) -> None:
    """`values` are the marginal EUE of a MWh in each store, and `floor_values` by step those of a MWh off its
    floor. Prices are in MWh for a MW through one step."""
    end = record.steps.size
    first_available = figures.shape[2] - plants.generators - values.size
    for row in range(len(figures) - 1, -1, -1):
        first = end - 1
        while first and record.steps[first - 1]["sample"] == record.steps[first]["sample"]:
            first -= 1
        draw(batch, record.steps[first]["sample"])
        year = year_in_pass(batch, record.steps[first]["sample"], plain(0))
        for objective in range(len(objectives.steps)):
            found = figures[row, objective]
            has_value = False
            steps = objectives.steps[objective, year.weather % objectives.steps.shape[1]]
            for at in range(end - 1, first - 1, -1):
                noted = record.steps[at]
                counts = steps[noted["step"]] and noted["lost_mw"] > 0
                for index in range(0 if has_value else values.size):
                    values[index] = 0.0
                has_value = has_value or counts or noted["window"] == PLANNING
                if has_value:
                    lost_mw = _through_step(
                        record,
                        at,
                        stores,
                        objectives.nodes[objective],
                        counts,
                        prices,
                        values,
                        floor_values,
                        found[FIRST_MARGINAL + plants.generators :],
                    )
                    hours = stores.step_hours * (lost_mw > LOSS_TOLERANCE_MW)
                    found[LOSS_HOURS] += hours
                    found[UNSERVED_MWH] += hours * lost_mw
                    _add_plants(
                        plants,
                        year,
                        noted["step"],
                        prices,
                        hours,
                        found[FIRST_MARGINAL:],
                        found[first_available:],
                    )
                    for rank in range(values.size):
                        move = record.moves[at, rank]
                        found[first_available + plants.generators + move["store"]] += hours * (
                            move["released_mw"] + move["offer_mw"]
                        )
                has_value = has_value and record.steps[at - 1]["window"] == noted["window"]
        end = first


@inlined
def _move_price(record: AdjointRecord, move: np.void, bus: int, marginal: float, prices: Floats) -> None:
    """The network set this move, so the store is marginal in its region, and sets the price there."""
    rise = marginal - prices[bus]
    for index in range(prices.size):
        prices[index] += rise * record.cuts[move["cut"], index]


@subroutine
def _through_step(
    record: AdjointRecord,
    at: int,
    stores: Stores,
    nodes: Flags,
    counts: bool,
    prices: Floats,
    values: Floats,
    floor_values: Floats,
    marginals: Floats,
) -> float:
    """Take the values from a step's end to its start, and leave its prices. Gives the objective's MW lost."""
    moves = record.moves[at]
    hours = stores.step_hours
    unpaid_mwh = 0.0
    step = record.steps[at]["step"]
    for index in range(prices.size):
        prices[index] = 0.0
    # Backwards through the step: the charging, the refills, the loss, the discharging, and its start.
    for rank in range(moves.size):
        move = moves[rank]
        store = move["store"]
        fixed = stores.fixed[store]
        bus = fixed["bus"] if nodes.size > 1 else 0
        if counts and nodes[bus]:
            marginals[store] -= move["unpaid_mwh"]
            unpaid_mwh += move["unpaid_mwh"]
        if move["is_settled"]:
            values[store] = counts and nodes[bus]
        move["room_marginal"] = 0.0
        if move["ends_full"]:
            values[store] = prices[bus] / fixed["gain_mwh_per_mw"] if move["taken_mw"] > 0 else 0.0
        elif move["taken_mw"] > 0 and move["cut"] >= 0:
            _move_price(record, move, bus, values[store] * fixed["gain_mwh_per_mw"], prices)
        elif move["taken_mw"] > 0:
            move["room_marginal"] = values[store] * fixed["gain_mwh_per_mw"] - prices[bus]
        marginals[store] -= prices[bus] * move["taken_mw"]
    for rank in range(moves.size if floor_values.size else 0):
        move = moves[rank]
        store = move["store"]
        fixed = stores.fixed[store]
        if move["refilled_mw"] > 0:
            # A higher level or a lower floor spares this charge, and leaves that much room for the next.
            price = prices[fixed["bus"] if nodes.size > 1 else 0]
            rise = (price + move["room_marginal"]) / fixed["gain_mwh_per_mw"] - values[store]
            values[store] += rise
            floor_values[step, store] += rise
            marginals[store] -= price * move["refilled_mw"]
    shed_mw = _add_loss(record, at, nodes, hours, prices) if counts else 0.0
    for rank in range(moves.size - 1, -1, -1):
        move = moves[rank]
        store = move["store"]
        fixed = stores.fixed[store]
        bus = fixed["bus"] if nodes.size > 1 else 0
        cost = values[store] * move["cost_mwh_per_mw"]
        if move["given_mw"] > 0 and move["cut"] >= 0:
            _move_price(record, move, bus, cost, prices)
        elif move["given_mw"] > 0 and move["is_emptied"]:
            rise = (prices[bus] - cost) / move["held_mwh_per_mw"]
            values[store] += rise
            if move["has_floor"]:
                floor_values[step, store] += rise
        marginals[store] += prices[bus] * move["given_mw"]
    for rank in range(moves.size):
        move = moves[rank]
        store = move["store"]
        bus = stores.fixed[store]["bus"] if nodes.size > 1 else 0
        marginals[store] += prices[bus] * move["released_mw"]
        if move["is_drained"]:
            values[store] = prices[bus] * move["is_emptied"] / hours
        if move["is_overdrawn"]:
            values[store] = counts and nodes[bus]
        if record.steps[at]["window"] == PLANNING:
            values[store] += floor_values[step, store]
            floor_values[step, store] = 0.0
        values[store] *= move["kept"]
    for index in range(prices.size):
        marginals[moves.size + index] += prices[index]
    is_whole = True
    for node in range(nodes.size):
        is_whole &= nodes[node]
    return float(record.steps[at]["lost_mw"] * counts if is_whole else shed_mw + unpaid_mwh / hours)


@inlined
def _add_loss(record: AdjointRecord, at: int, nodes: Flags, hours: float, prices: Floats) -> float:
    """Some nodes have the part of a region's relief that they have of its loss. Gives what they shed."""
    noted = record.steps[at]
    total_mw = 0.0
    for number in range(noted["first_cut"] + 1, noted["end_cut"]):
        cut = record.cuts[number]
        shed_mw = record.cuts[noted["first_cut"]]
        own_mw = 0.0
        region_mw = 0.0
        is_whole = True
        for node in range(nodes.size):
            region_mw += shed_mw[node] * (cut[node] > 0)
            own_mw += shed_mw[node] * (cut[node] > 0) * nodes[node]
            is_whole &= nodes[node]
        share = 1.0 if is_whole else own_mw / max(region_mw, 1e-300)
        for index in range(prices.size):
            prices[index] += hours * share * cut[index]
        total_mw += own_mw
    return total_mw


@subroutine
def _add_plants(
    plants: Plants,
    year: Year,
    step: int,
    prices: Floats,
    loss_hours: float,
    marginals: Floats,
    available: Floats,
) -> None:
    for index in range(plants.groups.size):
        group = plants.groups[index]
        if prices[group["node"]] == 0 and loss_hours == 0:
            continue
        running = float(group["units"] * plants.in_service[group["service_row"], step])
        for unit in range(group["units"] if running and group["first_unit"] >= 0 else 0):
            running -= state_at(year.intervals, group["first_unit"] + unit, step)[0]
        for cause in range(group["first_cause"], group["end_cause"]):
            running *= state_at(year.intervals, plants.causes[cause], step)[0] == 0
        mw = (
            group["mw"]
            * running
            * factor_at(plants.factors, group["series"], year.weather, step)
            * (1 + year.errors[group["error"]])
        )
        mw *= year.profiles[group["profile"], step] if group["profile"] >= 0 else 1.0
        marginals[group["generator"]] += prices[group["node"]] * mw
        available[group["generator"]] += loss_hours * mw
