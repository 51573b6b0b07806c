"""Small systems whose risk has two or three unlike sources, and their exact risk by a Markov chain.

Every system can lose load on an evening when several units are out. It has one or two more sources, each made
to add a like amount: a common cause, a drought year, a store that runs down, congestion, or a large unit that
hardly ever fails. The chain shares no code with the service.
"""

import itertools
import math
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
from scipy.stats import binom

from gridrisk import v1
from tests.support.systems import unit

STEPS = 48
GRID_MW = 5  # every size and load is a multiple, so a store has few levels
SOURCES = ("cause", "drought", "store", "congestion", "outlier")
_HOURS = np.arange(STEPS)
_IS_EVENING = (_HOURS % 24 >= 16) & (_HOURS % 24 < 20)


@dataclass(frozen=True)
class Failing:
    """Identical two-state components."""

    count: int
    mw: float
    rate: float
    repair_hours: float
    window: tuple[int, int] = (0, STEPS)  # the steps in which it can be out

    def factors(self):
        return 1.0 * ((self.window[0] <= _HOURS) & (self.window[1] > _HOURS))

    def outage(self, profile=""):
        return v1.Outage(forced_outage_rate=self.rate, mttr_hours=self.repair_hours, rate_profile=profile)

    def moves(self, rate, next_rate):
        """From each number out to each number out, an hour later."""
        memory = math.exp(-1 / (self.repair_hours * (1 - rate))) if next_rate else 0.0
        failing = next_rate - memory * rate
        return np.array(
            [
                np.convolve(
                    binom.pmf(range(out + 1), out, min(failing + memory, 1)),
                    binom.pmf(range(self.count - out + 1), self.count - out, failing),
                )
                for out in range(self.count + 1)
            ]
        )


@dataclass(frozen=True)
class Case:
    parts: dict[str, Failing]
    evening_mw: int
    base_mw: int
    drought: tuple[float, int] | None = None  # its probability, and its load after the first hours
    store: tuple[int, int, int] | None = None  # MW, charging MW and MWh
    pocket_mw: int = 0  # of the load, behind the lines
    reactances: tuple[float | None, ...] = ()
    sources: tuple[str, ...] = field(default=(), compare=False)

    def years(self):
        """Each weather year's probability and load."""
        usual = np.where(_IS_EVENING, self.evening_mw, self.base_mw)
        if not self.drought:
            return [(1.0, usual)]
        chance, load_mw = self.drought
        return [(1 - chance, usual), (chance, np.where(_HOURS < 6, self.base_mw, load_mw))]

    def in_its_last_year(self):
        """For a study that takes one weather year."""
        return replace(self, drought=self.drought and (1.0, self.drought[1]))

    def with_load(self, added_mw):
        """Flat, and outside the pocket. With a store it must be a multiple of GRID_MW."""
        drought = self.drought and (self.drought[0], self.drought[1] + added_mw)
        return replace(
            self, evening_mw=self.evening_mw + added_mw, base_mw=self.base_mw + added_mw, drought=drought
        )

    def without(self, name):
        return replace(self, parts={key: part for key, part in self.parts.items() if key != name})

    def system(self):
        years = {f"y{at}": each for at, each in enumerate(self.years()) if each[0]}
        system = v1.System(buses=[v1.Bus(name="bus", load_mw=1, profile="load")])
        for name, (chance, load_mw) in years.items():
            system.profiles.add(name="load", weather_year=name, values=(load_mw - self.pocket_mw).tolist())
            system.weather_years.add(name=name, probability=chance)
        for name in ("gas", "oil", "outlier"):
            if part := self.parts.get(name):
                system.generators.append(unit(name, part.mw, part.rate, part.repair_hours, units=part.count))
        if cause := self.parts.get("cause"):
            profile = "cold" * (cause.window != (0, STEPS))
            system.common_causes.add(
                name="pipeline", outage=cause.outage(profile), members=[{"generator": "gas"}]
            )
            system.profiles.extend(
                [v1.Profile(name=profile, values=cause.factors().tolist())] if profile else []
            )
        if self.store:
            power_mw, charge_mw, energy_mwh = self.store
            system.storage.add(
                name="store",
                bus="bus",
                power_mw=power_mw,
                charge_power_mw=charge_mw,
                energy_mwh=energy_mwh,
                initial_fraction=1,
            )
        if self.pocket_mw:
            system.buses.add(name="pocket", load_mw=self.pocket_mw)
        for at, reactance in enumerate(self.reactances):
            line = self.parts[f"line{at}"]
            system.branches.add(
                name=f"line{at}",
                from_bus="bus",
                to_bus="pocket",
                reactance_pu=reactance,
                rating_mw=line.mw,
                outage=line.outage(),
            )
        return system

    def imports_mw(self, out):
        """Parallel lines share a flow by their reactances, so the first to fill is the limit."""
        lines = [
            (self.parts[f"line{at}"].mw, x) for at, x in enumerate(self.reactances) if not out[f"line{at}"]
        ]
        if not lines or lines[0][1] is None:
            return sum(mw for mw, _ in lines)
        return min(mw * x for mw, x in lines) * sum(1 / x for _, x in lines)

    def available_mw(self, out, name):
        part = self.parts.get(name)
        return part.mw * (part.count - out[name]) * (name != "gas" or not out.get("cause")) if part else 0


