from datetime import timedelta
from itertools import pairwise

import pytest

from tests.support.clinic import at, date_of, ok, refusal, span_of, start_of
from tests.support.hospital import group, set_groups


def gaps(option):
    spans = map(span_of, option["visits"])
    return [(later[0] - sooner[1]) / timedelta(minutes=1) for sooner, later in pairwise(spans)]


def days(request):
    return [(start_of(option["visits"][0]) - at(0, 0)).days for option in request["options"]]


@pytest.mark.parametrize("method", ["coor-lc", "coor-rc"])
def test_options_are_on_different_days_and_keep_the_gaps_and_the_order(hospital, method):
    hospital.open_days(1, 2, 3)
    lab, scan, echo = hospital.refer("Ada")
    terms = {
        "gaps": {"least_minutes": 30, "most_minutes": 60},
        "order": [[echo, scan], [scan, lab]],
    }
    request = hospital.ask([lab, scan, echo], method=method, **terms)
    assert sorted(days(request)) == [1, 2, 3]
    for option in request["options"]:
        assert [visit["referral_id"] for visit in option["visits"]] == [echo, scan, lab]
        assert all(30 <= gap <= 60 for gap in gaps(option))


def test_one_message_carries_the_whole_itinerary(hospital):
    hospital.open_days(1)
    referrals = hospital.refer("Ada")
    booked = hospital.book(referrals)
    assert len({each["combination_id"] for each in booked}) == 1
    [message] = hospital.lab.items("/messages")
    assert message["kind"] == "itinerary"
    assert all(f"{number}. " in message["text"] for number in (1, 2, 3))


def test_long_visits_use_any_resource_and_avoid_the_patients_other_appointments(hospital):
    hospital.lab.open_hours(1, 8, 14)
    hospital.imaging.open_hours(1, 8, 8.5)
    second = hospital.imaging.add_resource("MRI 2")
    hospital.imaging.open_hours(1, 8, 14, second)
    hospital.ultrasound.open_hours(1, 8, 8.5)
    lab, scan, echo = hospital.refer("Ada", minutes=30)
    ok(hospital.lab.patch(f"/referrals/{scan}", minutes=90))
    hospital.ultrasound.book(echo, 1, 8)
    blood, mri = hospital.book([lab, scan])
    assert mri["resource_id"] == second
    assert span_of(mri)[1] - start_of(mri) == timedelta(minutes=90)
    assert min(start_of(blood), start_of(mri)) >= at(1, 9.25)


def test_options_lie_when_the_patient_can_come(hospital):
    hospital.open_days(1, 2, 3, hours=(8, 17))
    referrals = hospital.refer("Ada", hospital.lab, hospital.imaging)
    request = hospital.ask(referrals, when={"weekdays": [3], "times_of_day": ["afternoon"]})
    visits = [visit for option in request["options"] for visit in option["visits"]]
    assert visits
    assert all(at(3, 12) <= start_of(visit) < at(3, 17) for visit in visits)


def test_standing_availability_applies_unless_staff_say_otherwise(hospital):
    hospital.open_days(1, 2)
    [scan] = hospital.refer("Ada", hospital.imaging)
    hospital.imaging.state(scan, weekdays=[2])
    assert set(days(hospital.ask([scan]))) == {2}
    assert 1 in days(hospital.ask([scan], when={}))


def test_a_window_counts_open_days_from_the_referral(hospital):
    hospital.open_days(0, 1, 4, 7, 8, 9)
    set_groups(hospital.imaging, group("Routine", 2, 3), single_mrc=100)
    [new] = hospital.refer("Ada", hospital.imaging)
    assert sorted(set(days(hospital.ask([new], count=5)))) == [4, 7]
    [waited] = hospital.refer("Ben", hospital.imaging, referred_on=str(at(-3, 12).date()))
    assert sorted(set(days(hospital.ask([waited], count=5)))) == [1, 4]


def test_whoever_cannot_be_seen_in_time_is_offered_the_next_day_and_marked_late(hospital):
    hospital.imaging.booked_patient("Ben", 1, 9)
    hospital.imaging.open_hours(2, 9, 9.5)
    set_groups(hospital.imaging, group("Urgent", 0, 1, urgent=True))
    [option] = hospital.ask(hospital.refer("Ada", hospital.imaging))["options"]
    assert [(start_of(each), each["late"]) for each in option["visits"]] == [(at(2, 9), True)]


