"""FHIR as the specification has it."""

import random

import pytest
from fhirclient.models.bundle import Bundle
from fhirclient.models.patient import Patient

from tests.features.exchange.test_fhir import APPOINTMENT, PATIENT, SCHEDULE, SLOT, post
from tests.support.clinic import at, date_of, ok, span_of, window

ROOM = {"actor": {"display": "MRI 1"}, "status": "accepted"}
BOOKED = APPOINTMENT | {"slot": [], "participant": [*APPOINTMENT["participant"], ROOM]}
WAITING = {name: BOOKED[name] for name in BOOKED.keys() - {"start", "end"}} | {"status": "waitlist"}
REQUEST = {
    "resourceType": "ServiceRequest",
    "id": "r",
    "status": "active",
    "intent": "order",
    "priority": "urgent",
    "code": {"coding": [{"code": "MRKNEE", "display": "MRI knee"}]},
    "subject": {"reference": "Patient/p"},
    "authoredOn": "2053-01-20T10:00:00Z",
    "occurrencePeriod": {"start": date_of(1), "end": date_of(30)},
}


def put(clinic, resource):
    request = {"method": "PUT", "url": f"{resource['resourceType']}/{resource['id']}"}
    entry = [{"resource": resource, "request": request}]
    return clinic.post("/fhir", resourceType="Bundle", type="transaction", entry=entry)


def statuses(clinic):
    return [each["status"] for each in clinic.items("/referrals")]


@pytest.mark.parametrize("dropped", ["", "identifier"])
@pytest.mark.parametrize("alone", [True, False])
def test_a_put_moves_the_appointment_that_it_names(clinic, alone, dropped):
    ada = clinic.booked_patient("Ada", 1, 9)
    moved = clinic.get("/fhir/Appointment/1") | window(2, 11, 12)
    moved.pop(dropped, None)
    ok(clinic.put("/fhir/Appointment/1", **moved) if alone else put(clinic, moved))
    assert [span_of(each) for each in clinic.items("/appointments")] == [(at(2, 11), at(2, 12))]
    ok(put(clinic, moved | {"status": "cancelled"}))
    assert clinic.time_of(ada) is None


def test_a_put_with_the_senders_own_id_does_not_move_a_strangers_appointment(clinic):
    ben = clinic.booked_patient("Ben", 2, 9)
    contained = {"contained": [PATIENT], "participant": [{"actor": {"reference": "#p"}}, ROOM]}
    ok(put(clinic, BOOKED | contained | {"id": "1"}))
    assert (clinic.time_of(ben), clinic.time_of(2)) == (at(2, 9), at(1, 9))


@pytest.mark.parametrize("seed", range(4))
def test_the_order_of_the_entries_does_not_matter(clinic, seed):
    ben = PATIENT | {"id": "q", "identifier": [{"value": "2"}], "name": [{"text": "Ben"}]}
    bens = BOOKED | {"id": "b", "participant": [{"actor": {"reference": "Patient/q"}}, ROOM]}
    ok(
        post(
            clinic,
            [
                PATIENT,
                ben,
                BOOKED,
                bens | window(1, 10, 10.5),
                BOOKED | {"id": "c"} | window(1, 11, 11.5),
            ],
        )
    )
    entries = [PATIENT, ben, SCHEDULE, REQUEST, BOOKED | window(1, 10, 10.5), bens]
    entries += [
        BOOKED | {"id": "c", "status": "cancelled"},
        SLOT | {"status": "busy"} | window(1, 11, 11.5),
    ]
    random.Random(seed).shuffle(entries)
    ok(post(clinic, entries))
    times = sorted(each["start"] for each in clinic.items("/appointments", status="booked"))
    assert (len(times), clinic.time_of(1), clinic.conflicts(), clinic.blocks()) == (
        2,
        at(1, 10),
        {},
        [],
    )


def test_of_two_versions_the_later_counts_and_without_times_neither_does(clinic):
    versions = [BOOKED | window(1, 10, 11), BOOKED]
    assert "are both Appointment/a" in post(clinic, [PATIENT, *versions]).text
    stamped = [
        each | {"meta": {"lastUpdated": at(0, 2 - n).isoformat()}}
        for n, each in enumerate(versions)
    ]
    ok(post(clinic, [PATIENT, *stamped]))
    assert clinic.time_of(1) == at(1, 10)


def test_an_end_outranks_a_duration(clinic):
    ok(post(clinic, [PATIENT, BOOKED | window(1, 9, 10) | {"minutesDuration": 15}]))
    assert span_of(clinic.appointment_of(1)) == (at(1, 9), at(1, 10))


