"""A department's rules for its calls."""

from datetime import datetime, timedelta

from sqlalchemy import select

from slotcall.common.errors import Invalid
from slotcall.core.audit import log
from slotcall.core.booking import vacancies
from slotcall.core.departments.models import Department
from slotcall.core.store.service import Transaction, apply_change
from slotcall.features.calls.rule_models import CallRules
from slotcall.features.calls.rule_schemas import RulesChange, RulesOut


def of(tx: Transaction, department_id: int) -> CallRules:
    """The stored rules, or the defaults if the department has never changed them."""
    stored = tx.db.scalar(select(CallRules).where(CallRules.department_id == department_id))
    return stored or CallRules(department_id=department_id, **RulesOut().model_dump())


def change(tx: Transaction, department_id: int, details: RulesChange) -> CallRules:
    department = tx.locked(Department, department_id)
    rules = of(tx, department.id)
    causes = rules.causes
    if changed := apply_change(rules, details):
        _require_room_to_call(rules)
        tx.db.add(rules)
        # Switching a trigger on must not call on all that happened while it was off.
        vacancies.pass_over(tx, department.id, rules.causes - causes)
        if changed.keys() & {"timetable_days", "timetable_at"}:
            rules.next_timetabled_at = next_timetabled(rules, department, tx.now)
        log.record(tx, "department.call_rules_changed", department.id, **changed)
    return rules


def follow_time_zone(tx: Transaction, department: Department) -> None:
    rules = of(tx, department.id)
    rules.next_timetabled_at = next_timetabled(rules, department, tx.now)


def next_timetabled(rules: CallRules, department: Department, after: datetime) -> datetime | None:
    days = (department.today(after) + timedelta(days=number) for number in range(8))
    times = (
        datetime.combine(day, rules.timetable_at, department.zone)
        for day in days
        if day.weekday() in rules.timetable_days
    )
    return next((time for time in times if time > after), None)


def _require_room_to_call(rules: CallRules) -> None:
    if rules.is_automatic and rules.least_notice >= rules.horizon:
        raise Invalid(
            f"With {rules.least_notice_hours} hours of notice, nothing in the next "
            f"{rules.horizon_days} days could be offered. Look further ahead.",
            field="horizon_days",
        )
