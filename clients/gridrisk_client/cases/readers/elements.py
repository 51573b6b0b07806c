"""The elements of a case that a list may name: of contingencies, of monitored elements, or of offers."""

import difflib
import re
from bisect import bisect
from collections.abc import Callable, Collection, Sequence
from functools import cache

from gridrisk import v1
from gridrisk_client.cases.case import Case
from gridrisk_client.cases.readers.assembly import Remarks
from gridrisk_client.cases.readers.state_file import stores_of
from gridrisk_client.cases.window import units_of
from gridrisk_client.files.headers import squashed
from gridrisk_client.files.report import Report
from gridrisk_client.files.table import Row

_KINDS = {
    "branch": v1.COMPONENT_KIND_BRANCH,
    "unit": v1.COMPONENT_KIND_UNIT,
    "generator": v1.COMPONENT_KIND_GENERATOR,
    "farm": v1.COMPONENT_KIND_FARM,
    "load": v1.COMPONENT_KIND_LOAD,
    "bus": v1.COMPONENT_KIND_BUS,
    "store": v1.COMPONENT_KIND_STORE,
    "common cause": v1.COMPONENT_KIND_COMMON_CAUSE,
    "interface": v1.COMPONENT_KIND_INTERFACE,
}
_WORDS = {squashed(kind): kind for kind in _KINDS}
_WORDS |= dict.fromkeys(("line", "transformer", "link"), "branch")
_WORDS |= dict.fromkeys(("storage", "reservoir"), "store")
# What a network file calls these.
_FILE_KINDS = {"unit": "generator", "farm": "generator", "load": "bus", "link": "branch"}
# A slip leaves a name's start, or its end, or swaps its parts. So near names adjoin it in one of these.
_ORDERS: tuple[Callable[[str], str], ...] = (
    str.casefold,
    lambda name: name.casefold()[::-1],
    lambda name: " ".join(sorted(re.findall(r"\d+|[^\W\d_]+", name.casefold()))),
)
_NEIGHBOURS = 6  # on each side


def component(kind: str, name: str) -> v1.Component:
    return v1.Component(kind=_KINDS[kind], name=name)


def _either(words: Sequence[str]) -> str:
    return " or ".join(filter(None, (", ".join(words[:-1]), words[-1])))


class Elements(Remarks):
    def __init__(self, file: str, case: Case, report: Report) -> None:
        super().__init__(file, report)
        system = case.system
        self.case = case
        self.buses = {each.name: each for each in system.buses}
        self.generators = {each.name: each for each in system.generators}
        self.open_branches = {each.name: each for each in system.open_branches}
        # By the name of a branch, or of a trip group.
        self.branches = dict[str, list[v1.Branch]]()
        for branch in system.branches:
            if branch.trip_group:
                self.branches.setdefault(branch.trip_group, []).append(branch)
        self.branches |= {each.name: [each] for each in system.branches}
        farms = {each.name for each in system.generators if each.profile or each.HasField("capacity_factor")}
        self._names: dict[str, Collection[str]] = {
            "branch": self.branches,
            "link": {each.name for each in system.branches if not each.HasField("reactance_pu")},
            "unit": self.generators.keys() - farms,
            "generator": self.generators,
            "farm": farms,
            "load": self.buses,
            "bus": self.buses,
            "store": stores_of(system),
            "common cause": {each.name for each in system.common_causes},
            "interface": {each.name for each in system.interfaces},
            "open branch": self.open_branches,
        }
        self._sorted = cache(self._in_each_order)

    def has(self, kind: str, name: str) -> bool:
        return name in self._names[kind]

    def knows(self, kind: str, name: str) -> bool:
        """Whether the case has it, or had it in its network file."""
        source = self.case.network_file
        return (
            self.has(kind, name)
            or (_FILE_KINDS.get(kind, kind), name) in source.out_of_service
            or (kind == "branch" and name in self.open_branches)
            or (kind in ("unit", "generator") and name in source.pumps)
        )

    def is_in_service(self, kind: str, name: str) -> bool:
        """Of one that it knows. One note names all that are not."""
        is_in = self.has(kind, name)
        label = f"bus {name}" if kind in ("bus", "load") else name
        self.remark(not is_in, "these are out of service, so naming them has no effect", label)
        return is_in

    def kind_of(self, row: Row, allowed: Sequence[str]) -> str:
        """Of what a row names; or none, if the row has a problem."""
        name = row.text("name")
        given = squashed(row.text("kind")) if row.has("kind") else ""
        if given and _WORDS.get(given) not in allowed:
            row.problem(f'kind is "{row.text("kind")}"; here it must be {_either(allowed)}.')
            return ""
        wanted = [_WORDS[given]] if given else allowed
        kinds = self._distinct([kind for kind in wanted if self.knows(kind, name)], name)
        if len(kinds) > 1:
            row.problem(f"it could be a {_either(kinds)}; say which in a column called kind.")
        elif not kinds:
            row.problem(self.unknown(wanted, name) if name else "name is empty.")
        return kinds[0] if len(kinds) == 1 else ""

    def _distinct(self, kinds: list[str], name: str) -> list[str]:
        """Without those that only say another's meaning again."""
        same = set[str]()
        if "generator" in kinds:
            generator = self.generators.get(name)
            same.add("generator" if self.has("farm", name) else "farm")
            if generator is None or units_of(generator) == 1:
                same.add("unit")
        if "bus" in kinds and not self.buses.get(name, v1.Bus()).load_mw:
            same.add("load")
        return [kind for kind in kinds if kind not in same]

    def unknown(self, kinds: Sequence[str], name: str) -> str:
        """The problem with a name, and the nearest ones."""
        text = f'the case has no {_either(kinds)} "{name[:80]}".'
        if other := next((kind for kind in ("farm", *_KINDS) if self.has(kind, name) and kind != "load"), ""):
            return f"{text} It has a {other} of that name."
        near = dict[str, str]()
        for order, names in zip(_ORDERS, self._sorted(tuple(kinds)), strict=True):
            at = bisect(names, order(name), key=order)
            near |= {each.casefold(): each for each in names[max(0, at - _NEIGHBOURS) : at + _NEIGHBOURS]}
        swapped = [each for each in near if _ORDERS[-1](each) == _ORDERS[-1](name)]
        close = dict.fromkeys(swapped + difflib.get_close_matches(name.casefold(), near, 3, 0.5))
        quoted = [f'"{near[each]}"' for each in close][:3]
        return f"{text} Did you mean {_either(quoted)}?" if quoted else text

    def _in_each_order(self, kinds: tuple[str, ...]) -> list[list[str]]:
        """To compare every bad name with every name of a large case would take minutes."""
        names = sorted({name for kind in kinds for name in self._names[kind]})
        return [sorted(names, key=order) for order in _ORDERS]
