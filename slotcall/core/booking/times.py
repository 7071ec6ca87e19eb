"""The times that one visit could be given by hand."""

from collections.abc import Sequence
from datetime import date, datetime, timedelta

from slotcall.common.clock import start_of_day
from slotcall.core.booking import eligibility, open_days
from slotcall.core.booking.slots import horizons
from slotcall.core.booking.whereabouts import busy_times
from slotcall.core.departments.groups import rules_of
from slotcall.core.departments.models import Block
from slotcall.core.referrals.models import Appointment, Referral
from slotcall.core.store.service import Transaction

TIME_TO_TRAVEL = timedelta(hours=2)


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


def on_days(
    tx: Transaction, referral: Referral, since: datetime, days: int, leaving: Sequence[Appointment]
) -> list[Block]:
    """Those of at least so many days, if there are as many. Any later day may lack some."""
    for until in horizons(since):
        found = open_to(tx, referral, since, until, leaving)
        # A visit that would end after `until` is missing, and it can begin a day before.
        if len({referral.department.today(each.start) for each in found}) > days + 1:
            break
    return found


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
    for until in horizons(since):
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
    for until in horizons(tx.now):
        opened = open_days.load(tx, referral.department, since, until and until.date())
        if opened.between(since, date.max) >= group.till_day:
            break
    first = opened.after(since, group.from_day) if group.from_day else since
    is_pressed = referral.inpatient or referral.displaced_at or first > (referral.due_on or first)
    return since if is_pressed else first, opened.after(since, group.till_day)
