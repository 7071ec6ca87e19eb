"""Post, carers, and the lists of those whom no message reached."""

import re
from datetime import timedelta

import pytest

from slotcall.features.privacy import retention
from tests.support.clinic import at, ok, refusal
from tests.support.mail import link_in, text_of
from tests.support.pages import edit, submit, words
from tests.support.sheets import imported

HOME = "12 Mill Lane\nToronto M4B 1B3"
CARER = {"carer_name": "Cora Bell", "carer_email": "cora@example.org", "carer_phone": "555 0001"}


def to_tell(clinic):
    return [(each["patient_id"], each["kind"]) for each in clinic.items("/messages", to_tell=True)]


def test_whoever_has_no_address_stays_listed_once_until_staff_tell_them(
    service, clinic, box, console_as
):
    clinic.open_hours(1, 9, 12)
    appointment = clinic.book(clinic.refer(clinic.add_patient("Ada", email=None)), 1, 9)
    ok(clinic.try_moving(appointment, 1, 10))
    ok(clinic.try_moving(appointment, 1, 11))
    ok(clinic.put("/retention", message_days=30, job_days=None))
    box.now = at(60, 8)
    retention.purge(service)
    console = console_as("scheduler")
    assert words(console.get("/")).count("What to tell them") == 1
    assert "Moved to Tue 4 Mar 2053, 11:00" in words(console.get("/to-tell"))
    assert "Nobody is waiting" in words(submit(console, "/messages/3/told", back="/to-tell"))


def test_a_patient_who_came_or_died_or_got_an_address_leaves_the_list(clinic, wires):
    for hour, name in enumerate(("Ada", "Ben", "Cy", "Di"), 9):
        clinic.booked_patient(clinic.add_patient(name, email=None), 0, hour)
    ok(clinic.put("/appointments/1/attendance", status="arrived"))
    ok(clinic.patch("/patients/2", deceased=True))
    ok(clinic.patch("/patients/3", email="cy@example.org"))
    wires.send()
    assert (to_tell(clinic), len(wires.subjects("Cy"))) == ([(4, "booked")], 1)


def test_being_taken_off_the_waiting_list_or_put_back_is_told_too(clinic, console_as):
    referral, console = clinic.refer(clinic.add_patient("Ada", email=None)), console_as("scheduler")
    shown = words(submit(console, f"/referrals/{referral}/withdraw"))
    assert "has not been told: that they are off the waiting list" in shown
    ok(clinic.post(f"/referrals/{referral}/reinstate"))
    assert to_tell(clinic) == [(1, "reinstated")]
    assert "That they are back on the waiting list" in words(console.get("/to-tell"))


def test_news_that_is_held_up_for_an_hour_is_listed_until_it_goes(clinic, wires, box):
    clinic.booked_patient("Ada", 1, 9)
    wires.mailbox.trouble = {"MAIL": "421 Try later"}
    wires.send()
    assert to_tell(clinic) == []
    wires.mailbox.trouble, box.now = {}, box.now + timedelta(hours=1)
    assert to_tell(clinic) == [(1, "booked")]
    wires.send()
    assert to_tell(clinic) == []


def test_news_that_waits_behind_a_held_up_message_is_listed_too(clinic, wires, box):
    ada = clinic.add_patient("Ada")
    wires.mailbox.refusals = {"ada@example.org": "451 Try later"}
    for day in (1, 2):
        clinic.booked_patient(ada, day, 9)
        wires.send()
    box.now += timedelta(hours=1)
    assert to_tell(clinic) == [(ada, "booked")] * 2


@pytest.mark.parametrize("rolling", [False, True])
@pytest.mark.parametrize("bounce", ["at once", "later"])
def test_a_bounced_invitation_reaches_the_list_to_phone(
    clinic, wires, box, console_as, rolling, bounce
):
    clinic.open_hours(2, 9, 10)
    clinic.refer("Ada")
    page = "/calls/live" if rolling else f"/calls/{clinic.open_call()}?show=phone"
    if rolling:
        clinic.set_rules(rolling=True)
        box.tick("calendar")
    console = console_as("scheduler")
    assert "Enter it" not in console.get(page).text
    if bounce == "at once":
        wires.mailbox.refusals = {"ada@example.org": "550 No such user"}
    wires.send()
    if bounce == "later":
        submit(console, "/messages/1/returned")
    assert "Enter it" in console.get(page).text


