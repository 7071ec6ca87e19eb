"""$find, $hold and $book. `fhir.resources` checks every reply."""

import re
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from threading import Barrier

import pytest

from tests.features.exchange.test_fhir import PATIENT, post
from tests.features.exchange.test_fhir_standard import REQUEST
from tests.support.clinic import Clinic, at, date_of, ok, span_of, start_of, window
from tests.support.fhir import valid
from tests.support.web import Receiver

ADAS = "referral-identifier=ServiceRequest/1"
GONE = 409, "fatal", "not-found"
SETTLED = 409, "fatal", "conflict"


@pytest.fixture
def clinic(clinic):
    """Tuesday from 9 to 11 is free, and Ada waits for a knee scan."""
    clinic.open_hours(1, 9, 11)
    clinic.knee = clinic.add_type("MRI knee", code="MRKNEE")
    clinic.refer("Ada", visit_type_id=clinic.knee)
    return clinic


def operate(clinic, operation, **given):
    def parameter(name, value):
        kind = "resource" if "resourceType" in str(value) else "valueReference"
        return {
            "name": name.replace("_", "-"),
            "valueString" if isinstance(value, str) else kind: value,
        }

    listed = [parameter(*each) for each in given.items()]
    return clinic.post(
        f"/fhir/Appointment/${operation}", resourceType="Parameters", parameter=listed
    )


def try_finding(clinic, query):
    return clinic.client.get(f"/api/v1/fhir/Appointment/$find?{query}")


def matches(reply):
    bundle = ok(reply)
    assert valid(bundle).type == "searchset"
    return [
        each["resource"] for each in bundle.get("entry", []) if each["search"]["mode"] == "match"
    ]


def find(clinic, query=ADAS):
    return matches(try_finding(clinic, query))


def hours(found):
    return [(start_of(each) - at(1, 0)) / timedelta(hours=1) for each in found]


def use(clinic, operation, proposed, **more):
    reference = {"reference": f"Appointment/{proposed['id']}"}
    return operate(clinic, operation, appointment_reference=reference, **more)


def send(clinic, appointment, **changes):
    return operate(clinic, "book", appointment_resource=appointment | changes)


def failure(reply):
    [entry] = valid(reply.json()).entry
    [issue] = entry.resource.issue
    return reply.status_code, issue.severity, issue.code


def complaint(reply):
    assert reply.status_code in (400, 403, 404, 409, 422), reply.text
    return valid(reply.json()).issue[0].diagnostics


def held(clinic):
    return hours(
        each["resource"]
        for each in clinic.get("/fhir/Slot", status="busy-tentative").get("entry", [])
    )


def test_the_capability_statement_lists_the_operations(clinic):
    served = valid(clinic.get("/fhir/metadata")).rest[0].resource
    listed = {each.type: [own.name for own in each.operation] for each in served if each.operation}
    assert listed == {"Appointment": ["find", "hold", "book"]}


def test_a_proposal_says_who_what_where_and_when(clinic):
    first, *_ = found = find(clinic)
    assert hours(found) == [9, 9.5, 10, 10.5]
    assert re.fullmatch(r"[A-Za-z0-9.-]{1,64}", first["id"])
    assert (first["status"], span_of(first)) == ("proposed", (at(1, 9), at(1, 9.5)))
    assert [each["actor"]["display"] for each in first["participant"]] == ["Ada", "MRI 1"]
    assert first["basedOn"] == [{"reference": "ServiceRequest/1"}]
    assert first["serviceType"][0]["coding"] == [{"code": "MRKNEE"}]


def test_a_post_finds_a_referral_by_the_identifier_that_it_came_with(clinic):
    identifier = {"system": "urn:example:orders", "value": "77"}
    ok(post(clinic, [PATIENT, REQUEST | {"identifier": [identifier]}]))
    asked = [
        {"name": "referral-identifier", "valueIdentifier": identifier},
        {"name": "start", "valueDateTime": at(1, 9.5).isoformat()},
        {"name": "end", "valueDateTime": at(1, 10.5).isoformat()},
    ]
    found = matches(
        clinic.post("/fhir/Appointment/$find", resourceType="Parameters", parameter=asked)
    )
    assert (hours(found), found[0]["basedOn"]) == ([9.5, 10], [{"reference": "ServiceRequest/2"}])


