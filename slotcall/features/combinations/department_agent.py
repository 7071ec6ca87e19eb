"""A department's agent. Offers are all that it tells whoever asks."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date, datetime, timedelta
from functools import cache, partial

from slotcall.common.clock import start_of_day
from slotcall.core.booking import allocation, open_days, openings
from slotcall.core.departments import groups
from slotcall.core.referrals import availability
from slotcall.core.referrals.models import Availability, Referral
from slotcall.core.store.service import Transaction
from slotcall.engines import combinations as engine
from slotcall.engines.combinations.rules import WIDER_MARGINS
from slotcall.features.combinations.schemas import When

Times = Sequence[tuple[datetime, datetime]]

FURTHEST = timedelta(days=2 * 365)
LATE_DAYS_TRIED = 10


class DepartmentAgent:
    """Answers for one referral, from one reading of the calendar."""

    def __init__(
        self, tx: Transaction, referral: Referral, when: When | None, own_limits: Times = ()
    ) -> None:
        """Without `when`, a waiting patient's standing availability applies."""
        department = self._department = referral.department
        self._rules, self._length = groups.rules_of(tx, department.id), referral.length
        self._after, self._on_hold = referral.footprint - referral.length, referral.on_hold
        self._size = referral.size
        today = max(department.today(tx.now), referral.waits_from)
        group = self._rules.group_for(referral.group, referral.priority)
        self.is_urgent = group.urgent
        days = open_days.load(tx, department, referral.referred_on, today + FURTHEST)
        stated = _as_availability(when, today) if when else usual_times(tx, referral)
        self._request = engine.Request(
            group=group.name,
            now=tx.now,
            today=today,
            slots=referral.size,
            due=referral.latest_end(tx.now),
            busy=[*own_limits, *(unavailable(tx, referral, stated, days.dates) if stated else [])],
            # A first day opens the window, whatever the group's own first day is.
            waited=max(
                days.between(referral.waits_from, today), group.from_day * bool(referral.not_before)
            ),
        )
        # Most answers lie inside the window, and the rest of the calendar can be far longer.
        self._window_ends = days.after(today, group.till_day)
        self.last_day = max([today, *days.dates])
        free = openings.free(tx, department.id, tx.now, None, referral)
        self._openings = [o for o in free if o.takes(referral) and referral.suits(o.resource_id)]
        read = partial(allocation.calendar, tx, department, self._rules, referral=referral)
        self._calendar_until = cache(lambda last: [*read(last), *self._as_slots(last)])

    def opening_at(self, offer: engine.Offer) -> int | None:
        return next((o.id for o in self._openings if o[:2] == (offer.resource, offer.start)), None)

    def offers(self, busy: Times, *, combination: bool, past_due: bool) -> list[engine.Offer]:
        """With `past_due`, a patient who cannot be seen in time is offered the first day after."""
        request = replace(self._request, combination=combination)
        for due in self._deadlines() if past_due else [request.due]:
            for last in dict.fromkeys([self._window_ends, self.last_day]):
                found = self._offers(replace(request, due=due), busy, last)
                if found and not any(offer.late for offer in found):
                    break
            if found:
                return found
        # A department that has no other time must not seem to have none.
        return self.all_offers(busy, self._window_ends, from_reserve=True)

    def wider_offers(self, busy: Times) -> Iterator[list[engine.Offer]]:
        """Inside the window, for each wider margin in turn: the dearest times are shown last."""
        request = replace(self._request, all_times=True)
        found = [each for each in self._offers(request, busy, self._window_ends) if not each.late]
        cheapest = min((each.cost for each in found), default=0)
        for margin in WIDER_MARGINS:
            limit = cheapest + max(margin, self._rules.mrc) * self._size
            yield [each for each in found if each.cost <= limit]

    def all_offers(
        self, busy: Times, last: date, *, past_due: bool = False, from_reserve: bool = False
    ) -> list[engine.Offer]:
        """Every time up to that day which the patient may use, late or not."""
        due = None if past_due else self._request.due
        request = replace(self._request, all_times=True, from_reserve=from_reserve, due=due)
        found = self._offers(request, busy, min(max(last, self._window_ends), self.last_day))
        return [each for each in found if each.day <= last]

    def _offers(self, request: engine.Request, busy: Times, last: date) -> list[engine.Offer]:
        if self._on_hold:
            return []
        # The engine counts the time afterwards as the patient's, so their limits come that late.
        limits = [(start + self._after, end) for start, end in (*request.busy, *busy)]
        request = replace(request, busy=limits, due=request.due and request.due + self._after)
        found = engine.make_offers(self._rules.for_engine, self._calendar_until(last), request)
        real = {-each.id: each.resource_id for each in self._openings}
        return [
            each._replace(
                end=each.start + self._length, resource=real.get(each.resource, each.resource)
            )
            for each in found
        ]

    def _as_slots(self, last: date) -> Iterator[engine.Slot]:
        """Openings overlap, so to the engine each is a resource of its own, numbered below 0."""
        slot, group = self._department.slot, self._request.group
        for each in self._openings:
            if (day := self._department.today(each.start)) <= last:
                for start in (each.start + number * slot for number in range(self._size)):
                    yield engine.Slot(-each.id, start, start + slot, day, group, free=True)

    def _deadlines(self) -> Iterator[datetime | None]:
        yield (due := self._request.due)
        if due:
            slots = self._calendar_until(self.last_day)
            days = sorted({slot.day for slot in slots if slot.free and slot.end > due})
            for day in days[:LATE_DAYS_TRIED]:
                yield start_of_day(day + timedelta(days=1), self._department.zone)
            yield None


def usual_times(tx: Transaction, referral: Referral) -> Availability | None:
    """A booked patient's kept times say when they could come sooner, and rule out nothing."""
    return None if referral.appointment else availability.of(tx, referral)


def _as_availability(when: When, today: date) -> Availability:
    days = {"first_day": when.first_day or today, "last_day": when.last_day or today + FURTHEST}
    return Availability(**when.model_dump() | days, notice_hours=0)


def unavailable(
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
