"""The service as real processes, with a real mail server and, where there is one, a real broker."""

import json
from datetime import UTC, datetime, timedelta

import pytest

from tests.support.clinic import Clinic, at, window
from tests.support.mail import calendar_in, link_in
from tests.support.servers import PATIENCE, wait_until

with_a_broker = pytest.mark.parametrize("installation", ["postgresql-celery"], indirect=True)


def call_with_one_bid(installation, seconds_open=3600):
    clinic = Clinic(installation.client)
    clinic.open_hours(1, 9, 10)
    ada = clinic.booked_patient("Ada", 20, 9)
    call = clinic.open_call(
        closes_at=(datetime.now(UTC) + timedelta(seconds=seconds_open)).isoformat()
    )
    clinic.bid(ada, window(1, 9, 10))
    return clinic, call


def moved_to(mailbox):
    def confirmations():
        return [
            mail for mail in mailbox.to("Ada") if mail["Subject"] == "Your appointment has moved"
        ]

    return calendar_in(wait_until(confirmations, "the confirmation")[0]).events[0].start


def test_a_call_closes_by_itself_and_logs_nothing_private(installation, mailbox):
    call_with_one_bid(installation, seconds_open=4)
    assert moved_to(mailbox) == at(1, 9)
    link = link_in(mailbox.messages[0])
    assert "Your appointment has moved" in installation.client.get(link).text
    installation.client.get("/api/v1/patients?search=Lovelace")
    log = installation.log.read_text()
    entries = [json.loads(line) for line in log.splitlines()]
    assert all(each["request_id"] for each in entries if "route" in each)
    assert "GET /p/{token} 200" in [each["message"] for each in entries]
    private = (link.rpartition("/")[2], "Lovelace", "Ada", "example.org", '"stack"')
    assert not [each for each in private if each in log]


def test_a_round_survives_a_kill_just_after_the_close(installation, mailbox):
    clinic, call = call_with_one_bid(installation)
    job = clinic.add(f"/calls/{call}/close")
    installation.kill()
    installation.start()
    assert clinic.finished(job)["status"] == "succeeded"
    assert moved_to(mailbox) == at(1, 9)
    assert len(clinic.items("/audit", search="appointment.moved")) == 1


@pytest.mark.cold_start
def test_prefer_wait_returns_the_finished_job_and_processes_stop_cleanly(installation):
    _, call = call_with_one_bid(installation)
    reply = installation.client.post(f"/api/v1/calls/{call}/close", headers={"Prefer": "wait=30"})
    assert (reply.status_code, reply.json()["status"]) == (202, "succeeded")
    assert installation.client.get(reply.headers["Location"]).json() == reply.json()
    for process in installation.processes.values():
        process.terminate()
        assert process.wait(PATIENCE) == 0


@with_a_broker
def test_with_a_broker_the_round_waits_for_a_worker(installation, tmp_path):
    installation.kill("worker")
    clinic, call = call_with_one_bid(installation)
    job = installation.client.post(
        f"/api/v1/calls/{call}/close", headers={"Prefer": "wait=2"}
    ).json()
    assert job["status"] == "queued"
    installation.spawn("worker", "--queue", "batch", "--heartbeat", tmp_path / "alive")
    wait_until((tmp_path / "alive").exists, "a heartbeat")
    assert clinic.finished(job["id"])["status"] == "succeeded"
