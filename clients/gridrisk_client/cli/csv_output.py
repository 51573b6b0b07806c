"""Writes series in the forms that the readers take."""

import csv
import math
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from gridrisk import v1
from gridrisk_client.errors import InputError


def series_rows(series: Sequence[v1.PowerSeries], step_minutes: float) -> list[list[float]]:
    """The hour, then each series."""
    columns = zip(*(each.power_mw for each in series), strict=True)
    return [[round(1 + step * step_minutes / 60, 6), *values] for step, values in enumerate(columns)]


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[float]]) -> None:
    """Whole, or not at all."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file)
            writer.writerow(header)
            writer.writerows(["" if math.isnan(value) else f"{value:z.12g}" for value in row] for row in rows)
        partial.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}.") from None
    finally:
        if partial.exists():
            partial.unlink()
