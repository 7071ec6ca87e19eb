"""What a message says, and where it goes, is as things stand when it is sent."""

import html
import re
from datetime import timedelta

import pytest
from sqlalchemy import delete, update

from slotcall.core.messages.models import Mention, Message
from tests.features.sending.conftest import link_of, texted_patient
from tests.support.clinic import at, date_of, ok, refusal, window
from tests.support.everything import add_clinic_day
from tests.support.hl7 import TQ1, send, siu
from tests.support.mail import calendar_in, link_in, text_of
from tests.support.pages import edit, submit, words
from tests.support.sheets import imported


def statuses(clinic):
    return [(each["kind"], each["status"]) for each in clinic.items("/messages")]


def fail_once(wires):
    wires.mailbox.trouble = {"MAIL": "421 Try later"}
    wires.send()
    wires.mailbox.trouble = {}


def test_queued_mail_follows_a_corrected_address_and_language(clinic, wires, box):
    clinic.booked_patient("Ada", 1, 9)
    fail_once(wires)
    ok(clinic.patch("/patients/1", email="mended@example.org", language="fr"))
    box.now += timedelta(minutes=1)
    wires.send()
    assert (wires.subjects(), wires.subjects("Mended")) == ([], ["Votre rendez-vous est fixé"])


def test_nothing_goes_once_the_channel_is_none_and_staff_tell_them_instead(clinic, wires):
    texted_patient(clinic)
    clinic.booked_patient("Ben", 3, 10)
    for patient in (1, 2):
        ok(clinic.patch(f"/patients/{patient}", channel="none"))
    wires.send()
    assert (wires.twilio.texts, wires.mailbox.messages) == ([], [])
    assert len(clinic.items("/messages", to_tell=True)) == 2


@pytest.mark.parametrize("by", ["API", "console", "file", "HL7"])
def test_a_correction_ends_the_old_addresss_links_and_tells_the_new_one(
    clinic, wires, visitor, console_as, by
):
    referral = clinic.booked_patient(clinic.add_patient("Ada", mrn="77"), 9, 9)
    wires.send()
    by_hand, new = clinic.link(referral), "mended@example.org"
    if by == "API":
        ok(clinic.patch("/patients/1", email=new))
    elif by == "console":
        assert "have ended" in words(edit(console_as("scheduler"), "/patients/1/edit", email=new))
    elif by == "file":
        imported(clinic, "patients", [["mrn", "email"], ["77", new]])
    else:
        clinic.open_hours(1, 9, 10)
        lines = siu("S12", 1, TQ1)
        pid = f"PID|1||77||Ada||||||||^NET^Internet^{new}"
        assert send(clinic, [pid if each[:3] == "PID" else each for each in lines])[0] == "AA"
    wires.send()
    astray, mended = wires.mailbox.messages
    assert (mended["To"], mended["Subject"]) == (new, "Your appointment is booked")
    opens = [visitor.get(each).is_success for each in (link_in(astray), link_in(mended), by_hand)]
    assert opens == [False, True, True]


@pytest.mark.parametrize("keep", [True, False])
def test_a_waiting_patient_gets_a_new_link_if_times_are_kept_for_her(clinic, wires, visitor, keep):
    ada = clinic.refer("Ada")
    clinic.open_hours(1, 9, 10)
    call = clinic.open_call()
    wires.send()
    clinic.close(call)
    if keep:
        clinic.state(ada, first_day=date_of(7), last_day=date_of(14))
    ok(clinic.patch("/patients/1", email="mended@example.org"))
    wires.send()
    _, *mended = wires.mailbox.messages
    assert [each["To"] for each in mended] == ["mended@example.org"] * keep
    for each in mended:
        assert "Stop keeping times" in visitor.get(link_in(each)).text


def test_an_address_that_is_only_written_differently_ends_no_link(clinic, wires, visitor):
    texted_patient(clinic)
    wires.send()
    ok(clinic.patch("/patients/1", phone="+1 416-555-0123", email="other@example.org"))
    wires.send()
    [text] = wires.twilio.texts
    assert visitor.get(link_of(text["Body"])).is_success


def test_news_that_waited_is_told_once_with_every_time_that_they_may_go_by(clinic, wires, box):
    clinic.open_hours(1, 9, 12)
    appointment = clinic.book(clinic.refer("Ada"), 1, 9)
    wires.send()
    ok(clinic.try_moving(appointment, 1, 10))
    fail_once(wires)
    ok(clinic.post(f"/appointments/{appointment}/cancel"))
    clinic.book(1, 1, 11)
    wires.send()
    assert len(wires.mailbox.messages) == 1
    box.now += timedelta(minutes=1)
    wires.send()
    _, cancelled, booked = map(text_of, wires.mailbox.messages)
    assert "10:00 am has been cancelled" in cancelled
    assert "moved from Tuesday 4 March 2053 at 9:00 am" in cancelled
    assert "now on Tuesday 4 March 2053 at 11:00 am" in cancelled
    assert "is on Tuesday 4 March 2053 at 11:00 am" in booked


