"""A check as text. The terminal shows the first rows of each table, and a report all of them."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

from gridrisk import v1
from gridrisk_client.studies.check.sentence import answer as answer
from gridrisk_client.studies.check.sentence import tried
from gridrisk_client.views.sections import Section, TextTable
from gridrisk_client.views.security import component_name, limited_name, riskiest_steps_table, subject
from gridrisk_client.views.text import counted, interval
from gridrisk_client.views.times import first_date, heading, when

_MOST_ROWS = 12
_MOST_INSTRUCTIONS = 40
_NONE = "none"


def sections(study: v1.Study, result: v1.CheckResult) -> Iterator[Section]:
    horizon = result.horizon
    verdict = (
        "secure" if result.secure else f"INSECURE in {len(result.insecure_steps)} of {horizon.steps} steps"
    )
    which = (
        "fixed schedule"
        if result.HasField("fix")
        else "schedule"
        if study.check.HasField("schedule")
        else "dispatch"
    )
    counts = [
        counted(len(result.violations), "violation"),
        *[counted(len(result.voltage_violations), "voltage violation")] * result.ac,
        counted(len(result.lost_load), "loss of load", "losses of load"),
    ]
    lines = (
        f"The {which} of {subject(study, horizon)} is {verdict}",
        first_date(horizon),
        f"{tried(result)}: {', '.join(counts)}",
    )
    yield "\n".join(filter(None, lines))
    yield from (each for each in _Tables(result).all() if each.rows)


def _mw(value: float) -> str:
    return f"{round(value, 2) + 0.0:,.2f}"


class _Tables:
    def __init__(self, result: v1.CheckResult) -> None:
        self._result = result
        self._time = heading(result.horizon)
        unit = "MVA or MW" if result.ac else "MW"
        self._loading = ("Element", "Contingency", self._time, unit, "Limit", "Loading")

    @cached_property
    def _times(self) -> list[str]:
        return [when(step, self._result.horizon) for step in range(self._result.horizon.steps)]

    def all(self) -> Iterator[TextTable]:
        result = self._result
        yield self._instructions()
        yield self._by_element()
        yield self._by_contingency()
        unsolved = [[each.contingency or _NONE, self._times[each.step]] for each in result.not_converged]
        yield _table("Flows with no solution", ("Contingency", self._time), unsolved, 1)
        yield self._lost_load()
        yield self._voltage_violations()
        yield self._corrections()
        yield _table("Accepted overloads", self._loading, map(self._cells, result.accepted), 2)
        yield self._reserves()
        yield self._voltages()
        if result.insecurity_probability:
            yield self._chances()
        yield _table("Every violation", self._loading, map(self._cells, result.violations), 2)

    def _cells(self, each: v1.Loading) -> list[str]:
        figures = [_mw(each.power_mw), _mw(each.limit_mw)]
        if each.HasField("energy_mwh"):
            figures = [f"{_mw(mwh)} MWh" for mwh in (each.energy_mwh, each.limit_mwh)]
        loading = f"{each.loading_percent:.1f}%" if each.HasField("loading_percent") else ""
        return [limited_name(each), each.contingency or _NONE, self._times[each.step], *figures, loading]

    def _steps(self, steps: Sequence[int]) -> str:
        return str(len(steps)) if steps and self._result.horizon.steps > 1 else ""

    def _instructions(self) -> TextTable:
        rows = (
            [
                component_name(each.resource) + ", start" * each.starts,
                _reason(each.reason)
                + f", at {self._times[each.reason.step]}" * (each.reason.step != each.step),
                self._times[each.step],
                *map(_mw, (each.from_mw, each.to_mw)),
                f"{each.to_mw - each.from_mw:+,.2f}",
            ]
            for each in self._result.fix.instructions
        )
        header = "Move", "For", self._time, "From, MW", "To, MW", "Change"
        return TextTable(header, list(rows), 2, "Instructions", most=_MOST_INSTRUCTIONS)

    def _by_element(self) -> TextTable:
        rows = (
            [*self._cells(each.worst), f"{each.violation_count or ''}", self._steps(each.steps)]
            for each in self._result.by_element
        )
        return _table("By element, each at its worst", (*self._loading, "Violations", "In steps"), rows, 2)

    def _by_contingency(self) -> TextTable:
        rows = (
            [
                each.name or _NONE,
                limited_name(each.worst) if each.HasField("worst") else "",
                self._cells(each.worst)[-1],
                *(f"{count or ''}" for count in (each.violation_count, each.voltage_violation_count)),
                _mw(each.most_lost_load_mw) if each.most_lost_load_mw else "",
                f"{each.not_converged_count or ''}",
                self._steps(each.steps),
            ]
            for each in self._result.by_contingency
        )
        header = (
            "Contingency",
            "Worst element",
            "Loading",
            "Violations",
            "Voltages",
            "Lost, MW",
            "Unsolved",
            "In steps",
        )
        return _table("By contingency", header, rows, 2)

    def _lost_load(self) -> TextTable:
        """Each loss that is not allowed, and of the others each contingency's greatest."""
        seen = set()
        rows = []
        for each in self._result.lost_load:
            if not (each.is_allowed and each.contingency in seen):
                causes = {"cut off": each.cut_off_mw, "short": each.short_mw, "tripped": each.tripped_mw}
                why = ", ".join(cause for cause, mw in causes.items() if mw > 0)
                verdict = "allowed" if each.is_allowed else "INSECURE"
                rows.append(
                    [each.contingency or _NONE, why, self._times[each.step], _mw(each.lost_load_mw), verdict]
                )
            seen.add(each.contingency)
        return _table("Lost load", ("Contingency", "Cause", self._time, "MW", "Verdict"), rows, 2)

    def _voltage_violations(self) -> TextTable:
        rows = (
            [
                each.bus + ", change" * each.is_change_limit,
                each.contingency or _NONE,
                self._times[each.step],
                *(f"{pu:.4f}" for pu in (each.voltage_pu, each.limit_pu)),
                f"{each.change_pu:+.4f}" if each.contingency else "",
            ]
            for each in self._result.voltage_violations
        )
        return _table(
            "Voltage violations", ("Bus", "Contingency", self._time, "pu", "Limit", "Change"), rows, 2
        )

    def _voltages(self) -> TextTable:
        moved = sorted(self._result.voltages, key=lambda each: -abs(each.largest_change_pu))[:5]
        rows = (
            [
                each.bus,
                each.largest_change_after,
                f"{each.largest_change_pu:+.4f}",
                f"{each.lowest_pu:.4f}",
                f"{each.highest_pu:.4f}",
            ]
            for each in moved
            if each.largest_change_after
        )
        header = "Bus", "Contingency", "Change, pu", "Lowest", "Highest"
        return _table("The largest changes of voltage", header, rows, 2)

    def _corrections(self) -> TextTable:
        rows = (
            [
                ", ".join(f"{move.resource.name} {move.to_mw - move.from_mw:+,.1f}" for move in each.moves),
                *self._cells(each.overloads[0]),
            ]
            for each in self._result.corrections
        )
        return _table("Overloads that units can clear in time", ("Moves, MW", *self._loading), rows, 3)

    def _reserves(self) -> TextTable:
        """Each area in its tightest step."""
        by_area: dict[str, list[v1.ReserveCover]] = {}
        for each in self._result.reserves:
            by_area.setdefault(each.area, []).append(each)
        rows = []
        for area, covers in by_area.items():
            worst = min(covers, key=lambda each: round(each.ten_minute_mw - each.loss_mw, 6))
            short = (
                sum(not each.covered_in_ten_minutes for each in covers),
                sum(not each.covered_in_thirty_minutes for each in covers),
            )
            figures = map(_mw, (worst.loss_mw, worst.ten_minute_mw, worst.thirty_minute_mw))
            verdicts = (
                "yes" if not count else f"NO, in {count} steps" if len(covers) > 1 else "NO"
                for count in short
            )
            rows.append(
                [area or "whole system", worst.contingency, self._times[worst.step], *figures, *verdicts]
            )
        header = "Area", "Largest loss", self._time, "MW", "In 10 min", "In 30 min", "Covered in 10", "In 30"
        return _table("Reserve, in each area's tightest step", header, rows, 2)

    def _chances(self) -> TextTable:
        result = self._result
        causes: dict[int, str] = {}
        for each in result.likely_violations:
            causes.setdefault(
                each.step, component_name(each.element) if each.HasField("element") else "lost load"
            )
        columns = {
            "Chance of insecurity": [f"{each.value:.4f}" for each in result.insecurity_probability],
            "95% interval": [
                interval(each, 3).replace("exact", "") for each in result.insecurity_probability
            ],
            "Likeliest cause": [causes.get(step, "") for step in range(result.horizon.steps)],
        }
        return riskiest_steps_table(columns, result.horizon, result.insecurity_probability)


def _table(caption: str, header: Sequence[str], rows: Iterable[Sequence[str]], left: int) -> TextTable:
    return TextTable(header, list(rows), left, caption, most=_MOST_ROWS)


def _reason(reason: v1.Reason) -> str:
    what = "lost load"
    if reason.HasField("element"):
        what = limited_name(reason) if reason.element.name else "losses"
    return f"{what} after losing {reason.contingency}" if reason.contingency else what
