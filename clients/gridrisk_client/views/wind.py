"""Wind commitments and fitted wind models as text."""

from collections.abc import Iterator, Sequence

from gridrisk import v1
from gridrisk_client.views.sections import TextTable
from gridrisk_client.views.text import interval, number, printable


def commitments_table(commitments: Sequence[v1.Commitment], caption: str = "") -> TextTable:
    rows = [
        (
            number(each.lead_hours),
            number(each.risk),
            f"{each.committed_fraction:.4f}",
            f"{each.committed_mw.value:.2f}",
            sampling_interval(each.committed_mw),
        )
        for each in commitments
    ]
    return TextTable(("Lead, h", "Risk", "Of nameplate", "MW", "95% interval"), rows, left=0, caption=caption)


def sampling_interval(estimate: v1.Estimate) -> str:
    return "" if interval(estimate) == "exact" else interval(estimate)


def fit_sections(sites: Sequence[v1.FittedSite]) -> Iterator[str]:
    for site in sites:
        order = f"ARMA({len(site.process.ar)},{len(site.process.ma)})"
        yield f"{printable(site.profile)}: fitted {order}; --json gives its coefficients."