@pytest.mark.parametrize(
    "query", [ADAS, "visit-type=urn:example|mrknee&patient-reference=Patient/1"]
)
def test_only_what_staff_could_book_is_proposed(clinic, query):
    other = clinic.add_resource("CT")
    ok(clinic.patch(f"/visit-types/{clinic.knee}", resource_ids=[clinic.scanner]))
    clinic.open_hours(1, 9, 11, other)
    clinic.open_hours(0, 9, 10), clinic.open_hours(2, 9, 10)
    clinic.change(1, not_before=date_of(1), due_on=date_of(1))
    clinic.book(clinic.refer("Ben"), 1, 9)
    Clinic(clinic.client, "Oncology").booked_patient(1, 1, 10)
    assert hours(find(clinic, f"{query}&start={date_of(0)}")) == [9.5, 10.5]


def test_time_that_is_kept_for_a_type_is_proposed_for_no_other(clinic):
    clinic.add_type("MRI head")
    kept = {"weekday": 2, "start": "09:00", "end": "09:30", "visit_type_ids": [clinic.knee]}
    clinic.set_hours([kept])
    day = f"start={date_of(2)}&end={date_of(2)}"
    assert [len(find(clinic, f"visit-type={each}&{day}")) for each in ("MRKNEE", "MRI head")] == [
        1,
        0,
    ]


def test_the_time_after_a_visit_is_held_too_and_may_pass_the_end_of_the_search(clinic):
    ok(clinic.patch(f"/visit-types/{clinic.knee}", after_minutes=30))
    found = find(clinic, f"{ADAS}&end={at(1, 10).isoformat()}")
    assert hours(found) == [9, 9.5]
    ok(use(clinic, "hold", found[1]))
    assert held(clinic) == [9.5, 10]


def test_a_specialty_and_a_location_narrow_the_search(clinic):
    north = Clinic(clinic.client, "North")
    north.add_type("Knee", code="MRKNEE")
    north.open_hours(1, 14, 14.5)
    north.open_hours(1, 15, 15.5, north.add_resource("MRI 2"))
    for query, expected in {
        "": [9, 9.5, 10, 10.5, 14, 15],
        "specialty=north": [14, 15],
        "location-reference=MRI 2": [15],
        "location-reference=Schedule/2&location-reference=Schedule/3": [14, 15],
        "location-reference=Schedule/2&practitioner=MRI 2": [],
    }.items():
        assert hours(find(clinic, f"visit-type=MRKNEE&{query}")) == expected, query


def test_the_next_page_skips_nothing_when_a_time_is_taken_and_names_no_patient(clinic):
    ada = {"identifier": {"value": "MRN-Ada"}}
    asked = [
        {"name": "visit-type", "valueString": "MRKNEE"},
        {"name": "patient-reference", "valueReference": ada},
    ]
    first = clinic.post(
        "/fhir/Appointment/$find?_count=3", resourceType="Parameters", parameter=asked
    )
    assert (hours(matches(first)), first.json()["total"]) == ([9, 9.5, 10], 4)
    clinic.book(clinic.refer("Ben"), 1, 9)
    [onward] = [each["url"] for each in first.json()["link"] if each["relation"] == "next"]
    [last] = matches(second := clinic.client.get(onward))
    assert (hours([last]), last["participant"][0]["actor"]["display"]) == ([10.5], "Ada")
    assert ("Ada" in onward, len(second.json()["link"])) == (False, 1)


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ("", "Give a referral-identifier or a visit-type"),
        (f"{ADAS}&reason=pain", "cannot honour reason"),
        (f"{ADAS}&{ADAS}", "only once"),
        (f"{ADAS}&start=", "start has no value"),
        (f"{ADAS}&start=next tuesday", "not a date"),
        (f"{ADAS}&end=2053-03", "days or times"),
        (f"{ADAS}&end=9999-12-31", "not a date"),
        (f"{ADAS}&start=2053-03-09&end=2053-03-04", "before the start"),
        (f"{ADAS}&end=2054-01-01", "at most 92 days"),
        (f"{ADAS}&_count=-1", "whole number"),
        (f"{ADAS}&_after=1", "not the id"),
        (f"{ADAS}&patient-reference=Patient/2", "another patient's"),
        (f"{ADAS}&patient-reference=https://example.org/Patient/1", "No patient here"),
        (f"{ADAS}&visit-type=MRI head", "another type"),
        (f"{ADAS}&specialty=Dermatology", "none is Dermatology"),
        (f"{ADAS}&practitioner=Practitioner/1", "No resource is"),
        ("referral-identifier=1", "No referral"),
        ("referral-identifier=ServiceRequest/2", "on hold"),
        ("visit-type=%00x", "No visit type"),
        ("visit-type=MRI head", "not offered"),
    ],
)
def test_a_search_that_cannot_be_honoured_is_refused_with_its_cause(clinic, query, cause):
    clinic.refer("Ben", on_hold=True)
    clinic.add_type("MRI head", active=False)
    assert cause in complaint(try_finding(clinic, query))


