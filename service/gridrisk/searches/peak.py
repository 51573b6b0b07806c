"""The highest peak load that meets a standard, by either method."""

from collections.abc import Callable

from gridrisk.model.system import System
from gridrisk.searches.load_carrying import Bounded, ExactSupply, Told
from gridrisk.searches.load_levels import Noisy
from gridrisk.searches.risk import Risk, Scope
from gridrisk.searches.sampled_load_carrying import Capabilities, JointSearch, RootSearch
from gridrisk.searches.standard import Standard
from gridrisk.searches.watch import Watch
from gridrisk.work import Working


def adequate_peak_mw(
    system: System,
    scope: Scope,
    standard: Standard,
    watch: Watch,
    figure: str,
    *,
    time_share: float = 1.0,
    variation: Callable[[Capabilities], float] | None = None,
) -> Working[Bounded | Noisy]:
    """Loads grow in proportion, unless the scope names a bus."""
    present_mw = float(scope.load_mw(system).max())

    def peak_mw(added_mw: float) -> float:
        return max(present_mw + added_mw, 1e-9)

    def answer(found: Capabilities) -> Noisy:
        return found.loads_mw[0].mapped(peak_mw)

    if scope.is_exact:
        supply = yield from ExactSupply.of(system)
        told: Told = (figure, lambda mw: mw.mapped(peak_mw))
        added_mw = yield from supply.most_added_mw(standard, watch, is_proportional=True, told=told)
        return added_mw.mapped(peak_mw)
    risk = yield from Risk.of(system, scope, standard, watch.context.seed)
    search = RootSearch(risk, is_proportional=scope.load_bus is None)
    found = yield from JointSearch(watch, [search], standard, figure, answer, variation).run(time_share)
    watch.samples += found.samples
    return answer(found)
