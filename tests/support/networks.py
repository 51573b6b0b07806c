"""Random networks, and N-1 analysis the plain way: a fresh power flow for every outage and scenario."""

from functools import cache

import numpy as np
from scipy.sparse.csgraph import connected_components

from gridrisk import v1
from tests.support.systems import add_scenarios, unit

BRANCH, UNIT, FARM, LOAD, ISLAND = range(1, 6)


def random_network(seed, *, tightness=1.0):
    """One step, with bridges, islands, parallel lines, links, taps, shifts and wind scenarios."""
    rng = np.random.default_rng(seed)
    count = int(rng.integers(2, 9))
    system = v1.System(horizon={"steps": 1}, base_mva=rng.choice([50, 100]))
    for bus in range(count):
        system.buses.add(name=f"b{bus}", load_mw=rng.choice([0, rng.uniform(-3, 25)], p=[0.2, 0.8]))
    ends = [(bus, rng.integers(bus)) for bus in range(1, count)]
    ends += [rng.choice(count, 2, replace=False) for _ in range(rng.integers(0, count + 2))]
    for index, pair in enumerate(ends):
        one, other = rng.permutation(pair)
        branch = system.branches.add(name=f"l{index}", from_bus=f"b{one}", to_bus=f"b{other}")
        if rng.random() < 0.85:
            branch.reactance_pu, branch.tap_ratio = rng.uniform(0.05, 0.5), rng.choice([1, 0.95])
            branch.phase_shift_degrees = rng.choice([0, 0, 0, 2])
        if rng.random() < 0.9 or not branch.reactance_pu:
            branch.rating_mw = rng.uniform(15, 60) / tightness
            if rng.random() < 0.4:
                branch.emergency_rating_mw = 1.3 * branch.rating_mw
            elif rng.random() < 0.2:
                branch.reverse_rating_mw = 0.5 * branch.rating_mw
    for index in range(count + 1):
        generator = unit(
            f"g{index}", rng.uniform(20, 60), bus=f"b{rng.integers(count)}", units=int(rng.choice([1, 1, 3]))
        )
        generator.min_mw, generator.cost_per_mwh = rng.choice([0, 0, 1]), rng.uniform(5, 50)
        if rng.random() < 0.25:
            generator.participation = rng.choice([0, 30])
        system.generators.append(generator)
    for farm in ("w0", "w1"):
        system.generators.append(unit(farm, 10, bus=f"b{rng.integers(count)}", profile=farm))
        system.profiles.add(name=farm, values=[rng.uniform(0.2, 0.8)])
    return add_scenarios(system, [{"w0": [one], "w1": [other]} for one, other in rng.random((4, 2))])