def test_other_types_are_passed_over_but_lend_their_names(clinic):
    other = clinic.add_resource("MRI 2")
    actors = [
        {"actor": {"reference": each}}
        for each in ("https://x.test/Patient/p/_history/2", "Location/l")
    ]
    more = [{"resourceType": "Location", "id": "l", "name": "MRI 2"}, {"resourceType": "Encounter"}]
    assert (
        len(
            Bundle(
                ok(post(clinic, [PATIENT, BOOKED | {"participant": actors}, *more], "searchset"))
            ).entry
        )
        == 4
    )
    assert clinic.appointment_of(1)["resource_id"] == other


@pytest.mark.parametrize(
    "actor",
    [
        {"identifier": {"value": "MRN-Ada"}},
        {"type": "Patient", "identifier": {"system": "urn:example:north", "value": "mrn ada"}},
        {"reference": "Patient?identifier=urn:example:north|MRN-Ada"},
    ],
)
def test_a_known_patient_can_be_named_by_identifier(clinic, actor):
    ada = clinic.refer("Ada")
    ok(post(clinic, [BOOKED | {"participant": [{"actor": actor}, ROOM]}]))
    assert clinic.time_of(ada) == at(1, 9)


def test_a_service_request_is_a_referral_through_its_life(clinic):
    knee = clinic.add_type("Knee", 60, code="MRKNEE")
    wanted = {"visit_type_id": knee, "minutes": 60, "priority": 3, "referred_on": "2053-01-20"}
    wanted |= {"not_before": date_of(1), "due_on": date_of(30)}
    for status, ours in [
        ("active", "waiting"),
        ("on-hold", "waiting"),
        ("revoked", "withdrawn"),
        ("active", "waiting"),
    ]:
        ok(post(clinic, [PATIENT, REQUEST | {"status": status}]))
        [referral] = clinic.items("/referrals")
        assert (referral | wanted, referral["status"]) == (referral, ours)
        assert status == "revoked" or referral["on_hold"] is (status == "on-hold")
    ok(post(clinic, [PATIENT, REQUEST | {"id": "second"}]))
    ok(post(clinic, [PATIENT, BOOKED | {"basedOn": [{"reference": "ServiceRequest/second"}]}]))
    assert statuses(clinic) == ["waiting", "booked"]


@pytest.mark.parametrize(
    ("then", "status"), [(WAITING | {"status": "cancelled"}, "withdrawn"), (BOOKED, "booked")]
)
def test_a_waiting_list_entry_is_cancelled_or_booked(clinic, then, status):
    ok(
        post(
            clinic,
            [PATIENT, WAITING | {"id": "other", "description": "Hip"}, WAITING | {"priority": 1}],
        )
    )
    ok(post(clinic, [PATIENT, then]))
    assert (statuses(clinic), clinic.get("/referrals/1")["priority"]) == ([status, "waiting"], 3)


@pytest.mark.parametrize("change", [{"active": False}, {"deceasedBoolean": True}])
def test_an_inactive_or_dead_patient_does_not_wait(clinic, change):
    ok(post(clinic, [PATIENT | change, WAITING, REQUEST]))
    assert statuses(clinic) == []


@pytest.mark.parametrize(
    "entries",
    [
        [SCHEDULE, SLOT | {"status": "busy-unavailable"} | window(1, 9.25, 10)],
        [SCHEDULE | {"active": False}, SLOT | {"status": "free"} | window(1, 9, 10)],
        [SCHEDULE | {"active": False, "planningHorizon": {"start": date_of(0), "end": date_of(1)}}],
    ],
)
def test_time_that_is_no_longer_free_is_not_on_offer(clinic, entries):
    clinic.open_hours(1, 9, 10), clinic.open_hours(2, 9, 10)
    ok(post(clinic, entries))
    assert clinic.blocks() == [(at(2, 9), at(2, 10))]


def test_a_delete_cancels_by_the_senders_id(clinic):
    ok(post(clinic, [PATIENT, BOOKED]))
    for name, works in (("1", False), ("a", True)):
        entry = [{"request": {"method": "DELETE", "url": f"Appointment/{name}"}}]
        assert clinic.post("/fhir", resourceType="Bundle", entry=entry).is_success is works
    assert statuses(clinic) == ["withdrawn"]


