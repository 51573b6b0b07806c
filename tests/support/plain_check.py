"""Random checks, and contingency analysis the plain way: bisection for the response, and a fresh flow each time."""

from dataclasses import dataclass, field

import numpy as np
from scipy.sparse.csgraph import connected_components

from gridrisk import v1

BRANCH, UNIT, FARM, LOAD, ISLAND, STORE, INTERFACE, BUS, GENERATOR, CAUSE = range(1, 11)


def series(**named):
    return [
        v1.PowerSeries(name=name, power_mw=np.atleast_1d(values).tolist()) for name, values in named.items()
    ]


def lose(name, *elements, **rest):
    return v1.Contingency(name=name, elements=[{"kind": kind, "name": own} for kind, own in elements], **rest)


def random_check(seed, *, steps=2, tightness=1.0, is_plain=False):
    """With bridges, islands, links, shifts, interfaces, planned outages and remedial actions.

    A plain one is one island, whose schedule balances and whose lines are all there is to lose.
    """
    rng = np.random.default_rng(seed)
    count = int(rng.integers(3, 9))
    system = v1.System(horizon={"steps": steps})
    system.profiles.add(name="load", values=rng.uniform(0.6, 1, steps))
    system.profiles.add(name="wind", values=rng.uniform(0, 1, steps))
    for bus in range(count):
        load_mw = rng.choice([0, rng.uniform(-5, 0), rng.uniform(5, 40)], p=[0.2, 0.1, 0.7]) if bus else 30
        system.buses.add(name=f"b{bus}", load_mw=load_mw, profile="load", area=f"a{bus % 2}")
    ends = [(bus, rng.integers(bus)) for bus in range(1, count)]
    ends += ends if is_plain else []
    ends += [rng.choice(count, 2, replace=False) for _ in range(rng.integers(1, count + 2))]
    for index, pair in enumerate(ends):
        one, other = rng.permutation(pair)
        branch = system.branches.add(name=f"l{index}", from_bus=f"b{one}", to_bus=f"b{other}")
        if rng.random() < 0.85 or (is_plain and index < 2 * count - 2):
            branch.reactance_pu = rng.uniform(0.05, 0.5)
            branch.phase_shift_degrees = rng.choice([0, 0, 0, 1])
        branch.rating_mw = rng.uniform(15, 60) / tightness
        if rng.random() < 0.5:
            branch.emergency_rating_mw = 1.3 * branch.rating_mw
        elif rng.random() < 0.2:
            branch.reverse_rating_mw = 0.5 * branch.rating_mw
    members = [{"branch": each.name, "reversed": rng.random() < 0.5} for each in system.branches[-2:]]
    system.interfaces.add(
        name="cut", branches=members, rating_mw=40 / tightness, emergency_rating_mw=50 / tightness
    )
    for index in range(count + 1):
        unit = system.generators.add(
            name=f"g{index}", bus=f"b{rng.integers(count)}", capacity_mw=rng.uniform(20, 60)
        )
        unit.units = int(rng.choice([1, 1, 3]))
        unit.min_mw = rng.choice([0, 0, 1])
        if rng.random() < 0.25:
            unit.participation = rng.choice([0, 30])
        if rng.random() < 0.5:
            unit.ramp_mw_per_hour = rng.uniform(60, 200)
    system.generators.add(name="farm", bus=f"b{rng.integers(count)}", capacity_mw=15, profile="wind")
    request = v1.CheckStudy(
        contingency_kinds=[BRANCH] if is_plain else [BRANCH, UNIT, FARM, STORE, LOAD, BUS, CAUSE]
    )
    if not is_plain:
        _add_complications(rng, system, request)
    _schedule(rng, system, request, is_plain)
    return v1.Study(system=system, check=request)


