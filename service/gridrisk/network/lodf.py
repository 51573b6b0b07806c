"""Line outage distribution factors (LODFs): where a branch's flow goes when it is opened.

Opening branch k is the same as a transfer between its ends that it carries all of. With t the flows that 1 MW
from one end to the other gives, which the PTDFs tell, and 1 - t[k] the share that bypasses the branch:

    LODF[row, k] = t[row] / (1 - t[k]), and LODF[k, k] = -1
    flows after = flows before + the sum over opened branches of LODF[:, k] x flow before on k

Branches are opened one at a time, each in the network without those before it, so nothing is factorised
again.
"""

from typing import NamedTuple

import numpy as np

from gridrisk.arrays import Floats, Ints
from gridrisk.jit import inlined
from gridrisk.network.ptdf import Ptdf, add_scaled, flush, set_transfer

# The topology tells bridges apart. Any other line that less bypasses has reactances that cancel around it.
LEAST_BYPASS = 1e-10


class Lodf(NamedTuple):
    """Of some branches that are opened together."""

    size: Ints  # one value; set it to 0 to close them all
    branches: Ints
    columns: Floats  # by opened branch and row; what follows the rows is left alone


def new_lodf(columns: Floats) -> Lodf:
    return Lodf(np.zeros(1, np.int64), np.zeros(len(columns), np.int64), columns)


@inlined
def redistribute(lodf: Lodf, flows: Floats) -> None:
    """From flows with every branch closed to those with some open."""
    for opened in range(lodf.size[0]):
        add_scaled(flows, flows[lodf.branches[opened]], lodf.columns[opened])


@inlined
def open_branch(
    ptdf: Ptdf, signs: Floats, scratch: Floats, lodf: Lodf, branch: int, ends: Ints, least_bypass: float
) -> float:
    """Gives the share that bypasses it. If that is too small, it splits an island, and is left closed.

    The signs are by interface and branch. The interfaces are the last rows.
    """
    rows = ptdf.by_bus.shape[1]
    column = lodf.columns[lodf.size[0], :rows]
    set_transfer(ptdf, scratch, ends[0], 1.0, ends[1], -1.0, column)
    flush(ptdf, scratch, column)
    redistribute(lodf, column)
    bypass = 1 - float(column[branch])
    if abs(bypass) <= least_bypass:
        return bypass
    gain = 1 / bypass
    for row in range(rows):
        column[row] *= gain
    for interface in range(len(signs)):
        column[rows - len(signs) + interface] -= signs[interface, branch] * gain
    column[branch] = -1.0
    # What the earlier branches had moved to this one moves on.
    for earlier in range(lodf.size[0]):
        add_scaled(lodf.columns[earlier, :rows], lodf.columns[earlier, branch], column)
    lodf.branches[lodf.size[0]] = branch
    lodf.size[0] += 1
    return bypass
