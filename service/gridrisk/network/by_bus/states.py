"""From a state's conditions and outages to its loss vector."""

import numpy as np

from gridrisk.arrays import Floats, Records
from gridrisk.jit import inlined
from gridrisk.montecarlo.unit_states import chance_out
from gridrisk.network.by_bus.losses import (
    ALL_UP_DEFICIT_MW,
    ALL_UP_SHED_MW,
    DEFICIT_MW,
    FIRST_PLACE,
    SHED_MW,
    fill_places,
)
from gridrisk.network.by_bus.setting import Model
from gridrisk.network.curtailment import arrays
from gridrisk.network.curtailment.arrays import HIGH, LOW, Work
from gridrisk.network.curtailment.evaluate import evaluate_by_call, system_totals
from gridrisk.network.curtailment.state import limit_factor, limit_mw

OUTAGE = np.dtype(
    [("member", np.int64), ("lost_fraction", np.float64), ("unit", np.int64), ("repair_rate", np.float64)]
)
_AT_LIMIT_MW = 1e-6  # clear of the simplex method's tolerance


@inlined
def set_condition(model: Model, work: Work, combination: int, row: int) -> None:
    for series in range(work.factors.size):
        work.factors[series] = model.values[row, series] * model.scales[combination, series]


@inlined
def set_outages(model: Model, work: Work, outages: Records) -> None:
    """After the condition is set."""
    work.status[0]["lost"] = work.status[0]["out"] = causes_end = 0
    for index in range(outages.size if model.covers.size else 0):
        member = model.members[outages[index]["member"]]
        for cover in range(member["first_cover"], member["end_cover"]):
            if not _is_covered(model, outages[:causes_end], model.covers[cover]["component"]):
                taken = model.covers[cover]
                _take_out(work, taken["branch"], taken["variable"], taken["series"], taken["mw"])
        causes_end = index + 1 if member["end_cover"] > member["first_cover"] else causes_end
    for index in range(outages.size):
        member = model.members[outages[index]["member"]]
        if not (causes_end and _is_covered(model, outages[:causes_end], member["component"])):
            lost_mw = member["mw"] * outages[index]["lost_fraction"]
            _take_out(work, member["branch"], member["variable"], member["series"], lost_mw)


@inlined
def _take_out(work: Work, branch: int, variable: int, series: int, mw: float) -> None:
    status = work.status[0]
    if branch >= 0:
        work.out[status["out"]] = branch
        status["out"] += 1
    elif variable >= 0:
        lost = work.lost[status["lost"]]
        lost["variable"] = variable
        lost["mw"] = mw * work.factors[series]
        status["lost"] += 1


@inlined
def _is_covered(model: Model, outages: Records, component: int) -> bool:
    """Whether a common cause among these outages takes a component out."""
    for index in range(outages.size):
        member = model.members[outages[index]["member"]]
        for cover in range(member["first_cover"], member["end_cover"]):
            if model.covers[cover]["component"] == component:
                return True
    return False


@inlined
def _deficit_mw(model: Model, work: Work) -> float:
    _, supply_mw, load_mw = system_totals(model.grid, work)
    return max(0.0, load_mw - supply_mw)


@inlined
def describe_loss(model: Model, work: Work, shed_mw: float, loss: Floats) -> None:
    """Fill a loss vector for the state just evaluated."""
    layout = model.layout
    grid = model.grid
    status = work.status[0]
    buses = layout.area_of.size
    marginals = loss[FIRST_PLACE + layout.places :]
    fill_places(layout, work.answer[:buses], loss[FIRST_PLACE:])
    for index in range(marginals.size):
        marginals[index] = 0.0
    for row in range(layout.rows):
        price = work.answer[buses + row]
        if price != 0:
            marginals[row] = abs(price) * limit_factor(grid, work, HIGH if price > 0 else LOW, row)
            marginals[layout.rows + row] = 1.0
            twin = model.next_parallel[row]
            # Of circuits that are full together, only one gets the price.
            while twin != row:
                for side in range(LOW, HIGH + 1):
                    if abs(work.flows[1, twin] - limit_mw(grid, work, side, twin)) < _AT_LIMIT_MW:
                        marginals[layout.rows + twin] = 1.0
                twin = model.next_parallel[twin]
    loss[SHED_MW] = shed_mw
    loss[DEFICIT_MW] = _deficit_mw(model, work)
    lost = status["lost"]
    status["lost"] = 0
    is_another = lost > 0 and layout.has_causes
    loss[ALL_UP_SHED_MW] = evaluate_by_call(grid, work, arrays.TOTAL) if is_another else shed_mw
    loss[ALL_UP_DEFICIT_MW] = _deficit_mw(model, work)
    status["lost"] = lost


@inlined
def add_blame(model: Model, outages: Records, row: int, energy_mwh: float, figures: Floats) -> None:
    """Credit each component with energy x (is out - chance of that) / (chance of being in).

    Outages are independent, so the mean of this is how much less would be lost if it never failed.
    """
    blame = figures[figures.size - model.layout.components :]
    year, step = divmod(row, model.steps)
    for index in range(model.members.size + outages.size if blame.size else 0):
        is_out = index >= model.members.size
        member = model.members[outages[index - model.members.size]["member"] if is_out else index]
        chance = chance_out(member, model.rates, year, step)
        if chance < 1:
            blame[member["component"]] += (
                energy_mwh * (1.0 if is_out else -member["units"] * chance) / (1 - chance)
            )
