import pytest

from tests.support.clinic import at, ok, refusal, window


def run_a_round(clinic):
    call = clinic.open_call()
    clinic.close(call)
    return call


def test_standing_availability_is_booked_once_without_an_invitation(clinic):
    ada = clinic.booked_patient("Ada", 20, 9)
    clinic.state(ada)
    clinic.open_hours(3, 9, 9.5)
    call = run_a_round(clinic)
    assert (clinic.time_of(ada), clinic.invited(call)) == (at(3, 9), set())
    assert [each["kind"] for each in clinic.messages_to(ada)] == ["booked", "moved"]
    assert clinic.me(ada)["availability"] is None
    clinic.open_hours(2, 9, 9.5)
    assert clinic.invited(run_a_round(clinic)) == {ada}
    assert clinic.time_of(ada) == at(3, 9)


def test_it_takes_part_in_every_round_and_hears_nothing_until_it_wins(clinic):
    ada, ben = clinic.refer("Ada"), clinic.refer("Ben", priority=2)
    clinic.state(ada), clinic.state(ben)
    clinic.open_hours(3, 9, 9.5)
    assert clinic.verdicts(run_a_round(clinic)) == {ada: "outbid", ben: "booked"}
    assert clinic.messages_to(ada) == []
    clinic.open_hours(4, 9, 9.5)
    assert clinic.verdicts(run_a_round(clinic)) == {ada: "booked"}


@pytest.mark.parametrize(
    ("stated", "expected"),
    [
        ({}, at(1, 9)),
        ({"weekdays": [3]}, at(3, 9)),
        ({"times_of_day": ["afternoon"]}, at(2, 14)),
        ({"times_of_day": ["afternoon", "morning"], "weekdays": [2]}, at(2, 11.5)),
        ({"first_day": "2053-03-05"}, at(3, 9)),
        ({"notice_hours": 26}, at(3, 9)),
        ({"weekdays": [0, 3], "last_day": "2053-03-05"}, None),
    ],
)
def test_it_is_booked_only_inside_what_was_stated(clinic, stated, expected):
    for day, hour in [(1, 9), (2, 11.5), (2, 14), (3, 9)]:
        clinic.open_hours(day, hour, hour + 1)
    ada = clinic.refer("Ada", minutes=60)
    clinic.refer("Bystander")
    clinic.state(ada, **stated)
    run_a_round(clinic)
    assert clinic.time_of(ada) == expected


def test_it_never_moves_anyone_later_or_back_into_a_time_they_cancelled(clinic):
    ada, ben = clinic.booked_patient("Ada", 2, 9), clinic.booked_patient("Ben", 1, 9)
    clinic.state(ada, weekdays=[0, 3]), clinic.state(ben, weekdays=[0, 1])
    clinic.open_hours(3, 9, 9.5)
    clinic.cancel(ben)
    clinic.refer("Bystander")
    assert clinic.verdicts(run_a_round(clinic)) == {}


def test_it_joins_chains_with_those_who_answer(clinic):
    clinic.open_hours(1, 9, 9.5)
    ada, ben = clinic.booked_patient("Ada", 2, 9), clinic.refer("Ben")
    clinic.state(ben, weekdays=[2])
    call = clinic.open_call()
    clinic.bid(ada, window(1, 9, 10))
    clinic.close(call)
    assert (clinic.time_of(ada), clinic.time_of(ben)) == (at(1, 9), at(2, 9))


@pytest.mark.parametrize(("method", "path"), [("DELETE", "/availability"), ("POST", "/decline")])
def test_a_patient_who_withdraws_or_declines_is_not_booked(clinic, method, path):
    clinic.open_hours(1, 9, 9.5)
    ada = clinic.refer("Ada")
    call = clinic.open_call()
    clinic.state(ada)
    ok(clinic.as_patient(ada, method, path))
    clinic.close(call)
    assert clinic.time_of(ada) is None


def test_booking_by_staff_ends_it(clinic):
    clinic.open_hours(5, 9, 9.5)
    ada = clinic.refer("Ada")
    clinic.state(ada)
    clinic.book(ada, 5, 9)
    assert refusal(clinic.client.get(f"/api/v1/referrals/{ada}/availability"))[0] == 404


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"weekdays": []}, "at least 1"),
        ({"weekdays": [7]}, "6 or less"),
        ({"times_of_day": ["night"]}, "morning"),
        ({"last_day": "2053-03-01"}, "before the first"),
        ({"last_day": "2053-03-04", "notice_hours": 72}, "too soon for the notice"),
        ({"last_day": "2053-03-04", "weekdays": [4]}, "None of these days"),
        ({"first_day": "2053-04-01"}, "before the present appointment"),
    ],
)
def test_availability_that_could_never_be_used_is_refused(clinic, changes, cause):
    ada = clinic.booked_patient("Ada", 20, 9)
    before = clinic.state(ada)
    assert cause in clinic.try_stating(ada, **changes).json()["detail"]
    assert clinic.get(f"/referrals/{ada}/availability") == before
