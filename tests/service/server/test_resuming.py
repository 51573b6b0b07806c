"""Studies that outlive a replica or a Dask worker."""

import asyncio
import hashlib
import os
import signal
import sys
import zlib
from contextlib import closing

import grpc
import psutil
import pytest

from gridrisk import v1
from gridrisk.server import Server, ServerSettings
from gridrisk_client import AsyncClient, Client, InvalidStudyError, Result, ServiceError
from gridrisk_client.calling import connection
from tests.support.processes import Replica, dask_cluster, metric, wait_until
from tests.support.studies import answer, exact_studies, sampled_studies
from tests.support.systems import adequacy_study, built_in

pytestmark = pytest.mark.usefixtures("server")  # it leaves the kernels compiled


def opened(token):
    return v1.ResumeState.FromString(zlib.decompress(token[17:]))


def sealed(data, version=3):
    body = zlib.compress(data)
    return bytes([version]) + hashlib.sha256(body).digest()[:16] + body


def has_work(update):
    state = opened(update.resume_token) if getattr(update, "resume_token", b"") else v1.ResumeState()
    return bool(state.tally.samples or state.finished)


def watched(study):
    study.settings.progress_interval_seconds = 0.01
    return study


def years(samples=600_000):
    return watched(adequacy_study(built_in("rts79"), "sequential", max_samples=samples))


def handed_back(study):
    """The token from a server that is stopped once the study has got somewhere."""
    with (
        Server(ServerSettings(listen="127.0.0.1:0", threads=1)) as server,
        Client(server.address, retry_seconds=0) as client,
    ):
        token = b""
        with pytest.raises(ServiceError, match="stopping"):  # noqa: PT012
            for update in client.stream(study):
                token = update.resume_token or token
                if update.samples or has_work(update):
                    server.hand_back()
    return token


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in sampled_studies() if name != "tree"])
def test_another_server_goes_on_to_the_same_answer(server, client, name):
    # Each must still be running when its server stops.
    scales = {"accreditation": 1, "capacity value": 1, "markov": 1, "scenarios": 10, "zone years": 1}
    study = watched(sampled_studies(scales.get(name, 4))[name])
    study.settings.ClearField("seed")
    token = handed_back(study)
    counts = [metric(server, "gridrisk_samples_total")]
    resumed = client.evaluate(study, resume_token=token)
    counts.append(metric(server, "gridrisk_samples_total"))
    study.settings.seed = resumed.message.run.seed
    assert answer(resumed) == answer(client.evaluate(study))
    # Scenarios are their own result, so their token holds only the seed.
    assert counts[1] - counts[0] < metric(server, "gridrisk_samples_total") - counts[1] + (
        name == "scenarios"
    )


def test_a_resumed_run_converges_where_an_unbroken_one_does(client):
    study = watched(adequacy_study(built_in("rts79"), "sequential", target_coefficient_of_variation=0.01))
    token = handed_back(study)
    study.settings.MergeFrom(v1.RunSettings(threads=2, time_limit_seconds=500, progress_interval_seconds=1))
    assert answer(client.evaluate(study, resume_token=token)) == answer(client.evaluate(study))


def test_points_of_a_sweep_that_time_cut_short_are_not_taken_as_done(client):
    study = watched(sampled_studies(10)["sweep"])
    study.settings.time_limit_seconds = 0.02
    *progress, hurried = client.stream(study)
    assert hurried.message.run.stop_reason == v1.STOP_REASON_TIME_LIMIT
    study.settings.ClearField("time_limit_seconds")
    assert answer(client.evaluate(study, resume_token=progress[-1].resume_token)) == answer(
        client.evaluate(study)
    )


@pytest.mark.slow
def test_tokens_are_tied_to_their_study_and_not_trusted(client):
    study = years(100_000)
    token = handed_back(study)

    def forged(change):
        change(state := opened(token))
        return sealed(state.SerializeToString())

    for bad, text in (
        (b"\x80\x04junk", "damaged"),
        (token[:-1], "damaged"),
        (sealed(b"\xff" * 9), "damaged"),
        (sealed(bytes(130_000_000)), "damaged"),
        (sealed(b"", version=4), "has format 4"),
        (forged(lambda state: setattr(state.tally, "samples", 3)), "do not fit"),
        (forged(lambda state: setattr(state.tally, "hits", 10**9)), "do not fit"),
        (forged(lambda state: state.tally.arrays.update({"mean": bytes(8)})), "do not fit"),
        (forged(lambda state: state.tally.arrays.update({"mean": b"\xff" * 40})), "do not fit"),
    ):
        with pytest.raises(InvalidStudyError, match=text):
            client.evaluate(study, resume_token=bad)
    with pytest.raises(InvalidStudyError, match="does not sample"):
        client.evaluate(exact_studies()["exact"], resume_token=token)
    study.system.generators[0].capacity_mw += 1
    with pytest.raises(InvalidStudyError, match="another study"):
        client.evaluate(study, resume_token=token)


@pytest.mark.long
def test_a_killed_replica_loses_nothing(client):
    with Replica() as one, Replica() as other, Client(f"{one.address},{other.address}") as both:
        updates = both.stream(years())
        next(filter(has_work, updates))
        [busy] = [each for each in (one, other) if metric(each, "gridrisk_running_studies")]
        busy.process.kill()
        *_, result = updates
        assert answer(result) == answer(client.evaluate(years()))
        assert 0 < metric(one if busy is other else other, "gridrisk_samples_total") < 600_000


