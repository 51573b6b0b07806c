"""An Antares study while it is read: its settings, its calendar, and the series that will be profiles."""

import hashlib
import re
from calendar import isleap
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Floats
from gridrisk.packing import add_values
from gridrisk_client.cases.case import Case
from gridrisk_client.cases.readers.antares.files import Folder, Section, check_range, to_id
from gridrisk_client.cases.readers.antares.years import Key, Scenarios
from gridrisk_client.cases.readers.assembly import Assembly
from gridrisk_client.errors import InputError
from gridrisk_client.files.report import Report
from gridrisk_client.files.times import MONTHS

# The rows of an hourly and of a daily matrix, in a leap year too.
HOURS = 8760
DAYS = 365
_MOST_VALUES = 250_000_000


class Study(Assembly):
    def __init__(self, path: Path, report: Report) -> None:
        self.folder = Folder(path, report)
        header = self.folder.ini("study.antares")["antares"]
        super().__init__(path.resolve().name, v1.System(name=header.values.get("caption", "")), report)
        self.version = _version(header)
        self.settings = self.folder.ini("settings/generaldata.ini")
        self.general = self.settings["general"]
        self.options = self.settings["optimization"]
        self.is_derated = self.general.flag("derated")
        self.scenarios = Scenarios(self.folder, self.settings, self)
        # Names by id.
        names = map(str.strip, self.folder.text("input/areas/list.txt").splitlines())
        self.areas = {to_id(name): name for name in names if to_id(name)}
        if not self.areas:
            raise InputError("input/areas/list.txt: the study has no areas.")
        self.start, self.days = _calendar(self.general)
        self.hours = slice(24 * self.days.start, 24 * self.days.stop)
        self.steps = self.hours.stop - self.hours.start
        self.system.horizon.CopyFrom(
            v1.Horizon(steps=self.steps, start_time=self.start.isoformat(timespec="minutes"))
        )
        self._taken: set[tuple[str, str]] = set()
        self._shared: dict[object, str] = {}
        # Profiles wait here, as the weather years are known only once all series are read.
        self._waiting: dict[str, tuple[Key, Floats]] = {}
        self._waiting_values = 0
        self._widths: dict[Key, int] = {}

    def hourly(self, file: str, columns: int = 0, default: float | None = None) -> Floats:
        """By column and step. Unless their number is given, the columns are alternatives."""
        return self._averaged(self.folder.matrix(file, HOURS, columns, default)[:, self.hours], columns)

    def daily(self, file: str, columns: int = 0) -> Floats:
        """By column and simulated day."""
        return self._averaged(self.folder.matrix(file, DAYS, columns)[:, self.days], columns)

    def limit(self, file: str, columns: int = 0, default: float | None = None) -> Floats:
        """As `hourly`, for what cannot be negative."""
        values = check_range(self.folder.matrix(file, HOURS, columns, default), file)
        return self._averaged(values[:, self.hours], columns)

    def _averaged(self, values: Floats, columns: int) -> Floats:
        return values.mean(axis=0, keepdims=True) if self.is_derated and not columns else values

    def positive(self, values: Floats, name: str) -> Floats:
        is_negative = bool(values.min() < 0)
        self.remark(is_negative, "the negative values of these are taken as 0", name)
        return np.maximum(values, 0) if is_negative else values

    def scaled(self, values: Floats, name: str, key: Key = ()) -> tuple[float, str]:
        """The highest value, and a profile for the rest if the series varies."""
        highest = float(values.max())
        lowest = float(values.min())
        if highest == lowest:
            return highest, ""
        scale = highest if highest > 0 else -lowest
        return scale, self.profile(values / scale, name, key)

    def varying(self, field: str, values: Floats, name: str, key: Key = ()) -> dict[str, Any]:
        """A field with a unit in its name, and the profile that multiplies it."""
        quantity = field.rpartition("_")[0]
        highest, profile = self.scaled(values, f"{quantity.replace('_', ' ')} of {name}", key)
        return {field: highest, f"{quantity}_profile": profile}

    def profile(self, values: Floats, name: str, key: Key = ()) -> str:
        """Series are shared if they are equal and take the same column in every year."""
        values = np.atleast_2d(values)
        if (values == values[0]).all():
            values = values[:1].copy()
            key = ()
        values = np.ascontiguousarray(values)
        identity = (hashlib.sha256(values.data).digest(), self.scenarios.rules(key))
        if identity not in self._shared:
            self._shared[identity] = self.unique("profiles", name)
            self._waiting[self._shared[identity]] = key, values
            self._waiting_values += values.size
            self._check_size(self._waiting_values)
        if key and (width := self._widths.setdefault(key, len(values))) != len(values):
            raise InputError(
                f"{self.file}: {name} has {len(values)} columns, and a series that is drawn with it has "
                f"{width}; each must have the same number, or one."
            )
        return self._shared[identity]

    def unique(self, kind: str, name: str) -> str:
        """Antares keeps names apart only within an area and a kind of cluster."""
        free = name
        count = 1
        while (kind, free) in self._taken:
            free = f"{name} ({(count := count + 1)})"
        self._taken.add((kind, free))
        return free

    def add_generator(
        self, area: str, name: str, values: Floats, key: Key, file: str, *, is_fixed: bool, **fields: Any
    ) -> Any:
        """From one unit's capacity by column and step. A fixed output is not the operator's to choose."""
        name = self.unique("generators", f"{self.areas[area]} {name}")
        capacity_mw, profile = self.scaled(values, name, key)
        generator = v1.Generator(name=name, bus=self.areas[area], capacity_mw=capacity_mw, **fields)
        setattr(generator, "profile" if is_fixed else "capacity_profile", profile)
        if is_fixed and not profile:
            generator.capacity_factor = 1
        return self.add("generators", generator, file)

    def finish(self) -> Case:
        years = self.scenarios.years(self._widths)
        columns = {name: years.columns.get(key, (0,)) for name, (key, _) in self._waiting.items()}
        self._check_size(
            self.steps * sum(len(each) if len(set(each)) > 1 else 1 for each in columns.values())
        )
        if len(years.names) > 1:
            is_weighted = not np.allclose(years.probabilities, years.probabilities[0], rtol=1e-12, atol=0)
            for name, probability in zip(years.names, years.probabilities, strict=True):
                self.system.weather_years.add(name=name, probability=probability if is_weighted else None)
        for name, taken in columns.items():
            _, values = self._waiting.pop(name)
            for year, column in zip(years.names if len(set(taken)) > 1 else [""], taken, strict=False):
                add_values(self.system.profiles.add(name=name, weather_year=year), values[column])
        return super().finish()

    def _check_size(self, values: int) -> None:
        if values > _MOST_VALUES:
            raise InputError(
                f"{self.file}: its series come to over {_MOST_VALUES // 10**6} million values; simulate "
                "fewer days, or choose fewer years with the playlist and the scenario builder."
            )


