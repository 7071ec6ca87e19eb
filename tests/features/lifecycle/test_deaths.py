from tests.support.clinic import Clinic, at, broken_rules, ok, refusal, window
from tests.support.everything import contents
from tests.support.pages import submit, words


def to_the_patient(service):
    return [(m["id"], m["status"]) for m in contents(service)["messages"] if m["patient_id"] == 1]


def test_a_death_ends_all_that_is_to_come_frees_the_time_and_sends_nothing(
    service, everything, visitor
):
    clinic = everything.imaging
    link, queued, tasks = clinic.link(1), to_the_patient(service), len(clinic.items("/worklist"))
    assert ok(clinic.patch("/patients/1", deceased=True))["deceased"]

    assert queued
    assert to_the_patient(service) == [(number, "dropped") for number, _ in queued]
    assert {each["status"] for each in clinic.items("/referrals")} == {"withdrawn"}
    assert {each["status"] for each in clinic.items("/appointments")} == {"cancelled"}
    assert {each["status"] for each in clinic.get("/theatre-days/1")["surgeries"]} == {"cancelled"}
    assert (clinic.get("/clinic-days/1")["visits"], contents(service)["availabilities"]) == ([], [])
    assert not [s for s in clinic.items("/slots") if s["appointment_id"] or s["held_until"]]
    assert (visitor.get(link).status_code, "Do not worry" in visitor.get(link).text) == (410, False)
    assert len(clinic.items("/worklist")) == tasks + 3
    assert "no longer have a promised time" in clinic.items("/messages")[-1]["text"]  # The surgeon.
    assert broken_rules(service) == []


def test_nothing_can_be_arranged_for_someone_who_has_died(everything):
    clinic = everything.imaging
    ok(clinic.patch("/patients/1", deceased=True))
    surgery = {"surgeon_id": 1, "procedure": "Knee", "mean_minutes": 50}
    attempts = [
        clinic.post("/referrals", patient_id=1, department_id=1, priority=1, minutes=30),
        clinic.post("/referrals/1/reinstate"),
        clinic.post("/referrals/1/links"),
        clinic.try_booking(1, 1, 10),
        clinic.post("/theatre-days/1/surgeries", patient_id=1, **surgery),
        clinic.post("/surgeries/1/undo", status="cancelled"),
        clinic.post("/clinic-days/1/visits", patient_id=1, pathway="Check"),
    ]
    assert set(map(refusal, attempts)) == {(409, "deceased")}


def test_a_bidder_who_dies_is_not_placed_written_to_or_listed_to_phone(clinic, console_as):
    clinic.open_hours(1, 9, 10)
    ada, _ = clinic.refer("Ada"), clinic.refer(clinic.add_patient("Ben", email=None))
    call = clinic.open_call()
    clinic.bid(ada, window(1, 9, 10))
    console = console_as("scheduler")
    assert "MRN-Ben" in console.get(f"/calls/{call}?show=phone").text
    for patient in (1, 2):
        ok(clinic.patch(f"/patients/{patient}", deceased=True))
    assert "MRN-Ben" not in console.get(f"/calls/{call}?show=phone").text
    clinic.close(call)
    assert clinic.verdicts(call) == {ada: "withdrawn"}
    assert [each["status"] for each in clinic.items("/messages")] == ["dropped"]


def test_visits_that_are_over_stay_on_record(box, clinic):
    ada = clinic.booked_patient("Ada", 1, 9)
    box.now = at(2, 8)
    ok(clinic.patch("/patients/1", deceased=True))
    assert clinic.time_of(ada) == at(1, 9)


def test_a_mistaken_death_is_taken_back_and_old_links_stay_dead(clinic, visitor):
    link = clinic.link(ada := clinic.booked_patient("Ada", 1, 9))
    ok(clinic.patch("/patients/1", deceased=True))
    ok(clinic.patch("/patients/1", deceased=False))
    assert clinic.messages_to(ada)[-1]["kind"] == "cancelled"
    clinic.book(ada, 1, 9)
    assert (visitor.get(link).status_code, visitor.get(clinic.link(ada)).status_code) == (410, 200)


def test_a_clerk_of_one_department_records_a_death_for_all_but_sees_only_her_own(
    service, everything, console_as
):
    console = console_as("scheduler", department_ids=[everything.lab.department])
    asked = words(console.get("/patients/1/death"))
    assert ("waiting list of Laboratory" in asked, "Imaging" in asked) == (True, False)
    assert "This patient has died" in words(submit(console, "/patients/1/death"))
    assert broken_rules(service) == []


def test_after_a_mistaken_death_nothing_is_left_for_nobody(service, clinic, theatre, console_as):
    booked = clinic.booked_patient("Ada", 1, 9)
    waiting, left = clinic.refer(1), clinic.refer(1)
    ok(clinic.post(f"/referrals/{left}/withdraw")), theatre.list("Hip", patient_id=1)
    ok(clinic.patch("/patients/1", deceased=True))
    elsewhere = Clinic(clinic.client, "Lab").department
    submit(
        console_as("scheduler", department_ids=[elsewhere]),
        "/patients/1/death/undo",
        page="/patients/1",
    )
    queue = clinic.items("/referrals", status="waiting", order="queue")
    assert [each["id"] for each in queue] == [booked, waiting]
    today = words(console_as("admin").get("/"))
    assert ("need a new time" in today, "Hip" in today) == (True, True)
    assert broken_rules(service) == []
