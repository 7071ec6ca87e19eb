"""Each rule of `slotcall check` is broken on purpose, to show that it can fail."""

import pytest
from sqlalchemy import delete, insert, text, update

from slotcall.core.audit import log
from slotcall.core.booking.models import Slot, WeeklyHours
from slotcall.core.departments.models import Closure, Resource, Surgeon
from slotcall.core.jobs.models import Job
from slotcall.core.messages.models import Message
from slotcall.core.patients.models import Patient
from slotcall.core.referrals.models import Referral
from slotcall.features.calls.models import Call, Invitation, Outcome
from slotcall.features.operations import invariants
from tests.support.clinic import at, window
from tests.support.installation import slotcall

DAMAGE = {
    "held only by": update(Slot).values(appointment_id=1).where(Slot.appointment_id.is_(None)),
    "holds all of its slots": update(Slot).values(appointment_id=None),
    "no other of its patient": update(Referral).values(patient_id=1),
    "is booked if": update(Referral).values(status="waiting"),
    "has a round if": update(Call).values(status="cancelled"),
    "failed round": update(Call).values(status="closed", job_id=None),
    "every answer": update(Invitation).values(answer="none"),
    "took part": delete(Outcome),
    "unattended": update(Job).values(status="running", due_at=at(0, 7)),
    "unsent": update(Message).values(due_at=at(0, 7)),
}


@pytest.fixture(autouse=True)
def _a_finished_call(service, clinic):
    ada = clinic.booked_patient("Ada", 9, 9)
    clinic.open_hours(1, 9, 10)
    call = clinic.open_call()
    clinic.bid(ada, window(1, 9, 9.5))
    clinic.close(call)
    other = clinic.add_resource("MRI 2")
    clinic.open_hours(1, 9, 10, other)
    clinic.book(clinic.refer("Ben"), 1, 9, other)


def broken(tx):
    tx.db.flush()
    return " ".join(rule for rule, ids in invariants.check(tx) if ids)


def test_each_kind_of_damage_is_found(service):
    with service.writing() as tx:
        assert broken(tx) == ""
        for rule, damage in DAMAGE.items():
            with tx.db.begin_nested() as undone:
                tx.db.execute(damage)
                assert rule in broken(tx)
                undone.rollback()
        log.record(tx, "call.applied", 1)
        log.record(tx, "appointment.booked", 99)
    with service.reading() as tx:
        assert "applied only once" in broken(tx)
        assert "acknowledged is stored" in broken(tx)


FREE = Slot.appointment_id.is_(None)
LEFT = [window(1, 9, 9.5)]
DISAGREEMENTS = {
    "closed time": [
        insert(Closure).values(department_id=1, start=at(1, 0), end=at(2, 0), reason="")
    ],
    "retired resource": [update(Resource).values(active=False)],
    "as those hours say": [update(WeeklyHours).values(periods=[])],
    "out of hours is not free": [update(Slot).values(extra=True).where(FREE)],
    "listed for staff": [update(Referral).values(on_hold=True)],
    "gave up after answering": [
        update(Referral).values(given_up=LEFT),
        update(Outcome).values(given_up_before=1),
    ],
    "has died": [update(Patient).values(deceased=True)],
    "not retired": [update(Surgeon).values(active=False)],
}


def test_each_disagreement_with_a_rule_is_found(service, clinic, theatre):
    clinic.set_hours([{"weekday": 2, "start": "09:00", "end": "10:00"}], weeks_ahead=1)
    theatre.list("Hip")
    with service.writing() as tx:
        assert broken(tx) == ""
        for rule, damage in DISAGREEMENTS.items():
            with tx.db.begin_nested() as undone:
                for statement in damage:
                    tx.db.execute(statement)
                assert rule in broken(tx)
                undone.rollback()


@pytest.mark.slow
def test_the_command_finds_a_double_booking_even_without_the_schemas_guard(request, box, service):
    request.addfinalizer(box.close)
    database_url = service.settings.database_url
    assert slotcall("check", database_url=database_url).returncode == 0
    guard = "ALTER TABLE slots DROP CONSTRAINT ex_slots_no_overlap"
    if database_url.startswith("sqlite"):
        guard = "DROP TRIGGER slots_no_overlap_on_insert"
    with service.writing() as tx:
        tx.db.execute(text(guard))
        tx.db.execute(insert(Slot).values(id=77, resource_id=1, start=at(9, 9.25), end=at(9, 10)))
    done = slotcall("check", database_url=database_url)
    assert (done.returncode, "FAULT A slot overlaps no other: ids 77" in done.stdout) == (1, True)
