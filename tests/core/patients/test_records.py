import pytest

from tests.support.clinic import ok, refusal
from tests.support.pages import as_drawn, submit, words


def test_a_record_number_belongs_to_one_patient(clinic):
    clinic.add_patient("Ada")
    assert refusal(clinic.post("/patients", mrn=" mrn-ada", name="Eve"))[1] == "record_number_taken"
    twin = clinic.patch(f"/patients/{clinic.add_patient('Ben')}", mrn="MRN-Ada")
    assert refusal(twin) == (409, "record_number_taken")


@pytest.mark.parametrize(
    "fields",
    [
        {"email": "ada"},
        {"email": "=?utf-8?q?a=0D=0ABcc=3A_e?=@example.org"},
        {"email": "a@example.org\r\nBcc: e@example.org"},
        {"name": "A\x00"},
        {"name": " "},
    ],
)
def test_a_bad_field_is_named(clinic, fields):
    reply = clinic.post("/patients", **({"mrn": "1", "name": "Ada"} | fields))
    assert [error["field"] for error in reply.json()["errors"]] == list(fields)


def test_search_ignores_case_accents_and_word_order_and_has_no_wildcards(clinic):
    emile = clinic.add("/patients", mrn="007", name="Émile Zola")
    clinic.add_patient("Ada")

    def found(search):
        return [patient["id"] for patient in clinic.items("/patients", search=search)]

    assert found("zola, éMILE") == found("emile") == found("007") == [emile]
    assert found("%") == found("_") == []


def test_only_a_patient_without_referrals_can_be_removed(clinic):
    ada, ben = clinic.add_patient("Ada"), clinic.add_patient("Ben")
    clinic.refer(ada)
    assert refusal(clinic.delete(f"/patients/{ada}")) == (409, "has_referrals")
    ok(clinic.delete(f"/patients/{ben}"))
    assert clinic.add_patient("Cy") > ben


def test_a_booked_visit_cannot_outgrow_its_slots(clinic):
    url = f"/referrals/{clinic.booked_patient('Ada', 1, 9)}"
    assert ok(clinic.patch(url, minutes=25, priority=3))["priority"] == 3
    assert refusal(clinic.patch(url, minutes=31)) == (409, "not_waiting")


def test_a_referral_cannot_be_dated_in_the_future(clinic):
    assert (
        clinic.patch(f"/referrals/{clinic.refer('Ada')}", referred_on="2053-03-04").status_code
        == 422
    )


def test_a_withdrawn_referral_cannot_be_booked(clinic):
    clinic.open_hours(1, 9, 10)
    ada = clinic.refer("Ada")
    ok(clinic.post(f"/referrals/{ada}/withdraw"))
    assert refusal(clinic.try_booking(ada, 1, 9)) == (409, "not_waiting")
    assert clinic.items("/referrals", status="waiting") == []


def test_the_waiting_list_is_by_priority_then_by_wait(clinic, console_as):
    clinic.refer("Recent")
    clinic.refer("Patient", referred_on="2053-01-01")
    clinic.refer("Urgent", priority=3)
    clinic.booked_patient("Booked", 1, 9)
    listed = words(console_as("read-only").get("/waiting-list"))
    assert listed.index("MRN-Urgent") < listed.index("MRN-Patient") < listed.index("MRN-Recent")
    assert "61 days" in listed
    assert "MRN-Booked" not in listed


def test_an_edit_from_a_stale_page_undoes_no_other_change(clinic, console_as):
    console, url = console_as("scheduler"), f"/referrals/{clinic.refer('Ada', note='Knee')}"
    stale = as_drawn(console.get(f"{url}/edit"))
    ok(clinic.patch(url, priority=3))
    refused = console.post(f"{url}/edit", data=stale | {"minutes": "0", "note": ""})
    console.post(f"{url}/edit", data=as_drawn(refused) | {"minutes": "45"})
    saved = clinic.get(url)
    assert (saved["priority"], saved["minutes"], saved["note"]) == (3, 45, None)


def test_a_referral_form_sent_twice_adds_one_referral(clinic, console_as):
    console, url = console_as("scheduler"), f"/patients/{clinic.add_patient('Ada')}/refer"
    form = {"department_id": clinic.department, "priority": 1, "minutes": 30}
    statuses = [submit(console, url, note=note, **form).status_code for note in ("", "", "Head")]
    assert (statuses, len(clinic.items("/referrals"))) == ([200, 409, 200], 2)
