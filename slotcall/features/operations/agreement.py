"""The calendar must agree with its rules. Each function finds the ids of the rows that do not."""

from collections.abc import Iterable, Iterator

from sqlalchemy import select

from slotcall.core.booking import conflicts
from slotcall.core.booking.models import Slot
from slotcall.core.departments import closed
from slotcall.core.departments.models import Resource, Surgeon
from slotcall.core.departments.records import departments
from slotcall.core.hours import closures, mending
from slotcall.core.messages.models import Message, MessageStatus
from slotcall.core.patients.models import Patient
from slotcall.core.referrals.models import Link, Referral
from slotcall.core.store.service import Transaction
from slotcall.features.calls.models import Invitation, Outcome, Round
from slotcall.features.lifecycle import diary
from slotcall.features.theatre import surgeries
from slotcall.features.theatre.models import Surgery


def check(tx: Transaction) -> dict[str, Iterable[int]]:
    return {
        "A slot that could be offered is not in closed time": _in_closed_time(tx),
        "A slot that could be offered is not a retired resource's": _retired(tx),
        "A slot from weekly hours is as those hours say": _strays(tx),
        "A slot that is out of hours is not free": tx.db.scalars(
            select(Slot.id).where(Slot.extra, Slot.appointment_id.is_(None))
        ),
        "An appointment that breaks a rule is overridden, or listed for staff": _unlisted(tx),
        "An outcome gives nobody a time that they gave up after answering": _handed_back(tx),
        "A patient who has died has nothing to come": _still_expected(tx),
        "A surgery to come has a surgeon who is not retired": tx.db.scalars(
            surgeries.to_come(tx).join(Surgeon).where(~Surgeon.active).with_only_columns(Surgery.id)
        ),
    }


def _in_closed_time(tx: Transaction) -> Iterator[int]:
    for department in departments(tx):
        if shut := closed.during(tx, department, tx.now, tx.now + mending.FURTHEST):
            touched = closures.slots_in(tx, department, shut)
            yield from tx.db.scalars(
                select(Slot.id).where(touched, Slot.start >= tx.now, ~Slot.extra)
            )


def _retired(tx: Transaction) -> Iterable[int]:
    theirs = select(Slot.id).join(Resource).where(~Resource.active)
    return tx.db.scalars(theirs.where(Slot.start >= tx.now, ~Slot.extra))


def _strays(tx: Transaction) -> Iterator[int]:
    for resource in tx.db.scalars(select(Resource)).all():
        yield from (slot.id for slot in mending.strays(tx, resource))


def _unlisted(tx: Transaction) -> Iterator[int]:
    for department in departments(tx):
        for each, broken in conflicts.found(tx, Referral.department_id == department.id).items():
            if set(broken) - {*each.overridden, *each.conflicts}:
                yield each.id


def _handed_back(tx: Transaction) -> Iterator[int]:
    answered = (Invitation.call_id == Round.call_id) & (
        Invitation.referral_id == Outcome.referral_id
    )
    placed = select(Outcome, Invitation.given_up_before).join(Round).join(Invitation, answered)
    since_answering = Outcome.given_up_before > Invitation.given_up_before
    for outcome, first in tx.db.execute(
        placed.where(since_answering, Outcome.to_start > tx.now)
    ).all():
        referral, start = outcome.referral, outcome.to_start or tx.now
        left = referral.times_given_up(first, outcome.given_up_before)
        if any(each.overlaps(start, start + referral.length) for each in left):
            yield outcome.id


def _still_expected(tx: Transaction) -> set[int]:
    theirs = (
        select(Referral.patient_id).join(Link).where(Link.expires_at > tx.now),
        select(Message.patient_id).where(
            Message.status.in_([MessageStatus.PENDING, MessageStatus.TO_PRINT])
        ),
    )
    dead = tx.db.scalars(select(Patient.id).where(Patient.deceased)).all()
    reachable = {number for query in theirs for number in tx.db.scalars(query.distinct())}
    return {number for number in dead if number in reachable or any(diary.of(tx, number))}
