"""Risk in each step, where some of what eats into the margin changes from step to step.

A fresh table for every step would be slow. Instead, quickly varying units and forecast errors are
multiplied out into a short list of atoms, each a deficit with its probability, and each atom is one
look-up in the table of the other units (Oh et al., equations 12, 13, 19 and 21). An atom also carries
its deficit in the step before, which gives the chance that a loss begins as the step does.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridrisk.arrays import Floats, Ints
from gridrisk.convolution.blocks import NEGLIGIBLE, Block, States, sample_series
from gridrisk.convolution.outage_table import FREQUENCY, PROBABILITY, SHORTFALL, Rounding, Tails, first_loss
from gridrisk.jit import inlined, kernel, plain, subroutine
from gridrisk.network.copper_plate.balance import Balance
from gridrisk.work import Working

ONSET = 3  # a column of risk, beside those of the tails
# The columns of an atom. A bin of atoms also has the last two.
_NOW, _BEFORE, _CHANCE, _FLOW, _LOWEST, _HIGHEST = range(6)
_MOST_EXACT_ATOMS = 50_000  # in one step; with more, they are merged in bins
_WORK_PER_CALL = 10_000_000  # atoms made between chances to cancel


class Sources(NamedTuple):
    """What varies, over some steps. The last axis of a series is (this step, the step before).

    A part is one distribution of outage. A cluster is the parts under one forecast error.
    """

    margin_mw: Floats
    part_mw: Floats  # by part and step: one unit's capacity
    first_state: Ints  # by part, with an end
    lost_units: Floats
    probabilities: Floats  # by step (or one row for all) and state
    flows: Floats
    supply_mw: Floats  # by cluster and step: what its error scales
    first_part: Ints  # by cluster, with an end
    first_level: Ints  # by cluster, with an end
    errors: Floats
    error_probabilities: Floats


class Scratch(NamedTuple):
    total: Floats
    cluster: Floats
    factor: Floats
    product: Floats
    bins: Floats
    rounding: int


class Outcome(NamedTuple):
    risk: Floats  # by position: probability, shortfall, frequency, onset
    bin_mw: float  # the widest bin in which unequal atoms were merged; 0 if none were


def risk_at(
    positions: Ints, tails: Tails, blocks: Sequence[Block], balance: Balance, bins: int, rounding: Rounding
) -> Working[Outcome]:
    """Risk at positions, given the tails of all units but these blocks."""
    clusters = _clusters(blocks, balance)
    sizes = _sizes(blocks, balance)
    # Unless all atoms fit, lists are cut to the bins before they are multiplied and as a product grows.
    kept = _exact_count(sizes) or bins + 2
    room = _exact_count(sizes) or 4 * kept + max(sizes)
    scratch = Scratch(
        total=np.zeros((room, 4)),
        cluster=np.zeros((room, 4)),
        factor=np.zeros((max(sizes, default=1), 4)),
        product=np.zeros((room, 4)),
        bins=np.zeros((kept, 6)),
        rounding=int(rounding),
    )
    risk = np.zeros((positions.size, 4))
    bin_mw = 0.0
    stride = max(1, _WORK_PER_CALL // step_work(blocks, balance, bins))
    for first in range(0, positions.size, stride):
        sources = _gather(positions[first : first + stride], clusters, balance)
        bin_mw = max(bin_mw, _evaluate(sources, tails, scratch, risk[first : first + stride]))
        yield min(1.0, (first + stride) / positions.size)
    return Outcome(risk, bin_mw)


def step_work(blocks: Sequence[Block], balance: Balance, bins: int) -> int:
    """Roughly how many atoms are made in one step."""
    sizes = _sizes(blocks, balance)
    kept = _exact_count(sizes) or bins + 2
    levels = [*(error.uncertainty.errors.size for error in balance.errors), 1]
    work = 10 * sum(sizes)
    total = 1
    for cluster, level_count in zip(_clusters(blocks, balance), levels, strict=True):
        count = 1
        for block in cluster:
            for _ in range(block.repeats):
                work += count * block.state_count
                count = min(kept, count * block.state_count)
        work += total * count * level_count
        total = min(kept, total * count * level_count)
    return work


def _clusters(blocks: Sequence[Block], balance: Balance) -> list[list[Block]]:
    """The blocks under each forecast error, then those under none."""
    errors = [*range(len(balance.errors)), None]
    return [[block for block in blocks if block.error == error] for error in errors]


def _sizes(blocks: Sequence[Block], balance: Balance) -> list[int]:
    sizes = [block.state_count for block in blocks for _ in range(block.repeats)]
    return sizes + [error.uncertainty.errors.size for error in balance.errors]


def _exact_count(sizes: list[int]) -> int | None:
    """The number of atoms, if it is small enough to keep them all."""
    return math.prod(sizes) if sum(map(math.log, sizes)) <= math.log(_MOST_EXACT_ATOMS) else None


def _step_before(positions: Ints, steps: int) -> Ints:
    """The horizon is taken to repeat, so the last step comes before the first."""
    before = positions - 1
    before[before // steps != positions // steps] += steps
    return before


def _gather(positions: Ints, clusters: Sequence[Sequence[Block]], balance: Balance) -> Sources:
    pairs = np.column_stack([positions, _step_before(positions, balance.horizon.steps)])
    parts: list[tuple[Floats, States]] = []
    first_part = [0]
    for cluster in clusters:
        for block in cluster:
            rate_factors = block.rate_factors(positions if block.outage.rate_profile else positions[:1])
            parts += [(block.capacity_mw(pairs), block.states(rate_factors))] * block.repeats
        first_part.append(len(parts))
    first_state = np.cumsum([0, *(states.lost_units.size for _, states in parts)])
    rows = max((len(states.probabilities) for _, states in parts), default=1)
    probabilities = np.zeros((rows, first_state[-1]))
    for (_, states), start in zip(parts, first_state, strict=False):
        probabilities[:, start : start + states.lost_units.size] = states.probabilities
    levels = [error.uncertainty for error in balance.errors]
    supply_mw = [sample_series(error.supply_mw, pairs) for error in balance.errors]
    return Sources(
        margin_mw=sample_series(balance.margin_mw, pairs),
        part_mw=np.array([capacity for capacity, _ in parts]).reshape(len(parts), *pairs.shape),
        first_state=first_state,
        lost_units=np.concatenate([np.zeros(0), *(states.lost_units for _, states in parts)]),
        probabilities=probabilities,
        flows=np.concatenate([np.zeros(0), *(states.flows for _, states in parts)]),
        supply_mw=np.array([*supply_mw, np.zeros(pairs.shape)]),
        first_part=np.array(first_part),
        first_level=np.cumsum([0, *(level.errors.size for level in levels), 1]),
        errors=np.concatenate([*(level.errors for level in levels), np.zeros(1)]),
        error_probabilities=np.concatenate([*(level.probabilities for level in levels), np.ones(1)]),
    )


@inlined
def _set(atoms: Floats, index: int, now: float, before: float, chance: float, flow: float) -> None:
    atom = np.uint64(index)
    atoms[atom, _NOW], atoms[atom, _BEFORE] = now, before
    atoms[atom, _CHANCE] = chance
    atoms[atom, _FLOW] = flow


@subroutine
def _compress(atoms: Floats, count: int, bins: Floats, rounding: int) -> tuple[int, float]:
    """Merge the atoms of each bin at their mean, or at their lowest or highest for a bound."""
    lowest, highest = math.inf, -math.inf
    for atom in range(count):
        lowest, highest = min(lowest, atoms[atom, _NOW]), max(highest, atoms[atom, _NOW])
    # Widths that are powers of two nest, so merging again and again does not drift.
    width = 2.0 ** math.ceil(math.log2(max(highest - lowest, 1e-3) / (bins.shape[0] - 2)))
    origin = np.floor(lowest / width)
    for slot in range(bins.shape[0]):
        _set(bins, slot, 0.0, 0.0, 0.0, 0.0)
        bins[slot, _LOWEST], bins[slot, _HIGHEST] = math.inf, -math.inf
    for atom in range(count):
        now, chance = atoms[atom, _NOW], atoms[atom, _CHANCE]
        into = bins[min(int(np.floor(now / width) - origin), bins.shape[0] - 1)]
        into[_NOW] += chance * now
        into[_BEFORE] += chance * (atoms[atom, _BEFORE] - now)
        into[_CHANCE] += chance
        into[_FLOW] += atoms[atom, _FLOW]
        into[_LOWEST], into[_HIGHEST] = min(into[_LOWEST], now), max(into[_HIGHEST], now)
    count = 0
    merged_mw = 0.0
    for slot in range(bins.shape[0]):
        low, high, chance = bins[slot, _LOWEST], bins[slot, _HIGHEST], bins[slot, _CHANCE]
        if low > high:
            continue
        if high - low > 1e-9:
            merged_mw = width
        now = high if rounding > 0 else low
        if rounding == 0 and chance > 0:
            now = bins[slot, _NOW] / chance
        change = bins[slot, _BEFORE] / chance if chance > 0 else 0.0
        _set(atoms, count, now, now + change, chance, bins[slot, _FLOW])
        count += 1
    return count, merged_mw


@inlined
def _append_product(
    atoms: Floats, count: int, factors: int, filled: int, scratch: Scratch
) -> tuple[int, float]:
    """Add the sums of `count` atoms and the first `factors` of scratch.factor, which are independent, to the
    product. That already holds `filled`."""
    merged_mw = 0.0
    others = scratch.factor
    for other in range(factors):
        if filled + count > scratch.product.shape[0]:
            filled, width = _compress(scratch.product, filled, scratch.bins, scratch.rounding)
            merged_mw = max(merged_mw, width)
        now, before = others[other, _NOW], others[other, _BEFORE]
        chance, flow = others[other, _CHANCE], others[other, _FLOW]
        for atom in range(count):
            both = chance * atoms[atom, _CHANCE]
            flows = chance * atoms[atom, _FLOW] + flow * atoms[atom, _CHANCE]
            if both + abs(flows) > NEGLIGIBLE:
                sum_now, sum_before = now + atoms[atom, _NOW], before + atoms[atom, _BEFORE]
                _set(scratch.product, filled, sum_now, sum_before, both, flows)
                filled += 1
    return filled, merged_mw


@subroutine
def _take_product(filled: int, scratch: Scratch, out: Floats) -> tuple[int, float]:
    """Move the product to a list, cut to the bins if it is longer."""
    merged_mw = 0.0
    if filled > scratch.bins.shape[0]:
        filled, merged_mw = _compress(scratch.product, filled, scratch.bins, scratch.rounding)
    for atom in range(filled):
        for column in range(4):
            out[atom, column] = scratch.product[atom, column]
    return filled, merged_mw


@subroutine
def _cluster_outages(sources: Sources, cluster: int, step: int, scratch: Scratch) -> tuple[int, float]:
    """Fill scratch.cluster with the outages of a cluster's parts."""
    row = min(step, sources.probabilities.shape[0] - 1)
    _set(scratch.cluster, 0, 0.0, 0.0, 1.0, 0.0)
    count = plain(1)
    merged_mw = 0.0
    for part in range(sources.first_part[cluster], sources.first_part[cluster + 1]):
        now_mw, before_mw = sources.part_mw[part, step, 0], sources.part_mw[part, step, 1]
        if now_mw == 0 and before_mw == 0:
            continue
        first, end = sources.first_state[part], sources.first_state[part + 1]
        for state in range(first, end):
            lost, chance = sources.lost_units[state], sources.probabilities[row, state]
            _set(scratch.factor, state - first, lost * now_mw, lost * before_mw, chance, sources.flows[state])
        filled, width = _append_product(scratch.cluster, count, end - first, plain(0), scratch)
        count, last_width = _take_product(filled, scratch, scratch.cluster)
        merged_mw = max(merged_mw, width, last_width)
    return count, merged_mw


