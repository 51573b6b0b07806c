"""Reads profile tables."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Ints
from gridrisk.packing import add_values
from gridrisk_client.cases.readers.steps import other_columns, rows_by_group
from gridrisk_client.files.table import Table


@dataclass(frozen=True)
class Series:
    """Values go straight from the table to the system, as they can be large."""

    table: Table
    columns: dict[str, int]
    years: dict[str, Ints]  # the rows of each; one called "" if there are none
    resolution: "v1.ProfileResolution.ValueType"

    def add_to(self, system: v1.System, names: dict[str, str]) -> Iterator[tuple[str, Ints]]:
        """With a name for each header. Gives each new profile's header, and its rows' numbers."""
        numbers = np.array(self.table.row_numbers, np.int64)
        numbers_of = {year: numbers[rows] for year, rows in self.years.items()}
        longest = max(self.years, key=lambda year: self.years[year].size, default="")
        for header, column in self.columns.items():
            values = self.table.numbers(column)
            versions = {year: values[rows] for year, rows in self.years.items()}
            is_shared = all(
                np.array_equal(each, versions[longest][: each.size]) for each in versions.values()
            )
            for year in [longest] if is_shared else versions:
                profile = system.profiles.add(
                    name=names[header], weather_year="" if is_shared else year, resolution=self.resolution
                )
                add_values(profile, versions[year])
                yield header, numbers_of[year]


def read_monthly_series(table: Table) -> Series:
    """A table with a row for each month."""
    month = table.find("month")
    if not table.require(["month"]) or month is None:
        return Series(table, {}, {}, v1.PROFILE_RESOLUTION_MONTH)
    years = rows_by_group(table, "weather_year")
    months = table.numbers(month)
    for year, rows in years.items():
        if sorted(months[rows]) != list(range(1, 13)):
            which = f" of weather year {year}" if year else ""
            table.problem(f"the months{which} must be 1 to 12, once each.")
    in_order = {year: rows[np.argsort(months[rows])] for year, rows in years.items()}
    return Series(table, other_columns(table, "month", "weather_year"), in_order, v1.PROFILE_RESOLUTION_MONTH)
