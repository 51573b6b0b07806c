"""From a loss on a network to its figures.

A loss vector holds the four system values below, the MW shed at each place, each row's marginal EUE, and
whether each row is at its limit. A figure vector holds the system's figures, then each place's hours, energy
and events, each row's marginal EUE, each row's hours at its limit, and each component's contribution.
"""

from typing import NamedTuple

from gridrisk.arrays import Floats, Ints
from gridrisk.jit import inlined
from gridrisk.model.system import LOSS_TOLERANCE_MW
from gridrisk.montecarlo.figures import LOSS_HOURS, UNSERVED_MWH

SHED_MW, DEFICIT_MW, ALL_UP_SHED_MW, ALL_UP_DEFICIT_MW, FIRST_PLACE = range(5)
# The first five figures are those of every sampled run, and are a tally's columns.
COST = 5
CAUSE_HOURS = 6  # three: generation, transmission, and both
CAUSE_MWH = 9  # likewise
FIRST_PLACE_FIGURE = 12
PLACE_HOURS, PLACE_MWH, PLACE_EVENTS = range(3)


class Layout(NamedTuple):
    area_of: Ints  # by bus: its place after the buses, or -1
    prices: Floats  # by bus: the value of lost load
    places: int  # buses, then areas
    rows: int  # branches, then interfaces
    components: int  # generators, branches and common causes; 0 if contributions are not wanted
    has_causes: bool


def loss_size(layout: Layout) -> int:
    return FIRST_PLACE + layout.places + 2 * layout.rows


def figure_size(layout: Layout) -> int:
    return FIRST_PLACE_FIGURE + 3 * layout.places + 2 * layout.rows + layout.components


@inlined
def fill_places(layout: Layout, shed_mw: Floats, into: Floats) -> None:
    """From the first buses' curtailment; the rest have none."""
    for place in range(layout.places):
        into[place] = 0.0
    for bus in range(shed_mw.size):
        add_at_bus(layout, bus, shed_mw[bus], into)


@inlined
def add_at_bus(layout: Layout, bus: int, shed_mw: float, places: Floats) -> None:
    places[bus] += shed_mw
    if layout.area_of[bus] >= 0:
        places[layout.area_of[bus]] += shed_mw


@inlined
def add_loss(layout: Layout, loss: Floats, hours: float, figures: Floats) -> None:
    """Add a loss that lasts some hours. The causes are those of Leite da Silva et al., 2013, equation 8."""
    is_generation = loss[DEFICIT_MW] > LOSS_TOLERANCE_MW
    is_transmission = loss[ALL_UP_SHED_MW] > LOSS_TOLERANCE_MW >= loss[ALL_UP_DEFICIT_MW]
    transmission_mw = _beyond_rounding(loss[ALL_UP_SHED_MW] - loss[ALL_UP_DEFICIT_MW])
    figures[LOSS_HOURS] += hours
    figures[UNSERVED_MWH] += hours * loss[SHED_MW]
    figures[CAUSE_HOURS] += hours * is_generation
    figures[CAUSE_HOURS + 1] += hours * is_transmission
    figures[CAUSE_HOURS + 2] += hours * (1.0 - is_generation - is_transmission)
    figures[CAUSE_MWH] += hours * loss[DEFICIT_MW]
    figures[CAUSE_MWH + 1] += hours * transmission_mw
    figures[CAUSE_MWH + 2] += hours * _beyond_rounding(loss[SHED_MW] - loss[DEFICIT_MW] - transmission_mw)
    for place in range(layout.places):
        if loss[FIRST_PLACE + place] > 0:
            figures[FIRST_PLACE_FIGURE + 3 * place + PLACE_HOURS] += hours * is_lost(
                loss[FIRST_PLACE + place], loss[SHED_MW]
            )
            figures[FIRST_PLACE_FIGURE + 3 * place + PLACE_MWH] += hours * loss[FIRST_PLACE + place]
    for bus in range(layout.prices.size):
        figures[COST] += hours * layout.prices[bus] * loss[FIRST_PLACE + bus]
    marginal = loss[FIRST_PLACE + layout.places :]
    marginals = figures[FIRST_PLACE_FIGURE + 3 * layout.places :]
    for index in range(marginal.size):
        marginals[index] += hours * marginal[index]


@inlined
def _beyond_rounding(power_mw: float) -> float:
    return power_mw if abs(power_mw) > LOSS_TOLERANCE_MW else 0.0


@inlined
def is_lost(place_mw: float, system_mw: float) -> bool:
    """Whether a place's share is a loss. A small share of a tiny loss still counts."""
    return place_mw > LOSS_TOLERANCE_MW * min(1.0, system_mw)


@inlined
def commit(figures: Floats, weight: float, sums: Floats) -> None:
    """Add one sample's figures to their sums and sums of squares, and clear them."""
    totals, squares = sums[0], sums[1]
    for index in range(figures.size):
        value = weight * figures[index]
        figures[index] = 0.0
        totals[index] += value
        squares[index] += value * value
