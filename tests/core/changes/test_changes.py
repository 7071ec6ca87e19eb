from datetime import timedelta

import pytest
from standardwebhooks import Webhook

from slotcall.core.changes.webhooks import deliver_due
from tests.features.exchange.test_hl7 import TQ1, send, siu
from tests.support.clinic import at, ok, start_of, window
from tests.support.pages import submit, words
from tests.support.servers import free_port
from tests.support.web import Receiver


@pytest.fixture
def receiver(clinic):
    with Receiver() as server:
        server.secret = ok(clinic.post("/webhooks", url=server.url))["secret"]
        yield server


def events(receiver):
    verify = Webhook(receiver.secret).verify
    return [verify(each.body, dict(each.headers)) for each in receiver.requests]


def move_by_a_call(clinic):
    ada = clinic.booked_patient("Ada", 9, 9)
    clinic.open_hours(1, 9, 9.5)
    call = clinic.open_call()
    clinic.bid(ada, window(1, 9, 10))
    clinic.close(call)
    return ada


def test_each_change_is_signed_and_sent(service, clinic, receiver):
    clinic.cancel(move_by_a_call(clinic))
    deliver_due(service)
    booked, moved, cancelled = events(receiver)
    kinds = [each["type"].partition(".")[2] for each in (booked, moved, cancelled)]
    assert kinds == ["booked", "moved", "cancelled"]
    data = moved["data"]
    assert (data["mrn"], start_of(data["moved_from"]), start_of(data)) == (
        "MRN-Ada",
        at(9, 9),
        at(1, 9),
    )


def test_a_failed_delivery_is_repeated_under_the_same_id(service, clinic, box, receiver):
    clinic.booked_patient("Ada", 1, 9)
    receiver.status = 503
    deliver_due(service)
    assert "503" in clinic.items("/webhooks/deliveries")[0]["error"]
    receiver.status, box.now = 200, box.now + timedelta(minutes=1)
    deliver_due(service)
    deliver_due(service)
    first, second = (each.headers["webhook-id"] for each in receiver.requests)
    assert first == second


def test_a_receiver_that_is_down_holds_up_no_other(service, clinic, console_as):
    ok(clinic.post("/webhooks", url=f"http://127.0.0.1:{free_port()}"))
    with Receiver() as working:
        ok(clinic.post("/webhooks", url=working.url))
        clinic.booked_patient("Ada", 1, 9)
        deliver_due(service)
    assert len(working.requests) == 1
    assert "Could not reach the receiver" in words(console_as("admin").get("/webhooks"))


def test_what_came_from_the_hospitals_system_does_not_flow_back(clinic, receiver):
    ok(clinic.patch(f"/departments/{clinic.department}", keeps_worklist=True))
    assert send(clinic, siu("S12", 1, TQ1))[0] == "AA"
    assert (clinic.items("/webhooks/deliveries"), clinic.items("/worklist")) == ([], [])


def test_staff_tick_moves_off_the_worklist(clinic, console_as):
    ok(clinic.patch(f"/departments/{clinic.department}", keeps_worklist=True))
    move_by_a_call(clinic)
    console = console_as("scheduler")
    assert "Tue 4 Mar 2053, 09:00" in words(console.get("/worklist"))
    submit(console, "/worklist/2", done="true")
    assert [each["action"] for each in clinic.items("/worklist")] == ["booked"]
    assert [each["action"] for each in clinic.items("/worklist", done=True)] == ["moved"]
