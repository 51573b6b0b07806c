"""Load-carrying capability with a resource and without (Heath, Tyson and Lawhorn, 2013), by either method."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np

from gridrisk.arrays import Floats
from gridrisk.model.system import System
from gridrisk.montecarlo.stopping import StoppingRule
from gridrisk.searches.load_carrying import Bounded, ExactSupply, Told
from gridrisk.searches.load_levels import Noisy
from gridrisk.searches.risk import Risk, Scope
from gridrisk.searches.sampled_load_carrying import Capabilities, JointSearch, RootSearch, trials_at
from gridrisk.searches.standard import Standard
from gridrisk.searches.watch import Watch
from gridrisk.work import Working

WITHOUT = "the system without the resource"
_CURVE_POINTS = 13
# Far above its standard a network loses load all year, which is slow to follow.
_MOST_CURVE_YEARS = 200
_USUAL_CREDIT = 0.3  # only a first guess, from which a search starts

Amount = TypeVar("Amount", Bounded, Noisy)


@dataclass(frozen=True)
class CapacityValueInputs:
    sized: Callable[[float], System]  # with the resource at a multiple of its size
    nameplate_mw: float
    scope: Scope
    standard: Standard  # with no limit, the present index
    is_proportional: bool = False
    increment_mw: float | None = None
    has_curve: bool = False

    @property
    def sizes(self) -> list[float]:
        return [1.0, 0.0] + ([1 + self.increment_mw / self.nameplate_mw] if self.increment_mw else [])


@dataclass(frozen=True)
class Value(Generic[Amount]):
    standard: Standard
    loads_mw: Sequence[Amount]  # at each of the inputs' sizes
    firm_mw: Amount
    curve: Floats  # by point: the added load, and the index with the resource and without


def _curve_loads(inputs: CapacityValueInputs, with_mw: float, without_mw: float) -> Floats:
    peak_mw = float(inputs.scope.load_mw(inputs.sized(1.0)).max())
    margin_mw = max(abs(with_mw - without_mw) / 2, 0.02 * peak_mw)
    lowest_mw = max(without_mw - margin_mw, -0.999 * peak_mw if inputs.is_proportional else -np.inf)
    return np.linspace(lowest_mw, max(lowest_mw, with_mw + margin_mw), _CURVE_POINTS * inputs.has_curve)


def exact_value(inputs: CapacityValueInputs, watch: Watch) -> Working[Value[Bounded]]:
    standard, is_proportional = inputs.standard, inputs.is_proportional

    def trace(supply: ExactSupply) -> Working[list[float]]:
        indices = []
        for added_mw in loads_mw.tolist():
            indices.append((yield from supply.index_at(standard, added_mw, is_proportional=is_proportional)))
        return indices

    def carried(supply: ExactSupply, told: Told | None = None) -> Working[Bounded]:
        return supply.most_added_mw(standard, watch, is_proportional=is_proportional, told=told)

    # One name holds each supply in turn, so that only one set of tables is kept at a time.
    supply = yield from ExactSupply.of(inputs.sized(1.0))
    if not standard.limit:
        standard = replace(standard, limit=(yield from supply.index(standard)))
        if not standard.limit:
            raise standard.place.refusal("standard", "the system shows no risk now, so give a standard.")
    with_mw = yield from carried(supply, ("added_load_with_mw", lambda mw: mw))
    supply = yield from ExactSupply.of(inputs.sized(0.0), WITHOUT)
    without_mw = yield from carried(supply, ("elcc_mw", lambda mw: with_mw - mw))
    firm_mw = with_mw - without_mw
    if is_proportional:
        firm_mw = yield from supply.needed_firm_mw(standard, watch, with_mw)
    found = [with_mw, without_mw]
    loads_mw = _curve_loads(inputs, with_mw.value, without_mw.value)
    curve = [(yield from trace(supply))]
    supply = (yield from ExactSupply.of(inputs.sized(1.0))) if loads_mw.size else supply
    curve.insert(0, (yield from trace(supply)))
    for size in inputs.sizes[2:]:
        supply = yield from ExactSupply.of(inputs.sized(size))
        found.append((yield from carried(supply)))
    return Value(standard, found, firm_mw, np.column_stack([loads_mw, *curve]))


def sampled_value(
    inputs: CapacityValueInputs, watch: Watch, time_share: float = 1.0, block: int = 0
) -> Working[Value[Noisy]]:
    """Each block has years of its own."""
    searches = []
    for size in inputs.sizes:
        title = WITHOUT if size == 0 else "the system"
        risk = yield from Risk.of(
            inputs.sized(size), inputs.scope, inputs.standard, watch.context.seed, title
        )
        guess_mw = (size - 1) * _USUAL_CREDIT * inputs.nameplate_mw
        searches.append(RootSearch(risk.from_year(block), inputs.is_proportional, guess_mw))

    def elcc_mw(found: Capabilities) -> Noisy:
        return found.loads_mw[0] - found.loads_mw[1]

    joint = JointSearch(watch, searches, inputs.standard, "elcc_mw", elcc_mw)
    found = yield from joint.run(time_share / (1 + inputs.is_proportional))
    watch.samples += found.samples
    with_mw = found.loads_mw[0].value
    without_mw = found.loads_mw[1].value
    firm_mw = elcc_mw(found)
    if inputs.is_proportional:
        whole, without = searches[:2]
        flat = RootSearch(without.risk, False, -with_mw - firm_mw.value, share=with_mw / whole.risk.peak_mw)

        def needed_mw(found: Capabilities) -> Noisy:
            """It was sought at one growth, which is itself noisy."""
            grown, spare = found.readings
            slope = min(2.0, spare.mw_per_index / grown.mw_per_index) if grown.mw_per_index else 1.0
            return found.loads_mw[0].mapped(lambda mw: slope * (mw - with_mw)) - spare.load_mw

        joint = JointSearch(watch, [whole, flat], inputs.standard, "equivalent_firm_capacity_mw", needed_mw)
        firm_mw = needed_mw((yield from joint.run(time_share, found.samples)))

    loads_mw = _curve_loads(inputs, with_mw, without_mw)
    curve = np.zeros((0, 3))
    if loads_mw.size:
        is_slow = inputs.scope.on_network or watch.seconds_left() <= 0
        years = min(found.samples, _MOST_CURVE_YEARS) if is_slow else found.samples
        trials = trials_at(searches[:2], [loads_mw, loads_mw], years)
        means = yield from watch.sample(trials, StoppingRule(max_samples=years))
        curve = np.vstack([loads_mw, means.values.reshape(2, -1)]).T
    return Value(found.standard, found.loads_mw, firm_mw, curve)