def test_mail_that_bounces_goes_by_text_and_then_by_post(clinic, wires):
    clinic.booked_patient(clinic.add_patient("Ada", phone="416 555 0123", address=HOME), 9, 9)
    wires.mailbox.refusals = {"ada@example.org": "550 No such user"}
    wires.twilio.errors["+14165550123"] = 21614
    wires.send()
    [message] = clinic.items("/messages")
    assert (message["status"], message["recipient"]) == ("to_print", HOME)
    assert [each["address"] for each in message["refusals"]] == ["ada@example.org", "+14165550123"]


def test_letters_are_printed_as_things_stand_in_their_language_with_how_to_prepare(
    clinic, console_as
):
    knee = clinic.add_type("Knee", instructions="Venez à jeun.")
    clinic.open_hours(9, 9, 12)
    ada = clinic.add_patient("Ada", channel="post", address="Wrong Street", language="fr")
    appointment = clinic.book(clinic.refer(ada, visit_type_id=knee), 9, 9)
    ok(clinic.try_moving(appointment, 9, 10))
    ok(clinic.patch(f"/patients/{ada}", address=HOME))
    console = console_as("scheduler")
    assert ("Print 1 letter" in words(console.get("/")), to_tell(clinic)) == (True, [])
    batch = submit(console, "/letters")
    assert '<article class="letter card" lang="fr">' in batch.text
    for said in ("12 Mill Lane", "mercredi 12 mars 2053 à 10 h 00", "Venez à jeun.", "Imaging"):
        assert said in words(batch)
    assert not [each for each in ("Wrong", "lien", "/p/", "joint") if each in batch.text]
    assert "No letters are waiting" in words(submit(console, "/letters"))
    assert "Venez" in console.get(batch.url).text
    ok(clinic.post(f"/appointments/{appointment}/cancel"))
    assert "Venez" not in console.get(batch.url).text


def test_what_post_cannot_bring_in_time_is_phoned_too(clinic, box, console_as):
    for name, day in (("Ada", 2), ("Ben", 9), ("Cy", 20)):
        clinic.booked_patient(clinic.add_patient(name, channel="post", address=HOME), day, 9)
    assert to_tell(clinic) == [(1, "booked")]
    box.now = at(5, 8)
    submit(console_as("scheduler"), "/letters")
    assert to_tell(clinic) == [(1, "booked"), (2, "booked")]
    clinic.open_hours(30, 9, 12)
    for hour in (9, 10):
        ok(clinic.try_moving(2, 30, hour))
    box.now = at(18, 8)
    assert to_tell(clinic) == [(1, "booked"), (2, "moved")]


def test_a_letter_that_may_not_have_arrived_is_not_taken_as_heard(clinic, console_as):
    clinic.open_hours(2, 9, 12)
    ada = clinic.add_patient("Ada", channel="post", address=HOME)
    appointment, console = clinic.book(clinic.refer(ada), 2, 9), console_as("scheduler")
    for hour in (10, 11):
        submit(console, "/letters")
        ok(clinic.try_moving(appointment, 2, hour))
    assert re.search("11:00.* was .*09:00; .*10:00", words(console.get("/to-tell")))


def test_a_carer_whose_number_has_said_stop_is_phoned_about_an_invitation(clinic, wires):
    clinic.open_hours(1, 9, 10)
    carer = {"carer_name": "Cora", "carer_phone": "416 555 0123", "carer_gets": "all"}
    clinic.refer(clinic.add_patient("Ada", **carer))
    wires.reply("STOP")
    assert len(clinic.items(f"/calls/{clinic.open_call()}/invitations", unreached=True)) == 1


def test_correcting_an_address_on_the_patients_page_sends_what_failed(clinic, wires, console_as):
    clinic.booked_patient("Ada", 1, 9)
    wires.mailbox.refusals = {"ada@example.org": "550 No such user"}
    wires.send()
    edit(console_as("scheduler"), "/patients/1/edit", email="mended@example.org")
    wires.send()
    assert (len(wires.subjects("Mended")), to_tell(clinic)) == (1, [])


