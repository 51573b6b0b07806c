"""Time limits, progress and cancelling, in training and solving too. `make bench ONLY=large` times them."""

from contextlib import closing

import grpc
import psutil
import pytest

from gridrisk import v1
from gridrisk.montecarlo import training
from gridrisk_client import ServiceError
from tests.support.checks import assert_agrees
from tests.support.continent import continent
from tests.support.large import grid
from tests.support.processes import metric, wait_until
from tests.support.studies import sampled_studies
from tests.support.systems import built_in

CUT_SHORT = "training was cut short"


def trained_studies():
    studies = sampled_studies(0.3)
    studies["zones"] = v1.Study(
        system=continent(), settings={"seed": 7, "max_samples": 200_000}, composite={}
    )
    studies["zones"].system.peak_load_mw = 1.1 * sum(bus.load_mw for bus in continent().buses)
    studies["markov"].markov.power_flow = v1.POWER_FLOW_MODEL_DC
    studies["markov"].settings.max_samples = 300
    return {name: studies[name] for name in ("composite", "weighted years", "zones", "markov", "outlook")}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["composite", "weighted years", "zones", "markov", "outlook"])
def test_with_no_time_for_training_the_answer_is_still_right_and_says_so(client, monkeypatch, name):
    def risk(result):
        found = getattr(result.message, result.message.WhichOneof("kind"))
        return found.steps[-1].lolp if name == "outlook" else found.indices.lolh

    study = trained_studies()[name]
    study.settings.time_limit_seconds = 1000
    trained = client.evaluate(study)
    monkeypatch.setattr(training, "SHARE", 0.0)
    hurried = client.evaluate(study)
    assert [any(CUT_SHORT in text for text in each.warnings) for each in (trained, hurried)] == [False, True]
    assert_agrees(risk(hurried), risk(trained).value, risk(trained).standard_error)


@pytest.mark.slow
def test_a_study_with_no_answer_at_its_limit_says_so(client):
    study = v1.Study(
        system=built_in("rts79"),
        settings={"time_limit_seconds": 0.1},
        composite={"enumeration": {"unit_order": 8}},
    )
    with pytest.raises(ServiceError, match=r"no answer yet at its limit of 0\.1 s") as late:
        client.evaluate(study)
    assert late.value.code == grpc.StatusCode.DEADLINE_EXCEEDED
    study.settings.ClearField("time_limit_seconds")
    with pytest.raises(ServiceError, match="no answer yet at its deadline"):
        client.evaluate(study, timeout_seconds=0.3)


@pytest.mark.slow
def test_a_sweep_shares_its_limit_among_its_points(client):
    study = sampled_studies(10**8)["sweep"]
    study.settings.time_limit_seconds = 1
    result = client.evaluate(study).message
    assert result.run.stop_reason == v1.STOP_REASON_TIME_LIMIT
    assert [each.penetration for each in result.penetration_sweep.points] == [0.1, 0.2, 0.3]


@pytest.mark.long
def test_ten_thousand_buses_give_samples_and_show_their_training(client, monkeypatch):
    monkeypatch.setattr(training, "SHARE", 0.004)
    settings = {"seed": 1, "time_limit_seconds": 1000, "max_samples": 64}
    study = v1.Study(system=grid(), settings=settings, composite={})
    study.settings.progress_interval_seconds = 0.1
    *progress, result = client.stream(study)
    assert v1.STAGE_TRAINING in {each.stage for each in progress}
    assert result.message.run.samples == 64


@pytest.mark.slow
def test_a_year_that_would_take_minutes_is_cancelled_within_its_kernel(server, client):
    system = grid()
    system.horizon.steps = 10 * len(system.profiles[0].values)
    system.profiles[0].values.extend(list(system.profiles[0].values) * 9)
    study = v1.Study(
        system=system, settings={"progress_interval_seconds": 0.05}, composite={"sequential": {}}
    )
    process = psutil.Process()
    with closing(client.stream(study)) as updates:
        running = (each for each in updates if each.stage == v1.STAGE_RUNNING)
        for _ in range(10):
            next(running)
    wait_until(lambda: not metric(server, "gridrisk_running_studies") and process.cpu_percent(0.3) < 50, 30)
