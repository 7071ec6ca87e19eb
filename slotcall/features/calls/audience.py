"""Who could use a call's free time, and which of them to invite."""

from collections import Counter
from datetime import timedelta
from typing import NamedTuple

from sqlalchemy import Select, func, select

from slotcall.core.departments.models import Block, Department, Resource
from slotcall.core.referrals.models import Appointment, AppointmentStatus, Availability, Referral
from slotcall.core.referrals.referrals import waiting_list
from slotcall.core.store.service import Transaction
from slotcall.features.calls import reach, standing
from slotcall.features.calls.models import Call, Invitation
from slotcall.features.calls.rule_models import CallRules


class Audience(NamedTuple):
    invited: list[Referral]
    """The waiting list in its order, then the booked by their time."""
    standing: list[Referral]
    """They have said when they can come, so they take part without being asked."""
    asked_enough: list[Referral]
    """They have had this week's invitations."""
    whole: bool = True
    """Every candidate was tried."""


def of(
    tx: Transaction,
    department: Department,
    rules: CallRules,
    blocks: list[Block],
    *,
    automatic: bool = False,
    most: int | None = None,
) -> Audience:
    """`most` limits how many of the waiting, and of the booked, are tried: for a quick look."""
    if not blocks:
        return Audience([], [], [])
    lists = [tx.db.scalars(each.limit(most)).all() for each in candidates(department, blocks[0])]
    found = Audience([], [], [], whole=all(len(each) != most for each in lists))
    consents = standing.consents(tx, department)
    days = standing.by_day(blocks, department)
    allowed = rules.most_invitations_per_week
    invitations = _invitations_this_week(tx, department) if allowed else Counter()
    for number, each in reach.of_all(tx, rules, [*lists[0], *lists[1]]).items():
        referral, given = each.referral, consents.get(number, [])
        if any(standing.choices(given, each, days)):
            found.standing.append(referral)
        elif any(isinstance(consent, Availability) for consent in given):
            continue  # They were promised no invitations.
        elif (each.unasked() if automatic else each).could_use(blocks):
            invitations[referral.patient_id] += 1
            within_limit = allowed is None or invitations[referral.patient_id] <= allowed
            (found.invited if within_limit else found.asked_enough).append(referral)
    return found


def candidates(department: Department, first: Block) -> list[Select[Referral]]:
    """The waiting, and those who are booked after the first block."""
    booked_later = (
        select(Referral)
        .join(Referral.appointments)
        .join(Resource)
        .where(Resource.department_id == department.id, Appointment.start > first.start)
        .where(Appointment.status == AppointmentStatus.BOOKED)
        .order_by(Appointment.start)
    )
    return [waiting_list(department.id), booked_later]


def _invitations_this_week(tx: Transaction, department: Department) -> Counter[int]:
    """By patient, over the last seven days."""
    since = tx.now - timedelta(weeks=1)
    counts = (
        select(Referral.patient_id, func.count())
        .join(Invitation)
        .join(Call)
        .where(Call.department_id == department.id, Invitation.asked_at > since)
        .group_by(Referral.patient_id)
    )
    return Counter(dict(tx.db.execute(counts).all()))
