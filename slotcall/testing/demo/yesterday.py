"""A day of rolling calls, played for real. It ends with the visitor being asked."""

import random
from collections.abc import Iterator
from contextlib import closing
from datetime import timedelta
from itertools import pairwise

from sqlalchemy import select

from slotcall.core.booking import appointments
from slotcall.core.booking.schemas import CancellationIn
from slotcall.core.referrals.models import Appointment, AppointmentStatus, Referral
from slotcall.core.referrals.referrals import waiting_list
from slotcall.core.store.service import Service, Transaction
from slotcall.features.calls import answers, inviting, queries, rolling, rule_changes
from slotcall.features.calls.models import Answer, Call, CallStatus, Invitation
from slotcall.features.calls.rule_schemas import RulesChange
from slotcall.features.calls.schemas import BidIn, Choice
from slotcall.testing.demo import open_days
from slotcall.testing.demo.answers import free_times
from slotcall.testing.demo.open_days import DAY
from slotcall.testing.demo.staff import as_patient
from slotcall.workers import tasks

ROUNDS, EVENING = (8, 10, 12, 14, 16), 18
IN_THE_MORNING, IN_THE_EVENING = 3, 4
"""Cancellations."""
RULES = RulesChange(rolling=True, horizon_days=10)
"""Free time beyond that is left for the desk to book."""


def play(service: Service, department_id: int, draw: random.Random) -> int:
    """Return the id of the visitor's referral."""
    now = present = service.clock()
    day = open_days.day_of(present) - DAY
    with closing(Service(service.settings, lambda: now)) as past:
        for hour in ROUNDS:
            now = open_days.at(day, hour)
            if hour == ROUNDS[0]:
                with past.writing() as tx:
                    rule_changes.change(tx, department_id, RULES)
                    cancel_some(tx, department_id, IN_THE_MORNING, 3 * DAY, 9 * DAY, draw)
            _go_on(past, department_id)
            with past.writing() as tx:
                _answer_some(tx, department_id, draw)
        now = open_days.at(day, EVENING)
        _go_on(past, department_id)
        with past.writing() as tx:
            cancel_some(tx, department_id, IN_THE_EVENING, 4 * DAY, 10 * DAY, draw)
            guest_id = _line_up(tx, department_id)
        _go_on(past, department_id)
        now = present
        _go_on(past, department_id)
    return guest_id


def cancel_some(
    tx: Transaction,
    department_id: int,
    count: int,
    since: timedelta,
    until: timedelta,
    draw: random.Random,
) -> None:
    in_a_call = set(tx.db.scalars(select(Invitation.referral_id)))  # As the visitor's chain is.
    found = [r for r in _short_visits(tx, department_id, since, until) if r.id not in in_a_call]
    for referral in draw.sample(found, min(count, len(found))):
        if referral.appointment:
            for_good = CancellationIn(withdraw_referral=True)
            appointments.cancel(as_patient(tx, referral), referral.appointment.id, for_good)


def _short_visits(
    tx: Transaction, department_id: int, since: timedelta, until: timedelta
) -> Iterator[Referral]:
    """Any of these patients could take any other's time."""
    booked = select(Referral).filter_by(department_id=department_id).join(Referral.appointments)
    booked = booked.where(Appointment.status == AppointmentStatus.BOOKED).order_by(Appointment.id)
    found = tx.db.scalars(booked.where(Appointment.start.between(tx.now + since, tx.now + until)))
    return filter(_is_simple, found)


def _is_simple(referral: Referral) -> bool:
    is_short = referral.size == 1 and referral.allowed_ids is None
    return (
        is_short
        and bool(referral.patient.email)
        and not (referral.not_before or referral.due_on or referral.on_hold)
    )


def _go_on(service: Service, department_id: int) -> None:
    """As a worker would: any round that is due, and then a wave."""
    for _ in range(2):
        with service.writing() as tx:
            rolling.step(tx, department_id)
            closed = queries.rolling(tx, department_id, CallStatus.CLOSED)
        if closed and closed.job_id:
            tasks.run(service, closed.job_id)


def _open_call(tx: Transaction, department_id: int) -> Call:
    return tx.db.scalars(queries.OPEN_ROLLING.where(Call.department_id == department_id)).one()


def _answer_some(tx: Transaction, department_id: int, draw: random.Random) -> None:
    call = _open_call(tx, department_id)
    for invitation in tx.db.scalars(queries.invitations(call.id)).all():
        referral = invitation.referral
        is_asked = invitation.answer is Answer.NONE and not invitation.unreached
        # Those with a due date stay on the waiting list, for the visitor to find.
        if is_asked and not referral.due_on and draw.random() < 0.7:
            times = free_times(tx, call, referral)
            answers.bid(as_patient(tx, referral), referral.id, BidIn(choices=times[:2]))


def _line_up(tx: Transaction, department_id: int) -> int:
    """The visitor, someone to phone, and two whose kept times make a chain behind the visitor."""
    call = _open_call(tx, department_id)
    asked = queries.asked_by_rolling_calls(department_id)
    taken = {each.referral for each in tx.db.scalars(asked)}
    soon, late = (_short_visits(tx, department_id, n * DAY, (n + 10) * DAY) for n in (11, 35))
    guest, by_phone, *_ = (each for each in soon if each not in taken)
    guest.priority = by_phone.priority = 5
    by_phone.patient.email = None
    inviting.invite(tx, call, [guest, by_phone])
    waiting = filter(_is_simple, tx.db.scalars(waiting_list(department_id)))
    followers = [min(group, key=lambda each: each in taken) for group in (late, waiting)]
    for ahead, follower in pairwise([guest, *followers]):
        if held := ahead.appointment:
            bid = BidIn(choices=[Choice(**held.block._asdict())], keep=True)
            answers.bid(as_patient(tx, follower), follower.id, bid)
    return guest.id
