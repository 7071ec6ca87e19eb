"""A department's patient groups, and the prices that it puts on its time."""

from sqlalchemy import select

from slotcall.core.departments.group_schemas import BookingRulesOut
from slotcall.core.departments.models import BookingRules, Department
from slotcall.core.store.service import Transaction
from slotcall.engines.combinations.rules import UnknownGroup


def rules_of(tx: Transaction, department_id: int) -> BookingRulesOut:
    """The stored rules, or the defaults if the department has never changed them."""
    row = stored(tx, department_id)
    return BookingRulesOut.model_validate(row) if row else BookingRulesOut()


def stored(tx: Transaction, department_id: int) -> BookingRules | None:
    return tx.db.scalar(select(BookingRules).where(BookingRules.department_id == department_id))


def names(tx: Transaction, department_id: int) -> list[str]:
    return [group.name for group in rules_of(tx, department_id).groups]


def require_known(tx: Transaction, department: Department, name: str | None) -> None:
    if name is not None and name not in (own := names(tx, department.id)):
        known = f"Its groups are {', '.join(own)}." if own else "It has no groups."
        raise UnknownGroup(f"{department.name} has no group {name}. {known}", field="group")
