"""After any edit, the calendar agrees with its hours and closures, and staff learn who does not."""

import pytest

from tests.support.clinic import at, broken_rules, ok, refusal, span_of, window

REPAIR = {"department_id": 1, "reason": "Repair"}


def hours(weekday, start="09:00", end="10:00", **more):
    return {"weekday": weekday, "start": start, "end": end, **more}


@pytest.fixture(autouse=True)
def _no_rule_is_broken_in_the_end(service):
    yield
    assert broken_rules(service) == []


@pytest.fixture
def ada(clinic):
    """Booked on Tuesday at 9:00, in weekly hours."""
    clinic.set_hours([hours(1)], weeks_ahead=1)
    clinic.book(referral := clinic.refer("Ada"), 1, 9)
    return referral


def test_a_dropped_day_names_its_patients_and_their_time_is_not_offered_again(clinic, ada):
    [named] = clinic.set_hours([hours(2)], weeks_ahead=1)["conflicts"]
    assert (named["referral_id"], named["conflicts"]) == (ada, ["out_of_hours"])
    clinic.cancel(ada)
    assert (clinic.blocks(), clinic.conflicts()) == ([(at(2, 9), at(2, 10))], {})


def test_a_day_that_comes_back_takes_its_visits_back(clinic, ada):
    clinic.set_hours([hours(2)], weeks_ahead=1)
    assert clinic.set_hours([hours(1)], weeks_ahead=1)["conflicts"] == []
    clinic.cancel(ada)
    assert clinic.blocks() == [(at(1, 9), at(1, 10))]


def test_slots_can_be_added_by_hand_around_a_visit_that_is_out_of_hours(clinic, ada):
    clinic.set_hours([], weeks_ahead=1)
    clinic.open_hours(1, 8, 10)
    assert clinic.conflicts() == {}
    clinic.cancel(ada)
    assert clinic.blocks() == [(at(1, 8), at(1, 10))]


def test_hours_that_shift_get_the_time_of_a_visit_that_was_in_their_way(clinic, ada):
    clinic.set_hours([hours(1, "09:15", "10:15")], weeks_ahead=1)
    assert clinic.blocks() == [(at(1, 9.75), at(1, 10.25))]
    clinic.cancel(ada)
    assert clinic.blocks() == [(at(1, 9.25), at(1, 10.25))]


def test_a_booked_slot_follows_what_its_period_is_now_kept_for(clinic, ada):
    cardiac = clinic.add_type("Cardiac")
    clinic.set_hours([hours(1, visit_type_ids=[cardiac], inpatients=True)], weeks_ahead=1)
    assert clinic.conflicts() == {ada: ["kept_for_others"]}
    clinic.cancel(ada)
    assert [(s["reserved"], s["visit_type_ids"]) for s in clinic.items("/slots")] == [
        (True, [cardiac])
    ] * 2


def test_looking_less_far_ahead_puts_no_visit_out_of_hours(clinic):
    clinic.set_hours([hours(1)], weeks_ahead=4)
    clinic.book(clinic.refer("Ada"), 22, 9)
    assert clinic.set_hours([hours(1)], weeks_ahead=1)["conflicts"] == []


def test_a_visit_booked_beyond_the_horizon_joins_the_hours_when_they_reach_it(box, clinic):
    clinic.set_hours([hours(1)], weeks_ahead=1)
    clinic.book(ada := clinic.refer("Ada"), 15, 9, override_reason="A follow-up")
    box.advance_to(at(10, 8))
    assert clinic.appointment_of(ada)["overridden"] == []
    clinic.cancel(ada)
    assert clinic.blocks() == [(at(15, 9), at(15, 10))]


def test_an_override_does_not_bring_back_a_slot_that_was_removed_by_hand(clinic, ada):
    ok(clinic.delete("/slots", resource_id=1, **window(1, 9.5, 10)))
    clinic.book(ben := clinic.refer("Ben"), 1, 9.5, override_reason="Urgent")
    clinic.cancel(ben)
    assert clinic.blocks() == []


def test_a_closure_names_a_patient_who_has_arrived_and_can_displace_them(box, clinic, ada):
    box.now = at(1, 8.5)
    ok(clinic.put("/appointments/1/attendance", status="arrived"))
    refused = clinic.post("/closures", **REPAIR, **window(1, 8.5, 12))
    assert refusal(refused) == (409, "time_is_booked")
    assert "Ada, Tue 4 Mar 2053, 09:00, who has arrived" in refused.json()["detail"]
    ok(clinic.post("/closures", displace=True, **REPAIR, **window(1, 8.5, 12)))
    assert (clinic.get(f"/referrals/{ada}")["status"], clinic.blocks()) == ("waiting", [])


