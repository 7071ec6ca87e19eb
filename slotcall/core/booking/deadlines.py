"""Waiting patients who are about to breach: their due date, or their group's window, is near."""

from collections.abc import Iterator
from datetime import timedelta

from sqlalchemy import ColumnElement, false, or_, select

from slotcall.core.booking import open_days
from slotcall.core.departments.groups import rules_of
from slotcall.core.departments.models import BookingRules, Department
from slotcall.core.departments.records import departments
from slotcall.core.referrals.models import Referral, ReferralStatus
from slotcall.core.store.service import Transaction

SOON = timedelta(days=7)


def is_near(tx: Transaction) -> ColumnElement[bool]:
    """For waiting referrals. It stays true once the deadline has passed."""
    stored = select(BookingRules.department_id, BookingRules.groups)
    with_groups = {number for number, groups in tx.db.execute(stored) if groups}
    return or_(
        false(),
        *(
            (Referral.department_id == each.id)
            & or_(
                Referral.due_on <= each.today(tx.now) + SOON,
                *(_windows_closing(tx, each) if each.id in with_groups else ()),
            )
            for each in departments(tx)
        ),
    )


def _windows_closing(tx: Transaction, department: Department) -> Iterator[ColumnElement[bool]]:
    rules, last = rules_of(tx, department.id), department.today(tx.now) + SOON
    longest = max(each.till_day for each in rules.groups)
    # Far enough back for a department that opens once a week.
    opened = open_days.load(tx, department, last - timedelta(weeks=longest + 2), last).dates
    kinds = select(Referral.group, Referral.priority).distinct()
    for name, priority in tx.db.execute(
        kinds.filter_by(department_id=department.id, status=ReferralStatus.WAITING)
    ):
        window = rules.group_for(name, priority).till_day
        if window <= len(opened):
            # A series' later sessions end no wait.
            yield (
                Referral.group.is_not_distinct_from(name)
                & (Referral.priority == priority)
                & (Referral.waits_from < (opened[-window] if window else last))
                & (Referral.session.is_(None) | (Referral.session == 1))
            )
