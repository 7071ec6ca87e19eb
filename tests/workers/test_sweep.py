import logging
from datetime import timedelta

import pytest
from sqlalchemy.exc import TimeoutError as PoolTimeout

from slotcall.core.booking import reminders
from slotcall.workers import duties, sweep
from tests.support.clinic import Clinic, at, ok
from tests.support.statements import statements


def add_busy_departments(box, numbers):
    """Each has reminders, weekly hours, reserved slots and automatic calls, all still to come."""
    for number in numbers:
        clinic = Clinic(box.client, f"Department {number}")
        ok(clinic.patch(f"/departments/{clinic.department}", reminder_hours=24))
        reserved = {"weekday": 4, "start": "09:00", "end": "10:00", "inpatients": True}
        clinic.set_hours([reserved], weeks_ahead=1, release_days=1)
        clinic.set_rules(on_cancellation=True, timetable_days=[2])
        clinic.booked_patient(f"P{number}", 9, 9)
    box.advance_to(box.now + timedelta(minutes=1))


def idle_ticks(box):
    """Statements in one tick of a worker's sweep, and in one of a sandbox."""
    with statements() as swept:
        for chore in sweep.chores(box.service).values():
            chore()
    with statements() as advanced:
        box.advance_to(box.now + timedelta(seconds=1))
    return len(swept), len(advanced)


def test_an_idle_tick_costs_the_same_few_statements_at_any_size(box):
    add_busy_departments(box, range(1))
    assert idle_ticks(box) == (6, 1)
    add_busy_departments(box, range(1, 12))
    assert idle_ticks(box) == (6, 1)


def failing_for_the_first(box, error):
    """A duty that is due in two departments, and those for which it was done."""
    add_busy_departments(box, range(2))
    box.now, done = at(8, 9), []

    def act(_tx, department):
        if department == 1:
            raise error
        done.append(department)

    return (duties.Duty(reminders.DUE, act),), done


def test_one_departments_fault_is_logged_and_stops_no_other(box, caplog):
    duty, done = failing_for_the_first(box, KeyError("broken"))
    duties.do(box.service, duty)
    assert (done, [each.levelno for each in caplog.records]) == ([2], [logging.ERROR])


def test_a_busy_database_ends_the_tick_for_a_later_try(box):
    duty, done = failing_for_the_first(box, PoolTimeout())
    with pytest.raises(PoolTimeout):
        duties.do(box.service, duty)
    assert done == []