def _add_complications(rng, system, request):
    def any_branch():
        return system.branches[int(rng.integers(len(system.branches)))].name

    system.storage.add(name="cells", bus="b1", power_mw=10, energy_mwh=100, initial_fraction=0.5)
    system.maintenance.add(branch=any_branch(), offset_hours=system.horizon.steps - 1, duration_hours=1)
    system.open_branches.add(name="spare", from_bus="b0", to_bus="b2", reactance_pu=0.2, rating_mw=20)
    members = [{"branch": any_branch()}, {"generator": "g1"}]
    system.common_causes.add(name="storm", members=members, outage={"forced_outage_rate": 0.1})
    if rng.random() < 0.5:
        system.branches[0].trip_group = system.branches[1].trip_group = "bank"
    if rng.random() < 0.4:
        request.response_minutes = 5
    if rng.random() < 0.5:
        request.max_lost_load_mw = rng.uniform(0, 40)
    request.contingencies.extend(
        [
            lose("three", *((BRANCH, any_branch()) for _ in range(3))),
            lose("units", (UNIT, "g0"), (UNIT, "g0"), (GENERATOR, "g2")),
            lose("closes", (BRANCH, any_branch()), actions=[{"close_branch": "spare"}]),
            lose(
                "sheds",
                (BRANCH, any_branch()),
                actions=[{"shed": {"bus": "b0", "load_mw": 8}}, {"trip": {"kind": UNIT, "name": "g1"}}],
            ),
        ]
    )


def _schedule(rng, system, request, is_plain):
    """Each island's units share its load unevenly, with some losses, as far as their limits let them."""
    plain = PlainCheck(v1.Study(system=system, check=request))
    steps = system.horizon.steps
    others = {each.name: rng.uniform(-4, 4, steps) for each in (*plain.links, *system.storage)}
    outputs = {each.name: np.zeros(steps) for each in plain.units}
    for step in range(steps):
        closed = [each for each in system.branches if not plain.is_open(each, step)]
        for link in plain.links:
            others[link.name][step] *= link in closed
        island_of = plain.islands(each for each in closed if each.HasField("reactance_pu"))
        loads = plain.loads(step)
        needed = loads + loads.clip(0) * (0 if is_plain else rng.choice([0, 0.02, 0.02, 0.02, -0.1, 0.2]))
        needed[plain.bus[plain.farm.bus]] -= plain.wind(step)
        for store in system.storage:
            needed[plain.bus[store.bus]] -= others[store.name][step]
        for link in plain.links:
            needed[[plain.bus[link.from_bus], plain.bus[link.to_bus]]] += others[link.name][step] * np.array(
                [1, -1]
            )
        for island in np.unique(island_of):
            own = [each for each in plain.units if island_of[plain.bus[each.bus]] == island]
            limits = np.reshape(
                [(each.units * each.min_mw, each.units * each.capacity_mw) for each in own], (-1, 2)
            ).T
            found = shared(
                limits[0], rng.random(len(own)) ** 3 + 0.01, *limits, needed[island_of == island].sum()
            )
            for each, mw in zip(own, found, strict=True):
                outputs[each.name][step] = mw
    request.schedule.generators.extend(series(**outputs))
    request.schedule.links.extend(series(**{each.name: others[each.name] for each in plain.links}))
    request.schedule.stores.extend(series(**{each.name: others[each.name] for each in system.storage}))


def shared(outputs, weights, least, most, total):
    """The outputs that come nearest to a total."""
    low, high = -1e6, 1e6
    for _ in range(75):
        middle = (low + high) / 2
        low, high = (
            (middle, high) if (outputs + weights * middle).clip(least, most).sum() < total else (low, middle)
        )
    return (outputs + weights * low).clip(least, most)


@dataclass
class Source:
    """One unit, farm, store, or end of a link."""

    name: str
    bus: int
    mw: float
    least: float
    most: float
    weight: float = 0.0
    other_bus: int | None = None


@dataclass
class Outcome:
    flows: dict = field(default_factory=dict)  # by (kind, name)
    cut_off: float = 0.0
    short: float = 0.0
    tripped: float = 0.0
    sources: list = field(default_factory=list)
    served: np.ndarray = None