@dataclass(frozen=True)
class Risk:
    """By step."""

    lolp: np.ndarray
    shortfall_mw: np.ndarray
    gas_in_losses_mw: np.ndarray

    @property
    def indices(self):
        return {"lolh": self.lolp.sum(), "eue_mwh": self.shortfall_mw.sum()}


def exact_risk(case, *, from_all_in_service=False):
    """From the steady state; or as an outlook sees it, with nothing out an hour before the first step."""
    shape = [each.count + 1 for each in case.parts.values()]
    states = [dict(zip(case.parts, out, strict=True)) for out in itertools.product(*map(range, shape))]
    gas_mw, oil_mw, outlier_mw = (
        np.reshape([case.available_mw(out, name) for out in states], [*shape, 1])
        for name in ("gas", "oil", "outlier")
    )
    cut_off_mw = np.reshape([max(0, case.pocket_mw - case.imports_mw(out)) for out in states], [*shape, 1])
    power_mw, charge_mw, energy_mwh = case.store or (0, 0, 0)
    levels = np.arange(0, energy_mwh + 1, GRID_MW)
    moves = cache(Failing.moves)
    figures = np.zeros((3, STEPS))
    for year_chance, loads_mw in case.years():
        chances = 1.0 * (levels == energy_mwh)
        for part in reversed(case.parts.values()):
            rate = part.rate * part.factors()[0]
            first = (
                moves(part, rate, rate)[0]
                if from_all_in_service
                else binom.pmf(range(part.count + 1), part.count, rate)
            )
            chances = np.multiply.outer(first, chances)
        for step, load_mw in enumerate(loads_mw):
            for axis, part in enumerate(case.parts.values() if step else ()):
                matrix = moves(part, *(part.rate * part.factors()[step - 1 : step + 1]))
                chances = np.moveaxis(np.tensordot(matrix, chances, (0, axis)), 0, axis)
            deficit_mw = load_mw - gas_mw - oil_mw - outlier_mw
            given_mw = np.clip(
                deficit_mw, -np.minimum(charge_mw, energy_mwh - levels), np.minimum(power_mw, levels)
            )
            lost_mw = np.maximum(deficit_mw - given_mw, cut_off_mw)
            at_loss = year_chance * chances * (lost_mw > 1e-6)
            figures[:, step] += at_loss.sum(), (at_loss * lost_mw).sum(), (at_loss * gas_mw).sum()
            places = np.arange(chances.size).reshape(chances.shape) - (given_mw // GRID_MW).astype(int)
            chances = np.bincount(places.ravel(), chances.ravel(), chances.size).reshape(chances.shape)
    return Risk(*figures)


def _on_grid(mw):
    """An odd multiple of it, so that no load equals what some units give."""
    return int(mw // (2 * GRID_MW) * 2 * GRID_MW + GRID_MW)


@cache
def mixed_case(seed):
    rng = np.random.default_rng(seed)
    gas = Failing(int(rng.integers(4, 7)), 50, rng.uniform(0.015, 0.05), rng.uniform(10, 40))
    oil = Failing(int(rng.integers(2, 4)), 30, rng.uniform(0.03, 0.07), rng.uniform(5, 25))
    sources = {SOURCES[seed % len(SOURCES)], *rng.choice(SOURCES, rng.integers(2)).tolist()}
    # The chain's store serves the whole system, so it is never behind a line.
    sources -= (
        {"store" if seed % len(SOURCES) == 3 else "congestion"}
        if {"store", "congestion"} <= sources
        else set()
    )
    capacity_mw = gas.count * gas.mw + oil.count * oil.mw
    evening_mw = _on_grid(capacity_mw - rng.uniform(55, 100))
    case = Case({"gas": gas, "oil": oil}, evening_mw, _on_grid(evening_mw * rng.uniform(0.5, 0.7)))
    if "outlier" in sources:
        size_mw = 10 * int(rng.integers(20, 40))
        outlier = Failing(1, size_mw, 0.0, rng.uniform(20, 100))
        case = replace(
            case,
            parts=case.parts | {"outlier": outlier},
            evening_mw=evening_mw + size_mw,
            base_mw=case.base_mw + size_mw,
        )
        capacity_mw += size_mw
    if "store" in sources:
        power_mw = 10 * int(rng.integers(10, 20))
        store = (power_mw, 10 * int(rng.integers(2, 5)), power_mw * int(rng.integers(12, 18)))
        case = replace(case, store=store, evening_mw=case.evening_mw + power_mw)
    usual_mwh = exact_risk(case).indices["eue_mwh"]

    def with_share(make, trial):
        """With a chance at which the source adds from a fifth to twice the usual risk."""
        added_mwh = exact_risk(make(trial)).indices["eue_mwh"] - exact_risk(case).indices["eue_mwh"]
        return make(min(0.04, trial * usual_mwh * 10 ** rng.uniform(-0.7, 0.3) / max(added_mwh, 1e-12)))

    def with_parts(**parts):
        return replace(case, parts=case.parts | parts)

    if "outlier" in sources:
        case = with_share(lambda rate: with_parts(outlier=replace(outlier, rate=rate)), 1e-4)
    if sources & {"drought", "store"}:
        # With a store, the load is below its power but runs it down.
        load_mw = _on_grid(capacity_mw - rng.uniform(0, 30) + 20 * bool(case.store))
        case = with_share(lambda chance: replace(case, drought=(chance, load_mw)), 0.01)
    if "cause" in sources:
        first = int(rng.integers(1, 24))
        window = (first, first + int(rng.integers(8, 24))) if rng.random() < 0.6 else (0, STEPS)
        cause = Failing(1, 0, 0.0, rng.uniform(6, 48), window)
        case = with_share(lambda rate: with_parts(cause=replace(cause, rate=rate)), 1e-4)
    if "congestion" in sources:
        pocket_mw = 10 * int(case.base_mw * rng.uniform(0.4, 0.8) // 10)
        # On the DC network the ratings that are left after an outage would suffice, but the flows do not follow them.
        reactances, share = [((None,) * 2, 1.0), ((None,) * 3, 0.6), ((0.1, 0.1, 0.3), 0.55)][rng.integers(3)]
        line = Failing(1, pocket_mw * share, 0.0, rng.uniform(4, 30))

        def with_lines(rate):
            lines = {f"line{at}": replace(line, rate=rate) for at in range(len(reactances))}
            return replace(with_parts(**lines), pocket_mw=pocket_mw, reactances=reactances)

        # Two links must both fail, so their risk goes as the square of their rate.
        order = 1 if reactances[0] else 2
        case = with_share(lambda chance: with_lines(chance ** (1 / order)), 1e-5)
    return replace(case, sources=tuple(sorted(sources)))
