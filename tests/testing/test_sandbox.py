import asyncio
import re
import socket
import subprocess
import tempfile
import threading
from datetime import datetime, timedelta
from pathlib import Path

import pytest
from anyio.from_thread import start_blocking_portal

from slotcall.core.booking import reminders
from slotcall.testing import Sandbox
from slotcall.workers import duties
from tests.support.clinic import Clinic, at, ok, window
from tests.support.installation import PYTHON
from tests.support.servers import PATIENCE
from tests.support.twilio import ACCOUNT, TOKEN

MANUAL = Path(__file__).parents[2] / "docs" / "developer" / "sandbox.md"


@pytest.fixture(autouse=True)
def _as_shipped(monkeypatch):
    """Without the event loop that the other tests share."""
    monkeypatch.setattr("slotcall.testing.wires.start_blocking_portal", start_blocking_portal)


@pytest.fixture
def sandbox():
    with Sandbox(now=at(0, 8)) as opened:
        yield opened


def messages(clinic):
    return sorted(
        (datetime.fromisoformat(each["created_at"]), each["kind"], each["status"])
        for each in clinic.items("/messages")
    )


def name_of(box):
    return ok(box.client.get("/api/v1/fhir/metadata"))["implementation"]["description"]


@pytest.mark.slow
def test_the_manuals_example_passes(tmp_path):
    example = re.search(r"```python\n(.*?)```", MANUAL.read_text(), re.DOTALL)[1]
    assert "assert " in example
    subprocess.run([PYTHON, "-c", example], cwd=tmp_path, check=True)


def test_one_leap_does_each_thing_at_its_own_time(box, clinic):
    ok(clinic.patch(f"/departments/{clinic.department}", reminder_hours=24))
    clinic.open_hours(3, 9, 10)
    ada = clinic.booked_patient("Ada", 20, 9)
    clinic.open_call(closes_at=at(0, 18).isoformat())
    clinic.bid(ada, window(3, 9, 9.5))
    box.advance_to(at(30, 0))
    assert (box.now, clinic.time_of(ada)) == (at(30, 0), at(3, 9))
    assert [(when, status) for when, _, status in messages(clinic)] == [
        (when, "sent") for when in (at(0, 8), at(0, 8), at(0, 18), at(2, 9))
    ]


def test_nothing_is_done_before_its_time(box, clinic):
    clinic.open_hours(3, 9, 10)
    clinic.refer("Ada")
    call = clinic.open_call(closes_at=at(0, 18).isoformat())
    box.advance_to(at(0, 18) - timedelta(microseconds=1))
    assert clinic.get(f"/calls/{call}")["status"] == "open"
    box.advance_to(at(0, 18))
    assert clinic.get(f"/calls/{call}")["status"] == "applied"


def test_a_cancellation_is_refilled_with_no_staff_action(box, clinic):
    leaving, ada = clinic.booked_patient("Leaving", 3, 9), clinic.booked_patient("Ada", 20, 9)
    clinic.state(ada)
    clinic.set_rules(on_cancellation=True, batch_minutes=30)
    clinic.cancel(leaving, withdraw_referral=True)
    box.advance_to(at(0, 8.49))
    assert clinic.time_of(ada) == at(20, 9)
    box.advance_to(at(2, 0))
    assert clinic.time_of(ada) == at(3, 9)


def test_all_counts_as_delivered_and_nothing_leaves_the_process(monkeypatch):
    def refuse(*address, **_):
        pytest.fail(f"it reached for {address}")

    monkeypatch.setattr(socket.socket, "connect", refuse)
    monkeypatch.setattr(socket, "getaddrinfo", refuse)
    texting = {"twilio_account": ACCOUNT, "twilio_token": TOKEN, "sms_from": "+14165550100"}
    with Sandbox(now=at(0, 22), **texting) as box:
        clinic = Clinic(box.client)
        ok(clinic.post("/webhooks", url="https://hook.invalid/"))
        clinic.booked_patient("Ada", 3, 9)
        clinic.booked_patient(clinic.add_patient("Ben", phone="+14165550123", channel="sms"), 3, 10)
        box.advance_to(at(1, 12))
        sent = {
            each["channel"]: (each["status"], datetime.fromisoformat(each["sent_at"]))
            for each in clinic.items("/messages")
        }
        assert sent == {"email": ("sent", at(0, 22)), "sms": ("sent", at(1, 8))}
        assert [each["status"] for each in clinic.items("/webhooks/deliveries")] == ["sent"] * 2
        assert ok(box.client.get("/readyz"))


