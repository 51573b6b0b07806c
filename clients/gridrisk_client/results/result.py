"""A study's result, as its message and as pandas tables."""

from dataclasses import dataclass, field
from functools import cached_property
from html import escape
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from google.protobuf import json_format

from gridrisk import v1
from gridrisk_client.errors import InputError
from gridrisk_client.files.reading import read_text
from gridrisk_client.files.report import Report
from gridrisk_client.files.writing import write_file
from gridrisk_client.results.pictures import pictures_of
from gridrisk_client.results.saving import check_result_target, write_tables
from gridrisk_client.results.text import sections, sentence
from gridrisk_client.views.pictures import Picture
from gridrisk_client.views.sections import as_html
from gridrisk_client.views.text import printable

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True, repr=False)
class Result:
    """The answer to a study. Everything is in `message`; the rest are views of it.

    A client's result also knows its `study`, and one from `evaluate` its `progress`, for the pictures.
    """

    message: v1.StudyResult
    study: v1.Study = field(default_factory=v1.Study, compare=False)
    progress: tuple[v1.Progress, ...] = field(default=(), compare=False)

    @property
    def answer(self) -> str:
        """In one sentence."""
        return sentence(self.message)

    @cached_property
    def pictures(self) -> dict[str, Picture]:
        """Those of its report, by title. A notebook shows each, and `figure()` gives it to matplotlib."""
        return {each.title: each for each in pictures_of(self.study, self.message, self.progress)}

    @cached_property
    def tables(self) -> "dict[str, DataFrame]":
        """Each part of the answer as a table, by the name of its field. Absent figures are NaN."""
        # pandas takes longer to import than most studies take to run.
        from gridrisk_client.results.tables import tables_of

        return tables_of(self.message)

    @property
    def warnings(self) -> list[str]:
        """What to know before trusting the answer."""
        return [warning.description for warning in self.message.warnings]

    def to_json(self) -> str:
        """The message in protobuf JSON, with the fields' own names."""
        return json_format.MessageToJson(
            self.message,
            preserving_proto_field_name=True,
            always_print_fields_with_no_presence=True,
        )

    def save(self, path: str | PathLike[str]) -> None:
        """As .json, which `read_result` reads; as .csv, with a row for each cell of `tables`;
        or as a new folder, with a CSV file for each table."""
        check_result_target(target := Path(path))
        if target.suffix.lower() == ".json":
            write_file(target, self.to_json() + "\n")
        else:
            write_tables(target, self.tables)

    def _repr_html_(self) -> str:
        warnings = "".join(f"<li>{escape(printable(each))}</li>" for each in self.warnings)
        # A saved result has no study, from which its text would take names.
        parts = (
            map(as_html, sections(self.study, self.message)[1:])
            if self.study.WhichOneof("kind")
            else (f"<p>{name}</p>{each.to_html(max_rows=20)}" for name, each in self.tables.items())
        )
        return "\n".join([f"<p><b>{escape(self.answer)}</b></p><ul>{warnings}</ul>", *parts])

    def __repr__(self) -> str:
        reason = v1.StopReason.Name(self.message.run.stop_reason)
        return f"<Result of {self.message.WhichOneof('kind')}: {reason}>"


def read_result(path: str | PathLike[str]) -> Result:
    """One that was saved as JSON, or printed by --json."""
    message = v1.StudyResult()
    try:
        json_format.Parse(read_text(Path(path), Report()), message)
    except json_format.ParseError as error:
        raise InputError(
            f"{Path(path).name}: this is not a result saved as JSON: {str(error).splitlines()[0][:200]}"
        ) from None
    if not message.WhichOneof("kind"):
        raise InputError(f"{Path(path).name}: it holds no study's result.")
    return Result(message)
