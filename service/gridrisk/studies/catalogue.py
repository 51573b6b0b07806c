"""The table of studies, and the checks that come before any of them runs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from gridrisk import v1
from gridrisk.model.problems import Findings, Place
from gridrisk.model.system import System, read_system
from gridrisk.studies import adequacy
from gridrisk.studies.job import Job
from gridrisk.studies.settings import Settings, read_settings


@dataclass(frozen=True)
class Entry:
    # Checks the request, whose system may hold stand-ins for bad values. It does no heavy work.
    prepare: Callable[[Place, System], Job]
    # Tiny studies that between them call every kernel.
    warm_ups: Callable[[], list[v1.Study]]


# By field name in Study.
STUDIES: Mapping[str, Entry] = {
    "adequacy": Entry(adequacy.prepare, adequacy.warm_ups),
}


@dataclass(frozen=True)
class Prepared:
    """A checked study. The job is None if there are errors."""

    findings: Findings
    settings: Settings
    job: Job | None


def prepare(study: v1.Study) -> Prepared:
    place = Place(study, "study", Findings())
    system = read_system(place.child("system"))
    job = None
    if kind := study.WhichOneof("kind"):
        job = STUDIES[kind].prepare(place, system)
    else:
        place.error("", f"no study is chosen; set one of: {', '.join(STUDIES)}.")
    settings = read_settings(place.child("settings"), is_sampled=job is None or job.is_sampled)
    return Prepared(place.findings, settings, None if place.findings.errors else job)
