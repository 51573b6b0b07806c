"""Each node's margin through a year, worked out only where it may be too small.

The horizon is cut into stretches. The outages that touch a stretch cannot add up to more than their sum, so
if every node's lowest margin there is above that sum, the stretch needs no closer look. Supply from renewable
models counts as nothing in that bound. The other stretches are laid side by side, and each outage is added to
a list of changes along them.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gridrisk.arrays import Floats, Ints, Records
from gridrisk.chronology.draws import Roster, Year
from gridrisk.chronology.records import Trace
from gridrisk.jit import inlined, plain, subroutine
from gridrisk.model.growth import FLAT_MW, SHARE, Growth
from gridrisk.model.series_table import factor_at
from gridrisk.network.copper_plate.balance import Balance, FailingUnits
from gridrisk.network.copper_plate.supply import Supply, build_supply, margin_at

_STRETCH_BITS = 5  # a stretch is 32 steps, so that a shift finds it
STRETCH = 1 << _STRETCH_BITS
# A step's place is first + (step & mask). A stretch that is not laid out has no mask, and the next one's
# first.
_PLACE = np.dtype([("first", np.uint32), ("mask", np.uint32)])
# Stretches whose bound is below the wanted margin are laid out, and so are `reach` in a row when one is
# missed.
_STATUS = np.dtype(
    [("reach", np.int64), ("size", np.int64)]
    # The load added in this pass, and how much more than that the margins are laid out with.
    + [(name, np.float64) for name in ("flat_mw", "share", "more_flat_mw", "more_share")]
)


class Margins(NamedTuple):
    """The supply's units are the first of the fleet."""

    supply: Supply
    load_error: int  # among a year's errors; the last, which is 0, if load has none
    peak_mw: Floats  # by unit of the supply: the most that its outage can take away
    lowest_mw: Floats  # by node, weather year and stretch
    error_range_mw: Floats  # of each error's supply: by (low, high), node, error, weather year and stretch
    growth: Floats  # by (FLAT_MW, SHARE) and node: its part in added load
    load_range_mw: Floats  # by (low, high), node, weather year and stretch; empty without a growth
    wanted_mw: float  # a step is tight if some node has less margin
    # Scratch for one year.
    change_mw: Floats  # by stretch, with an end
    bound_mw: Floats  # by stretch: no node's margin is less
    firsts: Ints  # by stretch: the place of its first step, or -1
    places: Records  # by stretch, with an end: of those that are being laid out
    laid_out: Ints  # those stretches, in order
    margin_mw: Floats  # by node and place
    least_mw: Floats  # by place: the least of the nodes' margins
    status: Records  # one record


_FIRST_SCRATCH = Margins._fields.index("change_mw")


def build_margins(
    balances: Iterable[Balance], nodes: int, profiles: Sequence[str], roster: Roster, growth: Growth | None
) -> Margins:
    """The roster must be empty."""
    system = roster.system
    supply, units = build_supply(balances, nodes, profiles)
    for each in units:
        if isinstance(each, FailingUnits):
            roster.add(f"generator/{each.generator}", each.outage, each.members)
        else:
            roster.add_shadows(each.generator, each.members)
    highest = [1 + each.errors.max() for each in system.output_uncertainties.values()]
    starts = np.arange(0, system.horizon.steps, STRETCH)
    lowest_mw = np.ascontiguousarray(np.minimum.reduceat(supply.margin_mw, starts, axis=-1))
    if system.load_profile:
        lowest_mw[:] = -np.inf  # a random load has no bound
    return Margins(
        supply=supply,
        load_error=len(highest),
        peak_mw=supply.units["highest_mw"] * np.array([*highest, 1.0, 1.0])[supply.units["error"]],
        lowest_mw=lowest_mw,
        error_range_mw=np.array(
            [each.reduceat(supply.error_supply_mw, starts, axis=-1) for each in (np.minimum, np.maximum)]
        ),
        growth=np.array([growth.flat_shares, growth.is_growing])
        if growth and nodes > 1
        else np.ones((2, nodes)),
        load_range_mw=np.array(
            [each.reduceat(supply.load_mw, starts, axis=-1) for each in (np.minimum, np.maximum)]
        )
        if growth
        else np.zeros((2, nodes, len(system.weather.names), 0)),
        wanted_mw=0.0,
        change_mw=np.zeros(starts.size + 1),
        bound_mw=np.zeros(starts.size),
        firsts=np.zeros(starts.size, np.int64),
        places=np.zeros(starts.size + 1, _PLACE),
        laid_out=np.zeros(starts.size + 1, np.int64),
        margin_mw=np.zeros((nodes, 0)),
        least_mw=np.zeros(starts.size * STRETCH + 1),
        status=np.zeros(1, _STATUS),
    )


