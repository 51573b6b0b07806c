"""Collects everything that is wrong with a request, each problem with its place."""

import difflib
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from google.protobuf.message import Message

from gridrisk import v1
from gridrisk.arrays import Floats
from gridrisk.model.limits import MAX_ERRORS, MAX_MAGNITUDE, MIN_MAGNITUDE

_LONGEST_NAME_SHOWN = 80
_ITEMS_BETWEEN_PAUSES = 1000
_MOST_NAMES_SEARCHED = 2000  # x errors so far, for a "Did you mean", as the search is slow
_PROBABILITY_SUM_TOLERANCE = 1e-6


@dataclass
class Findings:
    """The errors and warnings found so far."""

    errors: list[v1.Problem] = field(default_factory=list)
    warnings: list[v1.Problem] = field(default_factory=list)
    # Called now and then while a large request is checked. It may wait, or raise.
    pause: Callable[[], None] | None = None
    # Called with the bytes that checking is about to allocate. It too may wait, or raise.
    hold: Callable[[int], None] | None = None
    _items: int = 0

    def count_item(self) -> None:
        self._items += 1
        if self._items % _ITEMS_BETWEEN_PAUSES:
            return
        if len(self.errors) > MAX_ERRORS:
            text = f"there are over {MAX_ERRORS} problems, so the rest of the request was not checked."
            raise RefusalError(v1.Problem(field="study", description=text))
        if self.pause:
            self.pause()


class RefusalError(ValueError):
    """A fault in a request that shows only once work on it has begun."""

    def __init__(self, problem: v1.Problem) -> None:
        super().__init__(problem.description)
        self.problem = problem


@dataclass(frozen=True)
class Range:
    """The values that a number may take."""

    low: float = -MAX_MAGNITUDE
    high: float = MAX_MAGNITUDE
    excludes_low: bool = False
    excludes_high: bool = False

    def holds(self, value: Any) -> Any:
        """True where a number, or each number of an array, is in range. NaN never is."""
        above = value > self.low if self.excludes_low else value >= self.low
        return above & (value < self.high if self.excludes_high else value <= self.high)

    def complaint(self, value: float) -> str:
        """Why a value is not in range."""
        low = f"{'above' if self.excludes_low else 'at least'} {self.low:g}"
        high = f"{'below' if self.excludes_high else 'at most'} {self.high:g}"
        if not np.isfinite(value):
            wanted = "a finite number"
        elif max(-self.low, self.high) == MAX_MAGNITUDE:
            wanted = low if value <= self.low else high
        elif self.excludes_low or self.excludes_high:
            wanted = f"{low} and {high}"
        else:
            wanted = f"between {self.low:g} and {self.high:g}"
        hint = f" Did you mean {value / 100:g}?" if self.high <= 1 < value <= 100 else ""
        return f"is {value:.12g}; it must be {wanted}.{hint}"


ANY = Range()
NOT_NEGATIVE = Range(0)
POSITIVE = Range(0, excludes_low=True)
FRACTION = Range(0, 1)
OPEN_FRACTION = Range(0, 1, excludes_low=True, excludes_high=True)


def shown(name: str) -> str:
    """A caller's name, short enough for a message."""
    return name if len(name) <= _LONGEST_NAME_SHOWN else name[:_LONGEST_NAME_SHOWN] + "..."


def listed(names: Collection[str], most: int = 5) -> str:
    """The first few of some names, for a message."""
    first = ", ".join(shown(name) for name in list(names)[:most])
    return first if len(names) <= most else f"{first} and {len(names) - most} more"


def left_out(what: str) -> v1.Caveat:
    return v1.Caveat(kind=v1.CAVEAT_KIND_LEFT_OUT, brief=what)


def missing_data(clause: str) -> v1.Caveat:
    return v1.Caveat(kind=v1.CAVEAT_KIND_MISSING_DATA, brief=clause)


def doubtful(clause: str) -> v1.Caveat:
    return v1.Caveat(kind=v1.CAVEAT_KIND_DOUBTFUL, brief=clause)


def not_converged(clause: str) -> v1.Caveat:
    return v1.Caveat(kind=v1.CAVEAT_KIND_NOT_CONVERGED, brief=clause)


def unserved_load(clause: str) -> v1.Caveat:
    return v1.Caveat(kind=v1.CAVEAT_KIND_UNSERVED_LOAD, brief=clause)


