"""Reads a portfolio's candidates: a table with a row for each."""

from dataclasses import replace
from os import PathLike
from pathlib import Path

from gridrisk import v1
from gridrisk_client.cases.case import Case
from gridrisk_client.cases.layouts import CANDIDATES
from gridrisk_client.cases.readers.components import read_components
from gridrisk_client.files.report import Report
from gridrisk_client.files.table_files import read_table


def read_candidates(path: str | PathLike[str], case: Case) -> tuple[list[v1.Candidate], Case]:
    """Also the case, with the table's notes, and able to `explain` a problem with one of its rows."""
    table = read_table(Path(path), Report(case.conventions), CANDIDATES.paths)
    study = v1.PortfolioStudy()
    origins = dict(case.origins)
    table.allow(CANDIDATES.paths)
    read_components(table, CANDIDATES, study, origins)
    table.report.check()
    return list(study.candidates), replace(case, origins=origins, notes=(*case.notes, *table.report.notes))
