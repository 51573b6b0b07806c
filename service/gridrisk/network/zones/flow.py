"""Maximum flow between zones, by shortest augmenting paths, one need at a time.

A search that finds nothing marks every node that it saw. No later path can pass through those, so a step's
failed searches cost one pass over the network in all.
"""

import math
from typing import NamedTuple

import numpy as np

from gridrisk.arrays import Floats, Records
from gridrisk.jit import inlined, plain, subroutine

TOLERANCE_MW = 1e-9  # what rounding may leave
# A search brings power in from surplus, or sends it out to shortfalls.
BRING, SEND = range(2)
_SPARE_MW = 5e-4  # less is no surplus that a wider link could carry
REGION = 2  # the `reach` of a node that was reached in both directions
# The limits of a link that is out, as its least and its most flow.
OUT_LOW, OUT_HIGH = math.inf, -math.inf

# Unsigned numbers index an array with no test for negatives.
NODE = np.dtype(
    [(name, np.float64) for name in ("excess", "basis", "shed")]
    + [(name, np.uint32) for name in ("first_arc", "end_arc", "queued", "via", "parent")]
    + [("group", np.int32)]  # while a shortfall is shared; 0 for a node that takes no further part
    + [("is_seen", np.bool_), ("was_short", np.bool_), ("is_cut_off", np.uint8, 2), ("reach", np.uint8)]
    + [("has_more", np.bool_)],  # whether a store there is giving, and so might give more
    align=True,
)
# A row is a link or an interface. It has an arc each way, whose flows are each other's negatives.
ARC = np.dtype(
    [("limit", np.float64), ("mw", np.float64)]
    + [(name, np.uint32) for name in ("head", "partner", "row", "is_forward")]
)


class Flow(NamedTuple):
    """The buses are the first nodes. The rest stand for interfaces, and have no supply or load."""

    nodes: Records
    arcs: Records  # in the order of their tails


def copied(flow: Flow) -> Flow:
    return Flow(flow.nodes.copy(), flow.arcs.copy())


@inlined
def set_limits(flow: Flow, limits: Floats) -> None:
    """From the least and the most flow of each row."""
    for index in range(flow.arcs.size):
        arc = flow.arcs[index]
        arc["limit"] = limits[1, arc["row"]] if arc["is_forward"] else -limits[0, arc["row"]]


@inlined
def clear(flow: Flow, buses: int) -> None:
    """No link carries anything. The caller sets each bus's excess of supply over load."""
    for index in range(flow.arcs.size):
        flow.arcs[index]["mw"] = 0.0
    for hub in range(buses, flow.nodes.size):
        flow.nodes[hub]["excess"] = flow.nodes[hub]["basis"] = 0.0


@subroutine
def balance(flow: Flow) -> float:
    """Serve all that can be served, starting from the present flows. Gives the shortfall."""
    nodes = flow.nodes
    shortfall_mw = 0.0
    for node in range(nodes.size):
        nodes[node]["is_cut_off"][BRING] = nodes[node]["is_cut_off"][SEND] = False
    for node in range(nodes.size):
        if nodes[node]["excess"] < -TOLERANCE_MW:
            nodes[node]["excess"] += move(flow, node, -nodes[node]["excess"], plain(BRING))
            shortfall_mw -= nodes[node]["excess"]
    return shortfall_mw


@subroutine
def move(flow: Flow, start: int, wanted_mw: float, direction: int) -> float:
    """Bring up to some power to a node from surplus, or send it from the node to shortfalls.

    Gives how much.
    """
    nodes, arcs = flow.nodes, flow.arcs
    sign = 1.0 - 2 * direction
    left_mw = wanted_mw
    while left_mw > TOLERANCE_MW and not nodes[start]["is_cut_off"][direction]:
        nodes[0]["queued"] = start
        nodes[start]["is_seen"] = True
        done = 0
        seen = 1
        before_mw = left_mw
        while done < seen:
            here = nodes[done]["queued"]
            done += 1
            if sign * nodes[here]["excess"] > TOLERANCE_MW:
                mw = _augment(flow, start, here, min(left_mw, sign * nodes[here]["excess"]))
                nodes[here]["excess"] -= sign * mw
                left_mw -= mw
                if left_mw <= TOLERANCE_MW:
                    break
                # The path is full, so all that lies beyond must wait for the next search.
                if sign * nodes[here]["excess"] > TOLERANCE_MW:
                    continue
            for index in range(nodes[here]["first_arc"], nodes[here]["end_arc"]):
                there = nodes[arcs[index]["head"]]
                via = index if direction == SEND else arcs[index]["partner"]
                is_new = not (there["is_seen"] or there["is_cut_off"][direction])
                if is_new and arcs[via]["limit"] - arcs[via]["mw"] > TOLERANCE_MW:
                    there["is_seen"] = True
                    there["via"] = via
                    there["parent"] = here
                    nodes[seen]["queued"] = arcs[index]["head"]
                    seen += 1
        for place in range(seen):
            node = nodes[nodes[place]["queued"]]
            node["is_seen"] = False
            node["is_cut_off"][direction] = left_mw == before_mw
    return wanted_mw if left_mw <= TOLERANCE_MW < wanted_mw else wanted_mw - left_mw


