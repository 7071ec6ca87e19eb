"""Types, limits and deaths, in spreadsheets, FHIR and HL7."""

import pytest
from fhirclient.models.appointment import Appointment
from fhirclient.models.servicerequest import ServiceRequest

from tests.features.exchange.test_fhir import APPOINTMENT, PATIENT, post
from tests.support.clinic import at, date_of, ok, span_of
from tests.support.hl7 import TQ1, send, siu
from tests.support.sheets import counts, exported, imported

LIMITS = ("visit_type_id", "minutes", "resource_ids", "not_before", "on_hold", "movable")


@pytest.fixture
def limits(clinic):
    """Every limit, on a type that keeps half an hour free afterwards."""
    other = clinic.add_resource("Dr Roe; locum, MRI")
    knee = clinic.add_type("Knee", 60, code="MRKNEE", after_minutes=30, instructions="No metal.")
    own = {"resource_ids": [clinic.scanner, other], "not_before": date_of(1)}
    return {"visit_type_id": knee, "minutes": 60, **own, "on_hold": True, "movable": False}


def limits_of(referral):
    return {name: referral[name] for name in LIMITS}


def test_a_waiting_list_carries_every_limit_to_another_patient_and_back(clinic, limits):
    ada = clinic.refer("Ada", hold_reason="Awaiting screening", **limits)
    sheet = exported(clinic, "waiting-list")
    assert counts(imported(clinic, "waiting-list", sheet)) == (0, 0, 1, 0)
    assert counts(imported(clinic, "waiting-list", sheet.replace(b"Ada", b"Ben"))) == (1, 0, 0, 0)
    first, second = clinic.items("/referrals")
    assert second == first | {"id": ada + 1, "patient_id": 2}


def test_a_file_names_types_and_priorities_as_the_department_does(clinic, limits):
    ok(clinic.patch("/departments/1", priority_names={"1": "Routine", "8": "2WW"}))
    header = ["mrn", "name", "Visit type", "Exam", "Priority", "Only on"]
    rows = [[1, "Ada", "mrknee", "", "2ww", ""], [2, "Ben", "", "Knee", "routine", "mri 1"]]
    rows += [
        [3, "Cy", "Hip", "", 1, ""],
        [4, "Di", "", "", "urgent", ""],
        [5, "Ed", "", "", 1, "CT"],
    ]
    report = imported(clinic, "waiting-list", [header, *rows], skip_bad_rows=True)
    assert [each["text"] for each in report["bad_rows"]] == [
        "Imaging has no visit type Hip.",
        "Priority: urgent is not routine, 2ww or a number.",
        "Imaging has no resource CT.",
    ]
    fields = ("visit_type_id", "minutes", "priority", "resource_ids")
    stored = [tuple(each[name] for name in fields) for each in clinic.items("/referrals")]
    assert stored == [(1, 60, 8, []), (1, 60, 1, [1])]


def test_a_column_of_types_costs_nothing_in_a_department_that_has_none(clinic):
    report = imported(clinic, "waiting-list", [["mrn", "name", "Visit type"], [1, "Ada", "New"]])
    assert (report["added"], "has no visit types" in report["notes"][0]) == (1, True)


@pytest.mark.parametrize("kind", ["waiting-list", "appointments"])
def test_a_hold_in_a_file_reaches_a_patient_who_is_booked(clinic, kind):
    ada = clinic.booked_patient("Ada", 1, 9)
    report = imported(
        clinic, kind, [["mrn", "start", "On hold"], ["MRN-Ada", "2053-03-04 09:00", "yes"]]
    )
    assert (report["updated"], clinic.conflicts()) == (1, {ada: ["on_hold"]})
    assert "Visits to check" in report["notes"][-1]


@pytest.mark.parametrize("by", ["file", "HL7"])
def test_the_masters_bookings_are_recorded_whatever_they_break_and_then_listed(clinic, limits, by):
    def book(mrn, hour):
        if by == "file":
            rows = [
                ["mrn", "name", "resource", "start", "exam"],
                [mrn, mrn, "MRI 1", f"2053-03-04 {hour}:00", "Knee"],
            ]
            return imported(clinic, "appointments", rows)["applied"]
        message = siu("S12", mrn, f"TQ1|1||||||20530304{hour}00", name=mrn)
        return send(
            clinic, [each.replace("55^^^X^SS~00417", mrn).replace("F1", mrn) for each in message]
        ) == ("AA", "")

    clinic.open_hours(1, 10, 13)
    ada = clinic.refer(clinic.add("/patients", mrn="Ada", name="Ada"), **limits)
    assert book("Ada", 10)
    assert (clinic.conflicts(), clinic.blocks()) == ({ada: ["on_hold"]}, [(at(1, 11.5), at(1, 13))])
    assert book("Ben", 11)
    assert clinic.conflicts() == {ada: ["on_hold", "no_time_after"]}
    assert clinic.blocks() == [(at(1, 12.5), at(1, 13))]
    assert span_of(clinic.items("/appointments")[1]) == (at(1, 11), at(1, 12))