def with_own_scratch(margins: Margins) -> Margins:
    own = Margins._make((*margins[:_FIRST_SCRATCH], *(np.copy(each) for each in margins[_FIRST_SCRATCH:])))
    return own._replace(margin_mw=np.empty((len(own.margin_mw), own.least_mw.size)))


@inlined
def start(margins: Margins, year: Year) -> None:
    """Bound the margins in each stretch. Nothing is laid out yet."""
    intervals = year.intervals
    first_unit = margins.supply.first_unit
    change_mw = margins.change_mw
    bound_mw = margins.bound_mw
    status = margins.status[0]
    status["reach"] = 1
    status["size"] = 0
    status["flat_mw"] = year.added[FLAT_MW]
    status["share"] = year.added[SHARE]
    status["more_flat_mw"] = 0.0
    status["more_share"] = 0.0
    for node in range(len(margins.margin_mw)):
        for stretch in range(change_mw.size):
            change_mw[stretch] = 0.0
        for unit in range(np.uint64(first_unit[node]), np.uint64(first_unit[node + 1])):
            peak_mw = margins.peak_mw[unit]
            for position in range(np.uint64(intervals.first[unit]), np.uint64(intervals.end[unit])):
                interval = intervals.records[position]
                change_mw[np.uint64(interval["start"] >> _STRETCH_BITS)] -= peak_mw
                change_mw[np.uint64((interval["end"] + STRETCH - 1) >> _STRETCH_BITS)] += peak_mw
        for index in range(year.errors.size - 1):
            error = year.errors[index]
            _add_least(
                change_mw, error, margins.error_range_mw[1 if error < 0 else 0, node, index, year.weather]
            )
        flat_mw, share = _at_node(margins, year, node, year.added[FLAT_MW], year.added[SHARE])
        if share != 0:
            _add_least(change_mw, -share, margins.load_range_mw[1 if share > 0 else 0, node, year.weather])
        lowest_mw = margins.lowest_mw[node, year.weather]
        total_mw = -flat_mw
        for stretch in range(bound_mw.size):
            total_mw += change_mw[stretch]
            least_mw = lowest_mw[stretch] + total_mw
            bound_mw[stretch] = least_mw if node == 0 or least_mw < bound_mw[stretch] else bound_mw[stretch]


@inlined
def _add_least(change_mw: Floats, scale: float, extreme_mw: Floats) -> None:
    last_mw = 0.0
    for stretch in range(extreme_mw.size):
        change_mw[stretch] += scale * (extreme_mw[stretch] - last_mw)
        last_mw = extreme_mw[stretch]


@inlined
def _at_node(margins: Margins, year: Year, node: int, flat_mw: float, share: float) -> tuple[float, float]:
    """A node's part in some added load: in MW, and as a multiple of its load without error."""
    return flat_mw * margins.growth[FLAT_MW, node], share * margins.growth[SHARE, node] * (
        1 + year.errors[margins.load_error]
    )


@inlined
def go_back(margins: Margins, added: Floats) -> None:
    status = margins.status[0]
    status["more_flat_mw"] += status["flat_mw"] - added[FLAT_MW]
    status["more_share"] += status["share"] - added[SHARE]
    status["flat_mw"] = added[FLAT_MW]
    status["share"] = added[SHARE]
    status["reach"] = 1


@inlined
def margin_mw_at(margins: Margins, year: Year, node: int, step: int, place: int) -> float:
    status = margins.status[0]
    flat_mw, share = _at_node(margins, year, node, status["more_flat_mw"], status["more_share"])
    relief_mw = flat_mw + share * margins.supply.load_mw[node, year.weather, step] if share else flat_mw
    return float(margins.margin_mw[node, place] + relief_mw)


