"""A day of rolling calls, played for real. It ends with the visitor being asked."""

import random
from collections.abc import Iterator
from contextlib import closing
from datetime import datetime, time, timedelta
from itertools import pairwise

from sqlalchemy import select

from slotcall.core.booking import appointments
from slotcall.core.booking.schemas import CancellationIn
from slotcall.core.departments.models import Department
from slotcall.core.referrals.models import Appointment, AppointmentStatus, Referral, ReferralStatus
from slotcall.core.store.service import Service, Transaction
from slotcall.features.calls import answers, inviting, queries, rolling, rule_changes
from slotcall.features.calls.models import Answer, Call, CallStatus
from slotcall.features.calls.rule_schemas import RulesChange
from slotcall.features.calls.schemas import BidIn, Choice
from slotcall.testing.demo.answers import free_times
from slotcall.workers import tasks

ROUNDS, EVENING = (8, 10, 12, 14, 16), 18
IN_THE_MORNING, IN_THE_EVENING = 3, 4
"""Cancellations."""
DAY = timedelta(days=1)


def play(service: Service, department: Department, draw: random.Random) -> int:
    """Return the id of the visitor's referral."""
    now = present = service.clock()
    day = department.today(present) - DAY
    with closing(Service(service.settings, lambda: now)) as past:
        for hour in ROUNDS:
            now = datetime.combine(day, time(hour), department.zone)
            if hour == ROUNDS[0]:
                with past.writing() as tx:
                    rule_changes.change(tx, department.id, RulesChange(rolling=True))
                    cancel_some(tx, IN_THE_MORNING, 3 * DAY, 9 * DAY, draw)
            _go_on(past, department.id)
            with past.writing() as tx:
                _answer_some(tx, department.id, draw)
        now = datetime.combine(day, time(EVENING), department.zone)
        _go_on(past, department.id)
        with past.writing() as tx:
            cancel_some(tx, IN_THE_EVENING, 4 * DAY, 10 * DAY, draw)
            guest_id = _line_up(tx, department.id)
        _go_on(past, department.id)
        now = present
        _go_on(past, department.id)
    return guest_id


def cancel_some(
    tx: Transaction, count: int, since: timedelta, until: timedelta, draw: random.Random
) -> None:
    for referral in draw.sample(list(_short_visits(tx, since, until)), count):
        if referral.appointment:
            appointments.cancel(tx, referral.appointment.id, CancellationIn(withdraw_referral=True))


def _short_visits(tx: Transaction, since: timedelta, until: timedelta) -> Iterator[Referral]:
    """Any of these patients could take any other's time."""
    booked = select(Referral).join(Referral.appointments).order_by(Appointment.id)
    booked = booked.where(Appointment.status == AppointmentStatus.BOOKED)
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
        if invitation.answer is Answer.NONE and not invitation.unreached and draw.random() < 0.7:
            times = free_times(tx, call, invitation.referral)
            answers.bid(tx, invitation.referral_id, BidIn(choices=times[:2]))


def _line_up(tx: Transaction, department_id: int) -> int:
    """The visitor, someone to phone, and two whose kept times make a chain behind the visitor."""
    call = _open_call(tx, department_id)
    asked = queries.asked_by_rolling_calls(department_id)
    taken = {each.referral for each in tx.db.scalars(asked)}
    guest, by_phone, *_ = (r for r in _short_visits(tx, 10 * DAY, 14 * DAY) if r not in taken)
    guest.priority = by_phone.priority = 5
    by_phone.patient.email = None
    inviting.invite(tx, call, [guest, by_phone])
    waiting = select(Referral).filter_by(status=ReferralStatus.WAITING).order_by(Referral.id)
    groups = _short_visits(tx, 35 * DAY, 42 * DAY), filter(_is_simple, tx.db.scalars(waiting))
    followers = [next(each for each in group if each not in taken) for group in groups]
    for ahead, follower in pairwise([guest, *followers]):
        if held := ahead.appointment:
            answers.bid(tx, follower.id, BidIn(choices=[Choice(**held.block._asdict())], keep=True))
    return guest.id
