"""The budget of memory, and the estimates by which studies are admitted to it."""

import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import grpc
import pytest

from gridrisk import v1
from gridrisk.server import Server, ServerSettings
from gridrisk.server.budget import Budget, CrowdedError
from gridrisk.server.settings import usable_memory
from gridrisk_client import Client, ServiceError
from tests.support.continent import continent
from tests.support.large import grid, large_studies
from tests.support.processes import metric, wait_until
from tests.support.systems import adequacy_study, built_in

pytestmark = pytest.mark.usefixtures("server")  # it leaves the kernels compiled


@pytest.fixture
def with_budget():
    def start(megabytes):
        settings = ServerSettings(
            listen="127.0.0.1:0", metrics_listen="127.0.0.1:0", threads=2, max_memory_megabytes=megabytes
        )
        server = stack.enter_context(Server(settings))
        return server, stack.enter_context(Client(server.address, retry_seconds=0))

    with ExitStack() as stack:
        yield start


def test_a_study_that_could_never_fit_is_refused_with_both_figures(client, with_budget):
    study = v1.Study(system=continent(), composite={})
    needed = f"{client.validate(study).memory_bytes / 1e6:.0f}"
    _, small = with_budget(100)
    assert small.info().limits.max_memory_bytes == 10**8
    with pytest.raises(ServiceError, match=f"needs about {needed} MB.* has 100 MB") as refusal:
        small.evaluate(study)
    assert (refusal.value.code, refusal.value.retry_after_seconds) == (
        grpc.StatusCode.RESOURCE_EXHAUSTED,
        None,
    )
    assert needed in small.validate(study).errors[0].description


def test_a_tiny_request_is_refused_before_its_monthly_series_are_spread_out(with_budget):
    months = [
        {"name": str(at), "resolution": "PROFILE_RESOLUTION_MONTH", "values": [1] * 12} for at in range(150)
    ]
    system = v1.System(horizon={"steps": 10**6}, buses=[{"name": "bus", "load_mw": 1}], profiles=months)
    with pytest.raises(ServiceError, match=r"needs about 1,2\d\d MB"):
        with_budget(100)[1].evaluate(adequacy_study(system))


def test_a_study_waits_for_memory_and_then_runs(client, with_budget):
    endless, short = (
        adequacy_study(built_in("rts79"), "sequential", max_samples=samples, progress_interval_seconds=0.02)
        for samples in (10**12, 10)
    )
    needed = client.validate(endless).memory_bytes
    server, own = with_budget(int(1.5 * needed / 1e6))
    with closing(own.stream(endless)) as first:
        next(each for each in first if each.samples)
        second = own.stream(short)
        next(each for each in second if each.stage == v1.STAGE_QUEUED)
        assert needed < metric(server, "gridrisk_held_memory_bytes") < 1.1 * needed
    assert list(second)[-1].message.run.samples == 10
    wait_until(lambda: metric(server, "gridrisk_held_memory_bytes") == 0)


def test_large_calls_go_in_order_and_small_ones_may_pass():
    budget = Budget(100)
    budget.hold(0, 60, bool)
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(budget.hold, 1, 70, bool)
        wait_until(lambda: budget.waiting)
        budget.hold(2, 20, lambda: True)
        budget.hold(3, 5, lambda: True)
        assert budget.held_bytes == 65
        budget.release(0)
        waiting.result()
    assert budget.held_bytes == 75


def test_when_waiting_calls_hold_too_much_the_newest_gives_way():
    budget = Budget(100)
    for number in range(2):
        budget.hold(number, 40, bool)
    with ThreadPoolExecutor() as pool:
        oldest = pool.submit(budget.hold, 0, 90, bool)
        with pytest.raises(CrowdedError):
            budget.hold(1, 90, bool)
        budget.release(1)
        oldest.result()
    assert budget.held_bytes == 90


@pytest.mark.long
def test_eight_large_studies_share_a_budget_that_holds_two(client, with_budget):
    study = v1.Study(system=grid(4, 5), settings={"seed": 1, "max_samples": 4}, composite={"sequential": {}})
    needed, expected = client.validate(study).memory_bytes, client.evaluate(study).message.composite
    server, own = with_budget(int(2.5 * needed / 1e6))
    with ThreadPoolExecutor(8) as pool:
        calls, held = [pool.submit(own.evaluate, study) for _ in range(8)], []
        wait_until(
            lambda: (
                held.append(metric(server, "gridrisk_held_memory_bytes"))
                or all(each.done() for each in calls)
            )
        )
    assert needed < max(held) <= 2.5 * needed
    assert all(each.result().message.composite == expected for each in calls)


@pytest.mark.long
@pytest.mark.parametrize(
    "name",
    [
        *(
            f"zones: {each}"
            for each in ("exact", "weighted sampling", "composite", "foresight", "markov", "replay")
        ),
        *(
            f"long: {each}"
            for each in ("years", "composite", "enumeration", "margin", "ratings", "maintenance")
        ),
        *(f"wind: {each}" for each in ("wpcr", "ramps", "scenarios")),
    ],
)
def test_the_estimate_is_above_the_arrays_that_a_study_allocates(client, name):
    """`make bench ONLY=large` compares it with the whole process's memory, in every study."""
    study = large_studies()[name]()
    study.settings.seed, study.settings.max_samples = 1, study.settings.max_samples or 20
    estimate = client.validate(study).memory_bytes
    tracemalloc.start()
    try:
        client.evaluate(study)
        assert estimate / 10 < tracemalloc.get_traced_memory()[1] < estimate
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", ["memory.max", "memory/memory.limit_in_bytes"])
def test_the_budget_follows_the_containers_limit(tmp_path, name):
    (tmp_path / "memory").mkdir()
    unlimited = usable_memory(tmp_path)
    for text, expected in (("1400000000\n", 9e8), ("max\n", unlimited), (f"{2**63 - 4096}\n", unlimited)):
        (tmp_path / name).write_text(text)
        assert usable_memory(tmp_path) == pytest.approx(expected)
