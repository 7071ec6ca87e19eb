"""A department's agent. Offers are all that it tells whoever asks."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date, datetime, timedelta
from functools import cache, partial

from slotcall.common.clock import start_of_day
from slotcall.core.booking import allocation, open_days
from slotcall.core.departments import groups
from slotcall.core.referrals import availability
from slotcall.core.referrals.models import Availability, Referral
from slotcall.core.store.service import Transaction
from slotcall.engines import combinations as engine
from slotcall.features.combinations.schemas import When

Times = Sequence[tuple[datetime, datetime]]

FURTHEST = timedelta(days=2 * 365)
LATE_DAYS_TRIED = 10


class DepartmentAgent:
    """Answers for one referral, from one reading of the calendar."""

    def __init__(self, tx: Transaction, referral: Referral, when: When | None) -> None:
        """Without `when`, the patient's standing availability applies, if they have any."""
        department = self._department = referral.department
        self._rules, self._length = groups.rules_of(tx, department.id), referral.length
        self._after, self._on_hold = referral.footprint - referral.length, referral.on_hold
        today = max(department.today(tx.now), referral.waits_from)
        group = self._rules.group_for(referral.group, referral.priority)
        days = open_days.load(tx, department, referral.referred_on, today + FURTHEST)
        stated = _as_availability(when, today) if when else availability.of(tx, referral)
        self._request = engine.Request(
            group=group.name,
            now=tx.now,
            today=today,
            slots=referral.size,
            due=referral.due_by(tx.now),
            busy=_unavailable(tx, referral, stated, days.dates) if stated else [],
            # A first day opens the window, whatever the group's own first day is.
            waited=max(
                days.between(referral.waits_from, today), group.from_day * bool(referral.not_before)
            ),
        )
        # Most answers lie inside the window, and the rest of the calendar can be far longer.
        self._horizons = dict.fromkeys(
            [days.after(today, group.till_day), max([today, *days.dates])]
        )
        read = partial(allocation.calendar, tx, department, self._rules, referral=referral)
        self._calendar_until = cache(read)

    def offers(self, busy: Times, *, combination: bool, past_due: bool) -> list[engine.Offer]:
        """With `past_due`, a patient who cannot be seen in time is offered the first day after."""
        if self._on_hold:
            return []
        # The engine counts the time afterwards as the patient's, so their limits come that late.
        limits = [(start + self._after, end) for start, end in (*self._request.busy, *busy)]
        request = replace(self._request, busy=limits, combination=combination)
        for due in self._deadlines() if past_due else [request.due]:
            if found := self._offers(replace(request, due=due and due + self._after)):
                return [each._replace(end=each.start + self._length) for each in found]
        return []

    def _offers(self, request: engine.Request) -> list[engine.Offer]:
        for last in self._horizons:
            found = engine.make_offers(self._rules.for_engine, self._calendar_until(last), request)
            if found and not any(offer.late for offer in found):
                break
        return found

    def _deadlines(self) -> Iterator[datetime | None]:
        yield (due := self._request.due)
        if due:
            slots = self._calendar_until(max(self._horizons))
            days = sorted({slot.day for slot in slots if slot.free and slot.end > due})
            for day in days[:LATE_DAYS_TRIED]:
                yield start_of_day(day + timedelta(days=1), self._department.zone)
            yield None


def _as_availability(when: When, today: date) -> Availability:
    days = {"first_day": when.first_day or today, "last_day": when.last_day or today + FURTHEST}
    return Availability(**when.model_dump() | days, notice_hours=0)


def _unavailable(
    tx: Transaction, referral: Referral, stated: Availability, days: list[date]
) -> Times:
    """All the time outside the stated windows."""
    department = referral.department
    today, zone = department.today(tx.now), department.zone
    edges = [start_of_day(today, zone)]
    for window in availability.windows(stated, (day for day in days if day >= today), zone):
        edges += window
    edges.append(tx.now + 2 * FURTHEST)
    return [(edges[0], tx.now + stated.notice), *zip(edges[::2], edges[1::2], strict=True)]