@subroutine
def _deficits(sources: Sources, step: int, scratch: Scratch) -> tuple[int, float]:
    """Fill scratch.total. Under an error e, a cluster's deficit is (1 + e) outage - e supply."""
    _set(scratch.total, 0, 0.0, 0.0, 1.0, 0.0)
    count = plain(1)
    merged_mw = 0.0
    for cluster in range(sources.first_part.size - 1):
        outages, width = _cluster_outages(sources, cluster, step, scratch)
        merged_mw = max(merged_mw, width)
        now_mw, before_mw = sources.supply_mw[cluster, step, 0], sources.supply_mw[cluster, step, 1]
        filled = plain(0)
        for level in range(sources.first_level[cluster], sources.first_level[cluster + 1]):
            error, chance = sources.errors[level], sources.error_probabilities[level]
            for atom in range(outages):
                outage = scratch.cluster[atom]
                now = (1 + error) * outage[_NOW] - error * now_mw
                before = (1 + error) * outage[_BEFORE] - error * before_mw
                _set(scratch.factor, 0, now, before, chance * outage[_CHANCE], chance * outage[_FLOW])
                filled, width = _append_product(scratch.total, count, plain(1), filled, scratch)
                merged_mw = max(merged_mw, width)
        count, width = _take_product(filled, scratch, scratch.total)
        merged_mw = max(merged_mw, width)
    return count, merged_mw


