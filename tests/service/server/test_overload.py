"""A busy server: bounds, fairness, slow readers and limits."""

import queue
import time
import zlib
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager

import grpc
import numpy as np
import pytest

from gridrisk import v1
from gridrisk.server import Server, ServerSettings, calls
from gridrisk.server.admission import Admission
from gridrisk.server.settings import usable_cores
from gridrisk_client import Client, InvalidStudyError, ServiceError
from tests.support.processes import Replica, metric, wait_until
from tests.support.studies import answer, exact_studies, sampled_studies
from tests.support.systems import adequacy_study, built_in, one_bus, unit

EVALUATE = "/gridrisk.v1.ReliabilityService/Evaluate"
EXHAUSTED = grpc.StatusCode.RESOURCE_EXHAUSTED
pytestmark = pytest.mark.usefixtures("server")  # it leaves the kernels compiled


@contextmanager
def small_server(**settings):
    with (
        Server(
            ServerSettings(listen="127.0.0.1:0", metrics_listen="127.0.0.1:0", threads=2, **settings)
        ) as server,
        Client(server.address, retry_seconds=0) as client,
    ):
        yield server, client


def long_study(samples=10**12, **settings):
    return adequacy_study(
        built_in("rts79"), "sequential", max_samples=samples, progress_interval_seconds=0.02, **settings
    )


def until(updates, condition):
    return next(each for each in updates if condition(each))


def test_past_the_queue_a_call_is_refused_with_advice_and_health_still_answers():
    with small_server(max_running=1, max_queued=2) as (server, client), ExitStack() as stack:
        for _ in range(3):
            next(stack.enter_context(closing(client.stream(long_study()))))
        wait_until(
            lambda: (
                (metric(server, "gridrisk_running_studies"), metric(server, "gridrisk_queued_studies"))
                == (1, 2)
            )
        )
        for call in (client.evaluate, client.validate):
            with pytest.raises(ServiceError, match="full") as refusal:
                call(long_study())
            assert (refusal.value.code, refusal.value.retry_after_seconds) == (EXHAUSTED, 0.5)
        assert client.is_serving() is False
        assert client.info().limits.max_queued_studies == 2
        with ThreadPoolExecutor() as pool, Client(server.address) as patient:
            waiting = pool.submit(patient.evaluate, long_study(10))
            wait_until(lambda: metric(server, "gridrisk_requests_total", code="RESOURCE_EXHAUSTED") > 2)
            stack.close()
            assert waiting.result().message.run.samples == 10
        assert metric(server, "gridrisk_queue_seconds_sum") > 0


@pytest.mark.slow
@pytest.mark.parametrize("places", [1, 2])
def test_long_studies_give_way_to_a_short_one_and_go_on(places):
    with small_server(max_running=places) as (_, client), ExitStack() as stack:
        streams = [stack.enter_context(closing(client.stream(long_study()))) for _ in range(places)]
        for each in streams:
            until(each, lambda update: update.elapsed_seconds > 0.6)
        with ThreadPoolExecutor() as pool:
            short = pool.submit(client.evaluate, long_study(40_000))
            paused = until(streams[-1], lambda each: each.stage == v1.STAGE_QUEUED)
        assert short.result().message.run.samples == 40_000
        assert until(
            streams[-1], lambda each: each.stage == v1.STAGE_RUNNING and each.samples > paused.samples
        )


def test_a_newcomer_goes_before_many_long_studies_but_the_oldest_keeps_its_place():
    admission = Admission(threads=2, max_running=2, max_queued=20)
    oldest, *others = (admission.admit() for _ in range(20))
    for ticket in (oldest, *others):
        ticket._clock = (0.1, None)
    admission.take_turn(oldest, lambda: False)
    admission._waiting.update(others)
    newcomer = admission.admit()
    admission.take_turn(newcomer, iter([False, True]).__next__)
    assert admission._running == {oldest, newcomer}


@pytest.mark.slow
def test_checking_a_large_request_takes_a_turn_and_stops_with_its_caller():
    system = one_bus([1])
    for at in range(100_000):
        system.generators.add(name=str(at), bus="bus", capacity_mw=1)
    with small_server() as (server, _), grpc.insecure_channel(server.address) as channel:
        call = channel.unary_unary(EVALUATE).future(
            v1.EvaluateRequest(study=adequacy_study(system)).SerializeToString()
        )
        wait_until(lambda: metric(server, "gridrisk_running_studies"))
        call.cancel()
        wait_until(lambda: metric(server, "gridrisk_requests_total", code="CANCELLED"))
        assert metric(server, "gridrisk_queue_seconds_count") == 0  # no study was started


