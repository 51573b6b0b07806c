"""Reads redispatch offers: a row for each generator, link or store, with its prices for moving."""

from os import PathLike
from pathlib import Path

from gridrisk import v1
from gridrisk_client.cases.case import Case
from gridrisk_client.cases.readers.elements import Elements
from gridrisk_client.errors import InputError
from gridrisk_client.files.report import Report
from gridrisk_client.files.table_files import read_table

_UP = "up_price_per_mwh"
_DOWN = "down_price_per_mwh"
_COLUMNS = ("name", _UP, _DOWN)
_KINDS = ("generator", "link", "store")


def read_offers(path: str | PathLike[str], case: Case) -> list[v1.RedispatchOffer]:
    """For the fix of a CheckStudy. An empty cell is no offer in that direction."""
    return offers_in(Path(path), case, Report(case.conventions))


def offers_in(path: Path, case: Case, report: Report) -> list[v1.RedispatchOffer]:
    table = read_table(path, report, _COLUMNS)
    table.allow(_COLUMNS)
    elements = Elements(path.name, case, report)
    rows = dict[str, int]()
    offers = []
    for row in table.rows("name") if table.require(["name"]) else ():
        name = row.text("name")
        offer = v1.RedispatchOffer(
            name=name, up_price_per_mwh=row.optional(_UP), down_price_per_mwh=row.optional(_DOWN)
        )
        kinds = [kind for kind in _KINDS if elements.has(kind, name)]
        kinds = kinds or [kind for kind in _KINDS if elements.knows(kind, name)]
        if not kinds:
            row.problem(elements.unknown(_KINDS, name))
        elif rows.setdefault(name, row.position) != row.position:
            row.problem(f"it has an offer already, in row {rows[name]}.")
        elif elements.is_in_service(kinds[0], name):
            offers.append(offer)
    report.check()
    # With no offers a fix would move the fewest MWh, whatever that costs.
    if not any(each.HasField("up_price_per_mwh") or each.HasField("down_price_per_mwh") for each in offers):
        raise InputError(f"{path.name}: it has no {_UP} or {_DOWN} for anything that is in service.")
    elements.note_remarks()
    return offers
