"""Who may go where, when staff book by hand."""

import pytest

from tests.support.clinic import (
    Clinic,
    at,
    broken_rules,
    date_of,
    ok,
    refusal,
    span_of,
    start_of,
    window,
)
from tests.support.pages import press, words
from tests.support.statements import statements

FASTING = "Do not eat for four hours."
REASON = {"override_reason": "Asked for by the consultant"}


@pytest.fixture
def second(clinic):
    """MRI 2. Both scanners are open on Tuesday from 9 to 12."""
    other = clinic.add_resource("MRI 2")
    clinic.open_hours(1, 9, 12), clinic.open_hours(1, 9, 12, other)
    return other


def test_a_visit_goes_only_where_both_its_type_and_its_referral_allow(clinic, second):
    third = clinic.add_resource("MRI 3")
    clinic.open_hours(1, 9, 12, third)
    cardiac = clinic.add_type("Cardiac", resource_ids=[second, third])
    ada = clinic.refer("Ada", visit_type_id=cardiac, resource_ids=[clinic.scanner, second])
    for resource in (clinic.scanner, third):
        refused = clinic.try_booking(ada, 1, 9, resource, **REASON)
        assert refusal(refused) == (422, "resource_not_suitable")
    booked = clinic.book(ada, 1, 9, second)
    assert refusal(clinic.try_moving(booked, 1, 10, third)) == (422, "resource_not_suitable")


def test_limits_that_no_resource_or_day_could_meet_are_refused(clinic, second):
    cardiac, lab = clinic.add_type("Cardiac", resource_ids=[second]), Clinic(clinic.client, "Lab")
    ada = clinic.refer("Ada", visit_type_id=cardiac, due_on=date_of(9))
    for change, cause in [
        ({"resource_ids": [clinic.scanner]}, "None of these resources can do Cardiac"),
        ({"resource_ids": [lab.scanner]}, "Imaging has no resource"),
        ({"visit_type_id": lab.add_type("Blood")}, "Imaging has no visit type"),
        ({"not_before": date_of(10)}, "before the first day"),
        ({"hold_reason": "Not ready"}, "no hold"),
    ]:
        assert cause in clinic.patch(f"/referrals/{ada}", **change).json()["detail"]
    assert refusal(clinic.post("/referrals", patient_id=1, department_id=1, priority=1))[0] == 422


def test_a_name_or_a_code_leads_to_one_type(clinic):
    clinic.add_type("Knee", code="K1")
    usual = {"department_id": clinic.department, "minutes": 30}
    for twin in ({"name": "KNEE"}, {"name": "k1"}, {"name": "Hip", "code": "knee"}):
        assert clinic.post("/visit-types", **usual, **twin).status_code == 409


def test_a_hold_stops_booking_and_moving_whatever_the_reason(clinic, second):
    ada = clinic.refer("Ada", on_hold=True, hold_reason="Awaiting screening")
    assert refusal(clinic.try_booking(ada, 1, 9, **REASON)) == (409, "on_hold")
    assert clinic.change(ada, on_hold=False)["hold_reason"] is None
    booked = clinic.book(ada, 1, 9)
    clinic.change(ada, on_hold=True)
    assert refusal(clinic.try_moving(booked, 1, 10)) == (409, "on_hold")


@pytest.mark.parametrize(
    ("limit", "hour", "code", "rule"),
    [
        ({"not_before": date_of(2)}, 9, "too_early", "too_early"),
        ({"due_on": date_of(0)}, 9, "past_due", "past_due"),
        ({}, 21, "no_slots_there", "out_of_hours"),
    ],
)
def test_an_override_needs_a_reason_which_is_logged(
    service, clinic, second, limit, hour, code, rule
):
    ada = clinic.refer("Ada", **limit)
    assert refusal(clinic.try_booking(ada, 1, hour)) == (422, code)
    booked = ok(clinic.try_booking(ada, 1, hour, **REASON))
    assert (booked["overridden"], booked["conflicts"]) == ([rule], [])
    [entry] = clinic.items("/audit", search="override")
    assert entry["details"] == {"rules": [rule], "reason": REASON["override_reason"]}
    assert broken_rules(service) == []


def test_the_first_day_begins_at_the_departments_midnight(clinic):
    clinic.open_hours(1, 23, 25)
    ada = clinic.refer("Ada", not_before=date_of(2))
    assert refusal(clinic.try_booking(ada, 1, 23.5)) == (422, "too_early")
    clinic.book(ada, 1, 24)