def test_a_bad_search_is_a_bad_request_by_either_method(clinic):
    replies = try_finding(clinic, "reason=pain"), operate(clinic, "find", reason="pain")
    assert [each.status_code for each in replies] == [400, 400]


def test_a_visit_type_is_no_way_round_a_referral_that_is_on_hold(clinic):
    first, ada = find(clinic, "visit-type=MRKNEE")[0], {"reference": "Patient/1"}
    clinic.change(1, on_hold=True)
    refused = operate(clinic, "find", visit_type="MRKNEE", patient_reference=ada)
    assert "on hold" in complaint(refused)
    assert failure(use(clinic, "book", first, patient_reference=ada)) == GONE
    assert (len(clinic.items("/referrals")), clinic.items("/appointments")) == (1, [])


@pytest.mark.parametrize("operation", ["hold", "book"])
@pytest.mark.parametrize(
    ("resource", "start"),
    [(1, at(1, 9.25)), (1, at(1, 14)), (1, at(-7, 9)), (2, at(1, 9))],
    ids=["off the grid", "out of hours", "past", "another department's resource"],
)
def test_an_id_that_was_never_proposed_gets_no_time(clinic, operation, resource, start):
    Clinic(clinic.client, "North").open_hours(1, 9, 11)
    assert failure(use(clinic, operation, {"id": f"r1-{resource}-{start.timestamp():.0f}"})) == GONE
    assert (clinic.time_of(1), held(clinic)) == (None, [])


def test_a_held_time_is_its_patients_alone_until_it_runs_out(clinic, box):
    ben, first = clinic.refer("Ben"), find(clinic)[0]
    bens = find(clinic, f"referral-identifier=ServiceRequest/{ben}")[0]
    [pending] = matches(use(clinic, "hold", first))
    assert (pending["id"], pending["status"]) == (first["id"], "pending")
    assert hours(find(clinic)) == hours(find(clinic, "visit-type=MRKNEE")) == [9.5, 10, 10.5]
    assert [failure(use(clinic, each, bens)) for each in ("hold", "book")] == [GONE, GONE]
    box.now += timedelta(minutes=5)
    ok(use(clinic, "book", bens))
    assert [failure(use(clinic, each, first)) for each in ("hold", "book")] == [GONE, GONE]


def test_a_new_hold_replaces_the_last_and_only_its_own_cancellation_ends_it(clinic):
    first, second, third, _ = find(clinic)
    clinic.book(clinic.refer("Ben"), 1, 10)
    ok(use(clinic, "hold", first)), ok(use(clinic, "hold", second))
    assert failure(use(clinic, "hold", third)) == GONE
    ok(send(clinic, first, status="cancelled"))
    assert held(clinic) == [9.5]
    assert matches(send(clinic, second, status="cancelled"))[0]["status"] == "cancelled"
    assert held(clinic) == []


def test_a_booking_is_ours_and_is_made_once(clinic):
    with Receiver() as receiver:
        ok(clinic.post("/webhooks", url=receiver.url))
    [pending] = matches(use(clinic, "hold", find(clinic)[0]))
    replies = [matches(send(clinic, pending)), matches(use(clinic, "book", pending))]
    assert replies == [[clinic.get("/fhir/Appointment/1")]] * 2
    assert (replies[0][0]["status"], clinic.time_of(1), held(clinic)) == ("booked", at(1, 9), [])
    assert (len(clinic.messages_to(1)), len(clinic.items("/webhooks/deliveries"))) == (1, 1)


def test_a_repeat_under_its_idempotency_key_does_not_undo_a_cancellation(clinic):
    reference = {"reference": f"Appointment/{find(clinic)[0]['id']}"}
    asked = [{"name": "appointment-reference", "valueReference": reference}]
    body, once = {"resourceType": "Parameters", "parameter": asked}, {"Idempotency-Key": "1"}
    url = "/api/v1/fhir/Appointment/$book?_format=json"
    booked = matches(clinic.client.post(url, json=body, headers=once))
    clinic.cancel(1)
    assert matches(clinic.client.post(url, json=body, headers=once)) == booked
    assert clinic.time_of(1) is None


