"""An accreditation as text."""

from collections.abc import Iterator, Sequence

from gridrisk import v1
from gridrisk_client.views.answers import rounded
from gridrisk_client.views.planning import figures_table, is_sampled, method_line, standard_line
from gridrisk_client.views.sections import Section, TextTable, indices_table, left_out
from gridrisk_client.views.text import interval, interval_header, number, system_name

_MOST_ROWS = 20


def answer(result: v1.AccreditationResult) -> str:
    classes = [*result.technologies, *(each for each in result.resources if not each.technology)]
    rated = sorted(
        (each for each in classes if each.HasField("rating")), key=lambda each: (each.rating.value, each.name)
    )
    if not rated:
        return "No resource has any capacity to rate."
    lowest, highest = (f"{rounded(each.rating)} for {each.name}" for each in (rated[0], rated[-1]))
    ratings = f"is {lowest}" if len(rated) == 1 else f"runs from {lowest} to {highest}"
    return f"The marginal rating, which holds for one more MW and does not add up over the fleet, {ratings}."


def sections(study: v1.Study, result: v1.AccreditationResult) -> Iterator[Section]:
    standard = (
        standard_line(result.standard, result.horizon)
        if result.HasField("standard")
        else "At the system's own load"
    )
    method = method_line(result.method, result.network)
    yield f"Marginal ratings in {system_name(study)}\n{standard}\n{method}"
    if result.technologies:
        yield _ratings("Technology", result.technologies, result, len(result.technologies))
    yield figures_table(
        ("Peak load, MW", result.peak_load_mw),
        ("Accredited capacity, MW", result.accredited_capacity_mw),
        ("Accredited reserve margin", result.accredited_reserve_margin),
        ("Worth of a perfect MW, MWh", result.perfect_mw.worth_mwh_per_mw),
        is_sampled=is_sampled(result),
    )
    yield "Accredited capacity is the sum of marginal ratings. For the load that a fleet can carry, use elcc."
    if len({each.area for each in result.area_technologies}) > 1:
        yield _ratings("Technology", result.area_technologies, result)
    yield _ratings("Largest resources", sorted(result.resources, key=lambda each: -each.nameplate_mw), result)
    for title, places in (
        ("A perfect MW at", result.buses),
        ("A MW more on", [*result.branches, *result.interfaces]),
    ):
        if rated := [each for each in places if each.rating.value]:
            rated.sort(key=lambda each: -each.rating.value)
            yield _ratings(title, rated, result, _MOST_ROWS // 2)
    if result.curves:
        rows = [
            [
                each.technology,
                number(each.nameplate_mw),
                number(each.rating.value, 3),
                interval(each.rating, 3),
            ]
            for each in result.curves
        ]
        yield TextTable(
            ("If there were", "Installed MW", "Rating", interval_header(is_sampled(result))), rows
        )
    yield indices_table(result.indices, is_sampled=is_sampled(result))


def _ratings(
    title: str, ratings: Sequence[v1.Rating], result: v1.AccreditationResult, most: int = _MOST_ROWS
) -> TextTable:
    areas = {each.area for each in result.resources}
    rows = [
        [
            each.name,
            each.area if len(areas) > 1 and each.area != each.name else "",
            number(each.nameplate_mw) if each.nameplate_mw else "",
            number(each.rating.value, 3 if is_sampled(result) else 4) if each.HasField("rating") else "none",
            interval(each.rating, 3),
            number(each.availability_in_loss_hours.value, 3)
            if each.HasField("availability_in_loss_hours")
            else "",
            *(number(season.rating.value, 3) if season.HasField("rating") else "" for season in each.seasons),
        ]
        for each in ratings[:most]
    ]
    header = [
        title,
        "Area",
        "Installed MW",
        "Rating",
        interval_header(is_sampled(result)),
        "Available in losses",
    ]
    header += [each.name for each in result.seasons]
    return TextTable(header, rows, left=2, note=left_out(ratings, most))