def test_time_made_for_an_override_goes_with_its_visit(clinic):
    clinic.open_hours(1, 9, 12)
    booked = clinic.book(ada := clinic.refer("Ada", minutes=60), 1, 11.5, **REASON)
    assert ok(clinic.try_moving(booked, 1, 20.25, **REASON))["overridden"] == ["out_of_hours"]
    assert clinic.blocks() == [(at(1, 9), at(1, 12))]
    clinic.cancel(ada)
    assert (clinic.blocks(), len(clinic.items("/slots"))) == ([(at(1, 9), at(1, 12))], 6)


def test_an_override_reaches_a_holiday_but_no_closure_and_nobody_elses_time(clinic):
    ok(clinic.post(f"/departments/{clinic.department}/holidays", calendar="CA-ON"))
    clinic.add("/closures", department_id=1, reason="Repair", **window(2, 0, 24))
    clinic.booked_patient("Ben", 1, 9)
    ada, canada_day = clinic.refer("Ada"), 120
    assert refusal(clinic.try_booking(ada, 2, 9, **REASON)) == (409, "closed_then")
    assert refusal(clinic.try_booking(ada, 1, 9, **REASON)) == (409, "slot_taken")
    assert refusal(clinic.try_booking(ada, 1, 9.25, **REASON)) == (422, "out_of_line")
    assert refusal(clinic.try_booking(ada, canada_day, 9)) == (409, "closed_then")
    clinic.book(ada, canada_day, 9, **REASON)
    assert ok(clinic.post("/departments/1/holidays", calendar="CA-ON"))["displaced"] == []


def test_a_period_that_is_kept_for_a_type_takes_no_other(clinic):
    cardiac, knee = clinic.add_type("Cardiac"), clinic.add_type("Knee")
    clinic.open_hours(8, 9, 9.5)  # Added by hand, in what becomes the kept period.
    kept = {"weekday": 1, "start": "09:00", "end": "10:00", "visit_type_ids": [cardiac]}
    clinic.set_hours([kept], weeks_ahead=2)
    clinic.open_hours(50, 9, 9.5)  # And later, beyond the weeks that have slots.
    for name, visit_type, day in [("Ada", knee, 1), ("Al", knee, 50), ("Ben", None, 8)]:
        other = clinic.refer(name, visit_type_id=visit_type)
        assert refusal(clinic.try_booking(other, day, 9)) == (409, "kept_for_others")
    clinic.book(clinic.refer("Cy", visit_type_id=cardiac), 1, 9)
    assert ok(clinic.try_booking(other, 8, 9, **REASON))["overridden"] == ["kept_for_others"]
    assert refusal(clinic.delete(f"/visit-types/{cardiac}")) == (409, "in_use")


@pytest.mark.parametrize(
    ("minutes", "after", "ends", "free"), [(60, 60, 10, 11), (45, 15, 9.75, 10)]
)
def test_time_after_a_visit_is_kept_but_is_not_the_patients(clinic, minutes, after, ends, free):
    clinic.open_hours(1, 9, 12)
    contrast = clinic.add_type("Contrast", minutes, after_minutes=after)
    patient, lab = clinic.add_patient("Ada"), Clinic(clinic.client, "Lab")
    booked = ok(clinic.try_booking(clinic.refer(patient, 1, None, visit_type_id=contrast), 1, 9))
    assert (span_of(booked), clinic.blocks()) == (
        (at(1, 9), at(1, ends)),
        [(at(1, free), at(1, 12))],
    )
    lab.booked_patient(patient, 1, ends)
    late = clinic.try_booking(clinic.refer("Ben", 1, None, visit_type_id=contrast), 1, 11.5)
    assert f"with {after} minutes kept free after it" in late.json()["detail"]