def test_a_series_letter_leaves_out_the_session_that_has_changed_since(clinic, wires):
    for day in (1, 8, 15):
        clinic.open_hours(day, 9, 10)
    ok(clinic.try_series(clinic.refer("Ada"), 1, 9))
    clinic.cancel(2)
    wires.send()
    series, cancelled = map(text_of, wires.mailbox.messages)
    assert [f" {day} March" in series for day in (4, 11, 18)] == [True, False, True]
    assert "11 March 2053 at 9:00 am has been cancelled" in cancelled


@pytest.mark.parametrize("since", ["closed", "cancelled", "booked", "left", "held"])
def test_an_invitation_is_dropped_once_there_is_nothing_to_answer(clinic, wires, since):
    clinic.open_hours(1, 9, 10)
    referral = clinic.refer("Ada")
    call = clinic.open_call()
    {
        "closed": lambda: clinic.close(call),
        "cancelled": lambda: ok(clinic.post(f"/calls/{call}/cancel")),
        "booked": lambda: clinic.book(referral, 1, 9),
        "left": lambda: ok(clinic.as_patient(referral, "POST", "/leave")),
        "held": lambda: clinic.change(referral, on_hold=True),
    }[since]()
    wires.send()
    assert statuses(clinic)[0] == ("invitation", "dropped")


@pytest.mark.parametrize("leaves_first", [True, False])
def test_someone_who_left_is_not_told_that_they_were_not_placed(clinic, wires, leaves_first):
    clinic.open_hours(1, 9, 9.5)
    ada, ben = clinic.refer("Ada"), clinic.refer("Ben", 3)
    call = clinic.open_call()
    for referral in (ada, ben):
        clinic.bid(referral, window(1, 9, 10))
    steps = [lambda: ok(clinic.as_patient(ada, "POST", "/leave")), lambda: clinic.close(call)]
    for step in steps if leaves_first else reversed(steps):
        step()
    wires.send()
    assert wires.subjects() == ["You have left the waiting list"]


@pytest.mark.parametrize("is_old", [False, True])
def test_send_again_does_not_confirm_a_cancelled_visit(service, clinic, wires, is_old):
    referral = clinic.booked_patient("Ada", 1, 9)
    wires.mailbox.trouble = {"RCPT": "550 No such user"}
    wires.send()
    if is_old:
        as_an_earlier_release_wrote_them(service)
    clinic.cancel(referral)
    wires.mailbox.trouble = {}
    assert refusal(clinic.post("/messages/1/resend")) == (409, "cannot_resend")
    wires.send()
    assert wires.subjects() == ["Your appointment is cancelled"]
    assert statuses(clinic)[0] == ("booked", "dropped")


def as_an_earlier_release_wrote_them(service):
    with service.writing() as tx:
        tx.db.execute(delete(Mention))
        tx.db.execute(update(Message).values(about=None, tell_by=None))


def test_what_an_earlier_release_queued_goes_as_written_to_the_present_address(
    service, clinic, wires, visitor
):
    clinic.booked_patient("Ada", 1, 9)
    as_an_earlier_release_wrote_them(service)
    ok(clinic.patch("/patients/1", email="mended@example.org"))
    wires.send()
    [mail] = wires.mailbox.to("Mended")
    assert visitor.get(link_in(mail)).is_success


def test_a_booking_whose_time_passed_in_an_outage_goes_to_staff(clinic, wires, box):
    clinic.booked_patient("Ada", 0, 9)
    fail_once(wires)
    box.now = at(0, 10)
    wires.send()
    [listed] = clinic.items("/messages", to_tell=True)
    assert (wires.subjects(), "passed" in listed["error"]) == ([], True)


def test_the_booked_are_told_of_a_new_place_and_a_series_only_once(clinic, wires):
    ok(clinic.patch("/departments/1", location="Old Wing"))
    for day in (1, 8, 15):
        clinic.open_hours(day, 9, 10)
    ok(clinic.try_series(clinic.refer("Ada"), 1, 9))
    clinic.booked_patient("Ben", 2, 9)
    clinic.refer("Cy")
    wires.send()
    for location, query in [
        ("old wing.", ""),
        ("Far Site", ""),
        ("Far Site B", "?tell_patients=0"),
    ]:
        ok(clinic.patch(f"/departments/1{query}", location=location))
        wires.send()
    assert [len(wires.subjects(name)) for name in ("Ada", "Ben", "Cy")] == [2, 2, 0]
    assert "the place has changed" in text_of(wires.mailbox.to("Ada")[1])
    [event] = calendar_in(wires.mailbox.to("Ben")[1]).events
    assert (event["LOCATION"], event["SEQUENCE"]) == ("Far Site", 1)


