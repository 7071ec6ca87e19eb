from tests.support.clinic import ok, refusal
from tests.support.pages import submit, words
from tests.support.theatre import Theatre


def test_a_surgeons_patients_are_named_and_then_handed_to_another(clinic, theatre, console_as):
    done, coming = theatre.list("Hip", "Ames"), theatre.list("Knee", "Ames")
    ames, bose = theatre.surgeon("Ames"), theatre.surgeon("Bose")
    theatre.publish()
    theatre.begin(done, theatre.ash)
    refused = clinic.patch(f"/surgeons/{ames}", active=False)
    assert (refusal(refused), refused.json()["surgery_ids"]) == ((409, "has_surgeries"), [coming])
    assert "P1, Mon 3 Mar 2053" in refused.json()["detail"]

    done_page = submit(console_as("theatre"), f"/theatre/surgeons/{ames}/retire", successor_id=bose)
    assert ("Bose now has these surgeries" in done_page.text, "MRN-P1" in done_page.text) == (
        True,
        True,
    )
    assert [theatre.surgery(each)["surgeon_id"] for each in (done, coming)] == [ames, bose]
    assert "Knee" in clinic.items("/messages")[-1]["text"]
    assert clinic.items("/messages")[-1]["recipient"] == "bose@example.org"
    assert refusal(theatre.try_listing("Hand", "Ames")) == (409, "retired")
    assert refusal(clinic.patch(f"/surgeries/{coming}", surgeon_id=ames)) == (409, "retired")


def test_a_displaced_surgery_stays_listed_until_it_has_a_new_date_or_needs_none(
    clinic, theatre, console_as
):
    hip, knee = theatre.list("Hip", "Ames"), theatre.list("Knee", "Ames")
    retired = ok(clinic.patch(f"/surgeons/{theatre.surgeon('Ames')}", active=False, displace=True))
    assert [each["status"] for each in retired["displaced"]] == ["cancelled"] * 2
    assert refusal(theatre.tap(hip, "undo", status="cancelled")) == (409, "retired")
    console = console_as("theatre")
    assert words(console.get("/")).count("Find a new date") == 2
    assert "needs a new date" in console.get("/patients/1").text
    again = {"patient_id": 1, "surgeon_id": theatre.surgeon("Bose"), "mean_minutes": 60}
    clinic.add(f"{theatre.path}/surgeries", procedure="hip", **again)
    assert words(console.get("/")).count("Find a new date") == 1
    submit(console, f"/theatre/surgeries/{knee}/cancel")
    assert "Find a new date" not in words(console.get("/"))


def test_limited_staff_cannot_end_a_session_in_another_department(clinic, api_as):
    own = clinic.add("/departments", name="Eyes", timezone="Europe/London", slot_minutes=15)
    theirs = Theatre(clinic, department_id=clinic.department)
    theirs.give_session("Ames", theirs.ash, 8, 12)
    path = f"/api/v1/surgeons/{theirs.surgeon('Ames')}"

    refused = api_as("scheduler", department_ids=[own]).patch(path, json={"active": False})
    assert refusal(refused) == (409, "conflict")
    assert "Ames has sessions in a department that your account is not in" in refused.text
    assert len(clinic.get(theirs.path)["sessions"]) == 1

    ok(api_as("theatre", department_ids=[clinic.department]).patch(path, json={"active": False}))
    assert clinic.get(theirs.path)["sessions"] == []
