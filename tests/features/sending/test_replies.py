import pytest

from tests.features.sending.conftest import link_of, texted_patient
from tests.support.clinic import at, ok
from tests.support.mail import link_in, text_of
from tests.support.pages import submit, words

THURSDAY = "Thursday 6 March 2053 at 9:00 am"


@pytest.fixture
def remind(clinic, wires, box):
    ok(clinic.patch("/departments/1", reminder_hours=24, phone="416 555 0000"))

    def the_day_before():
        wires.send()
        box.now = at(2, 12)
        box.tick("calendar")
        wires.send()

    return the_day_before


def confirmed(clinic):
    return [bool(each["confirmed_at"]) for each in clinic.items("/appointments", status="booked")]


def waiting(clinic):
    return [(each["meaning"], each["body"]) for each in clinic.items("/text-replies", waiting=True)]


@pytest.mark.parametrize("body", ["YES", " yes, thanks!", "Oui merci", "Sí", "ok"])
def test_a_yes_confirms_a_reminder(clinic, wires, remind, console_as, body):
    texted_patient(clinic)
    remind()
    assert "Reply YES" in wires.twilio.texts[-1]["Body"]
    assert "cancel" not in wires.twilio.texts[-1]["Body"].lower()
    assert wires.reply(body).endswith(f"for Ada: Thank you. We will see you on {THURSDAY}.")
    assert (confirmed(clinic), waiting(clinic)) == ([True], [])
    assert "Confirmed by the patient" in words(console_as("read-only").get("/referrals/1"))


def test_a_reminders_link_confirms_and_a_move_takes_that_back(clinic, wires, remind, visitor):
    clinic.booked_patient("Ada", 3, 9)
    remind()
    link = link_in(wires.mailbox.messages[-1])
    assert ("I will come" in words(visitor.get(link)), confirmed(clinic)) == (True, [False])
    done = submit(visitor, f"{link}/coming", link, seen=at(3, 9).isoformat())
    assert ("told us that you will come" in words(done), confirmed(clinic)) == (True, [True])
    clinic.open_hours(3, 10, 11)
    ok(clinic.try_moving(1, 3, 10))
    late = submit(visitor, f"{link}/coming", link, seen=at(3, 9).isoformat())
    assert ("has just moved" in words(late), confirmed(clinic)) == (True, [False])


@pytest.mark.parametrize("since", ["moved", "invited", "another's reminder", "nothing was asked"])
def test_a_yes_that_could_mean_something_else_goes_to_staff(clinic, wires, remind, since):
    texted_patient(clinic)
    if since == "another's reminder":
        texted_patient(clinic, "Ben", 10)
    remind() if since != "nothing was asked" else wires.send()
    clinic.open_hours(2, 15, 16)
    if since == "moved":
        ok(clinic.try_moving(1, 2, 15))
    elif since == "invited":
        clinic.set_rules(least_gain_hours=1)
        clinic.open_call(closes_at=at(2, 13).isoformat())
        wires.send()
    assert "Your text has changed nothing yet" in wires.reply("yes")
    assert (any(confirmed(clinic)), waiting(clinic)) == (False, [("other", "yes")])


def test_cancel_stops_texts_and_both_patient_and_staff_learn_that_the_visit_stands(
    clinic, wires, remind, console_as
):
    _, referral = texted_patient(clinic)
    remind()
    assert wires.reply("Cancel") is None
    wires.send()
    [mail] = wires.mailbox.to("Ada")
    assert "It has not cancelled your appointment" in text_of(mail)
    assert clinic.time_of(referral) == at(3, 9)
    console = console_as("scheduler")
    assert "May not come" in words(console.get("/"))
    assert "Cancel May not come" in words(console.get("/replies"))
    assert "Every reply has been dealt with" in words(submit(console, "/replies/1/done"))


@pytest.mark.parametrize("body", ["No", "please cancel", "I can't make it, sorry", "No puedo ir"])
def test_a_no_is_answered_with_a_link_that_can_cancel(clinic, wires, remind, visitor, body):
    texted_patient(clinic)
    remind()
    wires.reply("Yes")
    answer = wires.reply(body)
    assert confirmed(clinic) == [False]
    assert f"on {THURSDAY} is still booked" in answer
    assert "I cannot come" in words(visitor.get(link_of(answer)))
    [reply] = clinic.items("/text-replies", waiting=True)
    assert (reply["meaning"], link_of(answer) in reply["answer"]) == ("cannot_come", False)


