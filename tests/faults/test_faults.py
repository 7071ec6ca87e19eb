"""Things break at the worst moment. The `production` fixture then checks that nothing was lost."""

import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import UTC, datetime, timedelta

import httpx
import psycopg

from slotcall.core.jobs.leases import MOST_ATTEMPTS
from slotcall.core.store.service import Service, Wakeup
from slotcall.core.store.settings import Settings
from slotcall.workers import broker
from slotcall.workers.tasks import HANDLERS
from tests.support.clinic import TODAY, Clinic, at, ok, refusal, window
from tests.support.everything import add_clinic_day
from tests.support.servers import PATIENCE, wait_until
from tests.support.theatre import Theatre

FINISHING = "UPDATE ON jobs", "NEW.status = 'succeeded'"


def answered_call(clinic, name="Ada"):
    clinic.open_hours(1, 9, 10)
    referral = clinic.booked_patient(name, 20, 9)
    call = clinic.open_call()
    clinic.bid(referral, window(1, 9, 10))
    return call


def moves(clinic):
    return len(clinic.items("/audit", search="appointment.moved"))


def test_a_worker_is_killed_as_each_kind_of_job_is_about_to_commit(production):
    clinic = production.clinic
    lab, scans = Clinic(clinic.client, "Lab"), Clinic(clinic.client, "Scans")
    scans.open_hours(TODAY + 2, 9, 12)
    clinic.add(f"/calls/{answered_call(clinic)}/close")
    clinic.add(f"/calls/{answered_call(lab, 'Ben')}/preview")
    clinic.add("/booking-requests", referral_ids=[scans.refer("Cy")])
    clinic.add("/simulations", department_ids=[scans.department], pairs=0, triples=0, runs=2)
    # Whatever the hour, one day is too far off for advice, and the other's is not yet renewed.
    # Two jobs of one day would wait for each other.
    hour = (datetime.now(UTC) - at(0, 0)) // timedelta(hours=1)
    later, soon = (Theatre(clinic, window(0, hour + ahead, hour + ahead + 8)) for ahead in (48, 6))
    later.list("Hip"), soon.list("Knee")
    clinic.add(f"{later.path}/plan", time_limit=0.1)
    clinic.add(f"{soon.path}/advice")
    clinic.add(f"/clinic-days/{add_clinic_day(clinic, 1)}/searches", time_limit=0.1)

    def kill_and_recover(held):
        with production.stopping_at(*FINISHING):
            production.spawn("worker", "--concurrency", "8")
            production.wait_until_held(held)
            production.kill("worker")
        production.spawn("worker")
        production.wait_for("SELECT count(*) FROM jobs WHERE status <> 'succeeded'", 0)
        production.kill("worker")

    assert production.value("SELECT count(*) FROM jobs") == len(HANDLERS) - 1
    kill_and_recover(len(HANDLERS) - 1)
    # An import locks its department, so it cannot reach its end beside the others.
    ok(clinic.client.post("/api/v1/imports/waiting-list?department_id=1", content="mrn,name\n7,Di"))
    kill_and_recover(1)
    production.spawn("worker")
    retried = production.value("SELECT array_agg(DISTINCT kind) FROM jobs WHERE attempts > 1")
    assert set(retried) == set(HANDLERS)
    assert (moves(clinic), len(clinic.items("/referrals", status="waiting"))) == (1, 2)


def test_a_worker_frozen_with_its_locks_is_replaced_and_then_writes_nothing(production):
    clinic = production.clinic
    job = clinic.add(f"/calls/{answered_call(clinic)}/close")
    with production.stopping_at(*FINISHING):
        production.spawn("worker", name="frozen")
        production.wait_until_held()
        production.freeze("frozen")
    production.spawn("worker")
    assert clinic.finished(job)["status"] == "succeeded"
    production.processes["frozen"].send_signal(signal.SIGCONT)
    wait_until(lambda: "lost the database" in production.log.read_text(), "the old worker")
    assert (moves(clinic), clinic.finished(job)["status"]) == (1, "succeeded")


def test_a_job_that_keeps_killing_its_worker_fails_with_a_cause(production):
    clinic = production.clinic
    call = answered_call(clinic)
    job = clinic.add(f"/calls/{call}/close")
    for _ in range(MOST_ATTEMPTS):
        with production.stopping_at(*FINISHING):
            production.spawn("worker")
            production.wait_until_held()
            production.kill("worker")
    production.spawn("worker")
    assert "The worker stopped 5 times" in clinic.finished(job)["error"]
    assert moves(clinic) == 0
    clinic.close(call)
    assert moves(clinic) == 1