@kernel
def _evaluate(sources: Sources, tails: Tails, scratch: Scratch, risk: Floats) -> float:
    atoms = scratch.total
    sums = tails.sums
    is_plain = sources.lost_units.size == 0 and sources.errors.size == 1
    _set(atoms, 0, 0.0, 0.0, 1.0, 0.0)
    count = 1
    merged_mw = 0.0
    for step in range(risk.shape[0]):
        if not is_plain:
            count, width = _deficits(sources, step, scratch)
            merged_mw = max(merged_mw, width)
        probability = shortfall_mw = frequency = onset = 0.0
        for atom in range(count):
            chance = atoms[atom, _CHANCE]
            margin_mw = sources.margin_mw[step, 0] - atoms[atom, _NOW]
            point = first_loss(tails, margin_mw)
            loss = sums[point, PROBABILITY]
            probability += chance * loss
            shortfall_mw += chance * (sums[point, SHORTFALL] + loss * (point * tails.spacing_mw - margin_mw))
            frequency += chance * sums[point, FREQUENCY] + atoms[atom, _FLOW] * loss
            point_before = first_loss(tails, sources.margin_mw[step, 1] - atoms[atom, _BEFORE])
            onset += chance * max(0.0, loss - sums[point_before, PROBABILITY])
        risk[step, PROBABILITY] = min(probability, 1.0)
        risk[step, SHORTFALL] = shortfall_mw
        risk[step, FREQUENCY] = max(frequency, 0.0)
        risk[step, ONSET] = onset
    return merged_mw
