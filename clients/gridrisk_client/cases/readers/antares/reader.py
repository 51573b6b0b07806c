"""Reads a study of Antares Simulator, versions 7 to 9: a folder with a file study.antares."""

from pathlib import Path

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Floats
from gridrisk_client.cases.case import Case
from gridrisk_client.cases.readers.antares.files import Section, to_id
from gridrisk_client.cases.readers.antares.links import add_links
from gridrisk_client.cases.readers.antares.stores import add_reservoir, add_storage
from gridrisk_client.cases.readers.antares.study import Study
from gridrisk_client.cases.readers.antares.thermal import add_thermal
from gridrisk_client.cases.readers.antares.years import Key
from gridrisk_client.files.report import Report

_HEADER = "study.antares"


def is_antares_study(path: Path) -> bool:
    """The study's folder, or its file study.antares."""
    return (path if path.name == _HEADER else path / _HEADER).is_file()


def read_antares(path: Path, report: Report) -> Case:
    study = Study(path.parent if path.name == _HEADER and path.is_file() else path, report)
    preferences = study.settings["other preferences"]
    has_clusters = (
        preferences.choice("renewable-generation-modelling", "aggregated", ["clusters"]) == "clusters"
    )
    _note_settings(study, has_clusters)
    # The misspelling is the format's.
    costs = study.folder.ini("input/thermal/areas.ini", is_optional=True)["unserverdenergycost"]
    hydro = study.folder.ini("input/hydro/hydro.ini", is_optional=True)
    for area in study.areas:
        _add_area(study, area, costs)
        add_thermal(study, area)
        if has_clusters:
            _add_renewable_clusters(study, area)
        else:
            for kind in ("wind", "solar"):
                file = f"input/{kind}/series/{kind}_{area}.txt"
                _add_output(study, area, kind, kind, study.hourly(file), (kind[0], area), file)
        file = f"input/hydro/series/{area}/ror.txt"
        _add_output(study, area, "run-of-river", "run-of-river", study.hourly(file), ("h", area), file)
        add_reservoir(study, area, hydro)
        add_storage(study, area)
    add_links(study)
    return study.finish()


def _note_settings(study: Study, has_clusters: bool) -> None:
    for kind in ("load", "hydro") if has_clusters else ("load", "hydro", "wind", "solar"):
        text = "Antares would generate these series at random, but the study's ready-made ones are used"
        study.remark(kind in study.general.words("generate"), text, kind)
    if study.is_derated:
        study.note("it is derated, so each series is the mean of its columns and no outages are drawn.")
    if study.settings["adequacy patch"].flag("include-adq-patch"):
        study.note("the adequacy patch is left out, so areas may share a shortfall in another way.")
    if study.options.flag("include-reserves"):
        study.note("the reserves that clusters and stores take part in are left out.")
    if study.settings["compatibility"].word("hydro-rule-curves", "single") != "single":
        study.note("rule curves by year are left out, and each reservoir's single set is used.")
    if study.folder.has("input/system.yml"):
        study.note("the components of input/system.yml are left out.")


def _add_area(study: Study, area: str, costs: Section) -> None:
    name = study.areas[area]
    file = f"input/load/series/load_{area}.txt"
    primary_mw, strategic_mw, managed_mw, day_ahead_mw = study.hourly(f"input/reserves/{area}.txt", 4)
    other_file = f"input/misc-gen/miscgen-{area}.txt"
    # Pumping and the balance with the rest of the world can take this below zero.
    other_mw = study.hourly(other_file, 8).sum(axis=0)
    added_mw = managed_mw + np.maximum(-other_mw, 0)
    mode = study.general.choice(
        "mode", "economy", ("economic", "adequacy", "expansion", "draft", "adequacy-draft")
    )
    if mode == "adequacy" and study.options.flag("include-primaryreserve", True) and primary_mw.any():
        added_mw += primary_mw
        study.remark(True, "the primary reserve counts as load, as in Antares' adequacy mode, in", name)
    for kind, key, reserve_mw in (
        ("strategic", "strategicreserve", strategic_mw),
        ("day-ahead", "dayahead", day_ahead_mw),
    ):
        is_held = study.options.flag(f"include-{key}", True) and bool(reserve_mw.any())
        study.remark(is_held, f"the {kind} reserve is left out in", name)
    load_mw, profile = study.scaled(study.hourly(file) + added_mw, f"load of {name}", ("l", area))
    cost = costs.number(area)
    bus = v1.Bus(
        name=name, area=name, load_mw=load_mw, profile=profile, value_of_lost_load_per_mwh=cost or None
    )
    study.add("buses", bus, file)
    text = "unserved energy costs nothing in these areas, so Antares may shed load that is served here"
    study.remark(load_mw > 0 and not cost, text, name)
    _add_output(study, area, "misc", "misc", np.maximum(other_mw, 0), (), other_file)


def _add_renewable_clusters(study: Study, area: str) -> None:
    for cluster in study.folder.ini(f"input/renewables/clusters/{area}/list.ini", is_optional=True).sections:
        if not cluster.flag("enabled", True):
            continue
        key = ("r", area, to_id(cluster.name))
        output_mw = study.hourly(f"input/renewables/series/{area}/{key[2]}/series.txt")
        meaning = cluster.choice("ts-interpretation", "power-generation", ["production-factor"])
        if meaning == "production-factor":
            output_mw = output_mw * (cluster.number("unitcount") * cluster.number("nominalcapacity"))
        text = "these clusters have no capacity in any hour, so are left out"
        study.remark(not output_mw.any(), text, f"{study.areas[area]} {cluster.name}")
        _add_output(
            study, area, cluster.name, cluster.word("group", "other res 1"), output_mw, key, cluster.file
        )


def _add_output(study: Study, area: str, name: str, technology: str, mw: Floats, key: Key, file: str) -> None:
    if (mw := study.positive(mw, f"{study.areas[area]} {name}")).any():
        # A series of output has its outages in it already.
        outage = v1.Outage(forced_outage_rate=0)
        study.add_generator(area, name, mw, key, file, is_fixed=True, technology=technology, outage=outage)