def test_the_server_is_killed_in_mid_request_and_the_client_tries_again(production):
    clinic = production.clinic
    clinic.open_hours(1, 9, 10)
    body = {"referral_id": clinic.refer("Ada"), "resource_id": 1, "start": at(1, 9).isoformat()}

    def book():
        once = {"Idempotency-Key": "Ada's booking"}
        return clinic.client.post("/api/v1/appointments", json=body, headers=once)

    with production.stopping_at("INSERT ON messages"), ThreadPoolExecutor() as pool:
        unanswered = pool.submit(book)
        production.wait_until_held()
        production.kill("serve")
        assert isinstance(unanswered.exception(), httpx.TransportError)
    production.start()
    booked = ok(book())
    production.kill("serve")
    production.start_server()
    assert [ok(book())] == [booked] == clinic.items("/appointments")


def test_a_server_that_is_told_to_stop_finishes_its_requests(production):
    with ThreadPoolExecutor() as pool:
        with production.stopping_at("INSERT ON patients"):
            adding = pool.submit(production.clinic.add_patient, "Ada")
            production.wait_until_held()
            production.processes["serve"].terminate()
            wait_until(lambda: "Shutting down" in production.log.read_text(), "the shutdown")
        assert (adding.result(), production.processes["serve"].wait(PATIENCE)) == (1, 0)


def test_a_request_that_waits_for_a_lock_at_a_stop_is_told_to_try_again(production):
    clinic = production.clinic
    ada = clinic.refer("Ada")
    with ThreadPoolExecutor() as pool, psycopg.connect(production.settings["database_url"]) as held:
        held.execute("SELECT FROM departments FOR NO KEY UPDATE")
        booking = pool.submit(clinic.try_booking, ada, 1, 9)
        production.wait_for("SELECT count(*) > 0 FROM pg_locks WHERE NOT granted", True)
        production.processes["serve"].terminate()
        assert refusal(booking.result()) == (503, "busy")


def test_redis_comes_back_empty(production, redis):
    clinic = production.clinic
    first = clinic.add(f"/calls/{answered_call(clinic)}/close")
    redis.stop()
    lab = Clinic(clinic.client, "Lab")
    second = clinic.add(f"/calls/{answered_call(lab, 'Ben')}/close")
    assert production.client.get("/readyz").json()["checks"]["broker"] != "ok"
    redis.start()
    production.spawn("worker")
    assert [clinic.finished(job)["status"] for job in (first, second)] == ["succeeded"] * 2
    redis.stop()
    redis.start()
    scans = Clinic(clinic.client, "Scans")
    scans.close(answered_call(scans, "Cy"))
    assert (moves(clinic), production.client.get("/readyz").status_code) == (3, 200)


def test_postgresql_crashes_during_a_round(production, postgres):
    clinic = production.clinic
    job = clinic.add(f"/calls/{answered_call(clinic)}/close")
    with production.stopping_at(*FINISHING):
        production.spawn("worker")
        production.wait_until_held()
        postgres.restart()
    assert (clinic.finished(job)["status"], moves(clinic)) == ("succeeded", 1)


def test_mail_waits_for_its_server_and_is_repeated_only_under_one_id(production, mailbox):
    clinic = production.clinic
    mailbox.stop()
    clinic.booked_patient("Ada", 1, 9)
    with production.stopping_at("UPDATE ON messages", "NEW.status = 'sent'"):
        production.spawn("worker")
        wait_until(lambda: clinic.items("/messages")[0]["error"], "the failed try")
        mailbox.start()
        production.wait_until_held()
        production.kill("worker")
    production.spawn("worker")
    production.require_sound(mailbox)
    assert len(mailbox.messages) == 2


def test_two_servers_and_two_workers_race_and_every_task_comes_thrice(production, redis):
    clinic = production.clinic
    production.spawn("worker"), production.spawn("worker", name="second worker")
    urls = [production.url, production.start_server("second server")]
    clinic.open_hours(1, 9, 13), clinic.open_hours(2, 9, 11)
    referrals = [clinic.refer(f"P{number}") for number in range(24)]
    call = clinic.open_call()

    def bid_and_book(referral):
        clinic.bid(referral, window(1, 9, 13))
        start = at(2, 9 + referral % 4 / 2).isoformat()
        place = {"referral_id": referral, "resource_id": 1, "start": start}
        return clinic.client.post(f"{urls[referral % 3 % 2]}/api/v1/appointments", json=place)

    with ThreadPoolExecutor(8) as pool:
        replies = list(pool.map(bid_and_book, referrals))
        assert sorted(each.status_code for each in replies) == [201] * 4 + [409] * 20
        closing_it = (f"{url}/api/v1/calls/{call}/close" for url in urls)
        [job] = (each for each in pool.map(clinic.client.post, closing_it) if each.is_success)
    settings = Settings(database_url=production.settings["database_url"], broker_url=redis.url)
    with (
        closing(Service(settings)) as service,
        broker.waking_workers(service, broker.celery_app(service)),
    ):
        for _ in range(2):
            service.wake(Wakeup(job.json()["id"], "batch"))
    assert clinic.finished(job.json()["id"])["result"]["placed"] == 8
    assert len(clinic.items(f"/calls/{call}/outcomes")) == 24
    stored = {each["id"] for each in clinic.items("/appointments", status="booked")}
    assert {each.json()["id"] for each in replies if each.is_success} <= stored
