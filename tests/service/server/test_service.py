"""The four RPCs and their companions, as any gRPC client sees them."""

import base64
import string
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import pairwise, takewhile
from urllib.parse import quote

import grpc
import numpy as np
import pytest
from google.protobuf import descriptor_pool
from google.rpc import error_details_pb2
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)
from grpc_status import rpc_status
from numba.core import event
from numba.core.dispatcher import Dispatcher

import gridrisk
from gridrisk import v1
from gridrisk.server import Server, ServerSettings
from gridrisk.v1.service_pb2_grpc import ReliabilityServiceStub
from gridrisk_client import Client, InvalidStudyError, ServiceError, read_case
from tests.support.continent import continent
from tests.support.networks import random_network
from tests.support.processes import metric, wait_until
from tests.support.random_systems import random_system
from tests.support.random_zones import random_zones
from tests.support.studies import sampled_studies
from tests.support.systems import (
    MATPOWER,
    RTS_GMLC,
    adequacy_study,
    built_in,
    composite_study,
    one_bus,
    replay,
    unit,
)

SERVICE = "gridrisk.v1.ReliabilityService"


@pytest.fixture
def channel(server):
    with grpc.insecure_channel(server.address, [("grpc.enable_http_proxy", 0)]) as opened:
        yield opened


def endless(method):
    if method.startswith("long "):
        study = sampled_studies(2000)[method.removeprefix("long ")]
        study.settings.progress_interval_seconds = 0.02
        return study
    if method == "dispatch":
        system = read_case(MATPOWER / "case_ACTIVSg2000.m").window(steps=200).system
        return v1.Study(system=system, settings={"progress_interval_seconds": 0.02}, dispatch={})
    if method.startswith("composite "):
        method, system = method.split()[1], read_case(RTS_GMLC).system
        options = {"unit_order": 3} if method == "enumeration" else {}
        limit = {} if method == "enumeration" else {"max_samples": 10**12}
        return composite_study(system, method, options, progress_interval_seconds=0.02, **limit)
    if method != "exact":
        return adequacy_study(built_in("rts79"), method, max_samples=10**12, progress_interval_seconds=0.02)
    rng = np.random.default_rng(0)
    profiles = {f"p{n}": rng.random(8760) for n in range(60)}
    farms = [unit(name, 50, 0.1, 10, profile=name) for name in profiles]
    system = one_bus([1000] * 8760, *farms, profiles=profiles)
    return adequacy_study(system, options={"grid_mw": 0.1}, progress_interval_seconds=0.02)


def wait_for_work(responses):
    next(
        each
        for each in responses
        if each.progress.HasField("remaining_seconds") or each.progress.elapsed_seconds > 2
    )


def assert_idle_within_a_second():
    wait_until(lambda: all(thread.name != "gridrisk-study" for thread in threading.enumerate()), seconds=1)
    wait_until(is_idle, seconds=1)


def is_idle():
    used = time.process_time()
    time.sleep(0.2)
    return time.process_time() - used < 0.05


