"""Builds the evaluator's grid from a system."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridrisk.arrays import Floats, Ints
from gridrisk.model.branches import Branch
from gridrisk.model.problems import Place
from gridrisk.model.system import System
from gridrisk.network.curtailment import arrays
from gridrisk.network.curtailment.arrays import (
    LOAD,
    PREFERRED,
    SHED,
    SHIFT,
    SHIFT_FLOW,
    SUPPLY,
    CurtailmentGrid,
)
from gridrisk.network.curtailment.evaluate import evaluate_alone, new_work
from gridrisk.network.curtailment.flow_block import Network
from gridrisk.network.dc import build_network
from gridrisk.network.ptdf import Ptdf
from gridrisk.network.zones.graph import NO_FLOW, zonal_flow
from gridrisk.work import Working

MOST_PIVOTS = 400  # a state that needs more goes to HiGHS
# The preferred dispatch is one that keeps the peak's flows within this share of the ratings.
_PREFERRED_LOADING = 0.7
# Beyond these, a trial dispatch of zones costs about as much as the maximum flow that it may save.
_MOST_TRIED_SERIES = 16
_MOST_TRIED_ZONES = 200


class Part(NamedTuple):
    """A supply or a load: mw times a series, at a bus."""

    kind: int
    bus: int
    series: int
    mw: float


def build_grid(
    system: System, components: Place, parts: Sequence[Part], peak: Floats, limit_series: Ints | None = None
) -> Working[tuple[Network, dict[tuple[int, int], int]]]:
    """The network, and each variable's number by kind and bus. `peak` is the series at a time of stress."""
    flow = zonal_flow(system)
    buses = len(system.buses)
    numbers = {key: number for number, key in enumerate(sorted({(part.kind, part.bus) for part in parts}))}
    links = [
        index for index, branch in enumerate(system.branches) if branch.reactance_pu is None and not flow
    ]
    variables = np.zeros(len(numbers) + len(links), arrays.VARIABLE)
    variables["kind"] = [*(kind for kind, _ in numbers), *[SHIFT] * len(links)]
    variables["bus"][: len(numbers)] = [bus for _, bus in numbers]
    variables["branch"][len(numbers) :] = links
    variables["preferred"] = 1.0
    # A curved scale leaves no two combinations of buses equally dear, as a straight one would for evenly
    # spaced buses.
    is_shed = variables["kind"] == SHED
    for group in (is_shed, ~is_shed):
        variables["weight"][group] = np.sqrt(
            1 + (math.e * np.arange(group.sum()) + 0.1) / max(1, group.sum())
        )
    rows = system.rows
    limits = np.array([(*each.limits_mw, 0.0) for each in rows]).reshape(-1, 3).T.copy()
    signs = np.zeros((len(system.interfaces), len(system.branches)))
    for row, interface in zip(signs, system.interfaces, strict=True):
        row[list(interface.signs)] = list(interface.signs.values())
    ptdf = Ptdf.of_table(np.zeros((buses, 0)))
    island_of = np.zeros(buses, np.int64)
    if not flow or (peak.size <= _MOST_TRIED_SERIES and buses <= _MOST_TRIED_ZONES):
        network = yield from build_network(
            replace(system, branches=_all_as_lines(system.branches)), components, signs
        )
        ptdf = network.ptdf
        island_of = network.topology.island_of
        limits[SHIFT_FLOW] = network.shift_flows_mw
    grid = CurtailmentGrid(
        ptdf=ptdf,
        ends=np.array([(each.from_bus, each.to_bus) for each in system.branches], np.int64).reshape(-1, 2),
        limits=limits,
        limit_series=limit_series
        if limit_series is not None and limit_series.any()
        else np.zeros((2, 0), np.int64),
        signs=signs,
        island_of=island_of,
        variables=variables,
        parts=np.array([(numbers[each.kind, each.bus], each.series, each.mw) for each in parts], arrays.PART),
        patterns=np.zeros((peak.size, 3, len(ptdf.by_row))),
        totals=np.zeros((peak.size, 3)),
        most_pivots=MOST_PIVOTS,
    )
    _fill_patterns(grid)
    yield 1.0
    if not flow:
        _prefer_a_secure_dispatch(grid, peak)
    strengths = [
        0.0 if each.reactance_pu is None else system.base_mva / (each.reactance_pu * each.tap_ratio)
        for each in system.branches
    ]
    shifts = np.radians([each.phase_shift_degrees for each in system.branches])
    names = tuple(each.name for each in system.branches)
    return Network(grid, flow or NO_FLOW, np.array(strengths), shifts, names), numbers


def _all_as_lines(branches: Sequence[Branch]) -> tuple[Branch, ...]:
    """Each link gets the reactance of a usual line of its rating, so that it takes a fitting share."""
    rated = [each for each in branches if 0 < each.limits_mw[1] < np.inf]
    spans = [abs(each.reactance_pu) * each.limits_mw[1] for each in rated if each.reactance_pu]
    span = np.median(spans or [10.0])
    usual_mw = np.median([each.limits_mw[1] for each in rated] or [100.0])
    return tuple(
        each
        if each.reactance_pu is not None
        else replace(
            each,
            reactance_pu=float(span / np.clip(each.limits_mw[1], usual_mw / 30, usual_mw * 30)),
            tap_ratio=1.0,
            phase_shift_degrees=0.0,
        )
        for each in branches
    )


def _fill_patterns(grid: CurtailmentGrid) -> None:
    variables = grid.variables[grid.parts["variable"]]
    is_load = variables["kind"] == SHED
    series = grid.parts["series"]
    buses = grid.island_of.size
    for pattern, share in (
        (PREFERRED, variables["preferred"] * ~is_load),
        (SUPPLY, ~is_load),
        (LOAD, is_load),
    ):
        mw = grid.parts["mw"] * share
        grid.totals[:, pattern] = np.bincount(series, mw, len(grid.totals))
        if grid.patterns.size:
            by_bus = np.bincount(series * buses + variables["bus"], mw, len(grid.totals) * buses)
            grid.patterns[:, pattern] = grid.ptdf.flows(np.asarray(by_bus, np.float64).reshape(-1, buses))


def _prefer_a_secure_dispatch(grid: CurtailmentGrid, peak: Floats) -> None:
    """Trials then start well inside the limits. This changes how fast states are settled, never how."""
    tight = grid._replace(limits=grid.limits * np.array([[_PREFERRED_LOADING], [_PREFERRED_LOADING], [1]]))
    work = new_work(tight, NO_FLOW, 0)
    work.factors[:] = peak
    if evaluate_alone(tight, work, arrays.TOTAL) >= 0 and work.status[0]["stage"] != arrays.BY_PROOF:
        used = np.divide(
            work.values["now"],
            work.values["capacity"],
            out=np.ones(work.values.size),
            where=work.values["capacity"] > 1e-6,
        )
        grid.variables["preferred"] = np.clip(used, 0, 1)
        _fill_patterns(grid)
