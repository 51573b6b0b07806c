"""Everything that gets a rating, as columns of figures, and the result that those columns make."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from gridrisk import v1
from gridrisk.arrays import Floats
from gridrisk.model.generators import Generator
from gridrisk.model.growth import Growth
from gridrisk.model.stores import Store
from gridrisk.model.system import System
from gridrisk.montecarlo import estimates

LOSS_HOURS, UNSERVED_MWH, PERFECT, ACCREDITED_MW, _FIRST = range(5)
# For an objective and a column: its mean, and its ratio to another column's.
Mean = Callable[[int, int], v1.Estimate]
Ratio = Callable[[int, int, int], v1.Estimate]


@dataclass(frozen=True)
class Entry:
    field: str  # of the result
    labels: dict[str, Any]  # of its Rating
    marginal_eue: int | None  # its columns
    available: int | None


@dataclass(frozen=True)
class Roll:
    """Its figures are sums of an engine's: loss hours, unserved energy, the marginal EUE of the generators,
    the working stores, the nodes and the rows, and what those generators and stores had available."""

    entries: list[Entry]
    sums: Any  # a sparse matrix, by the engine's figure and column
    below: Any  # by column: the one that it is a ratio to

    @classmethod
    def of(cls, system: System, *, on_network: bool) -> "Roll":
        working = {each.name: at for at, each in enumerate(system.working_stores, len(system.generators))}
        count = len(system.generators) + len(working)
        nodes, rows = (len(system.buses), len(system.rows)) if on_network else (1, 0)
        first_node = 2 + count
        first_available = 2 + count + nodes + rows
        shares = Growth.of(system).flat_shares if on_network else np.ones(1)
        columns: list[dict[int, float]] = [
            {0: 1.0},
            {1: 1.0},
            dict(enumerate(shares.tolist(), first_node)),
            dict.fromkeys(range(2, first_node), 1.0),
        ]
        below = [PERFECT] * _FIRST
        entries = [Entry("perfect_mw", {"name": "perfect MW"}, PERFECT, None)]

        def column(parts: dict[int, float], over: int) -> int:
            columns.append(parts)
            below.append(over)
            return len(columns) - 1

        def add(field: str, members: Sequence[tuple[int | None, float]], **labels: str) -> None:
            size_mw = sum(mw for _, mw in members)
            figures = [at for at, _ in members if at is not None]
            marginal_eue, available = (
                column({first + at: 1 / size_mw for at in figures}, over) if size_mw else None
                for first, over in ((2, PERFECT), (first_available, LOSS_HOURS))
            )
            entries.append(Entry(field, {**labels, "nameplate_mw": size_mw}, marginal_eue, available))

        classes: dict[tuple[str, str], list[tuple[int | None, float]]] = defaultdict(list)
        resources: list[tuple[Generator | Store, int | None, float]] = [
            *((each, at, each.units * each.nameplate_mw) for at, each in enumerate(system.generators)),
            *((each, working.get(each.name), each.power_mw) for each in system.storage),
        ]
        for each, at, size_mw in resources:
            area = system.buses[each.bus].area
            add("resources", [(at, size_mw)], name=each.name, technology=each.technology, area=area)
            for where in {"", area} if each.technology else ():
                classes[where, each.technology].append((at, size_mw))
        areas = dict.fromkeys(["", *(each.area for each in system.buses)])
        ranks = {area: at for at, area in enumerate(areas)}
        for area, technology in sorted(classes, key=lambda key: ranks[key[0]]):
            field = "area_technologies" if area else "technologies"
            add(field, classes[area, technology], name=technology, area=area)
        places = [("buses", each.name, each.area) for each in system.buses]
        places += [("branches", each.name, "") for each in system.branches]
        places += [("interfaces", each.name, "") for each in system.interfaces]
        for at, (field, name, area) in enumerate(places if on_network else (), first_node):
            entries.append(Entry(field, {"name": name, "area": area}, column({at: 1.0}, PERFECT), None))

        cells = [(figure, at, weight) for at, parts in enumerate(columns) for figure, weight in parts.items()]
        figures, ats, weights = zip(*cells, strict=True)
        sums = sparse.csc_array((weights, (figures, ats)), shape=(first_available + count, len(columns)))
        return cls(entries, sums, np.array(below))

    def columns(self, figures: Floats) -> Floats:
        """The last axis goes from an engine's figures to the columns."""
        by_row = np.asarray(figures.reshape(-1, figures.shape[-1]) @ self.sums)
        return by_row.reshape(*figures.shape[:-1], self.below.size)

    def describe(self, mean: Mean, ratio: Ratio, seasons: dict[int, str]) -> v1.AccreditationResult:
        """The seasons are those with a loss, by objective."""

        def figures(entry: Entry, objective: int) -> dict[str, Any]:
            if entry.marginal_eue is None:
                return {}
            is_perfect = entry.marginal_eue == PERFECT
            found = {
                "rating": estimates.exact(1.0)
                if is_perfect
                else ratio(objective, entry.marginal_eue, PERFECT),
                "worth_mwh_per_mw": mean(objective, entry.marginal_eue),
            }
            if entry.available is not None:
                found["availability_in_loss_hours"] = ratio(objective, entry.available, LOSS_HOURS)
            return found

        fields: dict[str, Any] = defaultdict(list)
        for entry in self.entries:
            by_season = [v1.SeasonRating(name=name, **figures(entry, at)) for at, name in seasons.items()]
            fields[entry.field].append(v1.Rating(**entry.labels, **figures(entry, 0), seasons=by_season))
        [fields["perfect_mw"]] = fields["perfect_mw"]
        for at, name in seasons.items():
            indices = v1.Indices(lolh=mean(at, LOSS_HOURS), eue_mwh=mean(at, UNSERVED_MWH))
            fields["seasons"].append(v1.NamedIndices(name=name, indices=indices))
        return v1.AccreditationResult(**fields, accredited_capacity_mw=ratio(0, ACCREDITED_MW, PERFECT))