@pytest.mark.slow
def test_stream_is_progress_then_the_result_that_evaluate_gives(client, channel):
    study = adequacy_study(
        built_in("rts79"), "sequential", max_samples=300_000, progress_interval_seconds=0.02
    )
    *early, last = ReliabilityServiceStub(channel).RunStudy(v1.RunStudyRequest(study=study))
    assert {each.WhichOneof("update") for each in early} == {"progress"}
    assert last.result.adequacy == client.evaluate(study).message.adequacy
    progress = [each.progress for each in early if each.progress.samples]
    assert all(
        a.samples <= b.samples and a.elapsed_seconds < b.elapsed_seconds for a, b in pairwise(progress)
    )
    assert progress[-1].indices.eue_mwh.standard_error < progress[0].indices.eue_mwh.standard_error
    assert progress[len(progress) // 2].HasField("remaining_seconds")
    for each in progress:
        assert len(each.indices.ListFields()) == len(v1.Indices.DESCRIPTOR.fields)
        for _, estimate in each.indices.ListFields():
            assert estimate.ci95_low < estimate.value < estimate.ci95_high
            assert estimate.coefficient_of_variation == pytest.approx(
                estimate.standard_error / estimate.value
            )


@pytest.mark.parametrize("interval", [0.05, 0.2])
def test_progress_keeps_the_callers_pace(client, interval):
    study = endless("sequential")
    study.settings.MergeFrom(v1.RunSettings(progress_interval_seconds=interval, time_limit_seconds=1.5))
    *progress, _ = client.stream(study)
    assert np.median(np.diff([each.elapsed_seconds for each in progress])) == pytest.approx(
        interval, rel=0.25
    )
    middle = progress[len(progress) // 2]
    assert middle.elapsed_seconds + middle.remaining_seconds == pytest.approx(1.5, abs=0.4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "method",
    [
        "exact",
        "sequential",
        "sampling",
        "dispatch",
        "composite sampling",
        "composite sequential",
        "composite enumeration",
        *(f"long {name}" for name in ("capacity value", "sweep", "wpcr", "markov", "ramps", "well-being")),
    ],
)
def test_cancelling_frees_the_cores(channel, method):
    call = ReliabilityServiceStub(channel).RunStudy(v1.RunStudyRequest(study=endless(method)))
    wait_for_work(call)
    call.cancel()
    assert_idle_within_a_second()


def test_disconnecting_frees_the_cores(server, channel):
    call = ReliabilityServiceStub(channel).Evaluate.future(v1.EvaluateRequest(study=endless("sequential")))
    for _ in range(200):
        if metric(server, "gridrisk_running_studies"):
            break
        time.sleep(0.02)
    assert call.running()
    channel.close()
    assert_idle_within_a_second()
    assert metric(server, "gridrisk_running_studies") == 0


def test_passing_the_deadline_frees_the_cores(client):
    with pytest.raises(ServiceError) as failure:
        client.evaluate(endless("exact"), timeout_seconds=1)
    assert failure.value.code == grpc.StatusCode.DEADLINE_EXCEEDED
    assert_idle_within_a_second()


def test_near_the_deadline_a_sampled_study_gives_its_best_estimate(client):
    study = adequacy_study(built_in("rts79"), "sequential", target_coefficient_of_variation=1e-6)
    result = client.evaluate(study, timeout_seconds=2).message
    assert (result.run.stop_reason, result.run.converged) == (v1.STOP_REASON_DEADLINE, False)
    assert result.adequacy.indices.lolh.value == pytest.approx(9.39, rel=0.2)


def test_concurrent_studies_do_not_disturb_each_other(client):
    studies = [
        adequacy_study(random_system(seed), method, max_samples=20_000)
        for seed in range(6)
        for method in ("exact", "sequential", "sampling")
    ]
    with ThreadPoolExecutor(len(studies)) as pool:
        together = [result.message.adequacy for result in pool.map(client.evaluate, studies)]
    assert together == [client.evaluate(study).message.adequacy for study in studies]


def violations(call):
    with pytest.raises(grpc.RpcError) as refusal:
        call()
    assert refusal.value.code() == grpc.StatusCode.INVALID_ARGUMENT
    details = error_details_pb2.BadRequest()
    assert rpc_status.from_call(refusal.value).details[0].Unpack(details)
    return details.field_violations


def test_a_refusal_carries_bad_request_details(channel):
    stub, study = ReliabilityServiceStub(channel), adequacy_study(one_bus([1], unit("a", -1, 2)))
    for call in (
        lambda: stub.Evaluate(v1.EvaluateRequest(study=study)),
        lambda: list(stub.RunStudy(v1.RunStudyRequest(study=study))),
    ):
        assert [each.field for each in violations(call)] == [
            "study.system.generators[0].capacity_mw",
            "study.system.generators[0].outage.forced_outage_rate",
        ]


@pytest.mark.slow
def test_thousands_of_violations_still_reach_the_caller(client, channel):
    study = adequacy_study(one_bus([1], *(unit(f"{'発電機' * 40}{n}", -1) for n in range(3000))))
    for _ in range(20):
        *listed, last = violations(
            lambda: ReliabilityServiceStub(channel).Evaluate(v1.EvaluateRequest(study=study))
        )
    assert (last.reason, last.description.split()[0]) == (
        "MORE_VIOLATIONS",
        f"{3000 - len(listed)}",
    )
    with pytest.raises(InvalidStudyError) as refusal:
        client.evaluate(study)
    assert len(refusal.value.problems) == 3000


@pytest.mark.parametrize("name", ["unit", "発電機" * 40, "%" * 80])
@pytest.mark.parametrize("count", [40, 60, 3000])
def test_a_refusal_fits_in_8_kib_as_it_is_sent(channel, name, count):
    study = adequacy_study(one_bus([1], *(unit(f"{name}{n}", -1) for n in range(count))))
    with pytest.raises(grpc.RpcError) as refusal:
        ReliabilityServiceStub(channel).Evaluate(v1.EvaluateRequest(study=study))
    trailers = {
        "grpc-status": "3",
        "grpc-message": quote(refusal.value.details(), safe=string.punctuation.replace("%", " ")),
        **{key: base64.b64encode(value) for key, value in refusal.value.trailing_metadata()},
    }
    assert "grpc-status-details-bin" in trailers
    # HTTP/2 counts 32 bytes more for each.
    assert sum(len(key) + len(value) + 32 for key, value in trailers.items()) <= 8192


def test_training_is_a_stage_of_its_own(client):
    study = composite_study(read_case(RTS_GMLC).system, "sampling", progress_interval_seconds=0.01)
    with closing(client.stream(study)) as updates:
        before = list(takewhile(lambda each: not each.samples, updates))
    assert v1.STAGE_TRAINING in {each.stage for each in before}
    assert not any(each.HasField("remaining_seconds") for each in before)


def test_service_info(client):
    info = client.info()
    assert (info.service_version, info.threads) == (gridrisk.__version__, 2)
    assert list(info.studies) == [field.name for field in v1.Study.DESCRIPTOR.oneofs_by_name["kind"].fields]
    assert info.limits.max_steps >= 30 * 8784


def test_reflection_describes_the_service(channel):
    database = ProtoReflectionDescriptorDatabase(channel)
    assert {SERVICE, "grpc.health.v1.Health"} <= set(database.get_services())
    methods = descriptor_pool.DescriptorPool(database).FindServiceByName(SERVICE).methods
    assert [each.name for each in methods] == [
        "RunStudy",
        "Evaluate",
        "ValidateStudy",
        "GetServiceInfo",
        "RunStudyInPieces",
        "ValidateStudyInPieces",
    ]


def test_health_turns_to_serving_once_kernels_are_warm():
    with (
        Server(ServerSettings(listen="127.0.0.1:0")) as server,
        grpc.insecure_channel(server.address) as channel,
    ):

        def statuses():
            check = health_pb2_grpc.HealthStub(channel).Check
            return {check(health_pb2.HealthCheckRequest(service=name)).status for name in ("", SERVICE)}

        assert statuses() == {health_pb2.HealthCheckResponse.NOT_SERVING}
        server.warm_up()
        assert statuses() == {health_pb2.HealthCheckResponse.SERVING}


@pytest.mark.slow
def test_a_warm_server_never_compiles(client):
    # A kernel compiles again for an array that is read-only or strided in just some systems.
    with event.install_recorder("numba:compile") as compiles:
        for seed in range(40):
            for method in ("exact", "sequential", "sampling"):
                client.evaluate(
                    adequacy_study(random_system(seed, varying_rates=seed % 2), method, max_samples=9)
                )
            client.evaluate(v1.Study(system=random_network(seed), dispatch={}))
        for seed in range(8):
            for system in (random_network(seed), random_system(seed)):
                for method in ("sampling", "sequential"):
                    client.evaluate(composite_study(system, method, max_samples=9))
            client.evaluate(composite_study(random_network(seed), "enumeration", {"unit_order": 1}))
            zones = random_zones(seed, steps=20, with_stores=seed < 6, with_lines=seed % 3 == 0)
            for options in ({}, {"importance_sampling": True}, {"storage_rule": v1.STORAGE_RULE_FORESIGHT}):
                for study in (adequacy_study, composite_study):
                    client.evaluate(study(zones, "sequential", options=options, max_samples=2))
                replay(client, zones, network=seed % 2 == 0, **options)
        client.evaluate(composite_study(continent(), max_samples=9))
        windy = built_in("case30_wind")
        for kind, request in {
            "dispatch": {},
            "scenarios": {},
            "wpcr": {"risks": [0.2]},
            "adequacy": {"sequential": {}},
        }.items():
            client.evaluate(v1.Study(system=windy, settings={"max_samples": 9}, **{kind: request}))
    assert not compiles.buffer
    modules = [module for name, module in sys.modules.items() if name.startswith("gridrisk.")]
    kernels = {each for module in modules for each in vars(module).values() if isinstance(each, Dispatcher)}
    entry_points = [each for each in kernels if each.targetoptions.get("nogil")]
    assert {each.__name__: len(each.signatures) for each in entry_points if len(each.signatures) != 1} == {
        "simulate": 4  # on each network model, and for well-being
    }


def test_metrics_count_calls_and_samples(server, client):
    def counts():
        return np.array(
            [
                metric(server, "gridrisk_requests_total", rpc="RunStudy", study="adequacy", code="OK"),
                metric(server, "gridrisk_requests_total", rpc="RunStudy", code="INVALID_ARGUMENT"),
                metric(server, "gridrisk_request_seconds_count", rpc="RunStudy"),
                metric(server, "gridrisk_samples_total"),
            ]
        )

    before = counts()
    client.evaluate(adequacy_study(built_in("rbts"), "sampling", max_samples=777))
    with pytest.raises(InvalidStudyError):
        client.evaluate(v1.Study())
    assert list(counts() - before) == [1, 1, 2, 777]


def test_listens_on_loopback_by_default():
    assert ServerSettings().listen.startswith("127.0.0.1:")


def test_a_taken_port_is_an_error(server):
    with pytest.raises(OSError, match="cannot listen"):
        Server(ServerSettings(listen=server.address))
    with pytest.raises(OSError, match="cannot serve metrics"):
        Server(ServerSettings(listen="127.0.0.1:0", metrics_listen=server.metrics_address))


def test_stopping_the_server_ends_its_studies():
    server = Server(ServerSettings(listen="127.0.0.1:0"))
    with Client(server.address, retry_seconds=0) as client:
        updates = client.stream(endless("sampling"))
        next(updates)
        server.stop()
        with pytest.raises(ServiceError):
            list(updates)
    assert_idle_within_a_second()
