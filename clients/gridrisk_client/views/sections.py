"""The parts of a result's text, which the terminal and the HTML report both show."""

from collections.abc import Mapping, Sequence, Sized
from dataclasses import dataclass, replace
from html import escape
from typing import Any, Self

from gridrisk import v1
from gridrisk_client.views.text import INDICES, interval, interval_header, number, printable


@dataclass(frozen=True)
class TextTable:
    """Its cells are text already. A column whose cells are all empty is not shown."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    left: int = 1  # how many of the first columns are set to the left; the rest are set to the right
    caption: str = ""
    note: str = ""  # below it, such as how many rows are left out
    most: int | None = None  # the rows that a screen shows; a report has them all

    @classmethod
    def of_columns(cls, columns: Mapping[str, Sequence[str]], **rest: Any) -> Self:
        return cls(list(columns), list(zip(*columns.values(), strict=True)), left=0, **rest)

    def _shown(self) -> tuple[list[str], list[list[str]]]:
        """Each column's side, and the cells of the header and then of each row."""
        kept = [at for at in range(len(self.header)) if any(row[at] for row in self.rows)]
        sides = ["left" if at < self.left else "right" for at in kept]
        return sides, [[printable(row[at]) for at in kept] for row in (self.header, *self.rows)]

    def whole(self) -> Self:
        return replace(self, most=None)

    def _cut(self) -> Self:
        if self.most is None or len(self.rows) <= self.most:
            return self
        note = f"... and {len(self.rows) - self.most:,} more; --report or --json gives them all."
        return replace(self, rows=self.rows[: self.most], note=note)

    def __str__(self) -> str:
        from tabulate import SEPARATING_LINE, Line, simple_separated_format, tabulate  # slow to import

        shown = self._cut()
        sides, (header, *rows) = shown._shown()
        # As a header, its cells would be padded.
        grid = tabulate(
            [header, SEPARATING_LINE, *rows] if sides else [],
            tablefmt=simple_separated_format("  ")._replace(linebelowheader=Line("", "-", "  ", "")),
            colalign=sides,
            disable_numparse=True,
            preserve_whitespace=True,
        )
        return "\n".join(filter(None, (self.caption, grid, shown.note)))

    def html(self) -> str:
        shown = self._cut()
        sides, (header, *rows) = shown._shown()

        def line(tag: str, cells: list[str]) -> str:
            pairs = zip(sides, map(escape, map(str.strip, cells)), strict=True)
            tagged = (f'<{tag} style="text-align:{side}">{cell}</{tag}>' for side, cell in pairs)
            return f"<tr>{''.join(tagged)}</tr>"

        caption = f"<caption>{escape(self.caption)}</caption>" if self.caption else ""
        body = "\n".join(line("td", row) for row in rows)
        table = f"<table>{caption}<thead>{line('th', header)}</thead>\n<tbody>{body}</tbody></table>"
        return f"{table}\n{as_html(shown.note)}".rstrip()


# A table, or lines of prose.
Section = TextTable | str


def as_html(section: Section) -> str:
    if isinstance(section, TextTable):
        return section.html()
    return "\n".join(f"<p>{escape(line)}</p>" for line in section.split("\n") if line)


def left_out(items: Sized, shown: int) -> str:
    """The note of a table that shows only the first few."""
    return f"... and {len(items) - shown} more; --json gives them all." if len(items) > shown else ""


def indices_table(indices: v1.Indices, *, is_sampled: bool) -> TextTable:
    rows = []
    for name, (meaning, unit) in INDICES.items():
        if indices.HasField(name):  # type: ignore[arg-type]
            estimate: v1.Estimate = getattr(indices, name)
            has_error = is_sampled and estimate.HasField("coefficient_of_variation")
            error = f"{estimate.coefficient_of_variation:.2%}" if has_error else ""
            value = number(estimate.value, 5 if is_sampled else 6)
            rows.append((name, meaning, value, unit, error, interval(estimate)))
    return TextTable(
        ("Index", "Meaning", "Value", "Unit", "Error", interval_header(is_sampled)), rows, left=2
    )