def test_a_type_that_needs_more_time_afterwards_takes_it_where_it_is_free(service, clinic):
    clinic.open_hours(1, 9, 11)
    knee = clinic.add_type("Knee")
    ada, ben = (clinic.refer(name, visit_type_id=knee) for name in ("Ada", "Ben"))
    clinic.book(ada, 1, 9), clinic.book(ben, 1, 9.5)
    named = ok(clinic.patch(f"/visit-types/{knee}", after_minutes=30))["conflicts"]
    assert [(each["referral_id"], each["conflicts"]) for each in named] == [
        (ada, ["no_time_after"])
    ]
    assert (clinic.blocks(), broken_rules(service)) == ([(at(1, 10.5), at(1, 11))], [])
    clinic.cancel(ben)
    assert (clinic.blocks(), clinic.conflicts()) == ([(at(1, 10), at(1, 11))], {})
    ok(clinic.patch(f"/visit-types/{knee}", after_minutes=0))
    assert clinic.blocks() == [(at(1, 9.5), at(1, 11))]


def test_a_types_new_length_reaches_those_who_wait_and_have_no_length_of_their_own(clinic):
    clinic.open_hours(1, 9, 10)
    knee = clinic.add_type("Knee")
    lengths = {"Ada": None, "Ben": 45, "Cy": None}
    *_, booked = (clinic.refer(n, 1, own, visit_type_id=knee) for n, own in lengths.items())
    clinic.book(booked, 1, 9)
    ok(clinic.patch(f"/visit-types/{knee}", minutes=60))
    assert [each["minutes"] for each in clinic.items("/referrals")] == [60, 45, 30]


def test_a_booked_visit_takes_a_new_type_if_it_fits_and_is_told_to_prepare(clinic):
    clinic.open_hours(1, 9, 10.5)
    contrast = clinic.add_type("Contrast", 60, instructions=FASTING)
    ada, ben = clinic.refer("Ada"), clinic.refer("Ben")
    clinic.book(ada, 1, 9), clinic.book(ben, 1, 9.5)
    assert refusal(clinic.patch(f"/referrals/{ada}", visit_type_id=contrast))[0] == 409
    clinic.change(ben, visit_type_id=contrast)
    assert span_of(clinic.appointment_of(ben)) == (at(1, 9.5), at(1, 10.5))
    ok(clinic.patch(f"/visit-types/{contrast}", instructions="Eat nothing.", tell_patients=False))
    ok(clinic.patch(f"/visit-types/{contrast}", instructions="Drink water."))
    assert [each["kind"] for each in clinic.messages_to(ben)] == ["booked", *["changed"] * 2]


def test_messages_say_that_there_is_preparation_and_only_the_page_says_what(box, clinic, visitor):
    ok(clinic.patch(f"/departments/{clinic.department}", reminder_hours=24))
    clinic.open_hours(3, 9, 10)
    ada = clinic.refer("Ada", visit_type_id=clinic.add_type("Contrast", instructions=FASTING))
    clinic.book(ada, 3, 9)
    box.advance_to(at(2, 12))
    sent = clinic.messages_to(ada)
    assert [each["kind"] for each in sent] == ["booked", "reminder"]
    assert all("need to prepare" in each["text"] for each in sent)
    stored = str(clinic.get("/patients/1/export")["messages"])
    assert ("four hours" in stored, "Contrast" in stored) == (False, False)
    assert FASTING in words(visitor.get(clinic.link(ada)))


def test_a_new_limit_cancels_no_visit_but_lists_it_until_staff_decide(service, clinic, second):
    cardiac = clinic.add_type("Cardiac")
    ada, ben, cy = (clinic.refer(name, visit_type_id=cardiac) for name in ("Ada", "Ben", "Cy"))
    kept, moved, _ = (
        clinic.book(ada, 1, 9, second),
        clinic.book(ben, 1, 10),
        clinic.book(cy, 1, 11, second),
    )
    assert start_of(clinic.change(ada, not_before=date_of(5))["conflicts"][0]) == at(1, 9)
    ok(clinic.patch(f"/visit-types/{cardiac}", resource_ids=[second]))
    clinic.change(cy, on_hold=True)
    assert clinic.conflicts() == {
        ada: ["too_early"],
        ben: ["resource_not_suitable"],
        cy: ["on_hold"],
    }
    assert broken_rules(service) == []

    ok(clinic.post(f"/appointments/{kept}/keep", **REASON))
    ok(clinic.try_moving(moved, 1, 10, second))
    clinic.change(cy, on_hold=False)
    assert clinic.conflicts() == {}
    clinic.change(ada, not_before=date_of(50))
    assert clinic.conflicts() == {ada: ["too_early"]}


