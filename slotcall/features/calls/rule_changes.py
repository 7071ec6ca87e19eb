"""Change a department's rules for calls, and start or stop what rests on them."""

from slotcall.common.errors import Invalid
from slotcall.core.audit import log
from slotcall.core.booking import vacancies
from slotcall.core.departments.models import Department
from slotcall.core.store.service import Transaction, apply_change
from slotcall.features.calls import closing, opening, queries, rules
from slotcall.features.calls.models import UNDER_WAY
from slotcall.features.calls.rule_models import CallRules
from slotcall.features.calls.rule_schemas import RulesChange


def change(tx: Transaction, department_id: int, details: RulesChange) -> CallRules:
    department = tx.locked(Department, department_id)
    own = rules.of(tx, department.id)
    causes = own.causes
    if changed := apply_change(own, details):
        _require_room_to_call(own)
        tx.db.add(own)
        # Switching a trigger on must not call on all that happened while it was off.
        vacancies.pass_over(tx, department.id, own.causes - causes)
        if changed.keys() & {"timetable_days", "timetable_at"}:
            own.next_timetabled_at = rules.next_timetabled(own, department, tx.now)
        log.record(tx, "department.call_rules_changed", department.id, **changed)
    if "rolling" in changed:
        (opening.open_rolling if own.rolling else _stop_rolling)(tx, department)
    return own


def follow_time_zone(tx: Transaction, department: Department) -> None:
    own = rules.of(tx, department.id)
    own.next_timetabled_at = rules.next_timetabled(own, department, tx.now)


def _stop_rolling(tx: Transaction, department: Department) -> None:
    for status in UNDER_WAY:
        if call := queries.rolling(tx, department.id, status):
            closing.cancel(tx, call.id)


def _require_room_to_call(own: CallRules) -> None:
    if (own.is_automatic or own.rolling) and own.least_notice >= own.horizon:
        raise Invalid(
            f"With {own.least_notice_hours} hours of notice, nothing in the next "
            f"{own.horizon_days} days could be offered. Look further ahead.",
            field="horizon_days",
        )