def test_a_clinics_patients_are_told_of_its_new_place_and_last_of_a_cancellation(clinic, wires):
    day = add_clinic_day(clinic, clinic.add_patient("Ada"))
    search = clinic.finished(clinic.add(f"/clinic-days/{day}/searches", time_limit=0.1))["result"]
    ok(clinic.post(f"/clinic-searches/{search['search_id']}/adopt", schedule=1))
    wires.send()
    ok(clinic.patch("/clinics/1", location="Far Site"))
    wires.send()
    ok(clinic.patch("/clinic-visits/1", arrives_at=at(3, 11).isoformat()))
    ok(clinic.delete("/clinic-visits/1"))
    wires.send()
    _, place, cancelled = map(text_of, wires.mailbox.messages)
    assert ("Far Site" in place, "11:00 am has been cancelled" in cancelled) == (True, True)


def test_staff_act_without_sending_anything(clinic, wires, box, console_as):
    ok(clinic.patch("/departments/1", reminder_hours=48))
    clinic.open_hours(1, 9, 12)
    referral, console = clinic.refer("Ada"), console_as("scheduler")
    spot = f"{clinic.scanner}/{at(1, 9).isoformat()}"
    done = submit(console, f"/referrals/{referral}/book", start=spot, send_nothing="yes")
    box.tick("calendar")
    assert ("No message was sent" in words(done), clinic.items("/messages")) == (True, [])
    ok(clinic.try_moving(1, 1, 10))
    ok(clinic.post("/appointments/1/cancel?tell_patients=false"))
    wires.send()
    assert (wires.subjects(), clinic.items("/messages", to_tell=True)) == ([], [])
    logged = [each["action"] for each in clinic.items("/audit")]
    assert logged.count("patient.not_written_to") == 2


def press_silently(console, url, button):
    """Tick the box in the form that has this button, and send that form as drawn."""
    forms = re.findall(r"<form .*?</form>", console.get(url).text, re.DOTALL)
    [form] = (each for each in forms if f">{button}</button>" in each)
    fields = dict(re.findall(r'name="(\w+)" value="([^"]*)"', form))
    assert fields["send_nothing"] == "yes"
    return words(console.post(html.unescape(re.search(r'action="(.*?)"', form)[1]), data=fields))


def test_same_day_visits_are_booked_without_a_message(hospital, console_as):
    hospital.open_days(2)
    url = f"/booking-requests/{hospital.ask(hospital.refer('Ada'))['id']}"
    assert "No message was sent" in press_silently(console_as("scheduler"), url, "Book option 1")
    assert (len(hospital.booked()), hospital.imaging.items("/messages")) == (3, [])


def test_a_clinic_day_is_adopted_and_removed_without_a_message(clinic, console_as):
    day, console = add_clinic_day(clinic, clinic.add_patient("Ada")), console_as("scheduler")
    search = clinic.finished(clinic.add(f"/clinic-days/{day}/searches", time_limit=0.1))["result"]
    saved = press_silently(console, f"/clinics/searches/{search['search_id']}", "Yes, adopt it")
    assert "The times are saved. No message was sent." in saved
    removed = press_silently(console, f"/clinics/days/{day}", "Yes, remove it")
    assert ("is removed" in removed, "No message was sent" in removed) == (True, True)
    assert clinic.items("/messages") == []


def test_a_series_is_reinstated_without_a_message(clinic, console_as):
    for day in (1, 8, 15, 22):
        clinic.open_hours(day, 9, 12)
    url = f"/series/{ok(clinic.try_series(clinic.refer('Ada'), 1, 9))['id']}"
    ok(clinic.post(f"{url}/cancel", withdraw_referral=True))
    done = press_silently(console_as("scheduler"), url, "Yes, reinstate them")
    assert "on the waiting list" in done
    assert clinic.items("/messages")[-1]["kind"] == "cancelled"


def test_an_admin_is_warned_not_to_erase_a_cancellation_that_has_not_gone(
    clinic, wires, console_as
):
    admin, warned = console_as("admin"), []
    for step in (
        lambda: clinic.booked_patient("Ada", 1, 9),
        wires.send,
        lambda: ok(clinic.post("/appointments/1/cancel")),
        wires.send,
    ):
        step()
        warned.append("yet to hear" in words(admin.get("/patients/1")))
    assert warned == [False, False, True, False]


