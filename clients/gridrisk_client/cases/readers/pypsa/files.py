"""Loads a PyPSA network from a CSV folder or a netCDF file, through PyPSA itself."""

import logging
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from gridrisk_client.cases.case import Case
from gridrisk_client.cases.readers.pypsa.net import convert, explained
from gridrisk_client.errors import InputError
from gridrisk_client.extras import require
from gridrisk_client.files.headers import squashed
from gridrisk_client.files.reading import check_size
from gridrisk_client.files.report import Report

_MOST_BYTES = 2_000_000_000
# Columns that only PyPSA's tables have.
_MARKS = {
    "network": {"pypsa_version"},
    "buses": {"v_nom"},
    "generators": {"p_nom", "p_nom_extendable", "p_set"},
    "loads": {"p_set"},
    "lines": {"bus0"},
    "links": {"bus0"},
    "storage_units": {"p_nom", "p_nom_extendable"},
}


def _first_line(path: Path) -> str:
    if not path.is_file():
        return ""
    try:
        with path.open("rb") as file:
            return file.readline(100_000).decode("utf-8-sig", "replace")
    except OSError:
        return ""


def _header(path: Path) -> set[str]:
    return {cell.strip().strip('"') for cell in re.split(r"[,;\t\r]", _first_line(path))}


def is_pypsa_folder(path: Path) -> bool:
    """A case folder has its generators from a table with capacity_mw, a network file or system.json, and
    stays one whatever else lies in it."""
    if not (path / "buses.csv").is_file():
        return False
    try:
        others = [each for each in path.iterdir() if each.name != "generators.csv"]
    except OSError:
        return False
    if any(
        squashed(each.stem) in ("generators", "system") or each.suffix.lower() in (".m", ".mat", ".raw")
        for each in others
    ):
        return False
    generators = _header(path / "generators.csv")
    if (path / "generators.csv").exists() and "bus" not in generators:
        return False
    if {"capacitymw", "loadmw"} & {squashed(each) for each in generators | _header(path / "buses.csv")}:
        return False
    return any(columns & _header(path / f"{table}.csv") for table, columns in _MARKS.items())


def read_pypsa(path: Path, report: Report) -> Case:
    pypsa = require("pypsa", "pypsa", "a PyPSA network")
    name = path.resolve().name
    with explained(name), _offline_and_quiet(pypsa):
        network = pypsa.Network(name="")
        if path.is_dir():
            _load_folder(path, network, report)
        else:
            _load_netcdf(path, network)
        case = convert(network, name, report)
    if case.system.name in ("", "Unnamed Network"):
        case.system.name = Path(name).stem
    return case


@contextmanager
def _offline_and_quiet(pypsa: Any) -> Iterator[None]:
    """On loading a file PyPSA would ask GitHub for its newest version. It also sets up logging for the whole
    program, unless that has a handler."""
    root = logging.getLogger()
    handler = logging.NullHandler()
    root.addHandler(handler)
    try:
        with pypsa.option_context("general.allow_network_requests", False), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        root.removeHandler(handler)


def _load_folder(folder: Path, network: Any, report: Report) -> None:
    """PyPSA's errors name no file. It also takes any word for true, and a table with another separator for a
    list of names."""
    tables = {"network", "snapshots", "investment_periods", *network.components.keys()}
    series = []
    for path in sorted(folder.glob("*.csv")):
        if path.stem.partition("-")[0] not in tables:
            report.notes.append(f"{path.name} is not a table of a PyPSA network, and is left out.")
            continue
        check_size(path, most=_MOST_BYTES)
        if "," not in (line := _first_line(path)) and re.search("[;\t]", line):
            report.problems.append(f"{path.name}: PyPSA reads only tables that commas separate.")
        elif path.stem in tables:
            _check_cells(path, network, report)
        elif not path.stem.endswith("-pw"):
            series.append(path)
    report.check()
    try:
        network.import_from_csv_folder(folder.resolve(), encoding=report.conventions.encoding)
    except ValueError:
        # Series are large, so are read twice only to find a fault.
        for path in series:
            if (table := _table(path, report)) is not None and len(table) != len(network.snapshots):
                wanted = f"it must have one for each of the {len(network.snapshots)} in snapshots.csv"
                report.problems.append(f"{path.name}: it has {len(table)} rows; {wanted}.")
        report.check()
        raise


def _table(path: Path, report: Report) -> Any:
    import pandas as pd

    try:
        return pd.read_csv(path, index_col=0, encoding=report.conventions.encoding)
    except UnicodeError:
        report.problems.append(
            f"{path.name}: it is in another encoding; save it as UTF-8, or give --encoding."
        )
    except (OSError, ValueError) as error:
        report.problems.append(f"{path.name}: PyPSA cannot read it: {str(error).strip()}.")
    return None


def _check_cells(path: Path, network: Any, report: Report) -> None:
    import pandas as pd

    if (table := _table(path, report)) is None:
        return
    kinds = dict.fromkeys(("objective", "stores", "generators"), float) if path.stem == "snapshots" else {}
    if path.stem in list(network.components.keys()):
        kinds = network.components[path.stem].defaults.typ.to_dict()
    for column, cells in table.items():
        if kinds.get(column) not in (float, int, bool):
            continue
        is_bad = cells.notna() & pd.to_numeric(cells, errors="coerce").isna()
        if kinds[column] is bool and is_bad.any():
            # One odd cell makes text of them all, and any text is true.
            is_odd = is_bad & ~cells.isin(["True", "False", "TRUE", "FALSE", "true", "false"])
            is_bad = is_odd if is_odd.any() else is_bad
        if is_bad.any():
            at = is_bad.argmax()
            wanted = "True or False" if kinds[column] is bool else "a number"
            place = f"{path.name} row {at + 1} ({table.index[at]})"
            report.problems.append(f'{place}: {column} is "{cells.iloc[at]}"; it must be {wanted}.')


def _load_netcdf(path: Path, network: Any) -> None:
    xarray = require("xarray", "pypsa", "a PyPSA network")
    check_size(path, most=_MOST_BYTES)
    try:
        dataset = xarray.open_dataset(path.resolve(), engine="netcdf4")
    except OSError:
        raise InputError(f"{path.name}: this is not a netCDF file that can be read.") from None
    with dataset:
        if "buses_i" not in dataset.coords:
            raise InputError(f"{path.name}: this netCDF file is not a PyPSA network, as it has no buses.")
        # A solved network is mostly results, of which only the stores' levels are wanted.
        results = [
            f"{component.list_name}_t_{field}"
            for component in network.components.values()
            for field in component.defaults.index[component.defaults.status == "Output"]
            if field not in ("state_of_charge", "e")
        ]
        inputs = dataset.drop_vars(results, errors="ignore")
        check_size(path, inputs.nbytes, _MOST_BYTES)
        network.import_from_netcdf(inputs)