def test_a_visit_under_way_in_a_closure_is_named_and_frees_nothing_when_cancelled(box, clinic):
    ada = clinic.booked_patient("Ada", 1, 9, minutes=120)
    box.now = at(1, 9.25)
    made = ok(clinic.post("/closures", **REPAIR, **window(1, 9.25, 12)))
    assert (made["displaced"], [each["referral_id"] for each in made["conflicts"]]) == ([], [ada])
    clinic.cancel(ada)
    assert clinic.blocks() == []


def test_a_corrected_time_zone_moves_the_weekly_slots_and_the_timetabled_call(box, clinic):
    clinic.set_hours([hours(1)], weeks_ahead=1)
    clinic.set_rules(timetable_days=[0], timetable_at="09:00")
    clinic.refer("Ada")
    ok(clinic.patch("/departments/1", timezone="America/Vancouver"))
    assert clinic.blocks() == [(at(1, 12), at(1, 13))]
    box.advance_to(at(0, 11.9))
    assert clinic.items("/calls") == []
    box.advance_to(at(0, 12.1))
    assert len(clinic.items("/calls")) == 1


def test_retiring_names_the_patients_first_and_can_displace_them(box, clinic, ada):
    refused = clinic.patch("/resources/1", active=False)
    assert (refusal(refused), "Ada" in refused.json()["detail"]) == ((409, "time_is_booked"), True)
    assert clinic.get("/resources/1")["active"]
    [displaced] = ok(clinic.patch("/resources/1", active=False, displace=True))["displaced"]
    assert clinic.get(f"/referrals/{displaced['referral_id']}")["displaced_at"]
    box.advance_to(at(3, 8))
    assert clinic.blocks() == []
    assert refusal(clinic.post("/slots", resource_id=1, **window(4, 9, 10))) == (409, "retired")
    assert (
        refusal(clinic.try_booking(ada, 4, 9, override_reason="No"))[1] == "resource_not_suitable"
    )
    ok(clinic.patch("/resources/1", active=True))
    assert clinic.blocks() == [(at(8, 9), at(8, 10))]


def test_a_successor_takes_over_those_whom_it_can_at_the_same_times(clinic, ada, console_as):
    successor, only_here = clinic.add_resource("MRI 2"), clinic.add_type("Old", resource_ids=[1])
    clinic.open_hours(1, 9, 10, successor)
    clinic.change(ada, resource_ids=[1])
    waiting = clinic.refer("Cy", resource_ids=[1])
    clinic.book(ben := clinic.refer("Ben", visit_type_id=only_here), 1, 9.5)
    refused = clinic.patch("/resources/1", active=False, successor_id=successor)
    assert (refused.status_code, refused.json()["appointment_ids"]) == (409, [2])
    assert clinic.appointment_of(ada)["resource_id"] == 1

    retired = ok(clinic.patch("/resources/1", active=False, successor_id=successor, displace=True))
    [handed] = retired["handed_over"]
    assert (handed["resource_id"], span_of(handed)) == (successor, (at(1, 9), at(1, 9.5)))
    assert "still on Tuesday 4 March" in clinic.messages_to(ada)[-1]["text"]
    assert [each["referral_id"] for each in retired["displaced"]] == [ben]
    assert clinic.get(f"/referrals/{waiting}")["resource_ids"] == [successor]
    stranded = console_as("scheduler").get("/conflicts").text
    assert ("MRN-Ben" in stranded, "MRN-Cy" in stranded) == (True, False)


def test_a_handover_keeps_an_override_a_hold_and_the_wish_to_come_sooner(clinic):
    clinic.book(ada := clinic.refer("Ada"), 9, 19, override_reason="Works days")
    clinic.state(ada)
    clinic.change(ada, on_hold=True)
    successor = clinic.add_resource("MRI 2")
    [handed] = ok(clinic.patch("/resources/1", active=False, successor_id=successor))["handed_over"]
    assert (handed["resource_id"], handed["overridden"]) == (successor, ["out_of_hours"])
    assert (handed["override_reason"], handed["conflicts"]) == ("Works days", ["on_hold"])
    assert clinic.me(ada)["availability"]


def test_removing_a_resource_never_widens_a_limit(clinic):
    named, typed = clinic.add_resource("Dr A"), clinic.add_resource("Dr B")
    clinic.refer("Ada", resource_ids=[named]), clinic.add_type("Review", resource_ids=[typed])
    for resource in (named, typed):
        assert refusal(clinic.delete(f"/resources/{resource}")) == (409, "in_use")
