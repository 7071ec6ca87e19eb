import pytest

from tests.support.clinic import Clinic, at, ok, refusal, span_of


@pytest.fixture(autouse=True)
def _open_on_tuesday_morning(clinic):
    clinic.open_hours(1, 9, 12)


def status_of(clinic, referral):
    return clinic.get(f"/referrals/{referral}")["status"]


def test_a_visit_rounds_up_to_whole_slots(clinic):
    ada = clinic.refer("Ada", minutes=40)
    assert span_of(ok(clinic.try_booking(ada, 1, 10))) == (at(1, 10), at(1, 11))
    assert clinic.blocks() == [(at(1, 9), at(1, 10)), (at(1, 11), at(1, 12))]
    assert status_of(clinic, ada) == "booked"


@pytest.mark.parametrize(
    ("day", "hour", "expected"),
    [
        (1, 10, (409, "slot_taken")),
        (1, 9.5, (409, "slot_taken")),
        (1, 11.5, (422, "no_slots_there")),
        (1, 10.75, (422, "no_slots_there")),
        (2, 9, (422, "no_slots_there")),
        (0, 7, (422, "in_the_past")),
    ],
)
def test_a_refused_booking_leaves_nothing_behind(clinic, day, hour, expected):
    clinic.book(clinic.refer("Ada"), 1, 10)
    ben = clinic.refer("Ben", minutes=60)
    before = clinic.blocks(), clinic.items("/audit"), clinic.items("/appointments")
    assert refusal(clinic.try_booking(ben, day, hour)) == expected
    assert (clinic.blocks(), clinic.items("/audit"), clinic.items("/appointments")) == before
    assert (status_of(clinic, ben), clinic.messages_to(ben)) == ("waiting", [])


def test_a_visit_cannot_straddle_a_gap(clinic):
    clinic.open_hours(1, 12.5, 14)
    assert (
        refusal(clinic.try_booking(clinic.refer("Ada", minutes=90), 1, 11.5))[1] == "no_slots_there"
    )


def test_a_patient_cannot_be_in_two_departments_at_once(clinic):
    lab = Clinic(clinic.client, "Lab")
    lab.open_hours(1, 9, 12)
    ada = clinic.add_patient("Ada")
    clinic.book(clinic.refer(ada, minutes=60), 1, 9)
    blood_test = lab.refer(ada)
    assert refusal(lab.try_booking(blood_test, 1, 9.5)) == (409, "patient_elsewhere")
    assert lab.try_booking(blood_test, 1, 10).status_code == 201


def test_a_referral_is_booked_only_in_its_own_department(clinic):
    elsewhere = Clinic(clinic.client, "Lab").refer("Ada")
    assert refusal(clinic.try_booking(elsewhere, 1, 9)) == (422, "wrong_department")


def test_a_referral_has_one_appointment(clinic):
    ada = clinic.refer("Ada")
    clinic.book(ada, 1, 9)
    assert refusal(clinic.try_booking(ada, 1, 10)) == (409, "not_waiting")


def test_a_move_keeps_the_id_and_may_reuse_its_own_slots(clinic):
    appointment = clinic.book(clinic.refer("Ada", minutes=60), 1, 9)
    moved = ok(clinic.try_moving(appointment, 1, 9.5))
    assert (moved["id"], span_of(moved)) == (appointment, (at(1, 9.5), at(1, 10.5)))
    assert clinic.blocks() == [(at(1, 9), at(1, 9.5)), (at(1, 10.5), at(1, 12))]


def test_a_refused_move_keeps_the_old_time(clinic):
    ada = clinic.refer("Ada")
    appointment = clinic.book(ada, 1, 9)
    clinic.book(clinic.refer("Ben"), 1, 9.5)
    assert refusal(clinic.try_moving(appointment, 1, 9.5)) == (409, "slot_taken")
    assert (clinic.time_of(ada), clinic.blocks()) == (at(1, 9), [(at(1, 10), at(1, 12))])


def test_moving_to_the_same_place_tells_nobody(clinic):
    ada = clinic.refer("Ada")
    ok(clinic.try_moving(clinic.book(ada, 1, 9), 1, 9))
    assert [message["kind"] for message in clinic.messages_to(ada)] == ["booked"]


def test_cancelling_frees_the_slots_and_returns_the_patient_to_the_waiting_list(clinic):
    ada = clinic.refer("Ada")
    appointment = clinic.book(ada, 1, 10)
    assert ok(clinic.post(f"/appointments/{appointment}/cancel"))["status"] == "cancelled"
    assert (clinic.blocks(), status_of(clinic, ada)) == ([(at(1, 9), at(1, 12))], "waiting")
    assert refusal(clinic.post(f"/appointments/{appointment}/cancel")) == (409, "cannot_change")
    assert clinic.book(ada, 1, 10) != appointment


def test_cancelling_can_withdraw_the_referral(clinic):
    ada = clinic.refer("Ada")
    ok(clinic.post(f"/appointments/{clinic.book(ada, 1, 10)}/cancel", withdraw_referral=True))
    assert status_of(clinic, ada) == "withdrawn"
    assert "will not book another" in clinic.messages_to(ada)[-1]["text"]


def test_an_appointment_that_is_over_cannot_change(clinic, box):
    appointment = clinic.book(clinic.refer("Ada"), 1, 9)
    box.now = at(1, 10)
    assert refusal(clinic.try_moving(appointment, 1, 11)) == (409, "cannot_change")


def test_each_change_is_audited_with_who_made_it(clinic):
    appointment = clinic.book(clinic.refer("Ada"), 1, 9)
    ok(clinic.try_moving(appointment, 1, 11))
    ok(clinic.post(f"/appointments/{appointment}/cancel"))
    booked, moved, cancelled = clinic.items("/audit", subject="appointment", subject_id=appointment)
    assert (booked["action"], booked["actor"]) == ("appointment.booked", "sandbox")
    assert span_of(moved["details"]["moved_from"])[0] == at(1, 9)
    assert span_of(moved["details"])[0] == at(1, 11)
    assert cancelled["action"] == "appointment.cancelled"
    assert "Ada" not in str(clinic.items("/audit"))