class PlainAnalysis:
    def __init__(self, system, use_emergency_ratings=False):
        self.live_buses = cache(self.live_buses)
        self.system, self.use_emergency_ratings = system, use_emergency_ratings
        self.bus = {each.name: index for index, each in enumerate(system.buses)}
        self.units = [each for each in system.generators if not each.profile]
        self.farms = [each for each in system.generators if each.profile]
        self.lines = [each for each in system.branches if each.HasField("reactance_pu")]
        self.links = [each for each in system.branches if not each.HasField("reactance_pu")]
        self.forecast = [each.values[0] for each in system.profiles]
        self.scenarios = [
            [series.output_fractions[0] for series in each.series]
            for each in system.renewable_models[0].scenarios.scenarios
        ]
        self.outages = [
            None,
            *((BRANCH, each.name) for each in system.branches),
            *((UNIT, each.name) for each in self.units),
            *((FARM, each.name) for each in self.farms),
            *((LOAD, each.name) for each in system.buses if each.load_mw),
        ]

    def islands(self, lines):
        joined = np.zeros((len(self.bus),) * 2)
        for line in lines:
            joined[self.bus[line.from_bus], self.bus[line.to_bus]] = 1
        return connected_components(joined, directed=False)[1]

    def live_buses(self, outage):
        before, after = (
            self.islands(self.lines),
            self.islands([each for each in self.lines if (BRANCH, each.name) != outage]),
        )
        live = np.ones(before.size, bool)
        for island in np.unique(before):
            sides = [after == label for label in np.unique(after[before == island])]
            capacity = [
                sum(each.units * each.capacity_mw for each in self.units if side[self.bus[each.bus]])
                for side in sides
            ]
            if len(sides) == 2:
                live &= ~sides[int((sides[1].sum(), capacity[1]) <= (sides[0].sum(), capacity[0]))]
        return live, before

    def elements(self, set_points, wind, outage):
        """(value, low, high) by element. Set points are generators' totals, then links' flows."""
        live, island = self.live_buses(outage)

        def is_up(kind, each, *buses):
            return outage != (kind, each.name) and all(live[self.bus[bus]] for bus in buses)

        found = {}
        power = np.array([-each.load_mw * is_up(LOAD, each, each.name) for each in self.system.buses])
        for farm, fraction in zip(self.farms, wind, strict=True):
            power[self.bus[farm.bus]] += farm.capacity_mw * fraction * is_up(FARM, farm, farm.bus)
        for link, flow in zip(self.links, set_points[len(self.units) :], strict=True):
            if is_up(BRANCH, link, link.from_bus, link.to_bus):
                power[[self.bus[link.from_bus], self.bus[link.to_bus]]] += -flow, flow
                found[BRANCH, link.name] = (flow, *self.limits(link, None))
        running = [
            (
                each,
                total / each.units,
                each.participation if each.HasField("participation") else each.capacity_mw,
                self.bus[each.bus],
            )
            for each, total in zip(self.units, set_points, strict=False)
            for _ in range((each.units - (outage == (UNIT, each.name))) * live[self.bus[each.bus]])
        ]
        for _, output, _, bus in running:
            power[bus] += output
        for label in np.unique(island):
            shortfall, first = -power[island == label].sum(), np.flatnonzero(island == label)[0]
            local = [each for each in running if island[each[3]] == label]
            total = sum(weight for _, _, weight, _ in local)
            for generator, output, weight, bus in local:
                extra = shortfall * weight / total if total else 0
                power[bus] += extra
                found[UNIT, generator.name] = (output + extra, generator.min_mw, generator.capacity_mw)
            found[ISLAND, self.system.buses[first].name] = (0 if total else shortfall, 0, 0)
            if not total:
                # The first bus takes up what no unit can, through the lost bridge if it is beyond it.
                power[first if live[first] else self.first_live_bus(outage, island == label, live)] += (
                    shortfall
                )

        lines = [each for each in self.lines if is_up(BRANCH, each, each.from_bus, each.to_bus)]
        incidence = np.zeros((len(lines), power.size))
        for row, line in enumerate(lines):
            incidence[row, [self.bus[line.from_bus], self.bus[line.to_bus]]] = 1, -1
        strength = np.array([self.system.base_mva / (each.reactance_pu * each.tap_ratio) for each in lines])
        shifts = np.radians([each.phase_shift_degrees for each in lines])
        angles = np.linalg.pinv(incidence.T * strength @ incidence, rcond=1e-10) @ (
            power + incidence.T @ (strength * shifts)
        )
        for line, flow in zip(lines, strength * (incidence @ angles - shifts), strict=True):
            found[BRANCH, line.name] = (flow, *self.limits(line, outage))
        return found

    def first_live_bus(self, outage, island, live):
        [bridge] = [each for each in self.lines if (BRANCH, each.name) == outage]
        return next(self.bus[end] for end in (bridge.from_bus, bridge.to_bus) if live[self.bus[end]])

    def limits(self, branch, outage):
        if outage and self.use_emergency_ratings and branch.HasField("emergency_rating_mw"):
            return -branch.emergency_rating_mw, branch.emergency_rating_mw
        rating = branch.rating_mw if branch.HasField("rating_mw") else 1e9
        return -(branch.reverse_rating_mw or rating), rating

    def excesses(self, set_points, wind):
        """By (outage, element)."""
        return {
            (outage, element): max(value - high, low - value)
            for outage in self.outages
            for element, (value, low, high) in self.elements(set_points, wind, outage).items()
        }


def full_program(plain):
    """Every limit in every outage and scenario as rows, found by perturbing the plain analysis."""
    count = len(plain.units) + len(plain.links)
    points = [np.zeros(count), *np.eye(count)]
    rows, limits, names = [], [], []
    for wind in [plain.forecast, *plain.scenarios]:
        for outage in plain.outages:
            zero, *moved = (plain.elements(each, wind, outage) for each in points)
            for element, (value, low, high) in zero.items():
                gradient = np.array([each[element][0] - value for each in moved])
                rows += [gradient, -gradient]
                limits += [high - value, value - low]
                names += [element] * 2
    island = plain.islands(plain.lines)
    at = np.eye(island.max() + 1)[island]
    balance = [at[plain.bus[each.bus]] for each in plain.units] + [
        at[plain.bus[each.to_bus]] - at[plain.bus[each.from_bus]] for each in plain.links
    ]
    net_load = np.array([bus.load_mw for bus in plain.system.buses]) @ at
    for farm, fraction in zip(plain.farms, plain.forecast, strict=True):
        net_load -= at[plain.bus[farm.bus]] * farm.capacity_mw * fraction
    ranges = [(each.units * each.min_mw, each.units * each.capacity_mw) for each in plain.units] + [
        plain.limits(each, None) for each in plain.links
    ]
    return np.array(rows), np.array(limits), names, np.array(balance).T, net_load, ranges