def book_from(by, clinic, resource="MRI 1", exam=""):
    """Ada Byron, on Tuesday from 9 to 10."""
    if by == "HL7":
        message = [each.replace("Knee", exam) for each in siu("S12", 1, TQ1, room=resource)]
        assert send(clinic, message) == ("AA", "")
    else:
        header = ["mrn", "name", "resource", "start", "minutes", "exam"]
        row = ["00417", "Ada Byron", resource, "2053-03-04 09:00", 60, exam]
        assert imported(clinic, "appointments", [header, row])["applied"]
    return clinic.items("/appointments")[0]["referral_id"]


@pytest.mark.parametrize("by", ["file", "HL7"])
@pytest.mark.parametrize(
    ("resource", "exam", "taken"), [("CT", "", 2), ("MRI 1", "", 1), ("MRI 1", "Hip", 3)]
)
def test_a_booking_does_not_end_the_wait_for_another_type_of_visit(
    clinic, by, resource, exam, taken
):
    ada = clinic.add("/patients", mrn="00417", name="Ada Byron")
    for name, scanner in (("Brain", clinic.scanner), ("Chest", clinic.add_resource("CT"))):
        clinic.refer(ada, visit_type_id=clinic.add_type(name, resource_ids=[scanner]))
    assert book_from(by, clinic, resource, exam) == taken


@pytest.mark.parametrize("by", ["file", "HL7"])
def test_time_that_the_master_books_outside_the_weekly_hours_is_never_offered(clinic, by):
    clinic.set_hours([{"weekday": 2, "start": "09:00", "end": "10:00"}], weeks_ahead=1)
    ada = book_from(by, clinic)
    assert clinic.conflicts() == {ada: ["out_of_hours"]}
    clinic.cancel(ada)
    assert clinic.blocks() == [(at(2, 9), at(2, 10))]


def test_tomorrows_file_keeps_a_type_that_staff_have_made_more_exact(clinic, limits):
    rows = [["mrn", "name", "Exam"], [1, "Ada", "Knee"]]
    imported(clinic, "waiting-list", rows)
    clinic.change(1, visit_type_id=clinic.add_type("Knee with contrast"))
    assert counts(imported(clinic, "waiting-list", rows)) == (0, 0, 1, 0)


def test_an_old_export_does_not_end_a_newer_hold(clinic):
    ada = clinic.refer("Ada")
    sheet = exported(clinic, "waiting-list")
    clinic.change(ada, on_hold=True, movable=False)
    assert counts(imported(clinic, "waiting-list", sheet)) == (0, 0, 1, 0)


def test_fhir_carries_every_limit_out_and_in(clinic, limits):
    clinic.open_hours(1, 9, 12)
    clinic.book(ada := clinic.refer("Ada", **limits | {"on_hold": False}), 1, 9)
    clinic.change(ada, on_hold=True)
    request, served = (
        ServiceRequest(clinic.get("/fhir/ServiceRequest/1")),
        clinic.get("/fhir/Appointment/1"),
    )
    assert (request.status, request.code.coding[0].code) == ("on-hold", "MRKNEE")
    assert request.as_json()["occurrencePeriod"]["start"] == date_of(1)
    assert Appointment(served).patientInstruction == "No metal."

    carried = {name: served[name] for name in ("serviceType", "requestedPeriod", "extension")}
    entries = [
        {"resource": each} for each in (PATIENT, APPOINTMENT | carried | {"status": "waitlist"})
    ]
    ok(
        clinic.post(
            "/fhir?department_id=1", resourceType="Bundle", type="transaction", entry=entries
        )
    )
    assert list(map(limits_of, clinic.items("/referrals"))) == [limits] * 2


def test_a_request_for_one_type_does_not_overwrite_a_wait_for_something_else(clinic, limits):
    clinic.refer(clinic.add("/patients", mrn="00417", name="Ada Byron"), note="Head")
    wanted = APPOINTMENT | {"status": "waitlist", "serviceType": [{"text": "Knee"}]}
    for _ in range(2):
        ok(
            clinic.post(
                "/fhir?department_id=1",
                resourceType="Bundle",
                entry=[{"resource": PATIENT}, {"resource": wanted}],
            )
        )
    assert [each["visit_type_id"] for each in clinic.items("/referrals")] == [None, 1]


