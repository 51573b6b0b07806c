"""Finds the studies, and makes the checks that come before any of them runs."""

import hashlib
import importlib
from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass, replace
from typing import Any, Protocol

from gridrisk import v1
from gridrisk.model.problems import Findings, Place, RefusalError
from gridrisk.model.profiles import Detached
from gridrisk.model.system import System, read_system
from gridrisk.packing import add_values, is_repeated
from gridrisk.studies.common.job import Job, Places, Sampling
from gridrisk.studies.common.memory import for_any_study
from gridrisk.studies.common.row_order import prepare_by_name
from gridrisk.studies.common.settings import Settings, read_settings


class StudyModule(Protocol):
    def prepare(self, places: Places, system: System) -> Job:
        """Check the request, whose system may hold stand-ins for bad values. Do no heavy work."""


# The fields of Study's `kind`. Each has a folder of its name here.
STUDIES = tuple(field.name for field in v1.Study.DESCRIPTOR.oneofs_by_name["kind"].fields)


def load(kind: str) -> StudyModule:
    """A study is imported when first needed, so that one study starts quickly."""
    return importlib.import_module(f"gridrisk.studies.{kind}.study")


def warm_ups(kind: str) -> list[v1.Study]:
    """A module with kernels of its own has a `warm_ups()`: tiny studies that between them call each."""
    return list(getattr(load(kind), "warm_ups", list)())


@dataclass(frozen=True)
class Prepared:
    """A checked study. The job is None if there are errors."""

    findings: Findings
    settings: Settings
    job: Job | None
    input_sha256: str
    extras: tuple[str, ...]  # the further parts of the result that are asked for

    def memory_bytes(self, most_threads: int) -> int:
        """Beyond the request's own."""
        assert self.job
        return self.job.memory.with_threads(min(most_threads, self.settings.threads or most_threads))


def prepare(
    study: v1.Study,
    pause: Callable[[], None] | None = None,
    detached: Detached | None = None,
    hold: Callable[[int], None] | None = None,
) -> Prepared:
    digest = _digest(study, detached or {})
    place = Place(study, "study", Findings(pause=pause, hold=hold))
    job = None
    try:
        system = read_system(place.child("system"), detached)
        if kind := study.WhichOneof("kind"):
            job = prepare_by_name(load(kind).prepare, place, kind, system)
            job = replace(job, memory=job.memory + for_any_study(system))
            is_timed = job.starts_now or system.renewable_models
            if study.system.horizon.HasField("first_lead_hours") and not is_timed:
                text = "first_lead_hours has no effect without a renewable model."
                place.warn("system.horizon.first_lead_hours", text)
        else:
            place.error("", f"no study is chosen; set one of: {', '.join(STUDIES)}.")
    except RefusalError as refusal:
        # It is too large to check any further.
        place.findings.errors.append(refusal.problem)
    place.findings.pause = place.findings.hold = None
    settings = read_settings(
        place.child("settings"), job.sampling if job else Sampling(), is_search=bool(job and job.is_search)
    )
    return Prepared(place.findings, settings, None if place.findings.errors else job, *digest)


def _digest(study: v1.Study, detached: Detached) -> tuple[str, tuple[str, ...]]:
    """Of what decides the answer, which neither the system's name nor the extras do; and those extras."""
    kind = study.WhichOneof("kind") or "settings"
    digest = hashlib.sha256()
    extras = tuple(_take_extras(request := copy(getattr(study, kind))))
    digest.update(f"{kind} {sum(map(len, _in_pieces(study.system, detached)))} ".encode())
    for piece in _in_pieces(study.system, detached):
        digest.update(piece)
    digest.update(request.SerializeToString(deterministic=True))
    return digest.hexdigest(), extras


def _in_pieces(system: v1.System, detached: Detached) -> Iterator[bytes]:
    """Its bytes, without its name. Serialising it whole would take twice its size again."""
    for field, value in system.ListFields():
        if field.name not in ("name", "profiles"):
            yield v1.System(**{field.name: value}).SerializeToString(deterministic=True)
        for index, profile in enumerate(value) if field.name == "profiles" else ():
            piece = v1.System(profiles=[profile])
            add_values(piece.profiles[0], detached.get(index, ()))
            yield piece.SerializeToString(deterministic=True)


def _take_extras(message: Any) -> Iterator[str]:
    for field, value in message.ListFields():
        if field.name.startswith("include_"):
            message.ClearField(field.name)
            yield field.name
        elif field.message_type and not is_repeated(field):
            yield from _take_extras(value)
