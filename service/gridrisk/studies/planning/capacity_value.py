"""Effective load carrying capability and equivalent firm capacity (the book, chapter 1)."""

from dataclasses import dataclass, replace

from gridrisk import v1
from gridrisk.model.problems import POSITIVE, Place, listed
from gridrisk.model.system import System
from gridrisk.studies.job import Job, Reporting, completed, report
from gridrisk.studies.planning.carrying import Bounded, Fleet, grown, has_load
from gridrisk.studies.planning.standard import Standard, for_convolution, read_standard
from gridrisk.work import Working, share


@dataclass(frozen=True)
class Question:
    names: frozenset[str]
    standard: Standard | None  # None: the system's present level
    is_proportional: bool
    increment_mw: float | None
    place: Place


def prepare(study: Place, system: System) -> Job:
    request = study.child("capacity_value")
    question = Question(
        names=_read_resources(request, system),
        standard=read_standard(request, system) if request.has("standard") else None,
        is_proportional=request.choice("load_growth") == v1.LOAD_GROWTH_PROPORTIONAL,
        increment_mw=request.optional("increment_mw", POSITIVE),
        place=request,
    )
    if question.is_proportional and not request.findings.errors and not has_load(system):
        request.error("load_growth", "the system has no load to grow in proportion.")
    system = for_convolution(study.child("system"), system)

    def run() -> Reporting[v1.StudyResult]:
        result = completed()
        result.capacity_value.CopyFrom((yield from report(_evaluate(system, question))))
        return result

    return Job(lambda _: run(), None)


def warm_ups() -> list[v1.Study]:
    return []  # exact adequacy calls the same kernels


def _read_resources(request: Place, system: System) -> frozenset[str]:
    if not request.message.resources:
        request.error("resources", "no resource is named; give generators or technologies.")
    names: set[str] = set()
    for index, wanted in enumerate(request.message.resources):
        field = f"resources[{index}]"
        by_name = {each.name for each in system.generators if each.name == wanted}
        by_technology = {each.name for each in system.generators if wanted and each.technology == wanted}
        if by_name and by_technology - by_name:
            request.error(field, f"{wanted!r} is a generator and also the technology of others; rename one.")
        elif not by_name | by_technology and any(store.name == wanted for store in system.storage):
            request.error(field, f"{wanted!r} is a store, which a convolution cannot value.")
        elif not by_name | by_technology:
            known = listed(sorted({each.technology for each in system.generators} - {""})) or "none"
            request.error(field, f"{wanted!r} is no generator or technology. The technologies are: {known}.")
        names |= by_name | by_technology
    if names and not _nameplate_mw(system, frozenset(names)) and not request.findings.errors:
        request.error("resources", "the resource has no capacity.")
    return frozenset(names)


def _nameplate_mw(system: System, names: frozenset[str]) -> float:
    return sum(each.units * each.nameplate_mw for each in system.generators if each.name in names)


def _scaled(system: System, names: frozenset[str], factor: float) -> System:
    generators = (
        replace(each, unit_mw=each.unit_mw * factor) if each.name in names else each
        for each in system.generators
    )
    return replace(system, generators=tuple(generators))


def _evaluate(system: System, question: Question) -> Working[v1.CapacityValueResult]:
    names, is_proportional, standard = question.names, question.is_proportional, question.standard
    nameplate_mw, parts = _nameplate_mw(system, names), 2 + bool(question.increment_mw)

    # One name holds each fleet in turn, so that only one set of tables is kept at a time.
    fleet = yield from Fleet.of(system)
    if standard is None:
        standard = Standard("lolh", (yield from fleet.index("lolh", fleet.balance)), question.place)
        if not standard.limit:
            raise question.place.refusal("standard", "the system has no risk now, so give a standard.")

    def carried(fleet: Fleet, part: int) -> Working[Bounded]:
        work = fleet.most_added_mw(standard, fleet.balance, is_proportional=is_proportional)
        return share(work, part / parts, (part + 1) / parts)

    with_mw = yield from carried(fleet, 0)
    fleet = yield from Fleet.of(_scaled(system, names, 0.0), "the system without the resource")
    without_mw = yield from carried(fleet, 1)
    elcc_mw = firm_mw = with_mw - without_mw
    if is_proportional:
        firm_mw = yield from share(_firm_capacity_mw(fleet, standard, with_mw), 2 / parts, 2 / parts)
    result = v1.CapacityValueResult(
        elcc_mw=elcc_mw.describe(),
        equivalent_firm_capacity_mw=firm_mw.describe(),
        capacity_credit=elcc_mw.mapped(lambda mw: mw / nameplate_mw).describe(),
        added_load_with_mw=with_mw.describe(),
        added_load_without_mw=without_mw.describe(),
        nameplate_mw=nameplate_mw,
        generators=[each.name for each in system.generators if each.name in names],
        standard=standard.describe(),
        horizon=system.horizon.summary(len(system.weather.names)),
    )
    if increment_mw := question.increment_mw:
        fleet = yield from Fleet.of(_scaled(system, names, 1 + increment_mw / nameplate_mw))
        gain_mw = (yield from carried(fleet, 2)) - with_mw
        result.marginal_capacity_credit.CopyFrom(gain_mw.mapped(lambda mw: mw / increment_mw).describe())
    return result


def _firm_capacity_mw(without: Fleet, standard: Standard, growth_mw: Bounded) -> Working[Bounded]:
    """Firm capacity is flat load taken away. More growth needs more of it."""
    needed: dict[float, Bounded] = {}
    for added_mw in {growth_mw.value, growth_mw.low, growth_mw.high}:
        start = grown(without.balance, added_mw, is_proportional=True)
        spare_mw = yield from without.most_added_mw(standard, start, is_proportional=False)
        needed[added_mw] = spare_mw.mapped(lambda mw: -mw)
    return Bounded(needed[growth_mw.value].value, needed[growth_mw.low].low, needed[growth_mw.high].high)
