"""A department's agent. Offers are all that it tells whoever asks."""

from collections.abc import Sequence
from datetime import date, datetime, timedelta

from slotcall.clock import start_of_day
from slotcall.combinations import allocation, open_days, rules
from slotcall.combinations.schemas import When
from slotcall.engines import combinations as engine
from slotcall.patients import availability
from slotcall.patients.models import Availability, Referral
from slotcall.service import Transaction

Times = Sequence[tuple[datetime, datetime]]

FURTHEST = timedelta(days=2 * 365)


def offers(
    tx: Transaction, referral: Referral, when: When | None, busy: Times, *, combination: bool
) -> list[engine.Offer]:
    """Without `when`, the patient's standing availability applies, if they have any."""
    department, own_rules = referral.department, rules.of(tx, referral.department_id)
    today, group = department.today(tx.now), own_rules.group_of(referral)
    days = open_days.load(tx, department, referral.referred_on, today + FURTHEST)
    stated = _as_availability(when, today) if when else availability.of(tx, referral)

    def ask(last: date) -> list[engine.Offer]:
        away = _unavailable(tx, referral, stated, days.dates) if stated else []
        request = engine.Request(
            group=group.name,
            now=tx.now,
            today=today,
            slots=referral.size,
            due=referral.due_by(tx.now),
            busy=[*busy, *away],
            combination=combination,
            waited=days.between(referral.referred_on, today),
        )
        slots = allocation.calendar(tx, department, own_rules, last, referral.patient_id)
        return engine.make_offers(own_rules.for_engine, slots, request)

    # Most answers lie inside the window, and the rest of the calendar can be far longer.
    closes = days.after(today, group.till_day)
    near = ask(closes)
    if near and not any(offer.late for offer in near):
        return near
    return ask(today + FURTHEST) if days.between(closes, date.max) else near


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