def test_a_full_server_drops_a_call_whose_request_never_comes(monkeypatch):
    monkeypatch.setattr(calls, "UPLOAD_SECONDS", 0.2)
    with (
        small_server(max_running=1, max_queued=0) as (server, _),
        grpc.insecure_channel(server.address) as channel,
        Client(server.address) as patient,
    ):
        requests = queue.Queue()
        stalled = channel.stream_unary(EVALUATE).future(iter(requests.get, None))
        stalled.initial_metadata()
        assert patient.evaluate(long_study(10)).message.run.samples == 10
        assert stalled.code() == grpc.StatusCode.CANCELLED
        requests.put(None)


@pytest.mark.slow
def test_a_slow_python_reader_skips_what_is_stale(client):
    updates = client.stream(long_study(time_limit_seconds=1))
    next(updates)
    time.sleep(2)
    *progress, result = updates
    assert result.message.run.stop_reason == v1.STOP_REASON_TIME_LIMIT
    assert all(each.elapsed_seconds > 1 for each in progress)


@pytest.mark.slow
def test_a_study_that_waits_answers_from_its_samples_before_its_deadline():
    with small_server(max_running=1) as (_, client), closing(client.stream(long_study())) as first:
        until(first, lambda each: each.samples)
        updates = client.stream(long_study(), timeout_seconds=3)
        until(updates, lambda each: each.samples)
        client.evaluate(exact_studies()["exact"])
        assert list(updates)[-1].message.run.stop_reason == v1.STOP_REASON_DEADLINE


@pytest.mark.slow
def test_a_slow_reader_holds_up_no_one_and_gets_its_result():
    study = long_study(time_limit_seconds=1.5)
    study.adequacy.include_step_risk = True
    with small_server(max_running=1, max_queued=0) as (server, client):
        small_window = [("grpc.http2.bdp_probe", 0), ("grpc.http2.lookahead_bytes", 1024)]
        with grpc.insecure_channel(server.address, small_window) as channel:
            call = channel.unary_stream(
                EVALUATE.replace("Evaluate", "RunStudy"), None, v1.RunStudyResponse.FromString
            )
            responses = call(v1.RunStudyRequest(study=study).SerializeToString())
            wait_until(
                lambda: (
                    metric(server, "gridrisk_samples_total")
                    and not metric(server, "gridrisk_running_studies")
                )
            )
            assert client.evaluate(long_study(10)).message.run.samples == 10
            *progress, last = responses
    assert last.result.run.stop_reason == v1.STOP_REASON_TIME_LIMIT
    assert len(progress) < 1.5 / 0.02 / 2


@pytest.mark.slow
def test_the_run_limit_ends_a_sampled_study_with_its_estimate_and_any_other_with_its_name():
    with small_server(max_run_seconds=1) as (_, client):
        assert client.evaluate(long_study()).message.run.stop_reason == v1.STOP_REASON_TIME_LIMIT
        with pytest.raises(ServiceError, match="limit of 1 s of run time") as refusal:
            client.evaluate(v1.Study(system=built_in("rts79"), composite={"enumeration": {"unit_order": 8}}))
        assert (refusal.value.code, refusal.value.retry_after_seconds) == (EXHAUSTED, None)


@pytest.mark.parametrize("compression", [None, grpc.Compression.Gzip])
def test_the_message_limit_holds_after_decompression(compression):
    request = v1.EvaluateRequest(
        study=adequacy_study(one_bus([1] * 200_000, unit("a", 2)))
    ).SerializeToString()
    assert len(zlib.compress(request)) < 10**6 < len(request)
    with (
        small_server(max_message_megabytes=1) as (server, _),
        grpc.insecure_channel(server.address) as channel,
    ):
        with pytest.raises(grpc.RpcError) as refusal:
            channel.unary_unary(EVALUATE)(request, compression=compression)
        assert refusal.value.code() == EXHAUSTED


