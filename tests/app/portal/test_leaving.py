from tests.support.clinic import at, ok, refusal
from tests.support.pages import as_drawn, words


def test_a_patient_cancels_and_says_whether_they_still_need_the_visit(clinic, visitor):
    ada = clinic.booked_patient("Ada", 5, 9)
    url = clinic.link(ada) + "/cancel"
    form = as_drawn(visitor.get(url))
    assert "whether you still need" in words(visitor.post(url, data=form))
    assert clinic.time_of(ada) == at(5, 9)
    done = visitor.post(url, data=form | {"withdraw_referral": "no"})
    assert "You are on the waiting list" in words(done)
    assert clinic.blocks() == [(at(5, 9), at(5, 9.5))]
    assert clinic.items("/audit", search="appointment.cancelled")[0]["actor"].startswith(
        f"referral {ada},"
    )


def test_an_old_page_does_not_cancel_a_time_that_the_patient_has_not_seen(clinic, visitor):
    ada = clinic.booked_patient("Ada", 5, 9)
    url = clinic.link(ada) + "/cancel"
    form = as_drawn(visitor.get(url)) | {"withdraw_referral": "no"}
    clinic.open_hours(2, 9, 9.5)
    ok(clinic.try_moving(clinic.appointment_of(ada)["id"], 2, 9))
    assert "has just moved" in words(visitor.post(url, data=form))
    assert clinic.time_of(ada) == at(2, 9)


def test_a_visit_that_has_begun_cannot_be_cancelled_from_the_link(clinic, box):
    ada = clinic.booked_patient("Ada", 1, 9)
    box.now = at(1, 9.1)
    assert refusal(clinic.as_patient(ada, "POST", "/cancel")) == (409, "nothing_to_give_up")


def test_a_patient_leaves_the_waiting_list_and_is_told_once(clinic):
    ada = clinic.refer("Ada")
    clinic.state(ada)
    me = ok(clinic.as_patient(ada, "POST", "/leave"))
    assert (me["status"], me["availability"]) == ("withdrawn", None)
    assert refusal(clinic.as_patient(ada, "POST", "/leave")) == (409, "nothing_to_give_up")
    assert [each["kind"] for each in clinic.messages_to(ada)] == ["left"]


def test_leaving_does_not_give_up_an_appointment_booked_meanwhile(clinic):
    ada = clinic.booked_patient("Ada", 5, 9)
    assert "which you can cancel" in clinic.as_patient(ada, "POST", "/leave").json()["detail"]