class PlainCheck:
    """For the systems of `random_check`, in which every unit is on."""

    def __init__(self, study):
        self.system, self.request = system, request = study.system, study.check
        self.bus = {each.name: index for index, each in enumerate(system.buses)}
        *self.units, self.farm = system.generators
        self.links = [each for each in system.branches if not each.HasField("reactance_pu")]
        schedule = request.schedule
        self.schedule = {
            each.name: each.power_mw for each in (*schedule.generators, *schedule.links, *schedule.stores)
        }

    def is_open(self, branch, step):
        return any(
            each.branch == branch.name and each.offset_hours <= step < each.offset_hours + each.duration_hours
            for each in self.system.maintenance
        )

    def loads(self, step):
        return np.array([each.load_mw for each in self.system.buses]) * self.system.profiles[0].values[step]

    def wind(self, step):
        return self.farm.capacity_mw * self.system.profiles[1].values[step]

    def islands(self, branches):
        joined = np.zeros((len(self.bus),) * 2)
        for each in branches:
            joined[self.bus[each.from_bus], self.bus[each.to_bus]] = 1
        return connected_components(joined, directed=False)[1]

    def contingencies(self):
        system = self.system
        names = {
            BRANCH: dict.fromkeys(each.trip_group or each.name for each in system.branches),
            UNIT: [each.name for each in self.units],
            FARM: [self.farm.name],
            STORE: [each.name for each in system.storage],
            LOAD: [each.name for each in system.buses if each.load_mw],
            BUS: self.bus,
            CAUSE: [each.name for each in system.common_causes],
        }
        singles = [(kind, name) for kind in self.request.contingency_kinds for name in names[kind]]
        repeated = [name for _, name in singles]
        word = {LOAD: "load ", BUS: "bus "}
        found = [
            lose(word[kind] + name if repeated.count(name) > 1 else name, (kind, name))
            for kind, name in singles
        ]
        return [*self.request.contingencies, *found]

    def base(self, step, wind=None, load_factor=1.0):
        """The balanced outcome, the loads that it serves, and what multiplies each for losses."""
        sources = []
        for each in self.units:
            mw = self.schedule[each.name][step] / each.units
            weight = each.participation if each.HasField("participation") else each.capacity_mw
            limits = min(each.min_mw, mw), max(each.capacity_mw, mw)
            sources += [Source(each.name, self.bus[each.bus], mw, *limits, weight) for _ in range(each.units)]
        ceiling = self.schedule[self.farm.name][step] if self.farm.name in self.schedule else np.inf
        fixed = [
            (self.farm, min(self.wind(step), ceiling)),
            *((each, self.schedule[each.name][step]) for each in self.system.storage),
        ]
        sources += [Source(each.name, self.bus[each.bus], mw, mw, mw) for each, mw in fixed]
        closed = [each for each in self.system.branches if not self.is_open(each, step)]
        for link in (each for each in self.links if each in closed):
            ends, mw = (self.bus[link.to_bus], self.bus[link.from_bus]), self.schedule[link.name][step]
            sources += [
                Source(link.name, ends[at], own, own, own, 0, ends[1 - at])
                for at, own in enumerate((mw, -mw))
            ]
        loads = self.loads(step)
        factors = np.ones(loads.size)
        self.imbalances = []
        island_of = self.islands(each for each in closed if each.HasField("reactance_pu"))
        for own in (island_of == island for island in np.unique(island_of)):
            load = loads[own].clip(0).sum()
            surplus = sum(each.mw for each in sources if own[each.bus]) - loads[own].sum()
            if not -max(0.1, 1e-3 * load) - 1e-3 <= surplus <= max(0.05 * load, 0.1) + 1e-3:
                self.imbalances.append(surplus)
            factors[own & (loads > 0)] += np.clip(surplus, -0.1, 0.05 * load) / (load or 1)
        for each in (each for each in sources if each.name == self.farm.name and wind is not None):
            each.mw = each.least = each.most = min(wind, ceiling)
        loads = np.where(loads > 0, loads * load_factor, loads)
        self.allowed_mw = (
            self.request.max_lost_load_mw
            if self.request.HasField("max_lost_load_mw")
            else loads.clip(0).sum() / 10
        )
        outcome = self.balance(sources, loads, loads, factors, closed, closed)
        return outcome, loads * outcome.served, factors

    def after(self, step, contingency, base):
        """None if all that it would take is out already."""
        before, loads, factors = base
        closing = {each.close_branch for each in contingency.actions}
        branches = [each for each in self.system.branches if not self.is_open(each, step)]
        branches += [each for each in self.system.open_branches if each.name in closing]
        left, sources, kept = list(branches), [Source(**vars(each)) for each in before.sources], loads.copy()
        ramps = {each.name: each.ramp_mw_per_hour or np.inf for each in self.units}
        for each in sources:
            reach = (
                (self.request.response_minutes or np.inf) * ramps[each.name] / 60 if each.name in ramps else 0
            )
            each.least = max(min(each.least, each.mw), each.mw - reach)
            each.most = min(max(each.most, each.mw), each.mw + reach)
        elements = [
            (each.kind, each.name)
            for each in (*contingency.elements, *(own.trip for own in contingency.actions))
        ]
        for kind, name in elements:
            if kind == CAUSE:
                members = self.system.common_causes[0].members
                elements += [
                    (BRANCH, each.branch) if each.branch else (GENERATOR, each.generator) for each in members
                ]
            elif kind == LOAD:
                kept[self.bus[name]] = 0
            elif kind == UNIT:
                first = next((at for at, each in enumerate(sources) if each.name == name), None)
                sources = [each for at, each in enumerate(sources) if at != first]
            elif kind == BUS:
                left = [each for each in left if name not in (each.from_bus, each.to_bus)]
                sources = [each for each in sources if self.bus[name] not in (each.bus, each.other_bus)]
            elif kind:
                lost = {name} | {each.name for each in branches if each.trip_group == name}
                left = [each for each in left if each.name not in lost]
                sources = [each for each in sources if each.name not in lost]
        sheds = [each.shed for each in contingency.actions if each.HasField("shed")]
        for shed in sheds:
            kept[self.bus[shed.bus]] = max(0, kept[self.bus[shed.bus]] - shed.load_mw)
        if (
            (len(left), len(sources)) == (len(branches), len(before.sources))
            and not sheds
            and elements[0][0] != LOAD
        ):
            return None
        return self.balance(sources, loads, kept, factors, branches, left)

    def balance(self, sources, loads, kept, factors, before, branches):
        lines = [each for each in branches if each.HasField("reactance_pu")]
        island_of = self.islands(lines)
        demands = kept * factors
        for _ in range(300):
            outputs, served, scales = self._respond(sources, demands, island_of)
            if not scales:
                break
            for each in sources:
                if (scale := scales.get(each.name if each.other_bus is not None else id(each))) is not None:
                    each.mw, each.least, each.most = (scale * mw for mw in (each.mw, each.least, each.most))
        outcome = Outcome(tripped=(loads - kept).clip(0)[loads > 0].sum(), served=served)
        outcome.sources = [
            Source(**vars(each) | {"mw": mw}) for each, mw in zip(sources, outputs, strict=True)
        ]
        sizes = np.bincount(island_of, loads.clip(0))[island_of]
        was_island = self.islands(each for each in before if each.HasField("reactance_pu"))
        was_system, system_of = self.islands(before), self.islands(branches)
        for bus, lost in enumerate(kept.clip(0) * (1 - served)):
            main = np.argmax(sizes * (was_system == was_system[bus]))
            is_parted = sizes[main] > sizes[bus] and system_of[main] != system_of[bus]
            if is_parted or sizes[was_island == was_island[bus]].max() > sizes[bus]:
                outcome.cut_off += lost
            else:
                outcome.short += lost
        power = np.bincount([each.bus for each in sources], outputs, loads.size) - demands * served
        incidence = np.zeros((len(lines), power.size))
        for row, line in enumerate(lines):
            incidence[row, [self.bus[line.from_bus], self.bus[line.to_bus]]] = 1, -1
        strength = np.array([100 / each.reactance_pu for each in lines])
        shifts = np.radians([each.phase_shift_degrees for each in lines])
        angles = np.linalg.pinv(incidence.T * strength @ incidence, rcond=1e-10) @ (
            power + incidence.T @ (strength * shifts)
        )
        flows = dict(
            zip((each.name for each in lines), strength * (incidence @ angles - shifts), strict=True)
        )
        flows |= {each.name: each.mw for each in reversed(outcome.sources) if each.other_bus is not None}
        outcome.flows = {(BRANCH, name): mw for name, mw in flows.items()}
        for each in self.system.interfaces:
            signed = (flows.get(own.branch, 0) * (1 - 2 * own.reversed) for own in each.branches)
            outcome.flows[INTERFACE, each.name] = sum(signed)
        return outcome

    @staticmethod
    def _respond(sources, demands, island_of):
        """The outputs, the share of each load that is served, and by how much links and stores must give way."""
        mw, weights, least, most = (
            np.array([getattr(each, name) for each in sources]) for name in ("mw", "weight", "least", "most")
        )
        outputs, served, scales = mw.copy(), np.ones(demands.size), {}
        is_link = np.array([each.other_bus is not None for each in sources], bool)
        for buses in (island_of == island for island in np.unique(island_of)):
            own = np.array([buses[each.bus] for each in sources], bool)
            crosses = np.array(
                [each.other_bus is not None and not buses[each.other_bus] for each in sources], bool
            )
            outputs[own] = shared(mw[own], weights[own], least[own], most[own], demands[buses].sum())
            short = demands[buses].sum() - outputs[own].sum()
            is_plant = own & ~is_link & (outputs > 0)
            if short > 1e-7:
                whole = demands[buses].clip(0).sum()
                served[buses & (demands >= 0)] = max(0, 1 - short / whole) if whole else 0
                giving = own & (outputs < 0) & (crosses | ~is_link)
            elif short < -1e-7:
                whole = outputs[is_plant].sum() - demands[buses].clip(max=0).sum()
                served[buses & (demands < 0)] = left = max(0, 1 + short / whole) if whole else 0
                giving = own & (outputs > 0) & crosses
                outputs[is_plant] *= left
            else:
                continue
            if abs(short) - whole > 1e-7:
                scale = max(0, 1 - (abs(short) - whole) / np.abs(outputs[giving]).sum())
                for each in np.array(sources)[giving]:
                    key = each.name if each.other_bus is not None else id(each)
                    scales[key] = min(scale, scales.get(key, 1))
        return outputs, served, scales

    def limits(self, key, is_after):
        kind, name = key
        rows = (
            self.system.interfaces
            if kind == INTERFACE
            else [*self.system.branches, *self.system.open_branches]
        )
        [row] = [each for each in rows if each.name == name]
        if is_after and row in self.links:
            return -np.inf, np.inf
        if is_after and row.HasField("emergency_rating_mw"):
            return -row.emergency_rating_mw, row.emergency_rating_mw
        return -(row.reverse_rating_mw or row.rating_mw), row.rating_mw

    def outcomes(self, step, **errors):
        """By the name of each contingency, which is empty for none."""
        base = self.base(step, **errors)
        found = {each.name: self.after(step, each, base) for each in self.contingencies()}
        return {"": base[0]} | {name: each for name, each in found.items() if each}

    def overloads(self, outcomes):
        """(flow, limit) by (contingency, kind, name)."""
        return {
            (name, *key): (mw, limit)
            for name, outcome in outcomes.items()
            for key, mw in outcome.flows.items()
            if abs(mw - (limit := np.clip(mw, *self.limits(key, bool(name))))) > 1e-3
        }

    def loses_too_much(self, outcomes):
        return any(each.short + max(0, each.cut_off - self.allowed_mw) > 1e-3 for each in outcomes.values())
