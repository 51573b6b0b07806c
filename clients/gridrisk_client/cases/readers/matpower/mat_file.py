"""Reads the variables of a MATLAB data file."""

import io
import struct
import warnings
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gridrisk.arrays import Floats
from gridrisk_client.errors import InputError
from gridrisk_client.files.reading import MOST_BYTES, check_size, read_bytes

_HEADER_BYTES = 128
_COMPRESSED = 15


@dataclass(frozen=True)
class StoredValue:
    """As `matlab.Value`."""

    place: str
    value: Any

    @property
    def text(self) -> str:
        return "".join(self.strings()).removesuffix(".0")

    @property
    def is_empty(self) -> bool:
        return 0 in np.shape(self.value)

    def matrix(self) -> Floats:
        is_real = isinstance(self.value, np.ndarray) and self.value.dtype.kind in "fiu"
        if not is_real or self.value.ndim != 2:
            raise InputError(f"{self.place}: it must be a full matrix of real numbers.")
        return np.array(self.value, np.float64)

    def strings(self) -> list[str]:
        return ["".join(map(str, np.ravel(each))) for each in np.ravel(self.value)]


def read_stored_fields(path: Path) -> dict[str, StoredValue]:
    """The fields of its one case structure, or else its variables."""
    from scipy.io import loadmat

    data = read_bytes(path)
    if data.startswith(b"MATLAB 7.3"):
        raise InputError(f"{path.name}: MATLAB's format 7.3 is not read; save the case with -v7.")
    try:
        check_size(path, _unpacked_bytes(data))
        with warnings.catch_warnings(action="ignore"):
            variables = {
                name: value for name, value in loadmat(io.BytesIO(data)).items() if not name.startswith("__")
            }
    except InputError:
        raise
    except Exception:  # SciPy lets through whatever a damaged file causes
        raise InputError(f"{path.name}: this is not a MATLAB data file that can be read.") from None
    cases = [
        name for name, value in variables.items() if "bus" in (value.dtype.names or ()) and value.size == 1
    ]
    if len(cases) > 1:
        raise InputError(f"{path.name}: it holds more than one case: {', '.join(cases)}.")
    if cases:
        record = variables[cases[0]].ravel()[0]
        variables = {name: record[name] for name in record.dtype.names}
    return {name: StoredValue(f"{path.name} {name}", value) for name, value in variables.items()}


def _unpacked_bytes(data: bytes) -> int:
    """Counted up to just past the limit, without keeping any."""
    order = "<" if data[126:128] == b"IM" else ">"
    position = _HEADER_BYTES
    total = 0
    while position + 8 <= len(data) and total <= MOST_BYTES:
        kind, size = struct.unpack_from(f"{order}II", data, position)
        unpacking = zlib.decompressobj()
        start = position + 8
        position = start + size
        for at in range(start, min(position, len(data)), 1 << 14) if kind == _COMPRESSED else ():
            total += len(unpacking.decompress(data[at : min(at + (1 << 14), position)]))
            if total > MOST_BYTES:
                break
    return total