def _version(header: Section) -> tuple[int, int]:
    """Written as 880 up to 8.8, and as 9.2 since."""
    text = header.word("version")
    if match := re.fullmatch(r"([789])(?:(\d)\d|\.(\d)(?:\.\d+)?)?", text):
        return int(match[1]), int(match[2] or match[3] or 0)
    raise InputError(f'{header.place("version")} is "{text[:40]}"; only versions 7 to 9 can be read.')


def _calendar(general: Section) -> tuple[datetime, slice]:
    """The first time, and the days that are simulated, which are whole weeks. Every year has 365 rows: a leap
    year only moves the dates after February."""
    first, last = general.count("simulation.start", 1, 366), general.count("simulation.end", DAYS, 366)
    first, last = max(first, 1), min(last, DAYS)
    if (weeks := (last - first + 1) // 7) < 1:
        raise InputError(f"{general.file}: it simulates days {first} to {last}; Antares needs a whole week.")
    months = MONTHS.split()
    month = months.index(general.choice("first-month-in-year", months[0], months)) + 1
    # The horizon is only a label, and gives the year if the February that follows agrees with leapyear.
    label = re.search(r"\b(19|20|21)\d\d\b", general.word("horizon"))
    is_leap = general.flag("leapyear")
    years = [int(label[0])] if label else []
    year = next(each for each in (*years, 2001, 2003, 2004) if isleap(each + (month > 2)) == is_leap)
    return datetime(year, month, 1) + timedelta(first - 1), slice(first - 1, first - 1 + 7 * weeks)