def test_someone_who_chose_post_is_invited_by_phone(clinic):
    clinic.open_hours(1, 9, 10)
    clinic.refer(clinic.add_patient("Ada", channel="post", address=HOME))
    listed = clinic.items(f"/calls/{clinic.open_call()}/invitations", unreached=True)
    assert (len(listed), clinic.items("/messages")) == (1, [])


def test_a_file_gives_an_address_in_parts_and_gets_it_back(clinic):
    header = ["mrn", "name", "Address line 1", "Town", "Postcode", "Contact method"]
    rows = [
        ["1", "Ada", "12 Mill Lane", "Leeds", "LS1 4AB", "letter"],
        ["2", "Ben", "", "York", "", ""],
    ]
    imported(clinic, "patients", [header, *rows])
    stored = [(each["channel"], each["address"]) for each in clinic.items("/patients")]
    assert stored == [("post", "12 Mill Lane, Leeds, LS1 4AB"), ("email", None)]
    assert "12 Mill Lane, Leeds" in clinic.client.get("/api/v1/exports/patients").text


def test_a_carer_who_is_the_contact_is_written_to_and_phoned_in_their_place(
    clinic, wires, console_as
):
    clinic.booked_patient(clinic.add_patient("Ada", **CARER, carer_gets="all"), 1, 9)
    wires.send()
    [mail] = wires.mailbox.messages
    assert (mail["To"], mail["Subject"]) == (
        "cora@example.org",
        "For Ada: Your appointment is booked",
    )
    assert " ".join(text_of(mail).split()).startswith("Dear Cora Bell, This message is for Ada,")
    ok(clinic.post("/messages/1/returned"))
    assert "555 0001 Cora Bell, carer" in words(console_as("scheduler").get("/to-tell"))


def test_a_carer_gets_copies_and_their_links_end_when_that_does(clinic, wires, visitor):
    ada = clinic.add_patient("Ada", **CARER, carer_gets="copies")
    referral = clinic.booked_patient(ada, 1, 9)
    wires.send()
    own, copy = wires.mailbox.messages
    assert "This is a copy of our message to Ada." in text_of(copy)
    clinic.cancel(referral)
    ok(clinic.patch(f"/patients/{ada}", carer_gets="nothing"))
    wires.send()
    assert (len(wires.subjects("Ada")), len(wires.subjects("Cora"))) == (2, 1)
    assert [visitor.get(link_in(each)).is_success for each in (own, copy)] == [True, False]


@pytest.mark.parametrize(
    "details",
    [
        {"channel": "post"},
        {"carer_gets": "copies", "carer_email": "cora@example.org"},
        {"carer_gets": "all", "carer_name": "Cora"},
        {"carer_gets": "all", "channel": "post", "address": HOME, **CARER},
    ],
)
def test_a_choice_that_could_reach_nobody_is_refused(clinic, details):
    assert refusal(clinic.post("/patients", mrn="1", name="Ada", **details))[0] == 422


def test_a_merge_keeps_the_address_the_carer_and_what_is_left_to_tell(clinic):
    twin = clinic.add_patient("Ada", channel="post", address=HOME, **CARER)
    clinic.booked_patient(twin, 1, 9)
    kept = ok(
        clinic.post(f"/patients/{twin}/merge", into_id=clinic.add("/patients", mrn="2", name="Ada"))
    )
    assert (kept["channel"], kept["address"], kept["carer_name"]) == ("post", HOME, "Cora Bell")
    assert to_tell(clinic) == [(kept["id"], "booked")]


def test_a_merge_does_not_hand_a_patients_messages_to_the_duplicates_carer(clinic):
    twin = clinic.add_patient("Twin", **CARER, carer_gets="all")
    kept = ok(clinic.post(f"/patients/{twin}/merge", into_id=clinic.add_patient("Ada")))
    assert (kept["carer_name"], kept["carer_gets"]) == ("Cora Bell", "nothing")
