"""Departments are asked again until one day is found, if the patient may use any."""

import random
from datetime import timedelta
from itertools import pairwise, product

import pytest

from slotcall.core.booking import allocation
from slotcall.core.departments import groups
from slotcall.core.departments.models import Department
from slotcall.engines.combinations import may_use, open_days
from tests.support.clinic import at, date_of, ok, span_of, start_of
from tests.support.hospital import group, set_groups
from tests.support.pages import words

GROUPS = group("Routine", 2, 9, 3), group("Soon", 1, 5, 2), group("Urgent", 0, 2, urgent=True)


def fits_only_on(hospital, day, **details):
    for each in range(1, 12):
        hospital.lab.open_hours(each, 8, 8.5)
        hospital.imaging.open_hours(each, *((10, 10.5) if each == day else (15, 15.5)))
    return hospital.refer("Ada", hospital.lab, hospital.imaging, **details)


def shown(request):
    return [
        (each["same_day"], (start_of(each["visits"][-1]) - at(0, 0)).days)
        for each in request["options"]
    ]


def usable(box, clinic, name):
    """Every free slot that the group may use, by the rule that calls follow too."""
    with box.service.reading() as tx:
        rules = groups.rules_of(tx, clinic.department)
        slots = allocation.calendar(tx, tx.get(Department, clinic.department), rules)
    away = open_days(at(0, 12).date(), (each.day for each in slots))
    return [s for s in slots if s.free and may_use(rules.for_engine, name, s.owner, away[s.day])]


def days_that_fit(times):
    def fits(chosen):
        gaps = (b.start - a.end for a, b in pairwise(sorted(chosen, key=lambda each: each.start)))
        return all(timedelta(minutes=45) <= gap <= timedelta(minutes=135) for gap in gaps)

    return {
        day
        for day in {each.day for each in times[0]}
        if any(map(fits, product(*([s for s in own if s.day == day] for own in times))))
    }


@pytest.mark.slow
@pytest.mark.parametrize("box", ["sqlite"], indirect=True)
def test_one_day_is_found_whenever_trying_every_slot_finds_one(hospital, box):
    draw, found = random.Random(5), []
    for clinic in hospital.all:
        for day, hour in product(range(1, 19), range(8, 14)):
            if draw.random() < 0.6:
                clinic.open_hours(day, hour, hour + 0.5)
        set_groups(clinic, *GROUPS)
    for number in range(30):
        name = draw.choice(GROUPS)["name"]
        clinics = draw.sample(hospital.all, draw.choice([2, 3, 3]))
        times = [usable(box, each, name) for each in clinics]
        request = hospital.ask(hospital.refer(f"P{number}", *clinics, group=name))
        one_day = [each for each in request["options"] if each["same_day"]]
        assert bool(one_day) == bool(days_that_fit(times)), number
        allowed = {(each.resource, each.start) for own in times for each in own}
        assert all((v["resource_id"], start_of(v)) in allowed for o in one_day for v in o["visits"])
        found.append(one_day and any(each["late"] for each in one_day[0]["visits"]))
        if request["options"]:
            ok(hospital.try_choosing(request, (one_day or request["options"])[0]["number"]))
    assert {bool(each) if each != [] else None for each in found} == {True, False, None}


def test_a_later_day_stands_beside_sooner_separate_visits(hospital, console):
    request = hospital.ask(fits_only_on(hospital, 10))
    assert (shown(request), request["obstacle"]) == ([(True, 10), (False, 1)], None)
    text = words(console.get(f"/booking-requests/{request['id']}"))
    assert "One trip, but they finish 9 days later than with separate visits." in text
    assert "A long wait between the visits, but they finish 9 days sooner." in text