@dataclass(slots=True)
class Place:
    """A message inside the request. Its readers report a bad value and return a harmless stand-in,
    so that checking can go on and find every problem."""

    message: Any
    path: str
    findings: Findings
    component: str = ""

    def child(self, name: str) -> "Place":
        """The message in a field."""
        return Place(getattr(self.message, name), f"{self.path}.{name}", self.findings, self.component)

    def item(self, name: str, index: int, kind: str = "", key: str = "name") -> "Place":
        """One message of a repeated field. With a kind, it is a component that errors name."""
        self.findings.count_item()
        item: Message = getattr(self.message, name)[index]
        label = f"{kind} {shown(getattr(item, key)) or f'#{index + 1}'}" if kind else self.component
        return Place(item, f"{self.path}.{name}[{index}]", self.findings, label)

    def each(self, name: str, kind: str = "", key: str = "name") -> Iterator["Place"]:
        """Every message of a repeated field."""
        for index in range(len(getattr(self.message, name))):
            yield self.item(name, index, kind, key)

    def error(self, name: str, text: str) -> None:
        """Record why a field, or with no name this whole message, gets the request refused."""
        self.findings.errors.append(self._problem(name, text))

    def warn(self, name: str, text: str, caveat: v1.Caveat | None = None) -> None:
        """Record something that the caller should know. With a caveat, the answer itself will say it."""
        self.findings.warnings.append(self._problem(name, text, caveat))

    def watch_errors(self) -> Callable[[], bool]:
        """A test of whether any error has been found since this call."""
        before = len(self.findings.errors)
        return lambda: len(self.findings.errors) > before

    def refusal(self, name: str, text: str) -> RefusalError:
        """An error to raise from a study that is already running."""
        return RefusalError(self._problem(name, text))

    def _problem(self, name: str, text: str, caveat: v1.Caveat | None = None) -> v1.Problem:
        return v1.Problem(
            field=f"{self.path}.{name}" if name else self.path,
            description=f"{self.component}: {text}" if self.component else text,
            caveat=caveat,
        )

    def has(self, name: str) -> bool:
        """Whether an optional field is set."""
        return bool(self.message.HasField(name))

    def number(self, name: str, allowed: Range, default: float | None = None) -> float:
        """A number in range. The default is for an optional field that is not set."""
        if default is not None and not self.message.HasField(name):
            return default
        value = float(getattr(self.message, name))
        if not (allowed.low < value < allowed.high or allowed.holds(value)):
            self.error(name, f"{name} {allowed.complaint(value)}")
        elif 0 < abs(value) < MIN_MAGNITUDE:
            self.error(name, f"{name} is {value:g}, too near zero to compute with.")
        else:
            return value
        return (allowed.low + min(allowed.high, allowed.low + 2)) / 2 if allowed.low >= 0 else 0.0

    def optional(self, name: str, allowed: Range) -> float | None:
        """A number in range, or None if the field is not set."""
        return self.number(name, allowed) if self.message.HasField(name) else None

    def choice(self, name: str) -> int:
        """The value of an enum, or 0 if it is one that this server does not know."""
        value: int = getattr(self.message, name)
        if value in self.message.DESCRIPTOR.fields_by_name[name].enum_type.values_by_number:
            return value
        self.error(name, f"{name} is {value}, which this server does not know.")
        return 0

    def numbers(self, name: str, allowed: Range, given: Floats | None = None) -> Floats:
        """A repeated field, or what stands for it, as a read-only array with 0 for values out of range."""
        values = np.array(getattr(self.message, name), dtype=np.float64) if given is None else given
        bad = np.flatnonzero(~allowed.holds(values))
        if bad.size:
            where = f"{name}[{bad[0]}]"
            others = f" The same goes for {bad.size - 1} more of its values." if bad.size > 1 else ""
            self.error(where, f"{where} {allowed.complaint(values[bad[0]])}{others}")
            values[bad] = 0.0
        values.flags.writeable = False
        return values

    def reference(self, name: str, known: Collection[str], kind: str) -> str:
        """The name of a component that must exist, or "" if it does not."""
        value: str = getattr(self.message, name)
        if value in known:
            return value
        if not value:
            self.error(name, f"{name} is not given; it must name a {kind}.")
            return ""
        searched = known if len(known) * len(self.findings.errors) < _MOST_NAMES_SEARCHED else ()
        close = difflib.get_close_matches(shown(value), [shown(each) for each in searched], n=1)
        hint = f' Did you mean "{close[0]}"?' if close else ""
        self.error(name, f'{name} is "{shown(value)}", but there is no such {kind}.{hint}')
        return ""

    def unique_names(self, name: str, kind: str) -> dict[str, int]:
        """The index of each component of a repeated field, by its name."""
        indices: dict[str, int] = {}
        for index, item in enumerate(getattr(self.message, name)):
            if not item.name:
                self.item(name, index, kind).error("name", "name is not given.")
            elif indices.setdefault(item.name, index) != index:
                text = f"name is already used by {kind} #{indices[item.name] + 1}; names must differ."
                self.item(name, index, kind).error("name", text)
        return indices

    def optional_probabilities(self, name: str, kind: str) -> Floats:
        """The same as `probabilities`, or all equal if none is given."""
        items = getattr(self.message, name)
        numbered = enumerate(items, 1)
        lacking = [item.name or f"#{number}" for number, item in numbered if not item.HasField("probability")]
        if not lacking:
            return self.probabilities(name, kind)
        if len(lacking) < len(items):
            self.error(name, f"{kind}s {listed(lacking)} have no probability; give it for all or for none.")
        return np.full(len(items), 1 / len(items))

    def probabilities(self, name: str, kind: str = "") -> Floats:
        """The probability fields of a repeated field, which must sum to 1."""
        values = np.array([item.number("probability", FRACTION) for item in self.each(name, kind)])
        total = sum(item.probability for item in getattr(self.message, name))
        if not abs(total - 1) <= _PROBABILITY_SUM_TOLERANCE:
            self.error(name, f"the probabilities of {name} sum to {total:.9g}; they must sum to 1.")
            return np.full(values.size, 1 / values.size)
        return np.asarray(values / values.sum())
