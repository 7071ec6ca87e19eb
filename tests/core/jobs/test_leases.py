from datetime import timedelta

import pytest
from sqlalchemy.exc import TimeoutError as PoolTimeout

from slotcall.common.errors import Invalid
from slotcall.core.jobs import leases
from slotcall.core.jobs.models import Job
from slotcall.core.jobs.queues import Queue
from slotcall.core.jobs.runner import run_job
from tests.support.pages import words
from tests.support.servers import wait_until

LEASE = timedelta(seconds=30)


@pytest.fixture
def wakeups(service):
    seen = []
    service.wake = seen.append
    return seen


@pytest.fixture
def job(service, wakeups):
    with service.writing() as tx:
        return leases.enqueue(tx, "test", Queue.BATCH).id


def claim(service, job):
    with service.writing() as tx:
        return leases.claim(tx, job)


def stored(service, job):
    with service.reading() as tx:
        return tx.get(Job, job)


def test_a_job_that_is_rolled_back_wakes_nobody(service, wakeups):
    def enqueue_then_fail():
        with service.writing() as tx:
            leases.enqueue(tx, "test", Queue.BATCH)
            raise Invalid("no")

    with pytest.raises(Invalid):
        enqueue_then_fail()
    assert wakeups == []


def test_a_job_woken_twice_is_claimed_once(service, job):
    assert claim(service, job) is not None
    assert claim(service, job) is None


def test_a_lost_wake_up_is_repeated_after_a_lease(box, job, wakeups):
    box.tick("deadlines")
    assert len(wakeups) == 1
    box.now += LEASE
    box.tick("deadlines")
    box.tick("deadlines")
    assert wakeups == [(job, "batch")] * 2


def test_a_worker_that_lost_its_lease_cannot_write_a_result(service, box, job):
    stale = claim(service, job)
    box.now += LEASE
    box.tick("deadlines")
    fresh = claim(service, job)
    with pytest.raises(leases.LeaseLost), service.writing() as tx:
        leases.succeed(tx, stale, {"by": "stale"})
    with service.writing() as tx:
        leases.succeed(tx, fresh, {"by": "fresh"})
    assert stored(service, job).result == {"by": "fresh"}


def test_a_running_job_renews_its_lease(service, box, job):
    service.settings = service.settings.model_copy(update={"job_lease_seconds": 1})

    def outlast_the_lease(service, lease):
        box.now += LEASE
        wait_until(lambda: stored(service, job).due_at > box.now, "a renewal")
        box.tick("deadlines")
        with service.writing() as tx:
            leases.succeed(tx, lease, {})

    run_job(service, {"test": outlast_the_lease}, job)
    assert (stored(service, job).status, stored(service, job).attempts) == ("succeeded", 1)


def test_a_job_that_keeps_losing_its_worker_fails_with_a_cause(service, box, job):
    for _ in range(leases.MOST_ATTEMPTS):
        assert claim(service, job)
        box.now += LEASE
        box.tick("deadlines")
    assert stored(service, job).status == "failed"
    assert "stopped 5 times" in stored(service, job).error


def test_a_job_that_finds_no_free_connection_is_run_again(service, box, job, wakeups):
    def starved(*_):
        raise PoolTimeout

    run_job(service, {"test": starved}, job)
    wakeups.clear()
    box.now += timedelta(minutes=5)
    box.tick("deadlines")
    assert [each.job_id for each in wakeups] == [job]


def test_a_refusal_becomes_the_jobs_error(service, job):
    def refuse(*_):
        raise Invalid("The call is too large.")

    run_job(service, {"test": refuse}, job)
    assert stored(service, job).error == "The call is too large."


def test_waiting_for_a_job_gives_up_with_its_present_state(clinic, job):
    reply = clinic.client.get(f"/api/v1/jobs/{job}", headers={"Prefer": "respond-async, wait=1"})
    assert reply.json()["status"] == "queued"


def test_staff_are_told_when_no_worker_takes_a_job(console_as, box, job):
    console = console_as("read-only")
    assert "a worker is running" not in words(console.get("/"))
    box.now += timedelta(minutes=3)
    assert "a worker is running" in words(console.get("/"))