def test_a_day_that_costs_the_departments_less_is_found_first(hospital):
    referrals = fits_only_on(hospital, 11)
    hospital.imaging.open_hours(7, 10, 10.5)
    for clinic in (hospital.lab, hospital.imaging):
        set_groups(clinic, group("All", 0, 11, beta=3), mrc=0)
    assert shown(hospital.ask(referrals, count=5)) == [(True, 7), (False, 1)]


def test_separate_visits_lead_when_one_day_would_make_a_visit_late(hospital):
    referrals = fits_only_on(hospital, 10)
    set_groups(hospital.imaging, group("Soon", 0, 4))
    request = hospital.ask(referrals)
    assert shown(request) == [(False, 1), (True, 10)]
    assert "later than Imaging should see them" in request["options"][1]["trade"]
    assert shown(hospital.ask(referrals, count=1)) == [(False, 1)]


def test_one_day_is_never_bought_with_a_due_date(hospital):
    assert shown(hospital.ask(fits_only_on(hospital, 10, due_on=date_of(9)))) == [(False, 1)]


@pytest.mark.parametrize(("urgent", "count"), [(False, 2), (True, 1)])
def test_a_patient_may_choose_a_late_day_unless_they_are_urgent(hospital, visitor, urgent, count):
    referrals = fits_only_on(hospital, 10)
    set_groups(hospital.imaging, group("Soon", 0, 4, urgent=urgent))
    ok(hospital.lab.post(f"/booking-requests/{hospital.ask(referrals)['id']}/share"))
    offer = ok(hospital.lab.as_patient(referrals[0], "POST", "/options"))["offer"]
    assert len(offer["options"]) == count
    text = words(visitor.get(hospital.lab.link(referrals[0]) + "/options"))
    assert ("only one journey" in text) == ("later than we aim" in text) == (not urgent)


def test_a_day_months_ahead_is_found(hospital):
    referrals = fits_only_on(hospital, None)
    hospital.open_days(150)
    for clinic in hospital.all[:2]:
        set_groups(clinic, group("All", 0, 4))
    one_day = hospital.ask(referrals)["options"][1]
    assert at(150, 8) <= span_of(one_day["visits"][0])[0] < at(150, 14)


@pytest.mark.parametrize(("change", "day"), [({}, 3), ({"urgent_first": False}, 6)])
def test_a_new_department_spares_a_late_urgent_patient_the_routine_queue(hospital, change, day):
    clinic = hospital.imaging
    for each in range(1, 7):
        clinic.open_hours(each, 9, 10)
        taken = [9] * (each < 6) + [9.5] * (each < 3)
        for hour in taken:
            clinic.book(clinic.refer(f"P{each}-{hour}"), each, hour)
    set_groups(clinic, group("Routine", 2, 9), group("Urgent", 0, 2, urgent=True), **change)
    assert shown(hospital.ask([clinic.refer("Ada", group="Urgent")], count=1)) == [(True, day)]


def test_the_urgent_reserve_is_suggested_to_others_only_if_there_is_nothing_else(hospital):
    clinic = hospital.imaging
    clinic.open_hours(1, 9, 17)
    set_groups(clinic, group("Routine", 0, 9), group("Urgent", 0, 2, 3, urgent=True))
    clinic.book(clinic.refer("Ben", minutes=450), 1, 9)
    ada = clinic.refer("Ada")
    assert shown(hospital.ask([ada], count=1)) == [(True, 1)]
    clinic.open_hours(2, 9, 9.5), clinic.open_hours(8, 9, 11)
    assert shown(hospital.ask([ada], count=1)) == [(True, 8)]


def test_the_trade_is_told_of_the_soonest_day_even_if_that_is_dear(hospital):
    referrals = fits_only_on(hospital, 9)
    hospital.imaging.open_hours(5, 10, 14.5)
    hospital.imaging.book(hospital.imaging.refer("Ben", minutes=240), 5, 10.5)
    request = hospital.ask(referrals)
    assert shown(request) == [(True, 9), (True, 5), (False, 1)]
    assert "4 days sooner" in request["options"][2]["trade"]
