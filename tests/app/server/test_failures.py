"""No accepted job is lost, none is published twice and no partial result is served, whatever dies."""

import signal

import psutil
import pytest
import redis

from tests.app.server.labs import ATTEMPTS, Embedded, External
from tests.servers import eventually, finished, is_alive, ok, submit
from worker.health import is_working
from worker.settings import Settings

only_external = pytest.mark.parametrize("lab", ["external"], indirect=True)


@pytest.fixture(scope="module", params=["external", "embedded"])
def lab(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param)
    if request.param == "embedded":
        with Embedded(folder) as lab:
            lab.set_up()
            yield lab
    else:
        with External(folder) as lab:
            lab.set_up(request.getfixturevalue("postgres"))
            yield lab


def dies(process):
    return eventually(lambda: not is_alive(process), "a process to die", 10)


@only_external
def test_a_job_outlives_a_killed_api_and_a_retried_submission_finds_it(lab):
    request = {"json": {"system": lab.system, "order": 2}, "headers": {"Idempotency-Key": "first"}}
    with lab.faults("hold"):
        job = ok(lab.http.post("/v1/jobs/reduce", **request))["id"]
        lab.api.stop(signal.SIGKILL)
    lab.api.start()
    assert ok(lab.http.post("/v1/jobs/reduce", **request))["id"] == job
    lab.check_succeeds_once(job)


@only_external
def test_the_containers_health_check_finds_this_machines_workers(lab):
    lab.api.wait_until_ready()
    assert is_working(Settings(**lab.settings))
    assert not is_working(Settings(**lab.settings | {"broker_url": lab.broker_url[:-1] + "1"}))


@only_external
def test_work_that_ends_during_a_database_restart_is_published_after_it(lab, postgres):
    with lab.half_done_job() as (job, process):
        postgres.crash()
    try:
        dies(process)
        for path in ("/readyz", f"/v1/jobs/{job}"):
            answer = lab.http.get(path)
            assert (answer.status_code, answer.json()["code"]) == (503, "database_unavailable")
        assert lab.http.get("/healthz").is_success
        assert "gramian_database_up 0.0" in lab.http.get("/metrics").text
    finally:
        postgres.start()
    assert lab.check_succeeds_once(job)["attempts"] == 1


def test_a_killed_computation_runs_again(lab):
    with lab.half_done_job() as (job, process):
        process.kill()
        dies(process)
    assert lab.check_succeeds_once(job)["attempts"] >= 2
    assert {"Job queued", "Job started", "Job will be tried again"} <= set(lab.messages_about(job))


def test_a_killed_supervisor_takes_its_computation_with_it_and_the_job_runs_again(lab):
    with lab.half_done_job() as (job, process):
        process.parent().kill()
        dies(process)
    assert lab.check_succeeds_once(job)["attempts"] >= 2


def test_a_killed_worker_leaves_no_process_and_the_job_runs_again(lab):
    with lab.half_done_job() as (job, process):
        worker = process.parent().parent()
        descendants = worker.children(recursive=True)
        worker.kill()
        assert all(map(dies, descendants))
    lab.replace_worker()
    assert lab.check_succeeds_once(job)["attempts"] >= 2


def test_a_frozen_worker_that_wakes_after_its_lease_publishes_nothing(lab):
    with lab.half_done_job() as (job, process):
        supervisor = process.parent()
        with lab.store.database.write():  # So that it does not freeze with the database's lock.
            supervisor.suspend()
            eventually(lambda: supervisor.status() == psutil.STATUS_STOPPED)
    try:
        before = lab.check_succeeds_once(job)
    finally:
        supervisor.resume()
    eventually(lambda: any(each.startswith("Attempt dropped") for each in lab.messages_about(job)))
    assert lab.check_succeeds_once(job) == before and before["attempts"] >= 2


def test_a_job_submitted_while_the_broker_is_down_runs_when_it_is_back(lab):
    with lab.broker_down():
        job = lab.submit()
    lab.check_succeeds_once(job)


def test_a_job_whose_message_is_wiped_still_runs(lab):
    lab.api.wait_until_ready()
    celery = next(each for each in lab.worker.family() if {"worker", "worker.pool"} & set(each.cmdline()))
    with redis.Redis.from_url(lab.broker_url) as broker:
        celery.suspend()
        try:
            eventually(lambda: not broker.info("clients")["blocked_clients"], "nobody to wait for a message")
            job = lab.submit()
            eventually(
                lambda: broker.llen(f"gramian-{lab.store.id}") or lab.job(job)["attempts"], "the message"
            )
            broker.flushall()
        finally:
            celery.resume()
    lab.check_succeeds_once(job)


def test_a_job_that_always_crashes_fails_after_its_attempts(lab):
    with lab.faults("crash"):
        job = finished(lab.http, lab.submit())
    assert (job["status"], job["attempts"], job["error"]["code"]) == ("failed", ATTEMPTS, "crashed")
    lab.check_serves_nothing(job["id"])


def test_cancel_stops_a_job_inside_a_long_lapack_call_within_two_seconds(lab):
    with lab.faults("lapack"):
        job = submit(lab.http, "analyze", system=lab.system)
        process = lab.faults.victim()
    busy = process.cpu_times().user
    eventually(lambda: process.cpu_times().user > busy + 0.3, "LAPACK to be at work")
    assert ok(lab.http.post(f"/v1/jobs/{job}/cancel"))["status"] == "cancelled"
    eventually(lambda: not is_alive(process), "the computation to stop", seconds=2)
    lab.check_serves_nothing(job)


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGTERM], ids=["killed", "stopped"])
def test_nothing_outlives_the_server_and_its_jobs_go_on_after_a_restart(lab, how):
    earlier = ok(lab.http.get("/v1/jobs", params={"status": "succeeded"}))["items"]
    with lab.half_done_job() as (job, _):
        codes = lab.stop(how)
    lab.start()
    document = lab.check_succeeds_once(job)
    if how == signal.SIGTERM:
        assert not any(codes) and "Job handed back" in lab.messages_about(job)
    for each in earlier:
        assert lab.check_succeeds_once(each["id"]) == each
    assert document["attempts"] >= (2 if how == signal.SIGKILL else 1)
