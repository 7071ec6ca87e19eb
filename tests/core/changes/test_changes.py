from datetime import timedelta

import pytest
from standardwebhooks import Webhook

from slotcall.core.changes.webhooks import deliver_due
from tests.support.clinic import at, ok, start_of, window
from tests.support.hl7 import TQ1, send, siu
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


def test_a_receiver_that_is_gone_gets_nothing_more_and_loses_nothing(
    service, clinic, box, receiver, console_as
):
    receiver.status = 410
    clinic.booked_patient("Ada", 1, 9)
    clinic.booked_patient("Ben", 1, 10)
    deliver_due(service)
    clinic.booked_patient("Cy", 1, 11)
    box.advance_to(at(0, 12))
    admin = console_as("admin")
    assert (len(receiver.requests), clinic.items("/webhooks")[0]["gone"]) == (1, True)
    assert "has not taken 3 changes. One is switched off" in words(admin.get("/"))
    receiver.status = 204
    submit(admin, "/webhooks/deliveries/1/retry")
    deliver_due(service)
    assert {each["data"]["mrn"] for each in events(receiver)[1:]} == {
        "MRN-Ada",
        "MRN-Ben",
        "MRN-Cy",
    }


@pytest.mark.parametrize(
    ("retry_after", "seconds"),
    [("600", 600), ("Mon, 03 Mar 2053 13:10:00 GMT", 600), ("9" * 30, 86400), ("soon", 5)],
)
def test_a_receiver_is_left_alone_for_as_long_as_it_asks(
    service, clinic, box, receiver, retry_after, seconds
):
    receiver.status, receiver.headers = 429, {"Retry-After": retry_after}
    clinic.booked_patient("Ada", 2, 9)
    clinic.booked_patient("Ben", 2, 10)
    deliver_due(service)
    receiver.status, box.now = 204, box.now + timedelta(seconds=seconds - 1)
    deliver_due(service)
    assert len(receiver.requests) == 1
    box.now += timedelta(seconds=1)
    deliver_due(service)
    assert len(receiver.requests) == 3


def test_an_erased_patients_cancellation_still_arrives_and_is_then_forgotten(
    service, clinic, receiver
):
    ada = clinic.booked_patient("Ada", 1, 9)
    deliver_due(service)
    clinic.cancel(ada)
    ok(clinic.post("/patients/1/erase"))
    deliver_due(service)
    booked, cancelled = events(receiver)
    assert (cancelled["type"], cancelled["data"]["id"]) == (
        "appointment.cancelled",
        booked["data"]["id"],
    )
    assert ("Ada" in str(cancelled), clinic.items("/webhooks/deliveries")) == (False, [])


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
