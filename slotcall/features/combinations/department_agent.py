"""A department's agent. Offers are all that it tells whoever asks."""

from collections.abc import Sequence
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


class DepartmentAgent:
    """Answers for one referral, from one reading of the calendar."""

    def __init__(self, tx: Transaction, referral: Referral, when: When | None) -> None:
        """Without `when`, the patient's standing availability applies, if they have any."""
        department = referral.department
        today, self._rules = department.today(tx.now), groups.rules_of(tx, department.id)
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
            waited=days.between(referral.referred_on, today),
        )
        # Most answers lie inside the window, and the rest of the calendar can be far longer.
        self._horizons = dict.fromkeys(
            [days.after(today, group.till_day), max([today, *days.dates])]
        )
        read = partial(
            allocation.calendar, tx, department, self._rules, patient_id=referral.patient_id
        )
        self._calendar_until = cache(read)

    def offers(self, busy: Times, *, combination: bool) -> list[engine.Offer]:
        request = replace(self._request, busy=[*self._request.busy, *busy], combination=combination)
        for last in self._horizons:
            found = engine.make_offers(self._rules.for_engine, self._calendar_until(last), request)
            if found and not any(offer.late for offer in found):
                break
        return found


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