@pytest.mark.parametrize("heard", [False, True])
def test_a_move_that_staff_tell_themselves_keeps_unheard_news_of_a_new_place(clinic, wires, heard):
    clinic.open_hours(1, 9, 12)
    clinic.book(clinic.refer("Ada"), 1, 9)
    wires.send()
    ok(clinic.patch("/departments/1", location="Far Site"))
    if heard:
        wires.send()
    spot = {"resource_id": clinic.scanner, "start": at(1, 10).isoformat()}
    ok(clinic.post("/appointments/1/move?tell_patients=false", **spot))
    wires.send()
    _, place = map(text_of, wires.mailbox.messages)
    assert ("Far Site" in place, "10:00 am" in place) == (True, not heard)


@pytest.mark.parametrize("tell_of_cancelling", ["true", "false"])
def test_unheard_news_of_a_new_place_outlives_a_cancellation(clinic, wires, tell_of_cancelling):
    clinic.open_hours(1, 9, 12)
    referral = clinic.refer("Ada")
    clinic.book(referral, 1, 9)
    wires.send()
    ok(clinic.patch("/departments/1", location="Far Site"))
    ok(clinic.post(f"/appointments/1/cancel?tell_patients={tell_of_cancelling}"))
    wires.send()
    spot = {"resource_id": clinic.scanner, "start": at(1, 10).isoformat()}
    ok(clinic.post("/appointments?tell_patients=false", referral_id=referral, **spot))
    wires.send()
    last = text_of(wires.mailbox.messages[-1])
    assert ("Far Site" in last, "10:00 am" in last) == (True, True)


def test_a_clinics_new_place_stays_to_be_told_after_a_silent_change_of_time(clinic, console_as):
    day = add_clinic_day(clinic, clinic.add_patient("Ada", channel="none"))
    search = clinic.finished(clinic.add(f"/clinic-days/{day}/searches", time_limit=0.1))["result"]
    adopt = f"/clinic-searches/{search['search_id']}/adopt?tell_patients=false"
    ok(clinic.post(adopt, schedule=1))
    ok(clinic.patch("/clinics/1", location="Far Site"))
    ok(clinic.patch("/clinic-visits/1?tell_patients=false", arrives_at=at(3, 11).isoformat()))
    [owed] = clinic.items("/messages", to_tell=True)
    script = words(console_as("scheduler").get(f"/messages/{owed['id']}"))
    assert all(each in script for each in ("the place has changed", "Far Site", "11:00 am"))


def test_staff_who_send_nothing_are_reminded_of_a_carer(clinic, console_as):
    carer = {"carer_name": "Cora", "carer_email": "cora@example.org", "carer_gets": "copies"}
    clinic.open_hours(1, 9, 12)
    referral = clinic.refer(clinic.add_patient("Ada", **carer))
    spot = f"{clinic.scanner}/{at(1, 9).isoformat()}"
    url = f"/referrals/{referral}/book"
    done = submit(console_as("scheduler"), url, start=spot, send_nothing="yes")
    assert "tell the carer too. No message was sent." in words(done)


def test_a_correction_leaves_no_booked_patient_without_a_link(clinic, wires, visitor):
    clinic.open_hours(1, 9, 12)
    twin = clinic.add_patient("Twin")
    clinic.book(clinic.refer(twin), 1, 9)
    wires.send()
    spot = {"resource_id": clinic.scanner, "start": at(1, 10).isoformat()}
    ok(clinic.post("/appointments/1/move?tell_patients=false", **spot))
    kept = ok(clinic.post(f"/patients/{twin}/merge", into_id=clinic.add_patient("Ada")))["id"]
    ok(clinic.patch(f"/patients/{kept}", email="mended@example.org"))
    wires.send()
    astray, mended = wires.mailbox.messages
    assert (mended["To"], "10:00 am" in text_of(mended)) == ("mended@example.org", True)
    assert [visitor.get(link_in(each)).is_success for each in (astray, mended)] == [False, True]


def test_a_withdrawal_is_told_from_the_console_and_through_the_api_only_if_asked(
    clinic, wires, console_as
):
    ada, ben, cy = map(clinic.refer, ("Ada", "Ben", "Cy"))
    submit(console_as("scheduler"), f"/referrals/{ada}/withdraw")
    ok(clinic.post(f"/referrals/{ben}/withdraw"))
    ok(clinic.post(f"/referrals/{cy}/withdraw?tell_patients=true"))
    wires.send()
    assert [len(wires.subjects(name)) for name in ("Ada", "Ben", "Cy")] == [1, 0, 1]
