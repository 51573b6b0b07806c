"""A result as pandas tables: those that every result has, then its study's own."""

from typing import Any

import pandas as pd

from gridrisk import v1
from gridrisk.packing import is_repeated
from gridrisk_client.studies import catalogue
from gridrisk_client.views.tables import estimates_of, rows_of, single_figures


def tables_of(result: v1.StudyResult) -> dict[str, pd.DataFrame]:
    """`run` says how to repeat the run, and `summary` has the figures that stand alone."""
    kind = result.WhichOneof("kind") or "run"
    answer = getattr(result, kind)
    tables = {"run": single_figures(result.run), "summary": single_figures(answer)}
    if result.warnings:
        tables["warnings"] = rows_of(result, "warnings")
    return tables | catalogue.find(kind, "tables", "tables", _plain_tables)(answer)


def _plain_tables(answer: Any) -> dict[str, pd.DataFrame]:
    """For a study that has none of its own: its estimates, if it can have any, and each list of messages."""
    fields = [each for each in answer.DESCRIPTOR.fields if each.message_type]
    has_figures = any(each.message_type == v1.Estimate.DESCRIPTOR for each in fields)
    lists = {each.name: rows_of(answer, each.name) for each in fields if is_repeated(each)}
    return {"figures": estimates_of(answer), **lists} if has_figures else lists
