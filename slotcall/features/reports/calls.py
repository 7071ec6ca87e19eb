"""How well freed time was used again, and how long patients wait."""

from collections import defaultdict
from datetime import timedelta
from math import ceil

from sqlalchemy import ColumnElement, exists, func, select
from sqlalchemy.orm import aliased

from slotcall.common.clock import start_of_day
from slotcall.core.booking.models import Cause, Slot, Vacancy
from slotcall.core.booking.slots import of_department
from slotcall.core.referrals.models import Appointment, Referral, ReferralStatus
from slotcall.core.store.service import Transaction
from slotcall.features.calls.models import Answer, Call, CallStatus, Invitation, Outcome, Round
from slotcall.features.reports import fairness
from slotcall.features.reports.period import Days
from slotcall.features.reports.schemas import CallReport, Freed, Waits


def report(tx: Transaction, days: Days) -> CallReport:
    department = days.department
    calls = select(Call).where(Call.department_id == department.id, days.cover(Call.opened_at))
    call_ids = calls.with_only_columns(Call.id)
    answered = select(Invitation.answer, func.count()).where(
        Invitation.call_id.in_(call_ids),
        Invitation.asked_at.is_not(None) | (Invitation.answer != Answer.NONE),
    )
    answers = dict.fromkeys(Answer, 0) | dict(
        tx.db.execute(answered.group_by(Invitation.answer)).all()
    )
    placed = tx.db.execute(
        select(Outcome.from_start, Outcome.to_start, Outcome.to_end, Outcome.standing)
        .join(Round)
        .where(Round.call_id.in_(call_ids), Outcome.to_start.is_not(None))
    ).all()
    gains = [each.from_start - each.to_start for each in placed if each.from_start]
    filled = sum((each.to_end - each.to_start) // department.slot for each in placed)
    asked = Invitation.call_id.in_(call_ids), Invitation.asked_at.is_not(None)
    invitations = tx.count(select(Invitation).where(*asked))
    freed, tally = _freed(tx, days), fairness.Tally(tx, days, call_ids)
    vacated = [each for each in freed if each.cause is not Cause.RELEASED]
    slots, refilled = sum(each.slots for each in vacated), sum(each.refilled for each in vacated)
    return CallReport(
        department_id=department.id,
        first_day=days.first,
        last_day=days.last,
        freed=freed,
        share_refilled=refilled / slots if slots else None,
        calls=tx.count(calls.where(~Call.is_rolling | (Call.status != CallStatus.OPEN))),
        invitations=invitations,
        answers=answers,
        booked=len(placed) - len(gains),
        moved=len(gains),
        by_standing_availability=sum(each.standing for each in placed),
        slots_filled=filled,
        invitations_per_filled_slot=invitations / filled if filled else None,
        days_gained=sum(gains, timedelta()) / timedelta(days=1),
        in_all=tally.in_all(),
        by_priority=tally.by_priority(),
        by_age=tally.by_age(),
        by_channel=tally.by_channel(),
        waits=_waits(tx, days),
    )


def _freed(tx: Transaction, days: Days) -> list[Freed]:
    """A slot that came free again later must have been booked in between."""

    def holds_slot(vacancy: type[Vacancy]) -> ColumnElement[bool]:
        same = vacancy.resource_id == Slot.resource_id
        return same & (vacancy.start <= Slot.start) & (Slot.start < vacancy.end)

    since = start_of_day(days.first - timedelta(days=1), days.department.zone)
    later = aliased(Vacancy)
    freed_again = exists().where(
        holds_slot(later),
        later.start >= since,
        later.id > Vacancy.id,
        later.cause != Cause.RELEASED,
    )
    refilled = func.count().filter(Slot.appointment_id.is_not(None) | freed_again)
    counts = (
        select(Vacancy.cause, func.count(), refilled)
        .join(Slot, holds_slot(Vacancy))
        .where(Vacancy.department_id == days.department.id, days.cover(Vacancy.at))
        .where(Vacancy.start >= since, of_department(days.department.id, since, None))
        .group_by(Vacancy.cause)
    )
    found = {cause: (slots, used) for cause, slots, used in tx.db.execute(counts)}
    counted = {cause: found.get(cause, (0, 0)) for cause in Cause}
    return [Freed(cause=cause, slots=n, refilled=used) for cause, (n, used) in counted.items()]


def _waits(tx: Transaction, days: Days) -> list[Waits]:
    department = days.department
    own = select(Referral.priority, Referral.waits_from)
    seen = (
        own.add_columns(Appointment.start).join(Referral.appointments).where(days.appointments(tx))
    )
    waited: dict[int, list[int]] = defaultdict(list)
    for priority, since, start in tx.db.execute(seen):
        waited[priority].append(max(0, (department.today(start) - since).days))
    waiting: dict[int, list[int]] = defaultdict(list)
    for priority, since in tx.db.execute(
        own.filter_by(department_id=department.id, status=ReferralStatus.WAITING)
    ):
        waiting[priority].append(max(0, (department.today(tx.now) - since).days))
    return [
        Waits(
            priority=priority,
            appointments=len(waited[priority]),
            median_days=quantile(waited[priority], 0.5),
            ninth_decile_days=quantile(waited[priority], 0.9),
            waiting_now=len(waiting[priority]),
            longest_waiting_days=max(waiting[priority], default=None),
        )
        for priority in sorted({*waited, *waiting}, reverse=True)
    ]


def quantile(values: list[int], share: float) -> int | None:
    """The least value that this share of them do not exceed."""
    return sorted(values)[ceil(share * len(values)) - 1] if values else None
