"""The columns of MATPOWER's tables, and which of them a case uses though we do not."""

from collections.abc import Mapping

import numpy as np

from gridrisk.arrays import Floats
from gridrisk_client.errors import InputError

Columns = Mapping[str, Floats]

# The values of BUS_TYPE that matter here.
LOAD_BUS = 1
REFERENCE = 3
ISOLATED = 4

# The columns that are read, from 0.
COLUMNS = {
    "bus": {
        "number": 0,
        "type": 1,
        "load": 2,
        "mvar": 3,
        "shunt": 4,
        "shunt_mvar": 5,
        "area": 6,
        "highest": 11,
        "lowest": 12,
    },
    "gen": {
        "bus": 0,
        "setpoint": 1,
        "setpoint_mvar": 2,
        "most_mvar": 3,
        "least_mvar": 4,
        "voltage": 5,
        "status": 7,
        "most": 8,
        "least": 9,
    },
    "branch": {
        "from": 0,
        "to": 1,
        "r": 2,
        "x": 3,
        "b": 4,
        "rating": 5,
        "emergency": 7,
        "tap": 8,
        "shift": 9,
        "status": 10,
        "least_angle": 11,
        "most_angle": 12,
    },
    "dcline": {
        "from": 0,
        "to": 1,
        "status": 2,
        "setpoint": 3,
        "least": 9,
        "most": 10,
        "fixed_loss": 15,
        "loss": 16,
    },
}
# The voltage limits and the angle limits may be missing.
_LEAST_WIDTH = {"bus": 7, "gen": 10, "branch": 11, "dcline": 17}
_UNREAD_OF_UNITS = {
    "capability curves": slice(10, 16),
    "ramp rates": slice(16, 20),
    "participation factors (APF)": slice(20, 21),
}
_RATE_B = 6


def read_columns(matrix: Floats, table: str, file: str) -> Columns:
    columns = COLUMNS[table]
    if not matrix.size:
        return dict.fromkeys(columns, np.zeros(0))
    if matrix.shape[1] < _LEAST_WIDTH[table]:
        raise InputError(
            f"{file} {table}: it has {matrix.shape[1]} columns; it needs at least {_LEAST_WIDTH[table]}."
        )
    found = {
        name: matrix[:, at] if at < matrix.shape[1] else np.zeros(len(matrix)) for name, at in columns.items()
    }
    needed = [
        values for name, values in found.items() if not name.startswith(("most_", "least_", "setpoint"))
    ]
    for row in np.flatnonzero(np.isnan(needed).any(axis=0))[:1]:
        raise InputError(f"{file} {table} row {row + 1}: it has NaN where a number is needed.")
    return found


def unread_figures(gen: Floats, gencost: Floats, branch: Floats) -> list[str]:
    """Those that a row in service has."""
    found = []
    if gen.size:
        is_on = gen[:, COLUMNS["gen"]["status"]] > 0
        found += [name for name, columns in _UNREAD_OF_UNITS.items() if _has_any(gen[is_on, columns])]
        if gencost.size and _has_any(gencost[: len(gen)][is_on, 1:3]):
            found.append("start-up and shut-down costs")
        if len(gencost) > len(gen) and _has_any(gencost[len(gen) :][is_on, 4:]):
            found.append("costs of reactive power")
    if branch.size:
        at = COLUMNS["branch"]
        rows = branch[branch[:, at["status"]] > 0]
        is_its_own = (rows[:, [_RATE_B]] != rows[:, [at["rating"], at["emergency"]]]).all(axis=1)
        if _has_any(rows[is_its_own, _RATE_B]):
            found.append("short-term ratings (RATE_B)")
    return found


def _has_any(values: Floats) -> bool:
    return bool(values[np.isfinite(values)].any())
