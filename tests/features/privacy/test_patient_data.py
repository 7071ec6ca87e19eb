import pytest

from slotcall.core.patients.models import Patient
from slotcall.features.privacy import export, retention
from slotcall.migrations import tables
from tests.support.clinic import at, broken_rules, ok, refusal
from tests.support.everything import HOLD, NOTE, ZELDA, contents
from tests.support.pages import submit, words
from tests.support.routes import CONSOLE

HERS = (*ZELDA.values(), "Quill", "zq-90417", "zq-1", NOTE, HOLD)


def test_reading_a_record_is_logged_with_who_read_it(clinic, console_as):
    referral, console = clinic.booked_patient("Ada", 1, 9), console_as("read-only")
    for path in ("/patients/1", "/patients/+1", f"/referrals/{referral}", "/messages/1"):
        assert "Ada" in console.get(path).text
    for path in ("/patients/1", "/fhir/Patient/1", "/fhir/Appointment/1", "/appointments/1"):
        clinic.get(path)
    console.get("/patients/2")
    read = clinic.items("/audit", search="patient.read")
    assert [(each["actor"], each["subject_id"]) for each in read] == [
        *[("read-only", 1)] * 4,
        *[("sandbox", 1)] * 4,
    ]
    clinic.get("/fhir/Patient"), clinic.get("/patients"), console.get("/patients?q=ada")
    listed = clinic.items("/audit", search="list.read")
    assert [each["details"] for each in listed] == [{"patient_ids": [1]}] * 3


def test_an_export_has_all_of_one_patient_and_nothing_of_another(everything, console_as):
    everything.imaging.booked_patient("Ada", 12, 9)
    reply = console_as("admin").get("/patients/1/export")
    assert all(reply.json().values())
    assert all(each in reply.text for each in (*ZELDA.values(), NOTE))
    assert not [each for each in ("Ada", "token_hash") if each in reply.text]


def test_no_table_that_points_at_a_patient_is_left_out_of_an_export():
    theirs = {"patients", "referrals", "appointments"}
    pointing = {
        name
        for name, table in tables.metadata.tables.items()
        if any(key.column.table.name in theirs for key in table.foreign_keys)
    }
    exported = {table.__tablename__ for table in export.rows_about(Patient(id=1, mrn="1"))}
    assert pointing - exported == {"slots", "openings", "requested_visits"}  # These hold only ids.


@pytest.mark.slow
def test_erasing_leaves_no_trace_of_who_it_was_and_breaks_no_page(
    service, everything, box, console_as, visitor
):
    clinic = everything.imaging
    link, other = clinic.link(1), clinic.booked_patient("Ada", 12, 9)
    assert refusal(clinic.post("/patients/1/erase")) == (409, "still_expected")
    box.now = at(5, 8)
    admin = console_as("admin")
    pages = [path for method, path in CONSOLE if method == "GET" and admin.get(path).is_success]
    assert "is erased" in words(submit(admin, "/patients/1/erase"))

    stored = contents(service)
    assert not [(name, each) for name in stored for each in HERS if each in str(stored[name])]
    assert visitor.get(link).status_code == 404
    assert (len(clinic.items("/appointments")), len(clinic.messages_to(other))) == (5, 1)
    assert clinic.items("/referrals", status="waiting") == []
    gone = {path for path in pages if not admin.get(path).is_success}
    assert gone == {"/messages/1", "/hl7/1", "/write-backs/1"}
    assert broken_rules(service) == []


def test_old_messages_and_job_inputs_go_only_once_an_admin_says_so(
    service, everything, box, console_as, monkeypatch
):
    monkeypatch.setattr(retention, "AT_ONCE", 2)
    clinic = everything.imaging
    ok(clinic.put("/retention", message_days=None, job_days=None))
    box.advance_to(box.now)
    box.now = at(40, 8)
    unsent = clinic.booked_patient("Ada", 90, 9)
    box.now = at(80, 8)
    before = contents(service, but=["tallies", "replies", "links"])
    retention.purge(service)
    assert contents(service, but=["tallies", "replies", "links"]) == before

    admin = console_as("admin")
    submit(admin, "/retention", message_days=30, job_days=30)
    retention.purge(service)
    after = contents(service)
    assert [each["referral_id"] for each in after["messages"]] == [unsent]
    assert clinic.client.get("/api/v1/calls/1/input").status_code == 404
    assert not [name for name in ("previews", "clinic_searches", "uploads") if after[name]]
    assert 0 < len(after["jobs"]) < len(before["jobs"])
    assert (after["appointments"], after["outcomes"]) == (
        before["appointments"],
        before["outcomes"],
    )
    assert max(admin.get(path).status_code for method, path in CONSOLE if method == "GET") < 500
    assert broken_rules(service) == []


def test_a_link_says_that_it_has_expired_for_90_days_and_is_then_removed(box, clinic, visitor):
    link, statuses = clinic.link(clinic.refer("Ada")), []
    for day in (29, 31, 119, 121):
        box.now = at(day, 8)
        retention.purge(box.service)
        statuses.append(visitor.get(link).status_code)
    assert (statuses, contents(box.service)["links"]) == ([200, 410, 410, 404], [])