def test_any_other_text_is_answered_in_their_language_and_shown_as_text(clinic, wires, console_as):
    texted_patient(clinic, language="fr")
    wires.send()
    said = "<b>Mon bus</b> & moi\0"
    answers = [wires.reply(said, MessageSid="SM1"), wires.reply(said, MessageSid="SM1")]
    assert ("Notre équipe le lira" in answers[0], answers[1]) == (True, None)
    console = console_as("scheduler")
    for page in ("/replies", "/referrals/1"):
        assert console.get(page).text.count("&lt;b&gt;Mon bus&lt;/b&gt; &amp; moi") == 1


def test_a_stranger_or_a_shared_phone_is_told_nothing_about_anyone(clinic, wires):
    texted_patient(clinic)
    texted_patient(clinic, "Ben", 10)
    wires.send()
    for answer in (wires.reply("No"), wires.reply("Who is this?", "+14165550999")):
        assert not [each for each in ("Ada", "Ben", "March", "/p/") if each in answer]
    shown = [(each["patient_id"], each["is_shared"]) for each in clinic.items("/text-replies")]
    assert shown == [(2, True), (None, False)]


def test_staff_see_the_next_visit_of_everyone_on_a_shared_phone(clinic, wires, console_as):
    texted_patient(clinic)
    texted_patient(clinic, "Ben", 10)
    wires.send()
    wires.reply("Ada can't come")
    shown = words(console_as("scheduler").get("/replies"))
    assert "Imaging Thu 6 Mar 2053, 10:00 Ada: Imaging Thu 6 Mar 2053, 09:00" in shown


@pytest.mark.parametrize("texted_long_ago", [False, True])
def test_a_no_about_a_visit_that_was_never_texted_comes_first_and_gets_no_link(
    clinic, wires, box, console_as, texted_long_ago
):
    ok(clinic.patch("/departments/1", phone="416 555 0000"))
    _, referral = texted_patient(clinic)
    if texted_long_ago:
        wires.send()
    clinic.open_hours(20, 11, 12)
    ok(clinic.post("/appointments/1/cancel?tell_patients=false"))
    spot = {"resource_id": clinic.scanner, "start": at(20, 11).isoformat()}
    ok(clinic.post("/appointments?tell_patients=false", referral_id=referral, **spot))
    box.now = at(19, 12)
    wires.reply("Hello", "+14165550999")
    answer = wires.reply("I can't come tomorrow")
    assert ("416 555 0000" in answer, "/p/" in answer, "March" in answer) == (True, False, False)
    first, _ = words(console_as("scheduler").get("/replies")).split("Hello")
    assert all(each in first for each in ("Ada", "May not come", "23 Mar 2053, 11:00"))


def test_a_phone_that_answers_by_itself_is_not_answered_for_ever(clinic, wires):
    answers = [wires.reply("I am driving") for _ in range(7)]
    assert [bool(each) for each in answers] == [True] * 5 + [False] * 2


def test_twilios_own_verdict_on_a_keyword_is_taken(clinic, wires):
    patient, _ = texted_patient(clinic)
    wires.reply("BAJA", OptOutType="STOP")
    assert clinic.get(f"/patients/{patient}")["sms_opted_out"]


def test_a_carers_text_is_the_patients_and_erasure_takes_those_from_an_old_number(clinic, wires):
    patient, referral = texted_patient(clinic, carer_name="Cora", carer_phone="416 555 0188")
    wires.send()
    clinic.cancel(referral)
    ok(clinic.patch(f"/patients/{patient}", phone=None))
    wires.reply("It is Ada's daughter", "+14165550188")
    wires.reply("It is Ada")
    assert [each["patient_id"] for each in clinic.items("/text-replies")] == [patient, None]
    ok(clinic.post(f"/patients/{patient}/erase"))
    assert clinic.items("/text-replies") == []