@inlined
def next_below(margins: Margins, year: Year, step: int, steps: int) -> int:
    """The first step, from this one on and before `steps`, in which some node has less than the wanted margin
    as it is laid out; or else `steps`."""
    wanted_mw = margins.wanted_mw
    while step < steps:
        stretch = step >> _STRETCH_BITS
        while stretch < margins.bound_mw.size and margins.bound_mw[np.uint64(stretch)] >= wanted_mw:
            stretch += 1
        step = max(step, stretch << _STRETCH_BITS)
        end = min(steps, (stretch + 1) << _STRETCH_BITS)
        offset = place_of(margins, year, step) - step if step < end else 0
        for at in range(step, end):
            if margins.least_mw[np.uint64(offset + at)] < wanted_mw:
                return at
        step = end
    return int(steps)


@inlined
def place_of(margins: Margins, year: Year, step: int) -> int:
    """Where a step's margins are."""
    stretch = np.uint64(step >> _STRETCH_BITS)
    if not (margins.status[0]["size"] and margins.firsts[stretch] >= 0):
        _lay_out(margins, year, step >> _STRETCH_BITS)
    return int(margins.firsts[stretch] + (step & (STRETCH - 1)))


@inlined
def _place(places: Records, step: int) -> Any:
    """Unsigned, so that indexing by it needs no test for negatives."""
    place = places[np.uint64(step >> _STRETCH_BITS)]
    return np.uint64(place["first"] + (step & place["mask"]))


@inlined
def load_mw(margins: Margins, year: Year, node: int, step: int) -> float:
    flat_mw, share = _at_node(margins, year, node, margins.status[0]["flat_mw"], margins.status[0]["share"])
    return float(
        margins.supply.load_mw[node, year.weather, step] * (1 + year.errors[margins.load_error] + share)
        + max(0.0, flat_mw)
    )


@inlined
def with_no_outage_mw(margins: Margins, year: Year, node: int, step: int) -> float:
    supply = margins.supply
    margin_mw = margin_at(supply, node, year.weather, step, year.errors)
    for index in range(supply.modelled.size):
        if supply.modelled[index]["node"] == node:
            margin_mw += _modelled_mw(supply, year, index, step)
    return margin_mw


@inlined
def _modelled_mw(supply: Supply, year: Year, index: int, step: int) -> float:
    term = supply.modelled[index]
    drawn = year.profiles[term["profile"], step] * (1 + year.errors[term["error"]])
    return float(factor_at(supply.factors, term["series"], year.weather, step) * drawn)


@subroutine
def _lay_out(margins: Margins, year: Year, first: int) -> None:
    """Work out a stretch that is needed, and the later ones that may be, after those that are laid out."""
    status = margins.status[0]
    places = margins.places
    bound_mw = margins.bound_mw
    count = np.uint64(0)
    # Stores that are still filling have asked for it, and may ask for more.
    status["reach"] *= 1 if bound_mw[first] < margins.wanted_mw else 4
    wanted_mw = margins.wanted_mw
    reached = first + status["reach"]
    base = np.uint64(status["size"])
    for stretch in range(bound_mw.size):
        known = margins.firsts[stretch] if base else -1
        is_wanted = np.uint64(
            (known < 0) & (stretch >= first) & ((stretch < reached) | (bound_mw[stretch] < wanted_mw))
        )
        places[stretch]["first"] = base + count * np.uint64(STRETCH)
        places[stretch]["mask"] = np.uint64(STRETCH - 1) * is_wanted
        margins.firsts[stretch] = plain(places[stretch]["first"]) if is_wanted else known
        margins.laid_out[count] = stretch
        count += is_wanted
    size = plain(count) * STRETCH  # type: ignore[arg-type]
    status["size"] += size
    places[bound_mw.size]["first"] = status["size"]
    for node in range(len(margins.margin_mw)):
        margin_mw, least_mw = margins.margin_mw[node, base:], margins.least_mw[base:]
        for place in range(size + 1):
            margin_mw[place] = 0.0
        _add_changes(margins, year, node)
        total_mw = 0.0
        for index in range(size >> _STRETCH_BITS):
            own_mw = margin_mw[index << _STRETCH_BITS :]
            step = margins.laid_out[index] << _STRETCH_BITS
            total_mw = _add_series(margins, year, node, step, total_mw, own_mw)
        for place in range(size):
            least_mw[place] = (
                margin_mw[place] if (node == 0) | (margin_mw[place] < least_mw[place]) else least_mw[place]
            )


