"""How many patients of each group are seen in time, and how many come only once."""

from collections import defaultdict
from collections.abc import Iterable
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
from slotcall.features.reports.counting import Counted, Counts
from slotcall.features.reports.period import Days
from slotcall.features.reports.schemas import GroupLevel, ServiceReport


class Wait(NamedTuple):
    since: date
    due_on: date | None
    until: date
    who: Counted


def report(tx: Transaction, days: Days, count: Counts) -> ServiceReport:
    department, own_rules = days.department, rules_of(tx, days.department.id)
    today = department.today(tx.now)
    own = select(
        Referral.id, Referral.group, Referral.priority, Referral.waits_from, Referral.due_on
    )
    booked = own.add_columns(Appointment.start).join(Referral.appointments)
    seen: dict[str, list[Wait]] = defaultdict(list)
    for number, name, priority, since, due_on, start in tx.db.execute(
        booked.where(days.appointments(tx))
    ):
        seen[own_rules.group_for(name, priority).name].append(
            Wait(since, due_on, department.today(start), Counted(number, start))
        )
    waiting: dict[str, list[Wait]] = defaultdict(list)
    for number, name, priority, since, due_on in tx.db.execute(
        own.filter_by(department_id=department.id, status=ReferralStatus.WAITING)
    ):
        waiting[own_rules.group_for(name, priority).name].append(
            Wait(since, due_on, today, Counted(number))
        )

    referred = (wait.since for waits in (*seen.values(), *waiting.values()) for wait in waits)
    opened = open_days.load(tx, department, min([today, *referred]), max(today, days.last))
    groups = [
        _level(each, seen[each.name], waiting[each.name], opened, count)
        for each in own_rules.in_effect
    ]
    levels = [each.service_level for each in groups if each.service_level is not None]
    same_day = _same_day(tx, days)
    return ServiceReport(
        department_id=department.id,
        first_day=days.first,
        last_day=days.last,
        groups=groups,
        minimum_service_level=min(levels, default=None),
        several_visits=count("several", "", (who for who, _ in same_day)),
        combination_rate=mean(is_one_day for _, is_one_day in same_day) if same_day else None,
    )


def _level(
    group: PatientGroup,
    seen: list[Wait],
    waiting: list[Wait],
    opened: open_days.OpenDays,
    count: Counts,
) -> GroupLevel:
    def lateness(waits: list[Wait]) -> dict[Wait, int]:
        over = {each: opened.between(each.since, each.until) - group.till_day for each in waits}
        return {each: days for each, days in over.items() if days > 0}

    def of(name: str, waits: Iterable[Wait]) -> int:
        return count(name, group.name, (each.who for each in waits))

    late = lateness(seen)
    return GroupLevel(
        group=group.name,
        urgent=group.urgent,
        till_day=group.till_day,
        appointments=of("appointments", seen),
        late=of("late", late),
        service_level=1 - len(late) / len(seen) if seen else None,
        mean_days_late=mean(late.values()) if late else None,
        most_days_late=max(late.values(), default=None),
        past_due=of("past_due", (each for each in seen if each.until > (each.due_on or date.max))),
        waiting_now=of("waiting", waiting),
        waiting_too_long=of("too_long", lateness(waiting)),
    )


def _same_day(tx: Transaction, days: Days) -> list[tuple[Counted, bool]]:
    """Each booking of several visits, and whether they are on one day."""
    booked = (
        select(BookingRequest.id, Referral.id, BookingRequest.booked_at, BookingRequest.same_day)
        .join_from(BookingRequest, RequestedVisit)
        .join(Referral)
        .where(Referral.department_id == days.department.id, days.cover(BookingRequest.booked_at))
    )
    found = {
        request_id: (Counted(number, at), same_day)
        for request_id, number, at, same_day in tx.db.execute(booked)
        if same_day is not None
    }
    return list(found.values())
