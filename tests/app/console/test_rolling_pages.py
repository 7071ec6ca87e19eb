import re

import pytest

from tests.support.clinic import at, window
from tests.support.pages import as_drawn, submit, words
from tests.support.sheets import imported

LIVE = "/calls/live?department=1"


@pytest.fixture
def desk(clinic, console_as):
    clinic.set_rules(rolling=True, batch_minutes=0)
    return console_as("scheduler")


@pytest.fixture
def olive(clinic, box, desk):
    """No message reaches her, and it is her turn."""
    referral = clinic.refer(clinic.add_patient("Olive", email=None, phone="416 555 0101"))
    clinic.open_hours(9, 9, 9.5)
    box.advance_to(at(0, 8.1))
    return referral


def test_a_new_department_rolls_unless_the_box_is_cleared(clinic, console_as):
    admin = console_as("admin")
    form = as_drawn(admin.get("/departments/new")) | {"timezone": "Europe/London"}
    admin.post("/departments/new", data=form | {"name": "Lab"})
    del form["rolling"]
    admin.post("/departments/new", data=form | {"name": "Physio"})
    assert [clinic.get(f"/departments/{n}/call-rules")["rolling"] for n in (2, 3)] == [True, False]
    assert "The department is removed" in words(submit(admin, "/departments/2/remove"))


def test_a_chain_is_drawn_from_the_cancellation_across_rounds(clinic, box, desk):
    leaving, ada = clinic.booked_patient("Leaving", 9, 9), clinic.booked_patient("Ada", 20, 9)
    ben = clinic.refer("Ben")
    clinic.cancel(leaving, withdraw_referral=True)
    for referral, day in ((ada, 9), (ben, 20)):
        clinic.bid(referral, window(day, 9, 9.5))
        submit(desk, "/calls/live/round?department=1")
        box.advance_to(box.now)
    page = desk.get(LIVE)
    assert page.text.count("itinerary") == 1
    chain = (
        "Cancelled: Wed 12 Mar.*Ada.*11 days sooner.*Ben.*took Sun 23 Mar.*from the waiting list"
    )
    assert re.search(chain, words(page))


def test_the_page_says_what_is_free_who_was_asked_and_when_the_round_is(clinic, box, desk):
    ada = clinic.refer("Ada")
    clinic.open_hours(0, 9, 9.5)
    clinic.open_hours(9, 9, 9.5)
    box.advance_to(at(0, 8.1))
    clinic.bid(ada, window(9, 9, 9.5))
    page = words(desk.get(LIVE))
    assert "Next share-out, today 10:00" in page
    assert re.search("09:00–09:30 MRI 1 Too near.*09:00–09:30 MRI 1 Has an answer", page)
    assert re.search("Lately asked Ada .* Chose 1 time", page)
    assert "Ada" in words(desk.get("/calls/live/asked?q=Ada"))


def test_an_answer_by_phone_is_kept_and_its_result_is_phoned_too(clinic, box, desk, olive):
    assert re.search("Phone Olive.*416 555 0101 Ask when they could come", words(desk.get("/")))
    assert re.search("Phone to ask.*Olive.*416 555 0101", words(desk.get(LIVE)))
    url = f"/referrals/{olive}/answer"
    form = desk.get(url)
    ticked = as_drawn(form) | {"time": re.findall(r'name="time" value="(.+?)"', form.text)}
    assert "Say whether we may keep these times" in words(desk.post(url, data=ticked))
    assert "Phone to ask" not in words(desk.post(url, data=ticked | {"keep": "24"}))
    assert "With notice of at least 1 day" in words(desk.get(f"/referrals/{olive}"))
    box.advance_to(at(0, 10.1))
    assert "Tell 1 patient" in words(desk.get(LIVE))
    page = desk.get("/to-tell?department=1")
    assert re.search("Olive.*416 555 0101.*Booked for Wed 12 Mar", words(page))
    submit(desk, re.search(r"/messages/\d+/told", page.text)[0])
    assert "Tell 1 patient" not in words(desk.get(LIVE))


def test_no_reply_takes_a_patient_off_the_list_until_their_next_turn(box, desk, olive, console_as):
    assert "Phone to ask" not in words(submit(desk, "/calls/live/no-reply?department=1", row=olive))
    box.advance_to(at(2, 12))
    assert "Phone to ask" in words(console_as("admin").get(LIVE))


def test_the_list_stays_short_when_nobody_phones(clinic, box, desk, console_as):
    for number in range(12):
        clinic.refer(clinic.add_patient(f"P{number}", email=None))
    clinic.open_hours(1, 12, 14)
    box.advance_to(at(0, 14))
    assert console_as("admin").get(LIVE).text.count("Enter it") == 8


def test_nobody_is_given_a_time_that_comes_before_the_desk_could_phone_them(clinic, box, desk):
    olive = clinic.refer(clinic.add_patient("Olive", email=None))
    clinic.state(olive, times_of_day=["morning", "afternoon"])
    box.advance_to(at(4, 16))
    for hour in (9, 14):
        clinic.open_hours(7, hour, hour + 0.5)
    box.advance_to(at(4, 17))
    assert clinic.time_of(olive) == at(7, 14)


def test_an_import_warns_that_free_slots_are_offered_at_once(clinic, desk, console_as):
    rows = [["mrn", "name"], ["7", "Di"]]
    imported(clinic, "waiting-list", rows, preview=True, department_id=clinic.department)
    assert "Automatic offers are on in Imaging" in words(console_as("admin").get("/imports/1"))


def test_staff_can_end_what_a_patient_keeps(clinic, box, desk, olive):
    clinic.bid(olive, window(9, 9, 9.5), keep=True)
    assert "a new time ends that" in words(desk.get(f"/referrals/{olive}/book"))
    submit(desk, f"/referrals/{olive}/availability/withdraw")
    box.advance_to(at(0, 13))
    assert clinic.time_of(olive) is None


def test_the_report_shows_who_was_asked_and_helped(clinic, box, desk):
    old = clinic.refer(clinic.add_patient("Old", born_on="1973-03-03"), priority=3)
    clinic.open_hours(20, 9, 9.5)
    clinic.book(old, 20, 9)
    clinic.refer(clinic.add_patient("Young", born_on="2035-03-04", email=None))
    clinic.cancel(clinic.booked_patient("Leaving", 9, 9), withdraw_referral=True)
    box.advance_to(at(0, 9))
    clinic.bid(old, window(9, 9, 9.5))
    box.advance_to(at(0, 11))
    report = clinic.get("/reports/calls", department_id=clinic.department)
    helped = {"patients": 1, "asked": 1, "helped": 1, "days_gained": 11, "messages": 2}
    helped["messages_per_patient_helped"] = 2
    left = dict.fromkeys(helped, 0) | {"patients": 1, "messages_per_patient_helped": None}
    assert report["share_refilled"] == 0.5
    assert report["by_age"] == [{"group": "Under 18"} | left, {"group": "80 and over"} | helped]
    assert report["by_channel"] == [{"group": "Email"} | helped, {"group": "Phone"} | left]
    assert [each["helped"] for each in report["by_priority"]] == [1, 0]
    assert "80 and over 1 1 100% 1 100% 11 2.0" in words(desk.get("/reports"))