def test_fhir_warns_of_a_type_that_it_does_not_know(clinic, limits):
    unknown = {"serviceType": [{"text": "Hip"}], "slot": []}
    unknown["participant"] = [*APPOINTMENT["participant"], {"actor": {"display": "MRI 1"}}]
    [_, entry] = ok(post(clinic, [PATIENT, APPOINTMENT | unknown]))["entry"]
    assert entry["response"]["outcome"]["issue"][0]["severity"] == "warning"


def test_the_master_can_rebook_a_no_show(box, clinic):
    send(clinic, siu("S12", 1, TQ1))
    box.now = at(1, 11)
    send(clinic, siu("S26", 2, TQ1))
    assert send(clinic, siu("S13", 3, TQ1.replace("0304", "0306"))) == ("AA", "")
    visits = [(each["referral_id"], each["status"]) for each in clinic.items("/appointments")]
    assert visits == [(1, "no_show"), (1, "booked")]


@pytest.mark.parametrize("by", ["patients", "waiting-list", "FHIR", "HL7"])
def test_a_death_counts_however_it_is_reported(clinic, by):
    ok(clinic.patch("/departments/1", keeps_worklist=True))
    clinic.booked_patient(clinic.add("/patients", mrn="00417", name="Ada Byron"), 2, 9)
    if by == "FHIR":
        ok(post(clinic, [PATIENT | {"deceasedDateTime": "2053-03"}, APPOINTMENT]))
    elif by == "HL7":
        message = [
            each + "|" * 17 + "Y" if each[:3] == "PID" else each for each in siu("S12", 1, TQ1)
        ]
        assert "recorded as having died" in send(clinic, message)[1]
    else:
        rows = [["mrn", "Date of death"], ["00417", ""], ["00417", "1/3/2053"]]
        assert imported(clinic, by, rows)["applied"]
    assert clinic.get("/patients/1")["deceased"] is clinic.get("/fhir/Patient/1")["deceasedBoolean"]
    assert [each["status"] for each in clinic.items("/referrals")] == ["withdrawn"]
    assert [each["action"] for each in clinic.items("/worklist")] == ["booked", "cancelled"]


def test_no_file_revives_a_patient_or_takes_a_death_from_another_name(clinic):
    clinic.add_patient("Ada"), clinic.add_patient("Ben")
    ok(clinic.patch("/patients/1", deceased=True))
    rows = [["mrn", "name", "Deceased"], ["MRN-Ada", "Ada", "no"], ["MRN-Ben", "Zoe", "yes"]]
    assert counts(imported(clinic, "patients", rows, skip_bad_rows=True)) == (0, 0, 1, 1)
    assert counts(imported(clinic, "waiting-list", rows[:2])) == (0, 0, 1, 0)
    imported(clinic, "patients", exported(clinic, "patients").replace(b"Ada", b"Cy"))
    assert [each["deceased"] for each in clinic.items("/patients")] == [True, False, True]


def send_limit(by, clinic, column, cell, **in_fhir):
    """For Ada Byron, who waits or is booked on Tuesday at 9."""
    if by == "FHIR":
        entries = [{"resource": each} for each in (PATIENT, APPOINTMENT | in_fhir)]
        bundle = {"resourceType": "Bundle", "type": "transaction", "entry": entries}
        ok(clinic.post("/fhir?department_id=1", **bundle))
    else:
        rows = [["mrn", "start", column], ["00417", "2053-03-04 09:00", cell]]
        assert imported(clinic, by, rows)["updated"] == 1


@pytest.mark.parametrize("by", ["waiting-list", "appointments", "FHIR"])
def test_an_override_does_not_cover_a_later_first_day_from_another_system(clinic, by):
    clinic.open_hours(1, 9, 10)
    ada = clinic.refer(clinic.add("/patients", mrn="00417", name="Ada Byron"))
    clinic.change(ada, not_before=date_of(2))
    clinic.book(ada, 1, 9, override_reason="A day early is fine")
    period = [{"start": date_of(90)}]
    send_limit(by, clinic, "Not before", date_of(90), slot=[], requestedPeriod=period)
    assert clinic.conflicts() == {ada: ["too_early"]}


@pytest.mark.parametrize("by", ["waiting-list", "FHIR"])
def test_a_hold_from_another_system_stops_an_invitation_that_has_not_gone(box, clinic, by):
    clinic.open_hours(1, 9, 10)
    ada = clinic.refer(clinic.add("/patients", mrn="00417", name="Ada Byron", email="a@b.org"))
    clinic.open_call()
    hold = [{"url": "/StructureDefinition/slotcall-on-hold", "valueBoolean": True}]
    send_limit(by, clinic, "On hold", "yes", status="waitlist", extension=hold)
    box.advance_to(box.now)
    assert [each["status"] for each in clinic.messages_to(ada)] == ["dropped"]
