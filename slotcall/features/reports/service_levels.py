"""How many patients of each group are seen in time, and how many come only once."""

from collections import defaultdict
from datetime import date
from statistics import mean
from typing import NamedTuple

from sqlalchemy import select

from slotcall.core.booking import open_days
from slotcall.core.departments.group_schemas import PatientGroup
from slotcall.core.departments.groups import rules_of
from slotcall.core.referrals.models import Appointment, Referral, ReferralStatus
from slotcall.core.store.service import Transaction
from slotcall.features.combinations.models import BookingRequest, RequestedVisit
from slotcall.features.reports.period import Days
from slotcall.features.reports.schemas import GroupLevel, ServiceReport


class Wait(NamedTuple):
    since: date
    due_on: date | None
    until: date


def report(tx: Transaction, days: Days) -> ServiceReport:
    department, own_rules = days.department, rules_of(tx, days.department.id)
    today = department.today(tx.now)
    own = select(Referral.group, Referral.priority, Referral.waits_from, Referral.due_on)
    booked = own.add_columns(Appointment.start).join(Referral.appointments)
    seen: dict[str, list[Wait]] = defaultdict(list)
    for name, priority, since, due_on, start in tx.db.execute(booked.where(days.appointments(tx))):
        seen[own_rules.group_for(name, priority).name].append(
            Wait(since, due_on, department.today(start))
        )
    waiting: dict[str, list[Wait]] = defaultdict(list)
    for name, priority, since, due_on in tx.db.execute(
        own.filter_by(department_id=department.id, status=ReferralStatus.WAITING)
    ):
        waiting[own_rules.group_for(name, priority).name].append(Wait(since, due_on, today))

    referred = (wait.since for waits in (*seen.values(), *waiting.values()) for wait in waits)
    opened = open_days.load(tx, department, min([today, *referred]), max(today, days.last))
    groups = [
        _level(each, seen[each.name], waiting[each.name], opened) for each in own_rules.in_effect
    ]
    levels = [each.service_level for each in groups if each.service_level is not None]
    same_day = _same_day(tx, days)
    return ServiceReport(
        department_id=department.id,
        first_day=days.first,
        last_day=days.last,
        groups=groups,
        minimum_service_level=min(levels, default=None),
        several_visits=len(same_day),
        combination_rate=mean(same_day) if same_day else None,
    )


def _level(
    group: PatientGroup, seen: list[Wait], waiting: list[Wait], opened: open_days.OpenDays
) -> GroupLevel:
    def lateness(waits: list[Wait]) -> list[int]:
        over = (opened.between(wait.since, wait.until) - group.till_day for wait in waits)
        return [days for days in over if days > 0]

    late = lateness(seen)
    return GroupLevel(
        group=group.name,
        urgent=group.urgent,
        till_day=group.till_day,
        appointments=len(seen),
        late=len(late),
        service_level=1 - len(late) / len(seen) if seen else None,
        mean_days_late=mean(late) if late else None,
        most_days_late=max(late, default=None),
        past_due=sum(wait.until > (wait.due_on or date.max) for wait in seen),
        waiting_now=len(waiting),
        waiting_too_long=len(lateness(waiting)),
    )


def _same_day(tx: Transaction, days: Days) -> list[bool]:
    here = select(RequestedVisit.request_id).join(Referral)
    here = here.where(Referral.department_id == days.department.id)
    booked = select(BookingRequest.same_day).where(
        BookingRequest.id.in_(here), days.cover(BookingRequest.booked_at)
    )
    return [each for each in tx.db.scalars(booked) if each is not None]
