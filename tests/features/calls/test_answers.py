import pytest

from tests.support.clinic import Clinic, at, ok, refusal, span_of, window

TUESDAY, THURSDAY = window(1, 9, 10), window(3, 9, 10)


@pytest.fixture
def ada(clinic):
    clinic.open_hours(1, 9, 10)
    clinic.open_hours(3, 9, 10)
    return clinic.booked_patient("Ada", 20, 9, minutes=60)


def test_the_last_answer_counts(clinic, ada):
    call = clinic.open_call()
    clinic.bid(ada, TUESDAY)
    mine = clinic.bid(ada, THURSDAY, TUESDAY)["call"]
    assert list(map(span_of, mine["choices"])) == [span_of(THURSDAY), span_of(TUESDAY)]
    clinic.close(call)
    me = clinic.me(ada)
    assert span_of(me["appointment"]) == span_of(THURSDAY)
    assert (me["call"]["outcome"]["verdict"], me["call"]["outcome"]["choice"]) == ("moved", 1)


@pytest.mark.parametrize(
    ("method", "path", "answer"),
    [("DELETE", "/bid", "withdrawn"), ("POST", "/decline", "declined")],
)
def test_a_patient_who_takes_back_their_bid_is_not_moved(clinic, ada, method, path, answer):
    call = clinic.open_call()
    clinic.bid(ada, TUESDAY)
    assert ok(clinic.as_patient(ada, method, path))["call"]["answer"] == answer
    clinic.close(call)
    assert (clinic.time_of(ada), clinic.verdicts(call)) == (at(20, 9), {})


def test_a_patient_can_neither_set_nor_see_their_priority(clinic, ada):
    ok(clinic.patch(f"/referrals/{ada}", note="Suspected tumour"))
    clinic.open_call()
    assert clinic.as_patient(ada, "PUT", "/bid", choices=[TUESDAY], priority=9).status_code == 422
    assert "priority" not in str(clinic.me(ada))
    assert "tumour" not in str(clinic.me(ada))


@pytest.mark.parametrize(
    "choices",
    [
        [],
        [TUESDAY, TUESDAY],
        [window(1, 9, 9.5)],
        [THURSDAY, window(2, 9, 10)],
        [window(0, 9, 24 * 33)],
        [window(1, 9, 10 + n / 60) for n in range(51)],
        [TUESDAY | {"resource_id": 99}],
    ],
)
def test_a_refused_answer_leaves_the_earlier_one(clinic, ada, choices):
    clinic.open_call()
    before = clinic.bid(ada, THURSDAY)
    assert clinic.try_bidding(ada, *choices).status_code == 422
    assert clinic.me(ada) == before


def test_an_answer_after_the_close_is_refused(clinic, ada):
    clinic.close(clinic.open_call())
    assert refusal(clinic.try_bidding(ada, TUESDAY)) == (409, "no_open_call")


def test_the_deadline_binds_before_the_sweep_has_seen_it(clinic, box, ada):
    clinic.open_call()
    clinic.bid(ada, TUESDAY)
    box.now = at(0, 18)
    assert refusal(clinic.as_patient(ada, "DELETE", "/bid")) == (409, "no_open_call")
    assert clinic.me(ada)["call"]["status"] == "closed"


def test_a_patient_who_was_not_invited_cannot_answer(clinic, ada):
    clinic.open_call()
    assert refusal(clinic.try_bidding(clinic.refer("Ben"), TUESDAY)) == (409, "no_open_call")


def test_times_are_cut_by_part_of_day_and_shown_once(clinic):
    clinic.open_hours(1, 9, 15)
    clinic.open_hours(1, 9, 15, clinic.add_resource("MRI 2"))
    clinic.open_hours(2, 9, 9.5)
    ben = clinic.refer("Ben", minutes=60)
    clinic.open_call()
    times = list(map(span_of, clinic.me(ben)["call"]["times"]))
    assert times == [(at(1, 9), at(1, 12.5)), (at(1, 12), at(1, 15))]


def test_times_avoid_other_visits_and_come_before_the_present_one(clinic):
    clinic.open_hours(1, 9, 12)
    clinic.open_hours(5, 9, 12)
    patient = clinic.add_patient("Ben")
    Clinic(clinic.client, "Lab").booked_patient(patient, 1, 10)
    ben = clinic.booked_patient(patient, 4, 9)
    clinic.open_call()
    times = list(map(span_of, clinic.me(ben)["call"]["times"]))
    assert times == [(at(1, 9), at(1, 10)), (at(1, 10.5), at(1, 12))]


def test_staff_answer_for_a_patient_who_phones_even_if_they_were_not_invited(clinic, ada):
    call = clinic.open_call()
    ben = clinic.refer(clinic.add("/patients", mrn="1", name="Ben", phone="555 0100"))
    ok(clinic.client.put(f"/api/v1/referrals/{ben}/bid", json={"choices": [TUESDAY]}))
    assert ok(clinic.post(f"/referrals/{ada}/decline"))["answer"] == "declined"
    [to_phone] = clinic.items(f"/calls/{call}/invitations", unreached=True)
    assert to_phone["referral_id"] == ben
    assert clinic.items("/audit", search="call.answered")[0]["actor"] == "sandbox"
    clinic.close(call)
    assert clinic.time_of(ben) == at(1, 9)
    assert refusal(clinic.post(f"/referrals/{ada}/decline")) == (409, "no_open_call")
