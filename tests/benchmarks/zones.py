"""A made-up interconnection, against the textbook program on one core."""

import itertools
from contextlib import closing
from functools import partial
from operator import attrgetter

from gridrisk_client import v1
from tests.benchmarks.harness import Figure, medians, seconds, served
from tests.support.continent import build, continent
from tests.support.systems import adequacy_study, composite_study, rts_gmlc
from tests.support.textbook import Textbook

WEIGHTED = {"importance_sampling": True}


def textbook_rate(system):
    program = Textbook(system)
    program.run(0)
    return lambda: 8 / seconds(lambda: program.run(8))


def service_rate(service, system, years, **options):
    study = composite_study(system, "sequential", options, max_samples=years)
    return lambda: years / seconds(lambda: service.client.evaluate(study))


def time_to_2_percent(service, make_study):
    """From the call until the stream first shows it."""
    seeds = itertools.count(1)

    def watch(study):
        with closing(service.client.stream(study)) as updates:
            next(
                each
                for each in updates
                if each.samples >= 100 and 0 < each.indices.eue_mwh.coefficient_of_variation <= 0.02
            )

    def measure():
        study = make_study(seed=next(seeds), max_samples=10**9, progress_interval_seconds=0.02)
        return seconds(lambda: watch(study))

    return measure


def years_a_second(service):
    foresight = {"storage_rule": v1.STORAGE_RULE_FORESIGHT}
    for name, storage, years, options, least in (
        ("with storage", 0.15, 8000, {}, 400),
        ("without storage", 0, 20_000, {}, 400),
        ("with foresight", 0.15, 200, foresight, 1),
    ):
        system = continent(40, 7, 1, storage)
        theirs, ours = medians(
            textbook_rate(system), service_rate(service, system, years, **options), rounds=3
        )
        source = f"{ours:,.0f} and {theirs:.2f} years/s"
        yield Figure(
            f"40 zones {name}, against the textbook program", ours / theirs, "x", source, least=least
        )
    steady, curved = medians(
        service_rate(service, continent(40, 7, 1, 0.15), 8000),
        service_rate(service, build(with_curves=True), 2000),
        rounds=1,
    )
    yield Figure(
        "40 zones with a temperature curve on every unit, against none",
        curved / steady,
        "x",
        f"{curved:,.0f} and {steady:,.0f} years/s",
    )


def importance_sampling(service):
    for name, system, study, least in (
        ("40 zones", continent(40, 7, 1, 0.15), composite_study, 4),
        ("RTS-GMLC on one bus", rts_gmlc(), adequacy_study, 30),
    ):
        plain, weighted = medians(
            *(
                time_to_2_percent(
                    service,
                    lambda study=study, system=system, options=each, **settings: study(
                        system, "sequential", options=options, **settings
                    ),
                )
                for each in ({}, WEIGHTED)
            ),
            rounds=3,
        )
        yield Figure(
            f"Time to 2% on {name}, plain years against importance sampling",
            plain / weighted,
            "x",
            f"{plain:.1f} and {weighted:.2f} s",
            least=least,
        )


def default_method(service):
    system = continent(40, 7, 1, 0)
    plain = service.client.evaluate(composite_study(system, "sequential", max_samples=5000)).message.composite
    years = 5000 * (plain.indices.eue_mwh.coefficient_of_variation / 0.02) ** 2
    rate, ours = medians(
        textbook_rate(system),
        time_to_2_percent(service, lambda **settings: composite_study(system, **settings)),
        rounds=3,
    )
    source = f"{years / rate:,.0f} s for {years:,.0f} years, and {ours:.1f} s"
    yield Figure(
        "Time to 2% on 40 zones without storage, the textbook program against the default method",
        years / rate / ours,
        "x",
        source,
        least=100,
    )


def seconds_a_year(service, system):
    """From the stream, so that setting up does not count."""
    study = composite_study(system, "sequential", max_samples=10**9, progress_interval_seconds=0.05)
    with closing(service.client.stream(study)) as updates:
        news = (next(same) for samples, same in itertools.groupby(updates, attrgetter("samples")) if samples)
        first = next(news)
        last = next(each for each in news if each.elapsed_seconds > first.elapsed_seconds + 4)
    return (last.elapsed_seconds - first.elapsed_seconds) / (last.samples - first.samples)


def national(_):
    systems = continent(40, 7, 1, 0.15), build(130, 15, 1, 0.15)
    with served() as service:
        megabytes = service.peak_megabytes(composite_study(systems[1], "sequential", max_samples=500))
        small, large = medians(*(partial(seconds_a_year, service, each) for each in systems), rounds=3)
    yield Figure("Server memory, 130 zones and 15 weather years", megabytes, "MB", "peak resident", most=3000)
    source = f"{1000 * large:.1f} and {1000 * small:.1f} ms"
    yield Figure(
        "Time for each year and zone, 130 zones against 40", large / 130 / (small / 40), "x", source, most=1.5
    )


BENCHMARKS = [years_a_second, importance_sampling, default_method, national]
