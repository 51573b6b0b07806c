"""The arrays that the evaluator's kernels work on.

A controllable link is given a made-up reactance and a free phase shift. It then carries its share of a
trial dispatch like any line, and is as free as ever when that fails.

A row is a limit on a flow: each branch, and then each interface.
"""

from typing import NamedTuple

import numpy as np

from gridrisk.arrays import Floats, Ints, Records
from gridrisk.network.lodf import Lodf, new_lodf
from gridrisk.network.ptdf import Ptdf
from gridrisk.network.zones.flow import Flow, copied

# Kinds of variable. All but a link's shift put power in at a bus.
FIRM, RENEWABLE, SHED, SHIFT = range(4)
# A pattern is the flows, or the total, when one series is 1: of the supply that a trial dispatch
# prefers, of all supply, and of load.
PREFERRED, SUPPLY, LOAD = range(3)
LOW, HIGH, SHIFT_FLOW = range(3)
# What is wanted of a state: its total curtailment, the split among buses too, its least spill, or on the DC
# network what a MW of supply at each bus would save.
TOTAL, SPLIT, SPILL, PRICES = range(4)
# In the order of SettledStates.
BY_PROOF, BY_REUSED_BASIS, BY_PIVOTING, BY_HIGHS, BY_CONVEXITY, BY_MAXIMUM_FLOW = range(STAGES := 6)

VARIABLE = np.dtype(
    [
        ("kind", np.int64),
        ("bus", np.int64),
        ("branch", np.int64),  # of a shift
        ("preferred", np.float64),  # the share of a supply that a trial dispatch uses first
        ("weight", np.float64),  # from 1 to 2, all different, to settle ties
    ]
)
PART = np.dtype([("variable", np.int64), ("series", np.int64), ("mw", np.float64)])
_LOST = np.dtype([("variable", np.int64), ("mw", np.float64)])
# A variable costs cost x value, plus nudge x its distance from the middle. When a loss is split, a load's
# curtailment costs its square / basis, and every other variable has a basis of 0.
_VALUE = np.dtype(
    [(name, np.float64) for name in ("capacity", "now", "low", "middle", "high", "cost", "nudge")]
    + [(name, np.float64) for name in ("price", "effect", "ratio", "basis")]
    + [("is_basic", np.int64)]
)
_ISLAND = np.dtype(
    [(name, np.float64) for name in ("preferred", "supply", "load", "first", "rest", "served", "imbalance")]
)
# An active row is a limit, or the number of limits plus an island. Each brings one basic variable.
_ACTIVE = np.dtype(
    [("row", np.int64), ("basic", np.int64)]
    + [(name, np.float64) for name in ("row_side", "basic_side", "gap", "dual", "effect")]
)
_STATUS = np.dtype(
    [
        (name, np.int64)
        for name in (
            "lost",
            "out",
            "applied",
            "islands",
            "active",
            "stage",
            "goal",
            "pivots",
            "evaluate_at",
            "settle_at",
            "optimise_at",
            "share_at",
            "highs_at",
            "pause_at",
            "until_pause",  # evaluations
        )
    ]
    # The amplification is that of rounding errors, by the LODFs.
    + [("spill_mw", np.float64), ("amplification", np.float64)]
    + [("widening_mw", np.float64)]  # of every limit
)


class CurtailmentGrid(NamedTuple):
    """Zones need PTDFs only for a trial dispatch. Where none is tried, they have no rows."""

    ptdf: Ptdf
    ends: Ints  # by branch: from and to bus
    limits: Floats  # by (low, high, shift flow) and row
    limit_series: Ints  # what multiplies them, by (low, high) and row; empty if none varies
    signs: Floats  # by interface and branch
    island_of: Ints  # by bus, with nothing out
    variables: Records
    parts: Records  # a variable's capacity is the sum of its parts, each mw x a series
    patterns: Floats  # by series, pattern and row; for no row without a table of PTDFs
    totals: Floats  # by series and pattern
    most_pivots: int


class Work(NamedTuple):
    """One state, and what is kept from the last. The caller sets the first four."""

    status: Records  # one record; the caller sets the counts `lost` and `out`
    factors: Floats  # by series
    lost: Records
    out: Ints  # branches
    # The answer, if there is a loss: curtailment or price by bus, then by row the MW saved by one more MW
    # of forward flow, or less than zero for backward flow.
    answer: Floats
    values: Records  # by variable
    flows: Floats  # by (as if no branch were out, really, really before a step of the split) and row
    scratch: Floats  # of the PTDFs, for the first of the flows
    limits: Floats
    island_of: Ints
    islands: Records
    by_bus: Floats  # scratch
    applied: Ints  # the branches out that the fields below are for
    lodf: Lodf
    opened_ptdf: Floats  # of the LODFs' branches, with every branch closed: by branch and bus
    active: Records  # by (least curtailment, second goal) and row
    matrix: Floats  # the active rows' coefficients, likewise
    inverse: Floats  # of the basis; or the equations of a step of the split
    flow: Flow  # of zones


def blank_work(grid: CurtailmentGrid, flow: Flow, most_lost: int) -> Work:
    buses, limits = grid.ptdf.shape
    branches = len(grid.ends)
    variables = grid.variables.size
    # Past these sizes HiGHS is quicker.
    most_opened = min(limits, branches, 64)
    rows = min(limits + buses, 200)
    status = np.zeros(1, _STATUS)
    status["applied"] = -1
    status["islands"] = grid.island_of.max() + 1
    return Work(
        status=status,
        factors=np.zeros(len(grid.totals)),
        lost=np.zeros(most_lost, _LOST),
        out=np.zeros(branches, np.int64),
        answer=np.zeros(buses + grid.limits.shape[1]),
        values=np.zeros(variables, _VALUE),
        flows=np.zeros((3, limits)),
        scratch=grid.ptdf.new_scratch(),
        limits=grid.limits[:SHIFT_FLOW].copy(),
        island_of=grid.island_of.copy(),
        islands=np.zeros(buses, _ISLAND),
        by_bus=np.zeros(buses),
        applied=np.zeros(branches, np.int64),
        lodf=new_lodf(np.zeros((most_opened, limits))),
        opened_ptdf=np.zeros((most_opened, buses)),
        active=np.zeros((2, rows + 1), _ACTIVE),
        matrix=np.zeros((2, rows + 1, variables)),
        inverse=np.zeros((2 * rows, 2 * rows + 1)),
        flow=copied(flow),
    )
