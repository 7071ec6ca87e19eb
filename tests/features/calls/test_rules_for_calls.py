import pytest

from tests.support.clinic import at, ok, refusal, span_of, window


def test_nothing_inside_the_notice_is_offered(clinic):
    clinic.set_rules(least_notice_hours=24)
    clinic.open_hours(1, 17, 19)
    ada = clinic.refer("Ada")
    call = ok(clinic.try_opening_call())
    assert list(map(span_of, call["blocks"])) == [(at(1, 18.5), at(1, 19))]
    assert clinic.try_bidding(ada, window(1, 17, 18)).status_code == 422


def test_a_late_round_keeps_the_notice_for_times_given_and_taken_away(clinic, box):
    clinic.set_rules(least_notice_hours=24)
    clinic.open_hours(2, 9, 9.5)
    clinic.open_hours(4, 9, 9.5)
    ada, ben = clinic.refer("Ada"), clinic.booked_patient("Ben", 2, 10)
    call = clinic.open_call()
    clinic.bid(ada, window(2, 9, 10))
    clinic.bid(ben, window(4, 9, 10))
    box.now = at(1, 11)
    clinic.close(call)
    assert clinic.verdicts(call) == {ada: "no_fit", ben: "unmovable"}


def test_nobody_is_asked_or_moved_for_less_than_the_least_gain(clinic):
    clinic.set_rules(least_gain_hours=24)
    clinic.open_hours(1, 9, 9.5)
    clinic.open_hours(1, 11, 11.5)
    clinic.booked_patient("Near", 2, 8.5)
    ada, ben = clinic.booked_patient("Ada", 2, 9), clinic.refer("Ben", priority=3)
    call = clinic.open_call()
    assert clinic.invited(call) == {ada, ben}
    clinic.bid(ada, window(1, 9, 12))
    clinic.bid(ben, window(1, 9, 9.5))
    clinic.close(call)
    assert clinic.verdicts(call) == {ada: "outbid", ben: "booked"}


def test_an_appointment_is_moved_no_more_often_than_allowed(clinic):
    clinic.set_rules(most_moves=1)
    clinic.open_hours(5, 9, 9.5)
    ada, ben = clinic.booked_patient("Ada", 20, 9), clinic.booked_patient("Ben", 21, 9)
    call = clinic.open_call()
    clinic.bid(ada, window(5, 9, 10))
    clinic.close(call)
    clinic.open_hours(2, 9, 9.5)
    assert clinic.invited(clinic.open_call()) == {ben}


def test_a_patient_gets_no_more_invitations_a_week_than_allowed(clinic, box):
    clinic.set_rules(most_invitations_per_week=2)
    clinic.open_hours(10, 9, 10)
    ada = clinic.add_patient("Ada")
    head, _ = clinic.refer(ada, priority=2), clinic.refer(ada)
    clinic.refer(ada)
    first = clinic.open_call()
    assert len(clinic.invited(first)) == 2
    assert head in clinic.invited(first)
    clinic.close(first)
    assert "most invitations" in clinic.try_opening_call().json()["detail"]
    box.now = at(7, 9)
    assert len(clinic.invited(clinic.open_call(closes_at=at(7, 18).isoformat()))) == 2


@pytest.mark.parametrize(
    ("strict", "winner", "lost_to"), [(False, 0, "less_urgent"), (True, 1, "more_urgent")]
)
def test_strict_priority_serves_the_urgent_first(clinic, strict, winner, lost_to):
    clinic.set_rules(strict_priority=strict)
    clinic.open_hours(1, 9, 10.5)
    both = clinic.refer("Routine", minutes=90), clinic.refer("Urgent", priority=2)
    call = clinic.open_call()
    for referral in both:
        clinic.bid(referral, window(1, 9, 12))
    clinic.close(call)
    outcomes = {each["referral_id"]: each for each in clinic.items(f"/calls/{call}/outcomes")}
    assert outcomes[both[winner]]["verdict"] == "booked"
    assert outcomes[both[1 - winner]]["lost_to"] == lost_to


def test_gra_is_refused_under_strict_priority(clinic):
    clinic.set_rules(strict_priority=True)
    assert "needs the optimal method" in clinic.try_opening_call(method="gra").json()["detail"]


def test_a_change_keeps_the_other_rules_and_a_refused_one_keeps_all(clinic):
    clinic.set_rules(least_notice_hours=48, most_moves=2)
    rules = clinic.set_rules(most_moves=None, timetable_days=[4, 0, 0])
    assert (rules["least_notice_hours"], rules["most_moves"]) == (48, None)
    assert rules["timetable_days"] == [0, 4]
    path = f"/departments/{clinic.department}/call-rules"
    assert refusal(clinic.patch(path, horizon_days=2)) == (422, "invalid")
    assert clinic.patch(path, least_notice_hours=-1).status_code == 422
    assert clinic.get(path) == rules