def monthly(steps, profiles=1, **fields):
    months = [
        {"name": str(at), "resolution": "PROFILE_RESOLUTION_MONTH", "values": [1] * 12}
        for at in range(profiles)
    ]
    return v1.System(
        horizon={"steps": steps},
        buses=[{"name": "bus", "load_mw": 1}],
        profiles=months,
        **{"generators": [unit("a", 2)], **fields},
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("study", "limit"),
    [
        (v1.Study(system=monthly(2**32 - 1), adequacy={}), "max_steps"),
        (v1.Study(system=monthly(10**6, profiles=300), adequacy={}), "max_series_values"),
        (
            v1.Study(
                system=monthly(1, generators=[unit(name, 1, units=10**6) for name in "ab"]), adequacy={}
            ),
            "max_units",
        ),
        (v1.Study(system=built_in("rts79"), adequacy={"exact": {"grid_mw": 1e-6}}), "max_grid_points"),
        (
            v1.Study(system=built_in("rts79"), composite={"enumeration": {"unit_order": 20}}),
            "max_enumerated_states",
        ),
        (
            v1.Study(system=built_in("case30_wind"), settings={"max_samples": 10**9}, scenarios={}),
            "max_scenario_values",
        ),
        (v1.Study(system=v1.System.FromString(b"\x22\x00" * 1_100_000), adequacy={}), "max_list_items"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_huge_job_is_refused_by_a_limit_that_the_server_states(client, study, limit):
    with pytest.raises(InvalidStudyError, match=f"limit (is|of) {getattr(client.info().limits, limit)}"):
        client.evaluate(study)


@pytest.mark.slow
def test_a_group_hides_no_list_and_checking_stops_after_many_problems(server, client):
    study = v1.Study(system=v1.System.FromString(b"\x22\x00" * 1_100_000), adequacy={})
    with grpc.insecure_channel(server.address) as channel, pytest.raises(grpc.RpcError, match="items in all"):
        channel.unary_unary(EVALUATE)(
            b"\x7b\x08\x7a\x7c" + v1.EvaluateRequest(study=study).SerializeToString()
        )
    errors = client.validate(adequacy_study(v1.System(weather_years=[{}] * 100_000))).errors
    assert len(errors) < 25_000
    assert "the rest of the request was not checked" in errors[-1].description


@pytest.mark.long
def test_ten_thousand_buses_and_thirty_weather_years_fit(client):
    rng, names = np.random.default_rng(0), [str(number) for number in range(10_000)]
    system = v1.System(
        buses=[{"name": name, "load_mw": 10, "profile": "load"} for name in names],
        generators=[unit(name, 60, 0.05, 50, bus=name) for name in names[::4]],
        branches=[
            {
                "name": str(at),
                "from_bus": names[at % 9999],
                "to_bus": names[at % 9999 + 1],
                "reactance_pu": 0.1,
            }
            for at in range(13_000)
        ],
        weather_years=[{"name": name} for name in names[:30]],
        profiles=[{"name": "load", "weather_year": name, "values": rng.random(8760)} for name in names[:30]],
    )
    for request in ({"composite": {}}, {"composite": {"sequential": {}}}, {"markov": {}}):
        assert not client.validate(v1.Study(system=system, **request)).errors
    assert client.evaluate(adequacy_study(system, "sequential", max_samples=10)).message.run.samples == 10


@pytest.mark.long
def test_64_clients_each_get_the_right_answer_or_a_clean_refusal(client):
    studies = list((sampled_studies(0.3) | exact_studies()).values())
    expected = [answer(client.evaluate(study)) for study in studies]

    def call(number):
        with Client(replica.address, retry_seconds=0 if number % 2 else 200) as own:
            try:
                return answer(own.evaluate(studies[number % len(studies)])) == expected[number % len(studies)]
            except ServiceError as error:
                return error.code if error.retry_after_seconds and number % 2 else error

    with Replica("--max-queued", 8) as replica, ThreadPoolExecutor(64) as pool:
        replica.said("Ready")
        assert set(pool.map(call, range(64))) == {True, EXHAUSTED}


def test_a_solver_failure_ends_only_its_study(client):
    system = built_in("rbts")
    system.branches[0].reverse_rating_mw, system.branches[0].rating_mw = -900, 1000
    with pytest.raises(ServiceError, match="no least curtailment") as failure:
        client.evaluate(v1.Study(system=system, composite={}))
    assert failure.value.code == grpc.StatusCode.ABORTED
    assert client.is_serving()


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({"cpu.max": "50000 100000\n"}, 1),
        ({"cpu.max": "max 100000\n"}, None),
        ({"cpu.max": "99900000 100000\n"}, None),
        ({"cpu/cpu.cfs_quota_us": "100000\n", "cpu/cpu.cfs_period_us": "100000\n"}, 1),
        ({"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, None),
    ],
)
def test_threads_follow_the_cpu_limit(tmp_path, files, cores):
    unlimited = usable_cores(tmp_path)
    (tmp_path / "cpu").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    assert usable_cores(tmp_path) == (cores or unlimited)