def test_it_leaves_no_thread_and_no_file(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    threads = set(threading.enumerate())
    with Sandbox(now=at(0, 8)) as box:
        clinic = Clinic(box.client)
        clinic.open_hours(1, 9, 10), clinic.refer("Ada"), clinic.open_call()
        box.advance_to(at(1, 0))
        for thread in set(threading.enumerate()) - threads:
            thread.join(PATIENCE)  # It was told to stop before its request returned.
        assert set(threading.enumerate()) <= threads
        assert list(tmp_path.iterdir())
    assert list(tmp_path.iterdir()) == []
    with pytest.raises(RuntimeError, match="closed"):
        box.advance_to(at(2, 0))


def test_two_share_nothing(sandbox):
    Clinic(sandbox.client)
    with Sandbox(now=at(5, 8), hospital_name="Elsewhere") as other:
        assert ok(other.client.get("/api/v1/departments"))["items"] == []
        assert name_of(other) == "Elsewhere"
        assert other.client.get("/api/v1/patients", headers=sandbox.client.headers).is_error
    assert (sandbox.now, name_of(sandbox)) == (at(0, 8), "Your hospital")


def test_a_real_installations_settings_are_not_read(tmp_path, monkeypatch):
    monkeypatch.setenv("SLOTCALL_DATABASE_URL", f"sqlite:///{tmp_path}/real.db")
    monkeypatch.setenv("SLOTCALL_HOSPITAL_NAME", "The real one")
    with Sandbox(now=at(0, 8)) as box:
        assert name_of(box) == "Your hospital"
    assert list(tmp_path.iterdir()) == []


def test_it_works_inside_an_event_loop():
    async def use():
        with Sandbox(now=at(0, 8)) as box:
            return Clinic(box.client).department

    assert asyncio.run(use()) == 1


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"now": at(0, 8).replace(tzinfo=None)}, "with a time zone"),
        ({"now": "2031-03-03T08:00:00Z"}, "Give a datetime"),
        ({"now": at(0, 8).replace(year=9999)}, "The year must be"),
        ({"database_url": "sqlite:///real.db"}, "takes no database_url"),
        ({"hospital_nmae": "Typo"}, "hospital_nmae"),
        ({"round_seconds": -1}, "round_seconds"),
    ],
)
def test_bad_arguments_are_refused_with_the_cause(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        Sandbox(**{"now": at(0, 8)} | arguments)


def test_the_clock_does_not_go_back(sandbox):
    with pytest.raises(ValueError, match="cannot go back"):
        sandbox.advance_to(at(0, 7))
    assert sandbox.now == at(0, 8)


@pytest.mark.parametrize(
    ("act", "error", "cause"),
    [(lambda *_: 1 / 0, ZeroDivisionError, "zero"), (lambda *_: None, RuntimeError, "never ends")],
)
def test_background_work_that_goes_wrong_is_raised(sandbox, monkeypatch, act, error, cause):
    monkeypatch.setattr(duties, "CALENDAR", (duties.Duty(reminders.DUE, act),))
    monkeypatch.setattr("slotcall.testing.sandbox._MOST_TICKS_AT_ONCE", 5)
    clinic = Clinic(sandbox.client)
    ok(clinic.patch(f"/departments/{clinic.department}", reminder_hours=24))
    clinic.booked_patient("Ada", 3, 9)
    with pytest.raises(error, match=cause):
        sandbox.advance_to(at(3, 0))


def test_a_path_without_its_prefix_is_no_success(sandbox):
    assert not sandbox.client.get("/patients").is_success