@pytest.mark.slow
def test_sigterm_finishes_what_it_can_and_hands_back_the_rest():
    with Replica("--grace-seconds", 3) as replica, Client(replica.address, retry_seconds=0) as client:
        replica.said("Ready")
        short = years(10**12)
        short.settings.time_limit_seconds = 1
        finishing, endless = client.stream(short), client.stream(years(10**12))
        next(endless), next(finishing)
        replica.process.send_signal(signal.SIGTERM)
        wait_until(lambda: not client.is_serving())
        with pytest.raises(ServiceError, match="stopping"):
            client.evaluate(short)
        assert isinstance(list(finishing)[-1], Result)
        with pytest.raises(ServiceError) as handing_back:  # noqa: PT012
            for update in endless:
                last = update
        assert (handing_back.value.code, handing_back.value.retry_after_seconds) == (
            grpc.StatusCode.UNAVAILABLE,
            0.05,
        )
        assert opened(last.resume_token).tally.samples >= last.samples > 0
        assert replica.wait() == 0


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it names a thread by its Linux id")
def test_a_second_signal_ends_the_grace_whichever_threads_take_them():
    with Replica("--grace-seconds", 1000) as replica, Client(replica.address, retry_seconds=0) as client:
        replica.said("Ready")
        endless = client.stream(years(10**12))
        next(endless)
        # A process's signal goes to the thread named, as it may to any on a busy machine.
        threads = psutil.Process(replica.process.pid).threads()
        other = min(each.id for each in threads if each.id != replica.process.pid)
        os.kill(other, signal.SIGTERM)
        wait_until(lambda: not client.is_serving(), seconds=30)
        os.kill(other, signal.SIGTERM)
        assert replica.wait() == 0
        with pytest.raises(ServiceError) as handing_back:
            list(endless)
        assert handing_back.value.code == grpc.StatusCode.UNAVAILABLE


@pytest.mark.slow
def test_the_async_client_waits_for_a_restart(client):
    async def run(servers):
        async with AsyncClient(servers[0].address) as caller:
            async for update in caller.stream(years(200_000)):
                if len(servers) == 1 and has_work(update):
                    await asyncio.to_thread(servers[0].stop)
                    servers.append(Server(ServerSettings(listen=servers[0].address)))
            return update

    servers = [Server(ServerSettings(listen="127.0.0.1:0"))]
    try:
        assert answer(asyncio.run(run(servers))) == answer(client.evaluate(years(200_000)))
    finally:
        servers[-1].stop()
    assert len(servers) == 2


@pytest.mark.slow
def test_a_cluster_without_workers_is_said_to_have_none(tmp_path, monkeypatch):
    monkeypatch.setattr("gridrisk.montecarlo.cluster.NO_WORKER_SECONDS", 0.5)
    with (
        dask_cluster(tmp_path, workers=0) as (scheduler, _),
        Server(ServerSettings(listen="127.0.0.1:0", dask_scheduler=scheduler)) as server,
        Client(server.address, retry_seconds=0) as client,
        pytest.raises(ServiceError, match="UNAVAILABLE: the Dask cluster has no workers"),
    ):
        client.evaluate(years())


@pytest.mark.long
def test_dask_gives_the_same_answers_and_survives_a_killed_worker(client, tmp_path):
    from distributed import Client as Dask

    with (
        dask_cluster(tmp_path, workers=2) as (scheduler, workers),
        Dask(scheduler, set_as_default=False) as dask,
        Replica("--dask-scheduler", scheduler) as replica,
        Client(replica.address) as remote,
    ):

        def tasks(prefix):
            return dask.run_on_scheduler(
                lambda dask_scheduler: dask_scheduler.task_prefixes[prefix].state_counts["memory"]
            )

        dask.wait_for_workers(2, timeout=100)
        done = 0
        for name, study in (sampled_studies(0.3) | {"enumeration": exact_studies()["enumeration"]}).items():
            assert answer(remote.evaluate(study)) == answer(client.evaluate(study)), name
            assert done < (done := tasks("run")), name

        with closing(remote.stream(years(10**12))) as updates:
            next(filter(has_work, updates))
        wait_until(lambda: not any(dask.processing().values()), seconds=10)

        parcels, updates = tasks("Parcel"), remote.stream(years(300_000))
        next(filter(has_work, updates))
        assert tasks("Parcel") == parcels + 1
        workers[0].kill()
        *progress, result = updates
        assert len({each.samples for each in progress}) > 3
        assert answer(result) == answer(client.evaluate(years(300_000)))


@pytest.mark.long
def test_a_frozen_server_is_noticed(monkeypatch):
    """Only the time between pings is cut short."""
    options = dict(connection._OPTIONS) | {"grpc.keepalive_time_ms": 1000}
    monkeypatch.setattr(connection, "_OPTIONS", tuple(options.items()))
    with Replica() as replica, Client(replica.address, retry_seconds=0) as client:
        updates = client.stream(years(10**12), timeout_seconds=45)
        next(updates)
        replica.process.send_signal(signal.SIGSTOP)
        with pytest.raises(ServiceError) as failure:
            list(updates)
    assert failure.value.code == grpc.StatusCode.UNAVAILABLE
