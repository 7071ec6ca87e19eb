"""The times that one visit could be given by hand."""

from collections.abc import Sequence
from datetime import date, datetime, timedelta

from slotcall.common.clock import start_of_day
from slotcall.core.booking import eligibility, open_days
from slotcall.core.booking.whereabouts import busy_times
from slotcall.core.departments.groups import rules_of
from slotcall.core.departments.models import Block
from slotcall.core.referrals.models import Appointment, Referral
from slotcall.core.store.service import Transaction

TIME_TO_TRAVEL = timedelta(hours=2)
LOOKED_AT_FIRST = timedelta(weeks=2)


def open_to(
    tx: Transaction,
    referral: Referral,
    since: datetime,
    until: datetime | None = None,
    leaving: Sequence[Appointment] = (),
) -> list[Block]:
    """Earliest first, and past due or not. The time of those that are `leaving` counts as free."""
    busy = busy_times(tx, referral, leaving)
    starts = eligibility.free_starts(tx, referral, busy, max(since, tx.now), until, leaving)
    return [
        Block(resource_id, start, start + referral.length)
        for start, resource_id in starts
        if until is None or start < until
    ]


def in_time(tx: Transaction, referral: Referral, times: list[Block]) -> list[Block]:
    """Those that need no override of the due date."""
    latest = referral.latest_end(tx.now)
    return [each for each in times if latest is None or each.end <= latest]


def next_for(tx: Transaction, referral: Referral) -> Block | None:
    """The soonest that needs no override, and that the patient has not given up before."""
    since = max(
        tx.now if referral.inpatient else tx.now + TIME_TO_TRAVEL,
        start_of_day(window(tx, referral)[0], referral.department.zone),
    )
    given_up = {each.start for each in referral.times_given_up()}
    for until in (since + LOOKED_AT_FIRST, None):
        for time in in_time(tx, referral, open_to(tx, referral, since, until)):
            if time.start not in given_up:
                return time
    return None


def window(tx: Transaction, referral: Referral) -> tuple[date, date | None]:
    """The first and last days for its group. Those before are left for more urgent patients."""
    rules, since = rules_of(tx, referral.department_id), referral.waits_from
    if not rules.groups:
        return since, None
    group = rules.group_for(referral.group, referral.priority)
    opened = open_days.load(tx, referral.department, since)
    first = opened.after(since, group.from_day) if group.from_day else since
    is_pressed = referral.inpatient or referral.displaced_at or first > (referral.due_on or first)
    return since if is_pressed else first, opened.after(since, group.till_day)
