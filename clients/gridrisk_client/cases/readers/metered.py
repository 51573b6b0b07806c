"""Reads columns as meters and loggers write them, and says what had to be mended."""

import numpy as np

from gridrisk.arrays import Flags, Floats
from gridrisk_client.cases.readers.steps import Steps
from gridrisk_client.files.table import Table

# As shares of nameplate. An idle farm draws a little, and a full one can pass its rating.
_LEAST_OUTPUT = -0.05
_MOST_OUTPUT = 1.5
# What loggers write for no value, with either sign.
_MARKS = [10.0**nines - tail for nines in range(2, 8) for tail in (1, 0.1, 0.01, 0.001)]
_IDLE_OUTPUT = 0.05  # of the highest
_LONGEST_STEADY_HOURS = 12
_RARE_CHANGE = 0.99  # a quantile of the changes from row to row


def read_measured(table: Table, column: int, most: float, *, are_mw: bool = False) -> Floats:
    """With NaN for a cell that is empty, or that holds a mark for a missing value."""
    values = table.measurements(column, are_mw=are_mw).copy()
    for mark in np.unique(values[np.isin(np.abs(values).astype(np.float32), np.array(_MARKS, np.float32))]):
        if not 0 < mark <= most or _stands_out(values, mark):
            _note(table, column, values == mark, f"is {mark:.9g}", "That is taken to mark a missing value.")
            values[values == mark] = np.nan
    return values


def _stands_out(values: Floats, mark: float) -> bool:
    """Whether a value that could be real is mostly reached by a rare jump."""
    values = values[~np.isnan(values)]
    is_mark = values == mark
    changes = np.abs(np.diff(values))
    usual, jumps = changes[~is_mark[1:] & ~is_mark[:-1]], changes[is_mark[1:] != is_mark[:-1]]
    return bool(usual.size and jumps.size and np.median(jumps) > np.quantile(usual, _RARE_CHANGE))


def read_output(table: Table, column: int, nameplate: float, unit: str, *, may_be_missing: bool) -> Floats:
    """A farm's, kept between zero and its nameplate. The unit is " MW", or none for a fraction."""
    if may_be_missing:
        output = read_measured(table, column, nameplate, are_mw=bool(unit))
    else:
        output = table.numbers(column, are_mw=bool(unit))
    is_wrong = (output < _LEAST_OUTPUT * nameplate) | (output > _MOST_OUTPUT * nameplate)
    for row in np.flatnonzero(is_wrong)[:1]:
        text = f"is {output[row]:g}{unit}, but the farm gives 0 to {nameplate:g}"
        table.report.problems.append(f"{table.place(row, column)} {text}.")
    if (is_negative := output < 0).any():
        found = f"is below zero, by up to {-output[is_negative].min():g}{unit}"
        _note(table, column, is_negative, found, "That is taken as an idle farm's own use, and counts as 0.")
    if (is_over := output > nameplate * (1 + 1e-9)).any():
        found = f"is up to {output[is_over].max():g}{unit}, above the nameplate of {nameplate:g}"
        _note(table, column, is_over, found, "It counts as the nameplate.")
    return output.clip(0, nameplate)


def note_if_stuck(table: Table, column: int, output: Floats, step_minutes: float) -> None:
    """Of the longest run of one value that is neither idle nor the farm's highest."""
    firsts = np.flatnonzero(np.diff(output, prepend=np.nan) != 0)
    highest = np.nan_to_num(output).max()
    is_between = (output[firsts] > _IDLE_OUTPUT * highest) & (output[firsts] < (1 - _IDLE_OUTPUT) * highest)
    hours = np.diff(firsts, append=output.size) * is_between * step_minutes / 60
    if hours.max() > max(_LONGEST_STEADY_HOURS, 3 * step_minutes / 60):
        text = (
            f"does not change for {hours.max():g} h from here. That is taken as "
            "real; if the meter stuck, empty those cells"
        )
        table.report.notes.append(f"{table.place(int(firsts[hours.argmax()]), column)} {text}.")


def _note(table: Table, column: int, rows: Flags, found: str, done: str) -> None:
    more = np.count_nonzero(rows) - 1
    others = f", here and in {more} more {'row' if more == 1 else 'rows'}" * bool(more)
    table.report.notes.append(f"{table.place(int(rows.argmax()), column)} {found}{others}. {done}")


def by_period(steps: Steps, values: Floats) -> Floats:
    """A history's column, with NaN in the periods that have no row."""
    spread = np.full(steps.horizon.steps, np.nan)
    spread[steps.places] = values
    return spread


def note_gaps(table: Table, steps: Steps, columns: list[int], done: str) -> None:
    """Of rows that are not there, and of cells without a value. Those at the end may be still to come."""
    if (after := np.flatnonzero(np.diff(steps.places) > 1)).size:
        missing = steps.horizon.steps - len(table)
        minutes = steps.horizon.step_minutes
        text = (
            f"{missing} of {steps.horizon.steps} periods of {minutes:g} minutes "
            "have no row, the first just before this"
        )
        may_be_clocks = 60 in minutes * (np.diff(steps.places) - 1) and steps.horizon.start_time
        is_zone_given = table.report.conventions.time_zone
        hint = " If the clocks changed, give --time-zone." if may_be_clocks and not is_zone_given else ""
        table.report.notes.append(f"{table.name} row {table.row_numbers[after[0] + 1]}: {text}. {done}{hint}")
    for column in columns:
        is_empty = table.unmeasured[column].copy()
        is_empty[np.flatnonzero(~is_empty).max(initial=-1) + 1 :] = False
        if is_empty.any():
            _note(table, column, is_empty, "has no value", done)