def test_a_visit_that_a_new_due_date_makes_late_is_listed_until_it_is_in_time(service, clinic):
    for day in (1, 5, 9):
        clinic.open_hours(day, 9, 10)
    booked = clinic.book(ada := clinic.refer("Ada"), 9, 9)
    clinic.change(ada, due_on=date_of(2))
    assert clinic.conflicts() == {ada: ["past_due"]}
    assert ok(clinic.try_moving(booked, 5, 9))["conflicts"] == ["past_due"]
    assert broken_rules(service) == []
    assert ok(clinic.try_moving(booked, 1, 9))["conflicts"] == []


def test_reviewing_more_visits_takes_no_more_queries(clinic, second):
    def queries_after_booking(*hours):
        for hour in hours:
            clinic.book(clinic.refer(f"P{hour}", visit_type_id=head, due_on=date_of(9)), 1, hour)
        with statements() as sent:
            ok(clinic.patch(f"/visit-types/{head}", instructions=f"Come at {hours[0]}."))
        return sum(each.startswith("SELECT") for each in sent)

    head = clinic.add_type("Head", instructions="Come early.")
    assert queries_after_booking(9) == queries_after_booking(10, 10.5, 11, 11.5)


def test_a_held_patient_is_reminded_only_once_staff_keep_the_visit(box, clinic):
    ok(clinic.patch(f"/departments/{clinic.department}", reminder_hours=24))
    clinic.change(ada := clinic.booked_patient("Ada", 3, 9), on_hold=True)
    box.advance_to(at(2, 12))
    assert [each["kind"] for each in clinic.messages_to(ada)] == ["booked"]
    ok(clinic.post("/appointments/1/keep", **REASON))
    box.advance_to(at(2, 13))
    assert [each["kind"] for each in clinic.messages_to(ada)] == ["booked", "reminder"]


def test_the_queue_is_paged_in_its_order(clinic):
    displaced = clinic.booked_patient("Dee", 1, 9)
    clinic.add("/closures", department_id=1, reason="Repair", displace=True, **window(1, 9, 10))
    recent, urgent = clinic.refer("Ada"), clinic.refer("Ben", 3)
    oldest, twin = (clinic.refer(name, referred_on="2053-01-02") for name in ("Cy", "Di"))
    found, query = [], {"status": "waiting", "order": "queue", "limit": 2}
    while query.get("cursor", True):
        part = clinic.get("/referrals", **query)
        found, query["cursor"] = found + part["items"], part["next"]
    assert [each["id"] for each in found] == [displaced, urgent, oldest, twin, recent]


def test_a_department_names_its_priorities(clinic, console_as):
    ada, ben = clinic.refer("Ada", 3), clinic.refer("Ben", 7)
    assert clinic.get(f"/referrals/{ada}")["priority_name"] == "Urgent"
    ok(clinic.patch("/departments/1", priority_names={"7": "2WW", "1": "Routine"}))
    assert [clinic.get(f"/referrals/{each}")["priority_name"] for each in (ada, ben)] == [
        "3",
        "2WW",
    ]
    assert "MRN-Ben 2WW" in words(console_as("read-only").get("/waiting-list"))
    for names in ({"1": "Soon", "2": "soon"}, {"3": "1"}, {"0": "None"}):
        assert clinic.patch("/departments/1", priority_names=names).status_code == 422


def test_lengthening_a_type_names_the_booked_visits_that_are_now_too_short(clinic, console_as):
    kind, admin = clinic.add_type("Knee", 20), console_as("admin")
    clinic.open_hours(1, 9, 12)
    short = clinic.book(clinic.refer("Ada", minutes=20, visit_type_id=kind), 1, 9)
    clinic.book(clinic.refer("Ben", minutes=60, visit_type_id=kind), 1, 10)
    assert ok(clinic.patch(f"/visit-types/{kind}", minutes=30))["too_short"] == []
    page = words(press(admin, admin.get(f"/visit-types/{kind}/edit"), "Save", minutes=45))
    assert "lists 1 booked visit with less time" in page
    assert "Has 20 minutes, but its type takes 45" in words(
        admin.get(f"/appointments/{short}/move")
    )
    assert ("Ada" in page, "Ben" in page, clinic.conflicts()) == (True, False, {})
    changed = ok(clinic.patch(f"/visit-types/{kind}", minutes=60))
    assert [each["id"] for each in changed["too_short"]] == [short]
