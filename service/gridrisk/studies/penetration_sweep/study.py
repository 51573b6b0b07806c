"""Penetration sweeps (Hou et al., cases 1 to 3), with any adequacy or composite method."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from functools import partial

from gridrisk import v1
from gridrisk.model.problems import Findings, Range, not_converged
from gridrisk.model.system import System
from gridrisk.montecarlo.estimates import Z95
from gridrisk.searches.crossing import bracket, narrow
from gridrisk.searches.standard import UNHEALTHY, Standard
from gridrisk.searches.watch import OUT_OF_TIME
from gridrisk.studies import catalogue
from gridrisk.studies.common.job import Context, Job, Places, Reporting, report
from gridrisk.studies.common.resources import nameplate_mw, read_resources, scaled
from gridrisk.studies.common.standard import read_standard
from gridrisk.work import NoAnswerError, Working, mapped, share, until

_MOST_POINTS = 100
_EVALUATIONS = 20  # that holding a standard usually takes for a point
_LEAST_TOTAL, _MOST_TOTAL = 0.01, 100.0  # that are tried, times the present total
_TOLERANCE = 1e-4  # of the present total

_Evaluation = tuple[v1.SweepPoint, v1.StudyResult]


def _prepare_method(places: Places, kind: str, system: System, findings: Findings) -> Job:
    """The study inside the sweep."""
    parts = (places.request.child(kind), places.components, places.settings)
    return catalogue.load(kind).prepare(Places(*(replace(each, findings=findings) for each in parts)), system)


def prepare(places: Places, system: System) -> Job:
    request = places.request
    names = read_resources(request, system)
    mode = v1.SweepMode.ValueType(request.choice("mode") or v1.SWEEP_MODE_REPLACE)
    others = {each.name for each in system.generators} - names
    penetrations = request.numbers("penetrations", Range(0, 1, excludes_high=True)).tolist()
    if not 1 <= len(penetrations) <= _MOST_POINTS:
        text = f"there are {len(penetrations)} penetrations; give from 1 to {_MOST_POINTS}."
        request.error("penetrations", text)
    if not nameplate_mw(system, others) and not request.findings.errors:
        request.error("resources", "the resources are all the capacity that there is.")
    standard = read_standard(places, system) if mode == v1.SWEEP_MODE_HOLD else None
    if standard and standard.index == UNHEALTHY:
        request.error("standard", "a sweep takes a standard of lole_days, lolh or eue_mwh.")
    if request.has("standard") and not standard:
        request.warn("standard", "standard has no effect without SWEEP_MODE_HOLD.")
    growth = request.number("load_growth_fraction", Range(-1, 100, excludes_low=True))
    system = replace(system, load_scale=system.load_scale * (1 + growth))
    kind = request.message.WhichOneof("method") or "adequacy"
    if request.message.adequacy.exact.WhichOneof("load") and growth:
        request.error("load_growth_fraction", "load growth needs the buses' load series.")
    method = _prepare_method(places, kind, system, request.findings)
    sweep = _Sweep(places, kind, system, names, frozenset(others))
    return Job(partial(_run, sweep, penetrations, mode, standard), method.sampling, memory=method.memory)


@dataclass(frozen=True)
class _Sweep:
    places: Places
    kind: str
    system: System
    renewables: frozenset[str]
    others: frozenset[str]

    def point_at(
        self, context: Context, seconds: float, penetration: float, total_mw: float
    ) -> Working[_Evaluation]:
        work = partial(self._work_out, context.within(seconds), penetration, total_mw)
        part = yield from context.journal.once(work)
        [point] = part.result.penetration_sweep.points
        return copy(point), part.result

    def _work_out(self, context: Context, penetration: float, total_mw: float) -> Working[v1.FinishedPart]:
        point = v1.SweepPoint(
            penetration=penetration,
            renewable_mw=penetration * total_mw,
            conventional_mw=(1 - penetration) * total_mw,
        )
        variant = self.system
        for names, size_mw in ((self.renewables, point.renewable_mw), (self.others, point.conventional_mw)):
            variant = scaled(variant, names, size_mw / nameplate_mw(self.system, names))
        job = _prepare_method(self.places, self.kind, variant, Findings())
        found = yield from mapped(job.run(context), lambda _: 0.0)
        answer = getattr(found, self.kind)
        point.indices.CopyFrom(answer.indices)
        kept = v1.PenetrationSweepResult(points=[point], horizon=answer.horizon)
        result = v1.StudyResult(run=found.run, warnings=found.warnings, penetration_sweep=kept)
        return v1.FinishedPart(result=result)


def _run(
    sweep: _Sweep,
    penetrations: list[float],
    mode: "v1.SweepMode.ValueType",
    standard: Standard | None,
    context: Context,
) -> Reporting[v1.StudyResult]:
    answer = v1.PenetrationSweepResult(mode=mode, standard=standard.describe() if standard else None)
    result = v1.StudyResult(run=v1.RunSummary(converged=True), penetration_sweep=answer)
    conventional_mw = nameplate_mw(sweep.system, sweep.others)
    present_mw = conventional_mw + nameplate_mw(sweep.system, sweep.renewables)
    for at, penetration in enumerate(penetrations):
        total_mw = conventional_mw / (1 - penetration) if mode == v1.SWEEP_MODE_ADD else present_mw
        # A limit that the caller set is for the whole sweep, and the default one for each evaluation.
        seconds = context.rule.time_limit_seconds
        if context.rule.is_firm:
            seconds = context.seconds_left() / (len(penetrations) - at) / (_EVALUATIONS if standard else 1)
        point_at = partial(sweep.point_at, context, seconds, penetration)
        work = _hold(point_at, standard, total_mw) if standard else point_at(total_mw)
        steps = report(share(work, at / len(penetrations), (at + 1) / len(penetrations)))
        done = v1.Progress(sweep_points=result.penetration_sweep.points)
        told = mapped(steps, partial(_joined, done))
        if not (evaluation := (yield from until(told, lambda: context.rule.is_overdue(context.clock())))):
            if not at:
                raise NoAnswerError(context.rule.time_limit_seconds)
            result.run.converged = False
            result.run.stop_reason = v1.STOP_REASON_TIME_LIMIT
            text = f"time ran out after {at} of {len(penetrations)} penetrations."
            caveat = not_converged(text.removesuffix("."))
            result.warnings.add(field="study.settings.time_limit_seconds", description=text, caveat=caveat)
            break
        point, found = evaluation
        result.penetration_sweep.points.append(point)
        result.penetration_sweep.horizon.CopyFrom(found.penetration_sweep.horizon)
        result.run.CopyFrom(_both(result.run, found.run))
        for warning in found.warnings:
            result.warnings.append(warning)
            result.warnings[-1].description = f"at a penetration of {penetration:g}, {warning.description}"
    return result


def _both(earlier: v1.RunSummary, latest: v1.RunSummary) -> v1.RunSummary:
    both = copy(latest)
    both.converged = earlier.converged and latest.converged
    both.samples = earlier.samples + latest.samples
    if earlier.stop_reason in OUT_OF_TIME:
        both.stop_reason = earlier.stop_reason
    return both


def _joined(done: v1.Progress, progress: v1.Progress) -> v1.Progress:
    progress.MergeFrom(done)
    return progress


def _hold(
    point_at: Callable[[float], Working[_Evaluation]], standard: Standard, present_mw: float
) -> Working[_Evaluation]:
    """The least total that meets the standard. The search runs on its negative, with which risk rises."""
    span_mw = (-_MOST_TOTAL * present_mw, -_LEAST_TOTAL * present_mw)
    tolerance_mw = _TOLERANCE * present_mw
    seen: dict[float, _Evaluation] = {}

    def index_at(negative_mw: float) -> Working[float]:
        seen[negative_mw] = yield from point_at(-negative_mw)
        if not seen[negative_mw][0].indices.HasField(standard.index):  # type: ignore[arg-type]
            raise standard.place.refusal(standard.index, f"this method gives no {standard.index} here.")
        return float(getattr(seen[negative_mw][0].indices, standard.index).value)

    def crossing(limit: float, near_mw: float) -> Working[float | None]:
        """Where a nearby limit is passed, if it is. An index can be a staircase, so no slope would tell."""
        if limit <= 0:
            return None
        moved = replace(standard, limit=limit)
        low, high = yield from bracket(index_at, moved, near_mw, 50 * tolerance_mw, *span_mw)
        if moved.is_met_by(high.risk) or not moved.is_met_by(low.risk):
            return None
        return sum((yield from narrow(index_at, moved, low, high, tolerance_mw))) / 2

    low, high = yield from bracket(index_at, standard, -present_mw, 0.05 * present_mw, *span_mw)
    if not standard.is_met_by(low.risk):
        point, result = seen[low.mw]
        point.unreachable_reason = (
            f"with {_MOST_TOTAL:g} times the capacity {standard.tell(low.risk)}: that risk comes from the "
            "network, or from times when no unit runs, and larger units do not help."
        )
        return point, result
    if standard.is_met_by(high.risk):
        point, result = seen[high.mw]
        point.unreachable_reason = f"the standard is met with almost no capacity: {standard.tell(high.risk)}."
        return point, result
    low_mw, high_mw = yield from narrow(index_at, standard, low, high, tolerance_mw)
    point, result = seen[low_mw]
    index = getattr(point.indices, standard.index)
    needed = point.needed_mw
    needed.value = -low_mw
    if index.HasField("ci95_high"):
        ends = []
        for gap, own_mw in ((index.value - index.ci95_low, high_mw), (index.value - index.ci95_high, low_mw)):
            ends.append((yield from crossing(standard.limit + gap, low_mw)) if gap else own_mw)
        if ends[0] is not None and ends[1] is not None:
            needed.ci95_low = -max(ends[0], high_mw)
            needed.ci95_high = -min(ends[1], low_mw)
            if index.standard_error:
                needed.standard_error = (needed.ci95_high - needed.ci95_low) / (2 * Z95)
    return point, result
