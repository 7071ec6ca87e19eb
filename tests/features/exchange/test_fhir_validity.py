"""All that we serve is valid FHIR. The operations' replies are checked in their own tests."""

import pytest

from slotcall.features.exchange.fhir.search import SERVED
from tests.features.exchange.test_fhir import APPOINTMENT, PATIENT, WHOLE, post
from tests.support.clinic import at, date_of, ok
from tests.support.fhir import valid


def test_every_search_and_read_of_a_busy_hospital_is_valid(everything):
    clinic = everything.imaging
    for kind in SERVED:
        found = clinic.get(f"/fhir/{kind}", _count=1000)
        assert len(valid(found).entry) == found["total"]
        for each in found["entry"]:
            assert clinic.get(f"/fhir/{kind}/{each['resource']['id']}") == each["resource"]


def test_a_visit_is_valid_in_each_state_and_with_every_limit(clinic, box):
    clinic.open_hours(1, 9, 12)
    limits = {"not_before": date_of(1), "due_on": date_of(9), "resource_ids": [clinic.scanner]}
    limits |= {"visit_type_id": clinic.add_type("Knee", code="MRKNEE"), "note": "Left"}
    for hour, name in enumerate(["Ada", "Ben", "Cy", "Di", "Eve"]):
        clinic.book(clinic.refer(name, **limits), 1, 9 + hour / 2)
    clinic.cancel(5, withdraw_referral=True)
    box.now = at(1, 12)
    for appointment, status in enumerate(["arrived", "completed", "no_show"], 2):
        ok(clinic.put(f"/appointments/{appointment}/attendance", status=status))
    visits, requests = (
        [each.resource.status for each in valid(clinic.get(f"/fhir/{kind}")).entry]
        for kind in ("Appointment", "ServiceRequest")
    )
    assert visits == ["booked", "arrived", "fulfilled", "noshow", "cancelled"]
    assert set(requests) == {"active", "completed", "revoked"}


def test_an_empty_search_and_a_page_with_more_to_come_are_valid(clinic):
    assert valid(clinic.get("/fhir/Slot")).total == 0
    clinic.open_hours(1, 9, 10)
    page = valid(clinic.get("/fhir/Slot", _count=1))
    assert [each.relation for each in page.link] == ["self", "next"]


def test_the_capability_statement_is_valid(clinic):
    assert valid(clinic.get("/fhir/metadata")).fhirVersion == "4.0.1"


def test_the_replies_to_an_import_are_valid(clinic):
    batch = valid(ok(post(clinic, [PATIENT, APPOINTMENT, {"resourceType": "Device"}], "batch")))
    assert [each.response.status[:3] for each in batch.entry] == ["200", "422", "200"]
    assert len(valid(ok(post(clinic, WHOLE))).entry) == 4
    cancelled = clinic.get("/fhir/Appointment/1") | {"status": "cancelled"}
    assert valid(ok(clinic.put("/fhir/Appointment/1", **cancelled))).status == "cancelled"


def test_each_kind_of_error_is_a_valid_operation_outcome(clinic, visitor, api_as):
    replies = {
        400: clinic.client.get("/api/v1/fhir/Slot?start=soon"),
        401: visitor.get("/api/v1/fhir/Slot"),
        403: api_as("read-only").post("/api/v1/fhir/Appointment/$book", json={}),
        404: clinic.client.get("/api/v1/fhir/Patient/9"),
        405: clinic.delete("/fhir/Patient/9"),
        422: post(clinic, [APPOINTMENT]),
    }
    for status, reply in replies.items():
        assert (reply.status_code, valid(reply.json()).issue[0].severity) == (status, "error")


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"colour": "red"}, "Extra inputs"),
        ({"start": "2053-03-04T09:00:00"}, "start"),
        ({"status": "no_show"}, "cannot be no_show"),
        ({"slot": []}, "slot is empty"),
    ],
)
def test_the_check_finds_a_fault_inside_a_bundle(fault, cause):
    entry = [{"resource": APPOINTMENT | fault}]
    with pytest.raises((AssertionError, ValueError), match=cause):
        valid({"resourceType": "Bundle", "type": "collection", "entry": entry})