def test_a_repeat_books_no_second_visit_after_the_first_has_moved(clinic):
    ben = {"patient_reference": {"reference": f"Patient/{clinic.add_patient('Ben')}"}}
    first, *_, last = find(clinic, "visit-type=MRKNEE")
    [booked] = matches(use(clinic, "book", first, **ben))
    ok(clinic.try_moving(booked["id"], 1, 10))
    assert failure(use(clinic, "book", first, **ben)) == SETTLED
    ok(use(clinic, "book", last, **ben))
    assert hours(clinic.items("/appointments")) == [10, 10.5]


def test_the_patient_is_not_told_if_the_caller_says_so(clinic):
    asked = [{"name": "appointment-resource", "resource": find(clinic)[0] | {"status": "pending"}}]
    path = "/fhir/Appointment/$book?tell_patients=false"
    ok(clinic.post(path, resourceType="Parameters", parameter=asked))
    assert (clinic.time_of(1), clinic.messages_to(1)) == (at(1, 9), [])


def test_a_proposal_neither_moves_nor_cancels_a_booked_visit(clinic):
    first, second, *_ = find(clinic)
    ok(use(clinic, "book", first))
    assert failure(use(clinic, "book", second)) == SETTLED
    assert failure(send(clinic, first, status="cancelled")) == SETTLED
    assert clinic.time_of(1) == at(1, 9)


@pytest.mark.parametrize("operation", ["hold", "book"])
@pytest.mark.parametrize(
    "change", [{"on_hold": True}, {"not_before": date_of(2)}, {"minutes": 150}]
)
def test_a_proposal_is_checked_again_when_it_is_used(clinic, operation, change):
    first = find(clinic)[0]
    clinic.change(1, **change)
    assert failure(use(clinic, operation, first)) == GONE
    assert (clinic.time_of(1), held(clinic)) == (None, [])


def test_a_time_for_no_patient_takes_the_referral_of_the_one_who_is_named(clinic):
    first = find(clinic, "visit-type=MRKNEE")[0]
    for operation in ("hold", "book"):
        assert "for no patient" in complaint(use(clinic, operation, first))
    [pending] = matches(use(clinic, "hold", first, patient_reference={"reference": "Patient/1"}))
    ok(use(clinic, "book", pending))
    assert (clinic.time_of(1), len(clinic.items("/referrals"))) == (at(1, 9), 1)


def test_a_new_patient_is_added_only_with_their_booking_and_only_once(clinic):
    first, second, *_ = matches(
        operate(clinic, "find", visit_type="MRKNEE", patient_resource=PATIENT)
    )
    clinic.book(1, 1, 9)
    assert failure(use(clinic, "book", first, patient_resource=PATIENT)) == GONE
    assert len(clinic.items("/patients")) == 1
    together = Barrier(3)

    def book(_):
        together.wait()
        return matches(use(clinic, "book", second, patient_resource=PATIENT))[0]["id"]

    with ThreadPoolExecutor(3) as pool:
        assert len(set(pool.map(book, range(3)))) == 1
    assert [each["name"] for each in clinic.items("/patients")] == ["Ada", "Ada Byron"]
    assert [each["visit_type_id"] for each in clinic.items("/referrals")] == [clinic.knee] * 2
    assert hours(clinic.items("/appointments")) == [9, 9.5]


def test_the_reply_says_what_was_not_kept(clinic):
    ada = PATIENT | {"identifier": [{"value": "MRN-Ada"}], "name": [{"text": "Ada"}]}
    ada["birthDate"] = "1990-01-01"
    reply = use(clinic, "book", find(clinic)[0], comment="Nervous", patient_resource=ada)
    said = valid(ok(reply)).entry[1].resource.issue[0].diagnostics
    assert ("comment is not kept" in said, "record is left" in said) == (True, True)
    assert clinic.get("/patients/1")["born_on"] is None


def test_a_booked_visit_moves_over_its_own_time_or_to_another_resource(clinic):
    clinic.change(1, minutes=60)
    [booked] = matches(use(clinic, "book", find(clinic)[0]))
    found = find(clinic, f"{ADAS}&start={at(1, 9.5).isoformat()}")
    assert hours(found) == [9.5, 10]
    ok(use(clinic, "hold", found[0]))
    assert held(clinic) == [10]
    [moved] = matches(send(clinic, booked, **window(1, 9.5, 10.5)))
    assert (moved["id"], span_of(moved)) == (booked["id"], (at(1, 9.5), at(1, 10.5)))
    assert failure(send(clinic, moved, **window(1, 14, 15))) == GONE
    clinic.open_hours(1, 9.5, 10.5, other := clinic.add_resource("MRI 2"))
    ok(send(clinic, moved, participant=[{"actor": {"display": "MRI 2"}, "status": "accepted"}]))
    assert (clinic.time_of(1), clinic.appointment_of(1)["resource_id"]) == (at(1, 9.5), other)