def test_the_first_day_after_a_due_date_is_shown_as_late_and_needs_a_reason(hospital):
    hospital.open_days(3, 4)
    [scan] = hospital.refer("Ada", hospital.imaging, due_on=date_of(2))
    request = hospital.ask([scan])
    visits = [option["visits"][0] for option in request["options"]]
    assert {(start_of(v).date(), v["late"], v["past_due"]) for v in visits} == {
        (at(3, 9).date(), True, True)
    }
    assert "by the due date, Wednesday 5 March 2053" in request["obstacle"]
    assert refusal(hospital.try_choosing(request)) == (422, "past_due")
    url = f"/booking-requests/{request['id']}/book"
    ok(hospital.imaging.post(url, option=1, override_reason="Nothing sooner"))
    assert hospital.imaging.appointment_of(scan)["overridden"] == ["past_due"]


def test_a_patient_who_chooses_is_not_shown_times_after_their_due_date(hospital):
    hospital.open_days(3)
    [scan] = hospital.refer("Ada", hospital.imaging, due_on=date_of(2))
    ok(hospital.imaging.post(f"/booking-requests/{hospital.ask([scan])['id']}/share"))
    assert ok(hospital.imaging.as_patient(scan, "POST", "/options"))["offer"]["options"] == []


def test_suggestions_keep_to_a_referrals_limits_and_hold_its_time_afterwards(hospital):
    clinic, other = hospital.imaging, hospital.imaging.add_resource("MRI 2")
    set_groups(clinic, group("All", 1, 3))
    for day in (1, 2, 3, 4, 8, 30):
        clinic.open_hours(day, 9, 10), clinic.open_hours(day, 10, 11, other)
    contrast = clinic.add_type("Contrast", after_minutes=30, resource_ids=[other])
    scan = clinic.refer("Ada", visit_type_id=contrast, not_before=date_of(20))
    [option] = hospital.ask([scan], when={"times_of_day": ["morning"]})["options"]
    [visit] = option["visits"]
    assert (visit["resource_id"], visit["late"]) == (other, False)
    assert span_of(visit) == (at(30, 10), at(30, 10.5))
    assert refusal(clinic.try_booking(clinic.refer("Ben"), 30, 10.5, other)) == (409, "slot_taken")
    clinic.change(scan, on_hold=True)
    assert refusal(hospital.try_asking([scan])) == (409, "on_hold")


def test_an_option_is_not_booked_once_a_new_limit_forbids_it(hospital):
    hospital.open_days(1, 8)
    [scan] = hospital.refer("Ada", hospital.imaging)
    request = hospital.ask([scan])
    hospital.imaging.change(scan, not_before=date_of(8))
    url = f"/booking-requests/{request['id']}/book"
    refused = hospital.imaging.post(url, option=1, override_reason="Only for lateness")
    assert (refusal(refused), hospital.booked()) == ((409, "option_gone"), [])


def test_a_due_date_that_has_passed_keeps_nobody_waiting(hospital, box):
    hospital.open_days(3)
    [scan] = hospital.refer("Ada", hospital.imaging, due_on=str(at(1, 12).date()))
    box.now = at(2, 8)
    assert start_of(hospital.book([scan])[0]) == at(3, 8)


@pytest.mark.parametrize(
    ("lab_at", "ordered", "cause"),
    [
        ((2, 9), False, "On no day"),
        ((1, 15), False, "45 to 135 minutes"),
        ((1, 10.5), True, "order"),
    ],
)
def test_without_a_combination_the_cause_and_separate_visits_are_given(
    hospital, lab_at, ordered, cause
):
    day, hour = lab_at
    hospital.imaging.open_hours(1, 9, 9.5)
    hospital.imaging.open_hours(3, 9, 9.5)
    hospital.lab.open_hours(day, hour, hour + 0.5)
    lab, scan = hospital.refer("Ada", hospital.lab, hospital.imaging)
    request = hospital.ask([lab, scan], order=[[lab, scan]] if ordered else [])
    assert cause in request["obstacle"]
    assert [option["same_day"] for option in request["options"]] == [False]
    ok(hospital.try_choosing(request))
    assert [each["combination_id"] for each in hospital.booked()] == [None, None]
    assert hospital.lab.time_of(scan) == at(3 if ordered else 1, 9)


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        ({"gaps": {"least_minutes": 90, "most_minutes": 30}}, "longer than the greatest"),
        ({"order": [[1, 2], [2, 1]]}, "in a circle"),
        ({"order": [[1, 9]]}, "not among those to book"),
        ({"when": {"first_day": "2053-03-09", "last_day": "2053-03-04"}}, "before the first"),
    ],
)
def test_impossible_terms_are_refused_with_the_cause(hospital, terms, cause):
    reply = hospital.try_asking(hospital.refer("Ada"), **terms)
    assert reply.status_code == 422
    assert cause in reply.text


def test_a_request_is_for_one_patient(hospital):
    mixed = hospital.refer("Ada", hospital.lab) + hospital.refer("Ben", hospital.imaging)
    assert "different patients" in hospital.try_asking(mixed).text
