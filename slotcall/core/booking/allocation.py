"""Which group owns each slot, and which slots that keeps from a patient."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from datetime import date, datetime, timedelta
from functools import cache, lru_cache
from typing import NamedTuple

from sqlalchemy import select

from slotcall.common.clock import start_of_day
from slotcall.core.booking import open_days, slots
from slotcall.core.booking.eligibility import Barred, admits, barrier
from slotcall.core.booking.models import Slot
from slotcall.core.departments import groups
from slotcall.core.departments.group_schemas import BookingRulesOut
from slotcall.core.departments.models import Block, Department
from slotcall.core.referrals.models import Referral
from slotcall.core.store.service import Transaction
from slotcall.engines import combinations as engine

_owners = lru_cache(maxsize=1024)(engine.allocate)


def calendar(
    tx: Transaction,
    department: Department,
    own_rules: BookingRulesOut,
    last: date | None = None,
    referral: Referral | None = None,
) -> list[engine.Slot]:
    """Every slot from the start of today, by start. `free` is for the referral, if given."""
    zone = department.zone
    since = start_of_day(department.today(tx.now), zone)
    until = start_of_day(last + timedelta(days=1), zone) if last else None
    is_free = slots.is_free(tx.now, referral.patient_id if referral else None)
    if referral and (present := referral.appointment) and present.time_to_pass_on:
        is_free |= Slot.appointment_id.is_not_distinct_from(present.id) & ~Slot.extra
    if referral and referral.allowed_ids is not None:
        is_free &= Slot.resource_id.in_(referral.allowed_ids)
    found = select(Slot.start, Slot.resource_id, is_free, Slot.visit_type_ids)
    by_day: dict[date, list[tuple[datetime, int, bool]]] = defaultdict(list)
    visit_type_id = referral.visit_type_id if referral else None
    for start, resource_id, free, kept_for in tx.db.connection().execute(
        found.where(slots.of_department(department.id, since, until))
    ):
        usable = free and admits(kept_for, visit_type_id)
        by_day[start.astimezone(zone).date()].append((start, resource_id, usable))
    groups, length = own_rules.in_effect, department.slot
    sizes = tuple(group.slots for group in groups)
    return [
        engine.Slot(resource_id, start, start + length, day, groups[owner].name, free)
        for day, rows in sorted(by_day.items())
        for (start, resource_id, free), owner in zip(
            sorted(rows), _owners(sizes, len(rows)), strict=True
        )
    ]


class Limits(NamedTuple):
    """What a department's groups and kept times mean for one referral in a call."""

    barred: Barred = Barred()
    window_ends: datetime | None = None


def limits(tx: Transaction, referrals: Sequence[Referral]) -> dict[int, Limits]:
    """For referrals to one department."""
    if not referrals:
        return {}
    since = min(referral.referred_on for referral in referrals)
    limits_of = limiter(tx, referrals[0].department, since)
    return {referral.id: limits_of(referral) for referral in referrals}


def limiter(tx: Transaction, department: Department, since: date) -> Callable[[Referral], Limits]:
    """For outpatients' referrals made since then."""
    kept_from = barrier(tx, department.id)
    if not (own_rules := groups.rules_of(tx, department.id)).groups:
        return lambda referral: Limits(kept_from(referral.visit_type_id, False))
    today, coming = department.today(tx.now), calendar(tx, department, own_rules)
    days, zone = open_days.load(tx, department, since), department.zone

    @cache
    def barred_for(group: str, waited: int, visit_type_id: int | None) -> Barred:
        @cache
        def allows(owner: str, day: date) -> bool:
            away = days.between(today, day)
            return engine.may_use(own_rules.for_engine, group, owner, away, waited=waited)

        others = (Block(*slot[:3]) for slot in coming if not allows(slot.owner, slot.day))
        return kept_from(visit_type_id, False).also(others)

    def limits_of(referral: Referral) -> Limits:
        group = own_rules.group_for(referral.group, referral.priority)
        waited = min(days.between(referral.referred_on, today), group.from_day)
        closed = days.after(referral.waits_from, group.till_day) + timedelta(days=1)
        return Limits(
            barred_for(group.name, waited, referral.visit_type_id), start_of_day(closed, zone)
        )

    return limits_of