def test_a_cancelled_visit_waits_again_and_is_cancelled_once(clinic):
    [booked] = matches(use(clinic, "book", find(clinic)[0]))
    for _ in range(2):
        assert matches(send(clinic, booked, status="cancelled"))[0]["status"] == "cancelled"
    assert (clinic.get("/referrals/1")["status"], len(clinic.messages_to(1))) == ("waiting", 2)
    assert failure(send(clinic, booked, **window(1, 10, 10.5))) == SETTLED


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (window(1, 10, 11), "lasts 30 minutes"),
        ({"serviceType": [{"text": "MRI head"}]}, "keeps its serviceType"),
        ({"participant": [{"actor": {"reference": "Patient/2"}}]}, "another patient's"),
        ({"participant": [{"actor": {"reference": "Location/7"}}]}, "No resource is named"),
        ({"status": "arrived"}, "status must be"),
        ({"start": None}, "no start"),
        ({"start": "soon"}, "ISO 8601"),
        ({"id": "9"}, "no appointment with id 9"),
        ({"id": "theirs", "status": "pending"}, "not the id"),
        ({"id": "r1-1-0", "status": "pending"}, "year must be"),
        ({"id": f"r1-1-{at(1, 10).timestamp():.0f}", "status": "pending"}, "not the one proposed"),
    ],
)
def test_a_change_that_cannot_be_honoured_is_refused_with_its_cause(clinic, change, cause):
    clinic.add_patient("Ben")
    [booked] = matches(use(clinic, "book", find(clinic)[0]))
    assert cause in complaint(send(clinic, booked, **change))
    assert clinic.get("/fhir/Appointment/1") == booked


@pytest.mark.parametrize("operation", ["find", "hold", "book"])
def test_no_odd_value_is_a_server_error(clinic, operation):
    usual = {
        "name": "appointment-reference",
        "valueString": find(clinic, "visit-type=MRKNEE")[0]["id"],
    }
    usual = {"name": "visit-type", "valueString": "MRKNEE"} if operation == "find" else usual
    names = "start", "_count", "patient-reference", "patient-resource", "appointment-resource"
    for odd in (None, [], 2**70, "\0", {"reference": f"Patient/{2**70}"}, {"identifier": [{}]}):
        for kind in ("valueString", "valueInteger", "valueReference", "resource"):
            for name in names:
                body = {
                    "resourceType": "Parameters",
                    "parameter": [usual, {"name": name, kind: odd}],
                }
                assert complaint(clinic.post(f"/fhir/Appointment/${operation}", **body))


def test_a_limited_key_stays_in_its_departments(clinic, api_as):
    own, untyped = find(clinic)[0], find(clinic, "visit-type=MRKNEE")[1]
    booked = clinic.get(f"/fhir/Appointment/{clinic.book(clinic.refer('Ben'), 1, 10)}")
    north = Clinic(clinic.client, "North")
    north.add_type("Knee", code="MRKNEE")
    north.open_hours(1, 14, 14.5)
    north.client = api_as("scheduler", department_ids=[north.department])
    ada = {"patient_reference": {"reference": "Patient/1"}}
    refused = [use(north, o, p, **ada) for o in ("hold", "book") for p in (own, untyped)]
    refused += [send(north, booked, status="cancelled"), try_finding(north, ADAS)]
    assert [each.status_code for each in refused] == [403] * 5 + [404]
    [only] = find(north, "visit-type=MRKNEE")
    assert hours(matches(use(north, "book", only, **ada))) == [14]


def test_a_reply_that_names_a_patient_is_logged_as_a_reading(clinic):
    find(clinic, "visit-type=MRKNEE")
    first = find(clinic)[0]
    ok(use(clinic, "hold", first)), ok(use(clinic, "book", first))
    read = clinic.items("/audit", search="patient.read")
    assert sorted((each["subject_id"], each["details"]["through"][-5:]) for each in read) == [
        (1, "$book"),
        (1, "$find"),
        (1, "$hold"),
    ]
