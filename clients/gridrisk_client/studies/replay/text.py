"""A replayed year as text."""

from collections.abc import Iterator

from gridrisk import v1
from gridrisk_client.studies.replay.window import around_worst_event
from gridrisk_client.views.answers import short
from gridrisk_client.views.breakdown import events_table
from gridrisk_client.views.sections import Section, TextTable, left_out
from gridrisk_client.views.text import hour, number, printable, system_name

_MOST_EVENTS = 10
_MOST_STEPS = 24
_MOST_OUTAGES = 8
_MARGIN_STEPS = 2


def answer(result: v1.ReplayResult) -> str:
    if not result.loss_hours:
        return f"Sample {result.sample} lost no load."
    return f"Sample {result.sample} lost {short(result.unserved_mwh)} MWh in {number(result.loss_hours)} h."


def sections(study: v1.Study, result: v1.ReplayResult) -> Iterator[Section]:
    year = f", weather year {printable(result.weather_year)}" if result.weather_year else ""
    weight = (
        f" It counts {number(result.weight, 4)} times in its run." if study.replay.importance_sampling else ""
    )
    network_model = "with its network" if result.flows else "without a network"
    yield (
        f"Sample {result.sample} of {system_name(study)} {network_model}{year}\n"
        f"{number(result.unserved_mwh)} MWh unserved in {number(result.loss_hours)} h with loss.{weight}"
    )
    if events := sorted(result.events, key=lambda each: -each.unserved_mwh):
        yield events_table(events, _MOST_EVENTS)
    if places := around_worst_event(result, _MARGIN_STEPS)[:_MOST_STEPS]:
        yield _steps(result, places)
        deepest = max(places, key=result.shortfall_mw.__getitem__)
        yield from _outages(study, result, result.first_step + deepest)


def _steps(result: v1.ReplayResult, places: range) -> TextTable:
    def total(items: list[float]) -> str:
        return number(round(sum(items), 6) + 0.0, 5) if items else ""

    rows = [
        [
            hour(result.first_step + at, result.horizon),
            total([each.load_mw[at] for each in result.buses]),
            total([each.available_mw[at] for each in result.buses]),
            total([each.output_mw[at] for each in result.stores]),
            total([each.stored_mwh[at] for each in result.stores]),
            total([result.shortfall_mw[at]]),
        ]
        for at in places
    ]
    header = ("Hour", "Load MW", "Available MW", "Stores' MW", "Stored MWh", "Shortfall MW")
    caption = "Around the worst event; --output saves every step, bus, branch and store"
    return TextTable(header, rows, left=0, caption=caption)


def _outages(study: v1.Study, result: v1.ReplayResult, step: int) -> Iterator[Section]:
    """Those that are not of generators first, then the largest."""
    unit_mw = {each.name: each.capacity_mw for each in study.system.generators}
    under_way = [
        (unit_mw[each.name] * each.lost_fraction if each.kind == v1.FAILING_KIND_GENERATOR else None, each)
        for each in result.outages
        if each.first_step <= step < each.first_step + each.steps
    ]
    under_way.sort(
        key=lambda pair: (pair[0] is not None, pair[1].kind == v1.FAILING_KIND_STORE, -(pair[0] or 0))
    )
    rows = [
        [
            each.name,
            v1.FailingKind.Name(each.kind).removeprefix("FAILING_KIND_").replace("_", " ").lower(),
            "" if lost_mw is None else number(lost_mw, 4),
            hour(each.first_step, result.horizon),
            number(each.steps * result.horizon.step_minutes / 60),
        ]
        for lost_mw, each in under_way[:_MOST_OUTAGES]
    ]
    if rows:
        title = f"Out in hour {hour(step, result.horizon)}"
        header = (title, "Kind", "Nameplate MW lost", "Since hour", "For hours")
        yield TextTable(header, rows, left=2, note=left_out(under_way, _MOST_OUTAGES))
