"""The attributes and datasets of a PRAS file, checked as they are asked for."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gridrisk.arrays import Floats
from gridrisk_client.errors import InputError
from gridrisk_client.extras import require
from gridrisk_client.files.reading import check_size

_MOST_BYTES = 2_000_000_000
_MINUTES = {"sec": 1 / 60, "min": 1, "h": 60, "d": 1440}
_MEGA = {"k": 1e-3, "M": 1.0, "G": 1e3, "T": 1e6}
_SIGNED = ("regions/load", "demandresponses/borrowedenergyinterest")


class PrasFile:
    def __init__(self, path: Path) -> None:
        h5py = require("h5py", "formats", "a PRAS file")
        check_size(path, most=_MOST_BYTES)
        try:
            with h5py.File(path, "r") as file:
                self.datasets = _datasets(h5py, file, path)
                self._attributes = dict(file.attrs)
        except OSError:
            raise InputError(f"{path.name}: this is not an HDF5 file that can be read.") from None
        self.name = path.name
        self.unread = set(self.datasets)
        self._attribute("pras_dataversion", r"v0\.[5-8]\.\d+", "a version from v0.5 to v0.8")
        self.steps, length = (
            int(float(self._attribute(f"timestep_{name}", r"[1-9]\d{0,8}(\.0)?", "a count")))
            for name in ("count", "length")
        )
        unit = self._attribute("timestep_unit", "|".join(_MINUTES), "sec, min, h or d")
        self.step_minutes = length * _MINUTES[unit]
        self._mw_per_unit = _MEGA[self._attribute("power_unit", "[kMGT]W", "kW, MW, GW or TW")[0]]
        self._mwh_per_unit = _MEGA[self._attribute("energy_unit", "[kMGT]Wh", "kWh, MWh, GWh or TWh")[0]]
        self.start_time = self._attribute("start_timestamp", r"\d{4}-.*", "an ISO 8601 time")

    def series(self, dataset: str, at: int) -> Floats:
        core = self.datasets[f"{dataset.split('/')[0]}/_core"]
        table = self.datasets.get(dataset)
        if table is None or table.shape != (self.steps, len(core)) or table.dtype.kind not in "fiu":
            raise InputError(f"{self.name}: {dataset} must hold {self.steps} by {len(core)} numbers.")
        self.unread.discard(dataset)
        if not np.isfinite(series := table[:, at].astype(np.float64)).all():
            raise InputError(f"{self.name}: column {at + 1} of {dataset} has a value that is not finite.")
        if dataset not in _SIGNED and series.min() < 0:
            step = series.argmin() + 1
            raise InputError(f"{self.name}: column {at + 1} of {dataset} is below zero in step {step}.")
        return np.asarray(series)

    def mw(self, dataset: str, at: int) -> Floats:
        return self.series(dataset, at) * self._mw_per_unit

    def mwh(self, dataset: str, at: int) -> Floats:
        return self.series(dataset, at) * self._mwh_per_unit

    def core(self, group: str, *fields: str) -> Iterator[tuple[int, list[str]]]:
        """Each member of a group: its column, and these fields."""
        if (core := self.datasets.get(f"{group}/_core")) is None:
            return
        if core.ndim != 1 or not set(fields) <= set(core.dtype.names or ()):
            raise InputError(
                f"{self.name}: {group}/_core must be a list with the fields {', '.join(fields)}."
            )
        self.unread.discard(f"{group}/_core")
        yield from enumerate([_text(row[field]) for field in fields] for row in core)

    def _attribute(self, name: str, pattern: str, wanted: str) -> str:
        if not re.fullmatch(pattern, text := _text(self._attributes.get(name, ""))):
            raise InputError(f'{self.name}: its attribute {name} is "{text[:40]}"; it must be {wanted}.')
        return text


def _datasets(h5py: Any, file: Any, path: Path) -> dict[str, Any]:
    """Only what the file itself holds: a visit follows no link to another."""
    found: dict[str, Any] = {}
    file.visititems(lambda name, item: found.update({name: item}) if isinstance(item, h5py.Dataset) else None)
    check_size(
        path, sum((each.size or 0) * max(8, each.dtype.itemsize) for each in found.values()), _MOST_BYTES
    )
    return {
        name: np.asarray(each[()]) for name, each in found.items() if not (each.external or each.is_virtual)
    }


def _text(value: Any) -> str:
    """Some writers store a single value as a list of one."""
    value = value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