@inlined
def _on_grid(mw: float) -> float:
    """To 2^-32 MW. Sums of these are exact, so a margin does not depend on which stretches are laid out."""
    return (mw + 2.0**20) - 2.0**20


@inlined
def _add_changes(margins: Margins, year: Year, node: int) -> None:
    """To a node's margins, which are for now their changes from place to place."""
    supply = margins.supply
    intervals = year.intervals
    places = margins.places
    change_mw = margins.margin_mw[node]
    for unit in range(np.uint64(supply.first_unit[node]), np.uint64(supply.first_unit[node + 1])):
        record = supply.units[unit]
        unit_mw = record["mw"] * (1 + year.errors[record["error"]])
        is_steady = record["is_steady"]
        for position in range(np.uint64(intervals.first[unit]), np.uint64(intervals.end[unit])):
            interval = intervals.records[position]
            since, until = _place(places, interval["start"]), _place(places, interval["end"])
            if since == until:
                continue
            lost_mw = unit_mw * interval["lost_fraction"]
            if is_steady:
                change_mw[since] -= _on_grid(lost_mw)
                change_mw[until] += _on_grid(lost_mw)
                continue
            for step in range(interval["start"], interval["end"]):
                if places[step >> _STRETCH_BITS]["mask"]:
                    factor = factor_at(supply.factors, record["series"], year.weather, step)
                    factor *= supply.in_service[record["service_row"], step]
                    factor *= 1.0 if record["profile"] < 0 else year.profiles[record["profile"], step]
                    change_mw[_place(places, step)] -= _on_grid(lost_mw * factor)
                    change_mw[_place(places, step) + np.uint64(1)] += _on_grid(lost_mw * factor)


@inlined
def _add_series(
    margins: Margins, year: Year, node: int, first: int, total_mw: float, margin_mw: Floats
) -> float:
    """From changes to a node's margins, through the stretch that starts at a step. The total is that of the
    changes so far. Summing it takes as long as fetching the series, so the two go together."""
    supply, status = margins.supply, margins.status[0]
    whole_mw = supply.margin_mw[node, year.weather, first : first + STRETCH]
    own_mw = supply.load_mw[node, year.weather, first:]
    flat_mw, share = _at_node(
        margins,
        year,
        node,
        status["flat_mw"] + status["more_flat_mw"],
        status["share"] + status["more_share"],
    )
    for offset in range(whole_mw.size):
        total_mw += margin_mw[offset]
        margin_mw[offset] = total_mw + (whole_mw[offset] - flat_mw)
    for offset in range(whole_mw.size if share else 0):
        margin_mw[offset] -= share * own_mw[offset]
    for index in range(year.errors.size - 1):
        error = year.errors[index]
        supply_mw = supply.error_supply_mw[node, index, year.weather, first:]
        for offset in range(whole_mw.size):
            margin_mw[offset] += error * supply_mw[offset]
    for index in range(supply.modelled.size):
        for offset in range(whole_mw.size if supply.modelled[index]["node"] == node else 0):
            margin_mw[offset] += _modelled_mw(supply, year, index, first + offset)
    return total_mw


@inlined
def write(margins: Margins, year: Year, step: int, trace: Trace) -> None:
    """After `place_of` for this step."""
    for node in range(len(margins.margin_mw)):
        mw = load_mw(margins, year, node, step)
        trace.load_mw[step - trace.first_step, node] = mw
        trace.available_mw[step - trace.first_step, node] = max(
            0.0, mw + margins.margin_mw[node, margins.firsts[step >> _STRETCH_BITS] + (step & (STRETCH - 1))]
        )
