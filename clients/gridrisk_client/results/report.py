"""One self-contained HTML page for a result."""

from collections.abc import Sequence
from datetime import datetime
from html import escape
from os import PathLike
from pathlib import Path

from gridrisk import v1
from gridrisk_client.files.writing import write_file
from gridrisk_client.results.pictures import pictures_of
from gridrisk_client.results.result import Result
from gridrisk_client.results.text import sections
from gridrisk_client.views.sections import Section, TextTable, as_html
from gridrisk_client.views.text import printable

_MOST_LINES_ABOVE = 14
_HEAD = """\
<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>
body { font: 15px/1.45 system-ui, sans-serif; color: #222; background: #fff; }
body { max-width: 1120px; margin: 2em auto; padding: 0 1em; }
h1 { font-size: 1.5em; margin-bottom: .2em; }
section { overflow-x: auto; margin: 1.5em 0; }
section p { margin: .3em 0; }
table { border-collapse: collapse; font-size: 14px; font-variant-numeric: tabular-nums; }
caption { text-align: left; font-weight: 600; white-space: nowrap; padding-bottom: .3em; }
th, td { padding: .2em .8em; white-space: nowrap; }
th { border-bottom: 1px solid #888; }
tbody tr:nth-child(even) { background: #f4f4f4; }
ul { background: #fff6e0; border-left: 4px solid #e69f00; padding: .6em 2em; }
main { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(100%, 460px), 1fr)); gap: 2em; }
header { white-space: pre-line; color: #555; }
figcaption span { display: block; font-size: 13px; }
figure { margin: 0; break-inside: avoid; }
img { width: 100%; }
figcaption span, footer { color: #666; overflow-wrap: anywhere; }
footer { border-top: 1px solid #ddd; padding-top: .8em; font-size: 13px; }
</style>
"""


def write_report(
    study: v1.Study,
    result: Result,
    path: str | PathLike[str],
    *,
    progress: Sequence[v1.Progress] = (),
    notes: Sequence[str] = (),
) -> None:
    """The study's progress messages give the picture of its convergence. Notes stand beside its warnings."""
    message = result.message
    _, heading, *texts, run = sections(study, message)
    title, _, subtitle = str(heading).partition("\n")
    warnings = "".join(f"<li>{escape(printable(each))}</li>" for each in (*notes, *result.warnings))
    # A long first table would push the pictures out of sight.
    texts = [each.whole() if isinstance(each, TextTable) else each for each in texts]
    leading = int(bool(texts) and _is_short(texts[0]))
    tables = [f"<section>{as_html(each)}</section>" for each in texts]
    figures = (each._repr_html_() for each in pictures_of(study, message, progress or result.progress))
    origin = f"{run} gridrisk {message.run.service_version}. SHA-256 of the input: {message.run.input_sha256}"
    written = datetime.now().astimezone()
    parts = [
        f"{_HEAD}<title>{escape(title)}</title>",
        f"<h1>{escape(result.answer)}</h1>",
        f"<header><b>{escape(title)}</b>\n{escape(subtitle)}\nWritten {written:%Y-%m-%d %H:%M %Z}</header>",
        f"<ul>{warnings}</ul>" if warnings else "",
        *tables[:leading],
        "<main>",
        *figures,
        "</main>",
        *tables[leading:],
        f"<footer>{escape(origin)}</footer>",
    ]
    write_file(Path(path), "\n".join(parts) + "\n")


def _is_short(section: Section) -> bool:
    is_long_table = isinstance(section, TextTable) and len(section.rows) > _MOST_LINES_ABOVE
    return not is_long_table and str(section).count("\n") <= _MOST_LINES_ABOVE
