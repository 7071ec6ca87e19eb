"""One department's lock is held for long, as by a large import. The others go on."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import psycopg
import pytest

from slotcall.core.store import patience
from slotcall.features.exchange.sheets.people import People
from slotcall.features.exchange.write_back import give_up_if_near, locked
from tests.support.clinic import Clinic, at, date_of, ok, refusal, window
from tests.support.daily_files import listed
from tests.support.history import connected
from tests.support.pages import press, words
from tests.support.servers import PATIENCE, wait_until
from tests.support.sheets import imported, said
from tests.support.write_back import statuses

pytestmark = pytest.mark.parametrize("box", ["postgresql"], indirect=True)

MORE_THAN_THE_THREADS = 45


@pytest.fixture
def cardiology(clinic):
    other = Clinic(clinic.client, "Cardiology")
    ok(other.patch(f"/resources/{other.scanner}", name="Echo"))
    other.open_hours(1, 9, 12)
    return other


@pytest.fixture
def imaging_locked(box, clinic):
    @contextmanager
    def locked():
        with psycopg.connect(box.service.settings.database_url.replace("+psycopg", "")) as holder:
            holder.execute("SELECT FROM departments WHERE name = 'Imaging' FOR NO KEY UPDATE")
            yield

    return locked


def test_others_are_served_while_many_wait_and_then_each_is_done_once(
    clinic, cardiology, imaging_locked, monkeypatch
):
    monkeypatch.setattr(patience, "USUAL_SECONDS", 120)
    clinic.open_hours(1, 0, 24)
    waiting = [clinic.refer(f"P{n}") for n in range(MORE_THAN_THE_THREADS)]
    heart = cardiology.refer("Ada")
    with ThreadPoolExecutor(len(waiting)) as clerks:
        with imaging_locked():
            sent = [clerks.submit(clinic.book, each, 1, n / 2) for n, each in enumerate(waiting)]
            time.sleep(0.5)  # Nothing shows that they are waiting, which is the point.
            cardiology.book(heart, 1, 9)
            assert len(clinic.items("/appointments")) == 1
            assert not any(each.done() for each in sent)
        booked = {each.result() for each in sent}
    assert len(booked) == len(clinic.items("/appointments", department_id=1)) == len(waiting)


def test_a_wait_that_runs_out_is_refused_by_name_and_can_be_repeated(
    clinic, imaging_locked, monkeypatch
):
    monkeypatch.setattr(patience, "USUAL_SECONDS", 0.3)
    clinic.open_hours(1, 9, 10)
    body = {"referral_id": clinic.refer("Ada"), "resource_id": 1, "start": at(1, 9).isoformat()}

    def book():
        key = {"Idempotency-Key": "once"}
        return clinic.client.post("/api/v1/appointments", json=body, headers=key)

    with imaging_locked():
        assert refusal(reply := book()) == (503, "busy")
        assert reply.headers["Retry-After"]
    assert book().status_code == 201


def test_the_sweep_passes_over_a_busy_department_and_comes_back(
    box, clinic, cardiology, imaging_locked
):
    for each, name in ((clinic, "Ada"), (cardiology, "Ben")):
        ok(each.patch(f"/departments/{each.department}", reminder_hours=24))
        each.booked_patient(name, 3, 9)
    box.now = at(2, 10)
    with imaging_locked():
        box.tick("calendar")
    assert [referral for _, referral in clinic.written("reminder")] == [2]
    box.tick("calendar")
    assert sorted(referral for _, referral in clinic.written("reminder")) == [1, 2]


def test_a_round_that_is_put_off_again_and_again_does_not_fail(
    box, clinic, imaging_locked, monkeypatch
):
    monkeypatch.setattr(patience, "USUAL_SECONDS", 0.01)
    clinic.open_hours(1, 9, 10)
    ada, call = clinic.refer("Ada"), clinic.open_call()
    clinic.bid(ada, window(1, 9, 10))
    with imaging_locked():
        job = clinic.add(f"/calls/{call}/close")
        for minute in range(1, 8):
            box.now = at(0, 8 + minute / 60)
            box.tick("deadlines")
        assert clinic.get(f"/jobs/{job}")["status"] == "queued"
    box.advance_to(at(0, 9))
    assert (clinic.get(f"/jobs/{job}")["status"], clinic.time_of(ada)) == ("succeeded", at(1, 9))


@pytest.mark.parametrize(
    ("kind", "header", "cells", "more"),
    [
        ("waiting-list", ["MRN", "Name", "Department"], ["7", "Ada"], ("Cardiology", "Imaging")),
        (
            "appointments",
            ["MRN", "Name", "Start", "Resource"],
            ["7", "Ada", "2053-03-04 09:00"],
            ("Echo", "MRI 1"),
        ),
        (
            "slots",
            ["Start", "End", "Resource"],
            ["2053-03-05 09:00", "2053-03-05 10:00"],
            ("Echo", "MRI 1"),
        ),
    ],
)
def test_a_file_waits_only_for_its_own_departments(
    clinic, cardiology, imaging_locked, monkeypatch, kind, header, cells, more
):
    monkeypatch.setattr(patience, "USUAL_SECONDS", 0.01)
    with imaging_locked():
        assert imported(clinic, "patients", [["MRN", "Name"], ["8", "Ben"]])["applied"]
        assert imported(clinic, kind, [header, [*cells, more[0]]])["applied"]
        content = f"{','.join(header)}\n{','.join([*cells, more[1]])}".replace("7,Ada", "8,Ben")
        job = ok(clinic.client.post(f"/api/v1/imports/{kind}", content=content))
        assert clinic.get(f"/jobs/{job['id']}")["status"] == "queued"


def test_a_bundle_waits_only_for_its_own_departments(
    clinic, cardiology, imaging_locked, monkeypatch
):
    monkeypatch.setattr(patience, "USUAL_SECONDS", 0.01)

    def send(room):
        patient = {"resourceType": "Patient", "id": "p", "identifier": [{"value": room}]}
        actors = [{"reference": "Patient/p"}, {"display": room}]
        visit = {"resourceType": "Appointment", "status": "booked", **window(1, 9, 9.5)}
        visit["participant"] = [{"actor": each, "status": "accepted"} for each in actors]
        entries = [{"resource": each} for each in (patient | {"name": [{"text": room}]}, visit)]
        return clinic.post("/fhir", resourceType="Bundle", type="transaction", entry=entries)

    with imaging_locked():
        assert [send(room).status_code for room in ("Echo", "MRI 1")] == [200, 503]
    assert [each["name"] for each in clinic.items("/patients")] == ["Echo"]


def test_an_erasure_waits_only_for_the_patients_departments(
    clinic, cardiology, imaging_locked, monkeypatch
):
    monkeypatch.setattr(patience, "USUAL_SECONDS", 0.01)
    cardiology.refer("Ada"), clinic.refer("Ben")
    with imaging_locked():
        assert [clinic.post(f"/patients/{n}/erase").status_code for n in (1, 2)] == [204, 503]


def test_two_files_can_add_the_same_new_patient_at_once(clinic, cardiology, monkeypatch):
    both_have_compared, write = threading.Barrier(2), People.write

    def together(people):
        if not people.stored:
            both_have_compared.wait(PATIENCE)
        write(people)

    monkeypatch.setattr(People, "write", together)
    rows = ([["MRN", "Name", "Department"], ["7", "Ada", n]] for n in ("Imaging", "Cardiology"))
    with ThreadPoolExecutor(2) as pool:
        reports = list(pool.map(lambda each: imported(clinic, "waiting-list", each), rows))
    assert [(each["applied"], each["added"]) for each in reports] == [(True, 1)] * 2
    assert [each["patient_id"] for each in clinic.items("/referrals")] == [
        clinic.items("/patients")[0]["id"]
    ] * 2


def test_a_file_that_an_erasure_stops_is_listed_for_staff(
    clinic, cardiology, console, imaging_locked, monkeypatch
):
    monkeypatch.setattr(patience, "USUAL_SECONDS", 0.01)
    cardiology.refer("Ada")
    with imaging_locked():
        path = "/api/v1/imports/waiting-list?department_id=1"
        job = ok(clinic.client.post(path, content="mrn,name\n7,Di"))["id"]
        ok(clinic.post("/patients/1/erase"))
    assert "Import it again" in clinic.get(f"/jobs/{job}")["error"]
    assert "Nothing was imported" in words(console.get("/"))


def test_a_patient_is_told_that_a_cancellation_did_not_go_through(
    clinic, visitor, imaging_locked, monkeypatch
):
    monkeypatch.setattr(patience, "USUAL_SECONDS", 0.01)
    asked = visitor.get(clinic.link(clinic.booked_patient("Ada", 3, 9)) + "/cancel")
    with imaging_locked():
        said = words(press(visitor, asked, "Cancel my appointment", withdraw_referral="no"))
    assert ("may not have been done" in said, "Do not worry" in said) == (True, False)


@pytest.fixture
def write_back(box, clinic, cardiology, master, monkeypatch):
    """Both departments write back. The result sends what it can, and names all who were sent."""
    for name in ("QUICK_JOB_SECONDS", "LONGEST_SECONDS"):
        monkeypatch.setattr(patience, name, 0.2)
    ok(cardiology.patch(f"/departments/{cardiology.department}", writes_back=True))
    clinic.open_hours(1, 9, 12)

    def send():
        box.tick("deadlines"), box.tick("write-back")
        return [name for _, name, _ in master.heard]

    return send


@pytest.mark.parametrize(("answer", "status"), [("AA", "accepted"), ("AE|No", "refused")])
def test_write_back_goes_on_for_others_and_keeps_each_departments_and_patients_order(
    box, clinic, cardiology, master, write_back, imaging_locked, answer, status
):
    clinic.book(clinic.refer("Ada"), 1, 9), clinic.book(clinic.refer("Ben"), 1, 10)
    for patient, hour in (("Cy", 9), (2, 11), ("Di", 10)):
        cardiology.book(cardiology.refer(patient), 1, hour)
    master.answers = [answer]
    with imaging_locked():
        assert write_back() == ["Ada", "Cy"]
        box.now = at(0, 9)  # No lease lasts so long, yet nothing is sent twice.
        assert write_back() == ["Ada", "Cy"]
        assert statuses(clinic) == ["waiting", "waiting", "accepted", "waiting", "waiting"]
    assert write_back() == ["Ada", "Cy", "Ben", "Ben", "Di"]
    assert statuses(clinic) == [status, *["accepted"] * 4]


def test_write_back_passes_over_a_change_that_an_import_has_locked(
    box, clinic, cardiology, write_back
):
    clinic.book(clinic.refer("Ada"), 1, 9), clinic.book(clinic.refer("Ben"), 1, 10)
    cardiology.book(cardiology.refer("Cy"), 1, 9)
    with box.service.writing() as tx:
        locked(tx, 1)
        assert write_back() == ["Cy"]
    assert write_back() == ["Cy", "Ada", "Ben"]


def test_a_change_that_has_no_answer_yet_stays_first(
    box, clinic, cardiology, master, write_back, imaging_locked
):
    clinic.book(clinic.refer("Ada"), 1, 9), clinic.book(clinic.refer("Ben"), 1, 10)
    cardiology.book(cardiology.refer("Cy"), 1, 9)
    master.answers = ["AA", None]
    with imaging_locked():
        write_back()
    assert write_back() == ["Ada", "Cy"]
    box.now = at(0, 8.1)
    assert write_back() == ["Ada", "Cy", "Cy", "Ben"]


def test_what_the_master_accepted_in_time_is_not_given_up(box, clinic, write_back, imaging_locked):
    clinic.book(clinic.refer("Ada"), 1, 9)
    with imaging_locked():
        write_back()
    box.now = at(1, 8)
    with box.service.writing() as tx:  # As when the lock comes free between two of its duties.
        give_up_if_near(tx, 1)
    assert (write_back(), statuses(clinic)) == (["Ada"], ["accepted"])


def test_it_is_shown_that_write_back_waits_for_a_department(
    clinic, write_back, imaging_locked, console_as
):
    def shown():
        is_up = 'slotcall_hl7_up{direction="out"} 1.0' in clinic.client.get("/metrics").text
        return is_up, words(admin.get("/interfaces"))

    admin = console_as("admin")
    clinic.book(clinic.refer("Ada"), 1, 9)
    with imaging_locked():
        write_back()
        is_up, page = shown()
    assert (is_up, "Not answering" in page, "Try again now" in page) == (False, False, False)
    assert "The master has answered, but other work has locked Imaging" in page
    write_back()
    assert shown()[0]


@pytest.mark.parametrize(
    ("write", "effect"),
    [
        ("UPDATE departments SET phone = '1'", "List Ben"),
        ("UPDATE patients SET phone = '1' WHERE name = 'Ada'", "List Ben"),
        ("UPDATE surgeons SET active = false WHERE name = 'Dr Roe'", "Dr Roe is retired"),
    ],
)
def test_a_theatre_list_locks_in_order_and_sees_what_it_waited_for(box, clinic, write, effect):
    def file(*rows):
        rows = ((name, date_of(1), "Hip", surgeon, 60, status) for name, surgeon, status in rows)
        return listed(*rows, header=["Date", "Procedure", "Surgeon", "Minutes", "Status"])

    imported(clinic, "theatre-lists", file(("Ada", "Dr Li", ""), ("Di", "Dr Roe", "")))
    clinic.add_patient("Ben"), clinic.refer("Cy")
    later = file(("Ben", "Dr Roe", ""), ("Cy", "Dr Li", "Deceased"))
    waits = "SELECT FROM pg_locks WHERE pg_backend_pid() = ANY(pg_blocking_pids(pid))"
    with ThreadPoolExecutor(1) as pool, connected(box) as holder, holder.transaction():
        holder.execute(write)
        importing = pool.submit(imported, clinic, "theatre-lists", later)
        wait_until(lambda: holder.execute(waits).rowcount, "the import to wait")
        holder.execute("SELECT FROM theatre_days FOR NO KEY UPDATE NOWAIT")
        if "surgeons" not in write:
            holder.execute("SELECT FROM patients FOR NO KEY UPDATE NOWAIT")
    assert effect in said(importing.result(), "changes", "bad_rows")
