"""Which column of each series an Antares study takes in each weather year."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from gridrisk_client.cases.readers.antares.files import Folder, Ini, Section, to_id, to_number
from gridrisk_client.cases.readers.assembly import Assembly
from gridrisk_client.errors import InputError

# What one choice of a column holds for, as the scenario builder names it: ("l", area), ("t", area, cluster).
Key = tuple[str, ...]

_KINDS = {
    "l": "load",
    "h": "hydro",
    "w": "wind",
    "s": "solar",
    "t": "thermal",
    "r": "renewables",
    "ntc": "ntc",
}
_MOST_MONTE_CARLO_YEARS = 100_000
# Up to this many weather years are spent on giving every column the same weight.
_MOST_FOR_EVEN_WEIGHTS = 60


@dataclass(frozen=True)
class Years:
    names: list[str]
    probabilities: list[float]
    # For each key, its column in each year.
    columns: dict[Key, tuple[int, ...]]


class Scenarios:
    """The playlist and the scenario builder. Monte Carlo years count from 0, as in the files."""

    def __init__(self, folder: Folder, settings: Ini, case: Assembly) -> None:
        self._general = settings["general"]
        self._case = case
        self._weights = _playlist(self._general, settings["playlist"])
        self._rules: dict[Key, dict[int, float]] = {}
        is_built = self._general.flag("custom-scenario") or self._general.flag("custom-ts-numbers")
        if is_built and not self._general.flag("derated"):
            self._read_rules(folder.ini("settings/scenariobuilder.dat", is_optional=True))

    def _read_rules(self, builder: Ini) -> None:
        rules = builder[self._general.word("active-rules-scenario", "default ruleset")]
        if not rules.pairs and any(each.pairs for each in builder.sections):
            self._case.note(f'the scenario builder has no rules under the active name, "{rules.name}".')
        for text, value in rules.values.items():
            parts = [part.strip() for part in text.split(",")]
            at = 3 if parts[0] == "ntc" else 2
            if len(parts) <= at or not parts[at].isdecimal() or len(parts[at]) > 9:
                raise InputError(f"{rules.place(text)} must name a kind, an area and a year, as l,fr,0 does.")
            if (year := int(parts.pop(at))) in self._weights and value.lower() != "rand":
                key = tuple(map(to_id, parts))
                self._rules.setdefault(key, {})[year] = to_number(value, rules.place(text))

    def rules(self, key: Key) -> tuple[tuple[int, float], ...]:
        """What the builder sets, by Monte Carlo year."""
        return tuple(sorted(self._rules.get(key, {}).items()))

    def mean(self, key: Key, default: float) -> float:
        """Of a level that the builder may set for each year."""
        levels = [self._rules.get(key, {}).get(year, default) for year in self._weights]
        return sum(level * weight for level, weight in zip(levels, self._weights.values(), strict=True))

    def years(self, widths: Mapping[Key, int]) -> Years:
        """For series with these numbers of columns, all above one."""
        chosen = {key: self._chosen(key, width) for key, width in widths.items()}
        drawn = {key: width for key, width in widths.items() if len(chosen[key]) < len(self._weights)}
        if any(chosen.values()):
            weights = self._weights
        else:
            # Antares' years are then only a sample of the columns, so their number and weights mean nothing.
            count = math.lcm(*widths.values())
            count = count if count <= _MOST_FOR_EVEN_WEIGHTS else max(widths.values())
            weights = dict.fromkeys(range(count), 1 / count)
        self._note_draws(drawn, len(weights), is_built=any(chosen.values()))
        alike: dict[tuple[int, ...], list[int]] = {}
        for turn, year in enumerate(weights):
            columns = tuple(chosen[key].get(year, turn % width) for key, width in widths.items())
            alike.setdefault(columns, []).append(year)
        return Years(
            [str(years[0] + 1) for years in alike.values()],
            [sum(weights[year] for year in years) for years in alike.values()],
            dict(zip(widths, zip(*alike, strict=True), strict=True)),
        )

    def _chosen(self, key: Key, width: int) -> dict[int, int]:
        """Columns count from 1 in the file, where 0 asks for a draw."""
        rules = self._rules.get(key, {})
        text = "the scenario builder names columns that these lack, so those rules are left out"
        self._case.remark(any(number > width for number in rules.values()), text, _label(key))
        return {year: int(number) - 1 for year, number in rules.items() if 1 <= number <= width}

    def _note_draws(self, drawn: Mapping[Key, int], count: int, *, is_built: bool) -> None:
        across_areas = self._general.words("intra-modal")
        across_kinds = self._general.words("inter-modal")
        draws = set[Key]()
        for key in drawn:
            kind = _KINDS.get(key[0], key[0])
            family = "several" if kind in across_kinds - {"ntc"} else kind
            is_everywhere = kind in across_areas or (family == "several" and across_kinds <= across_areas)
            draws.add((family,) if is_everywhere else (family, key[1]) if family == "several" else key)
        for key, width in drawn.items():
            self._case.remark(
                is_built or len(draws) > 1,
                "Antares would pair the columns of these at random; here the first weather year takes the "
                "first of each, the second the second, and so on, starting again where they run out",
                _label(key),
            )
            text = f"the columns of these do not fit evenly into {count} years, so the first count for more"
            self._case.remark(bool(count % width), text, _label(key))


def _label(key: Key) -> str:
    return f"{_KINDS.get(key[0], key[0])} of {'/'.join(key[1:])}"


def _playlist(general: Section, playlist: Section) -> dict[int, float]:
    """The probability of each Monte Carlo year that is played."""
    count = general.count("nbyears", 1, _MOST_MONTE_CARLO_YEARS, 1)
    played = set(range(count))
    weights = dict[int, float]()
    is_used = general.flag("user-playlist") and not general.flag("derated")
    for key, value in playlist.pairs if is_used else ():
        place = playlist.place(key)
        if key == "playlist_reset":
            is_all = Section(playlist.file, playlist.name, [(key, value)]).flag(key)
            played = set(range(count * is_all))
        elif key == "playlist_year +":
            played.add(int(to_number(value, place)))
        elif key == "playlist_year -":
            played.discard(int(to_number(value, place)))
        elif key == "playlist_year_weight":
            year, _, weight = value.partition(",")
            weights[int(to_number(year.strip(), place))] = to_number(weight.strip(), f"{place}'s weight")
    weights = {year: weights.get(year, 1) for year in sorted(played) if year < count}
    if not (total := sum(weights.values())):
        raise InputError(f"{playlist.file} [playlist]: it plays no year.")
    return {year: weight / total for year, weight in weights.items() if weight}