@pytest.mark.parametrize(
    ("kind", "name", "value", "total"),
    [
        ("Patient", "identifier", "urn:north|K1", 1),
        ("Patient", "identifier", "urn:south|K1", 0),
        ("Patient", "identifier", "urn:north|", 1),
        ("Patient", "identifier", "|K1", 0),
        ("Patient", "identifier", "|a\\,b", 1),
        ("Patient", "identifier", "K1,a\\,b", 2),
        ("Patient", "identifier:not", "K1", 1),
        ("Appointment", "status", "http://hl7.org/fhir/appointmentstatus|booked", 1),
        ("Appointment", "status", "urn:other|booked", 0),
        ("Appointment", "status:not", "booked", 0),
        ("Appointment", "patient", "Patient/1", 1),
        ("Appointment", "patient", "http://127.0.0.1:8000/api/v1/fhir/Patient/1", 1),
        ("Appointment", "patient", "Practitioner/1", 0),
        ("Appointment", "patient", "https://elsewhere.test/Patient/1", 0),
        ("Appointment", "patient.identifier", "urn:north|K1", 1),
        ("Appointment", "identifier", "urn:ris|A7", 1),
        ("ServiceRequest", "subject:identifier", "K1", 1),
        ("Slot", "schedule", "Patient/1", 0),
    ],
)
def test_tokens_and_references_are_searched_as_specified(service, clinic, kind, name, value, total):
    named = PATIENT | {"identifier": [{"system": "urn:north", "value": "K1"}]}
    ok(post(clinic, [named, BOOKED | {"identifier": [{"system": "urn:ris", "value": "A7"}]}]))
    clinic.add("/patients", mrn="a,b", name="Ben")
    value = value.replace("http://127.0.0.1:8000", service.settings.public_url)
    assert Bundle(clinic.get(f"/fhir/{kind}", **{name: value})).total == total
    assert Patient(clinic.get("/fhir/Patient/1")).identifier[0].system == "urn:north"


def test_an_appointment_that_is_restored_can_be_cancelled_again(clinic):
    ada, served = clinic.booked_patient("Ada", 1, 9), clinic.get("/fhir/Appointment/1")
    for status, time in (("cancelled", None), ("booked", at(1, 9)), ("cancelled", None)):
        ok(put(clinic, served | {"status": status}))
        assert clinic.time_of(ada) == time


def test_a_put_changes_the_request_that_it_names(clinic):
    ok(post(clinic, [PATIENT, REQUEST]))
    ok(put(clinic, clinic.get("/fhir/ServiceRequest/1") | {"status": "on-hold"}))
    assert [each["on_hold"] for each in clinic.items("/referrals")] == [True]


@pytest.mark.parametrize(("order", "status"), [("active", "waiting"), ("revoked", "withdrawn")])
def test_a_cancelled_appointment_leaves_its_order_as_that_says(clinic, order, status):
    visit = BOOKED | {"basedOn": [{"reference": "ServiceRequest/r"}]}
    ok(post(clinic, [PATIENT, REQUEST, visit]))
    ok(post(clinic, [PATIENT, REQUEST | {"status": order}, visit | {"status": "cancelled"}]))
    assert statuses(clinic) == [status]


def test_an_older_version_in_a_later_bundle_is_passed_over(clinic):
    for status, hour in (("booked", 1), ("cancelled", 2), ("booked", 1)):
        meta = {"lastUpdated": at(0, hour).isoformat()}
        ok(post(clinic, [PATIENT, BOOKED | {"status": status, "meta": meta}]))
    assert statuses(clinic) == ["withdrawn"]


def test_a_pending_appointment_holds_its_time_if_it_has_one(clinic):
    pending = {"status": "pending"}
    ok(post(clinic, [PATIENT, BOOKED | pending, WAITING | pending | {"id": "w"}]))
    assert statuses(clinic) == ["booked", "waiting"]


def test_blocked_time_is_not_offered_later_either(box, clinic):
    clinic.set_hours([{"weekday": 1, "start": "09:00", "end": "10:00"}], weeks_ahead=1)
    clinic.book(ada := clinic.refer("Ada"), 1, 9)
    for day in (1, 15):
        ok(post(clinic, [SCHEDULE, SLOT | {"status": "busy-unavailable"} | window(day, 9, 10)]))
    clinic.cancel(ada)
    assert clinic.blocks() == []
    ok(post(clinic, [SCHEDULE, SLOT | {"status": "free"} | window(15, 9.5, 10)]))
    box.advance_to(at(14, 12))
    assert clinic.blocks() == [(at(15, 9.5), at(15, 10))]


def test_our_patient_can_be_named_by_their_whole_address(clinic):
    ada, [entry] = clinic.refer("Ada"), clinic.get("/fhir/Patient")["entry"]
    for address, works in (("Patient/1", False), (entry["fullUrl"], True)):
        actors = [{"actor": {"reference": address}}, ROOM]
        assert post(clinic, [BOOKED | {"participant": actors}]).is_success is works
    assert clinic.time_of(ada) == at(1, 9)
