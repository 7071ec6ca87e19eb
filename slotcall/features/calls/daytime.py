"""The hours in which patients are asked and told, and when each of them would hear."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime, time, timedelta
from functools import cache
from zoneinfo import ZoneInfo

from slotcall.core.booking import open_days
from slotcall.core.departments import closed
from slotcall.core.departments.models import Department
from slotcall.core.messages.routes import is_reached_at_once
from slotcall.core.referrals.models import Referral
from slotcall.core.store.service import Transaction
from slotcall.features.calls.models import Call, Trigger

HOURS = range(8, 21)
"""Those at which a round may be held."""
MINUTES_TO_FINISH = 10
"""The day's last round still counts as daytime for this long."""
DESK_OPENS, DESK_CLOSES = time(9), time(17)
TIME_TO_PHONE = timedelta(hours=2)
_HOUR, _FORTNIGHT = timedelta(hours=1), timedelta(weeks=2)

Hearing = Callable[[Referral], datetime]
"""When a patient would learn of a new time. Their notice counts from then."""


@dataclass(frozen=True)
class Daytime:
    zone: ZoneInfo
    first: time
    last: time

    def start_on(self, instant: datetime, days_later: int = 0) -> datetime:
        return self._on(instant, days_later, self.first)

    def end_on(self, instant: datetime, days_later: int = 0) -> datetime:
        return self._on(instant, days_later, self.last)

    def next_morning(self, instant: datetime) -> datetime:
        return self.start_on(instant, 0 if instant < self.start_on(instant) else 1)

    def holds(self, instant: datetime) -> bool:
        over = self.end_on(instant) + timedelta(minutes=MINUTES_TO_FINISH)
        return self.start_on(instant) <= instant <= over

    def at_or_after(self, instant: datetime) -> datetime:
        return instant if self.holds(instant) else self.next_morning(instant)

    def at_or_before(self, instant: datetime) -> datetime:
        return min(instant, self.end_on(instant, -1 if instant < self.start_on(instant) else 0))

    def next_round(self, now: datetime, gap: timedelta) -> datetime:
        """The hour that is nearest to a gap from now. The day has a round at each of its ends."""
        if not self.start_on(now) <= now < self.end_on(now):
            return self.next_morning(now)
        rounded = (now + gap + timedelta(minutes=30)).astimezone(self.zone)
        hour = rounded.replace(minute=0, second=0, microsecond=0).astimezone(UTC)
        return min(hour, self.end_on(now))

    def hours_from(self, first: datetime, last: datetime) -> int:
        """How many rounds could be held in this time, at one an hour."""
        hours = range((last - first) // _HOUR + 1)
        return sum(self.holds(first + number * _HOUR) for number in hours)

    def _on(self, instant: datetime, days_later: int, wall: time) -> datetime:
        day = instant.astimezone(self.zone).date() + timedelta(days=days_later)
        return datetime.combine(day, wall, self.zone).astimezone(UTC)


def of(tx: Transaction, department: Department) -> Daytime:
    """It leaves out the hours in which texts wait, or a patient would hear later than planned."""
    waits = tx.settings.texts_wait_at
    usable = [n for n in HOURS if not (waits(time(n)) or waits(time(n, MINUTES_TO_FINISH)))]
    hours = usable if len(usable) > 1 else HOURS
    return Daytime(department.zone, time(hours[0]), time(hours[-1]))


def hearing(tx: Transaction, call: Call, applied_at: datetime) -> Hearing:
    """For a round that is applied then. Staff who open a call choose its hours themselves."""
    if call.trigger is Trigger.STAFF:
        return lambda _referral: applied_at
    if not call.is_rolling:
        by_message = of(tx, call.department).at_or_after(applied_at)
        return lambda _referral: by_message
    return hearing_unasked(tx, call.department, applied_at)


def hearing_unasked(tx: Transaction, department: Department, moved_at: datetime) -> Hearing:
    """For a move that no clerk watches. Whoever gets no messages must be phoned."""
    by_message = of(tx, department).at_or_after(moved_at)
    by_phone = cache(lambda: _phoned_by(tx, department, by_message))
    return lambda referral: (
        by_message if is_reached_at_once(referral.patient, tx.settings) else by_phone()
    )


def _phoned_by(tx: Transaction, department: Department, listed_at: datetime) -> datetime:
    """Staff get some hours at the desk: on a weekday that is not closed, or a day with slots."""
    today, zone, until = department.today(listed_at), department.zone, listed_at + _FORTNIGHT
    with_slots = open_days.load(tx, department, today, department.today(until)).dates
    closures = closed.during(tx, department, listed_at, until)
    for day in (today + timedelta(days=number) for number in range(_FORTNIGHT.days)):
        done = max(listed_at, datetime.combine(day, DESK_OPENS, zone)) + TIME_TO_PHONE
        is_closed = any(not c.resource_id and c.start < done <= c.end for c in closures)
        is_staffed = (day.weekday() < open_days.WORKING_DAYS or day in with_slots) and not is_closed
        if is_staffed and done <= datetime.combine(day, DESK_CLOSES, zone):
            return done.astimezone(UTC)
    return until