@inlined
def _augment(flow: Flow, start: int, end: int, most_mw: float) -> float:
    """Send all that fits along the path that the search found."""
    nodes, arcs = flow.nodes, flow.arcs
    node = end
    while node != start:
        arc = arcs[nodes[node]["via"]]
        node = nodes[node]["parent"]
        most_mw = min(most_mw, arc["limit"] - arc["mw"])
    node = end
    while node != start:
        arc = arcs[nodes[node]["via"]]
        node = nodes[node]["parent"]
        arc["mw"] += most_mw
        arcs[arc["partner"]]["mw"] = -arc["mw"]
    return most_mw


@subroutine
def share_out(flow: Flow, prices: Floats) -> None:
    """After `balance`, with each bus's `basis` set: give each node its `shed`, and each row of the least cut
    a price.

    The split is the one with the least sum of shed² / basis. With loads as the basis, that is pro rata.
    A price is 1 where more forward flow would help, and -1 where more backward flow would.
    """
    nodes, arcs = flow.nodes, flow.arcs
    _mark_supplied(flow)
    for row in range(prices.size):
        prices[row] = 0.0
    for index in range(arcs.size):
        arc = arcs[index]
        tail, head = nodes[arcs[arc["partner"]]["head"]], nodes[arc["head"]]
        if (
            head["is_cut_off"][BRING]
            and not tail["is_cut_off"][BRING]
            and tail["is_seen"]
            and arc["limit"] >= 0
        ):
            prices[arc["row"]] = 1.0 if arc["is_forward"] else -1.0
    for index in range(nodes.size):
        node = nodes[index]
        node["group"] = node["was_short"] = node["is_cut_off"][BRING]
        node["is_seen"] = False
        node["shed"] = 0.0
    # The decomposition algorithm (Fujishige, 1980). The groups are a stack, with the worst off on top. Links
    # into a group from those below it are full, and those that are done are cut off, so a search stays in it.
    top = 1
    while top:
        _shed_evenly(flow, top)
        top += 1 if _divide(flow, top) else -1
    for index in range(nodes.size):
        nodes[index]["excess"] -= nodes[index]["shed"]


@inlined
def _shed_evenly(flow: Flow, group: int) -> None:
    """Each node of a group sheds the same share of its basis, and the links must carry what is left."""
    nodes = flow.nodes
    shortfall_mw = basis_mw = 0.0
    for index in range(nodes.size):
        if nodes[index]["group"] == group:
            shortfall_mw += nodes[index]["shed"] - nodes[index]["excess"]
            basis_mw += nodes[index]["basis"]
    share = max(0.0, shortfall_mw) / basis_mw if basis_mw > 0 else 0.0
    for index in range(nodes.size):
        node = nodes[index]
        if node["group"] == group:
            node["excess"] += share * node["basis"] - node["shed"]
            node["shed"] = share * node["basis"]
            node["is_cut_off"][BRING] = False


@inlined
def _divide(flow: Flow, group: int) -> bool:
    """Balance a group. Nodes that the links cannot bring enough must shed more, and become the next group.

    Gives whether there are such. If not, the group is done.
    """
    nodes = flow.nodes
    for index in range(nodes.size):
        if nodes[index]["group"] == group and nodes[index]["excess"] < -TOLERANCE_MW:
            nodes[index]["excess"] += move(flow, index, -nodes[index]["excess"], plain(BRING))
    members = cut_off = 0
    for index in range(nodes.size):
        if nodes[index]["group"] == group:
            members += 1
            cut_off += 1 if nodes[index]["is_cut_off"][BRING] else 0
    # Only rounding can leave a whole group short.
    is_divided = 0 < cut_off < members
    for index in range(nodes.size):
        node = nodes[index]
        if node["group"] == group and not is_divided:
            node["group"] = 0
            node["is_cut_off"][BRING] = True
        elif node["group"] == group and node["is_cut_off"][BRING]:
            node["group"] = group + 1
    return is_divided


@inlined
def _mark_supplied(flow: Flow) -> None:
    """Set `is_seen` for the nodes that could bring more. A full link from any other holds nothing back."""
    nodes, arcs = flow.nodes, flow.arcs
    done = seen = 0
    for index in range(nodes.size):
        node = nodes[index]
        if node["excess"] > _SPARE_MW or (node["has_more"] and not node["is_cut_off"][BRING]):
            nodes[seen]["queued"] = index
            node["is_seen"] = True
            seen += 1
    while done < seen:
        node = nodes[nodes[done]["queued"]]
        done += 1
        for index in range(node["first_arc"], node["end_arc"]):
            head = arcs[index]["head"]
            if not nodes[head]["is_seen"] and arcs[index]["limit"] - arcs[index]["mw"] > TOLERANCE_MW:
                nodes[seen]["queued"] = head
                nodes[head]["is_seen"] = True
                seen += 1


@subroutine
def mark_region(flow: Flow, start: int) -> None:
    """Set `reach` to REGION for the nodes that could both send more to one node and bring more from it.

    Every row that leaves this region is at a limit, so a MW more anywhere in it can only be used within it.
    """
    nodes, arcs = flow.nodes, flow.arcs
    for index in range(nodes.size):
        nodes[index]["reach"] = 0
    for direction in range(2):
        nodes[0]["queued"] = start
        nodes[start]["reach"] = direction + 1
        done = 0
        seen = 1
        while done < seen:
            here = nodes[nodes[done]["queued"]]
            done += 1
            for index in range(here["first_arc"], here["end_arc"]):
                there = nodes[arcs[index]["head"]]
                via = arcs[index if direction == SEND else arcs[index]["partner"]]
                if there["reach"] == direction and via["limit"] - via["mw"] > TOLERANCE_MW:
                    there["reach"] = direction + 1
                    nodes[seen]["queued"] = arcs[index]["head"]
                    seen += 1
