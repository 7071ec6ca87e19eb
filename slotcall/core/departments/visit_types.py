"""Visit types. Changes that touch the calendar are in `booking`."""

from collections.abc import Iterable

from sqlalchemy import select

from slotcall.common.errors import Conflict, Invalid
from slotcall.common.spelling import folded
from slotcall.core.audit import log
from slotcall.core.departments import records
from slotcall.core.departments.models import Department, VisitType
from slotcall.core.departments.schemas import VisitTypeIn
from slotcall.core.store.service import Transaction


def of(tx: Transaction, department_id: int) -> list[VisitType]:
    own = select(VisitType).where(VisitType.department_id == department_id)
    return list(tx.db.scalars(own.order_by(VisitType.name)))


def by_spelling(visit_types: Iterable[VisitType]) -> dict[str, VisitType]:
    """Each one under its folded name, and under its folded code."""
    return {
        folded(spelling): each
        for each in visit_types
        for spelling in filter(None, (each.name, each.code))
    }


def own(tx: Transaction, department: Department, visit_type_id: int, field: str) -> VisitType:
    found = tx.db.get(VisitType, visit_type_id, populate_existing=True)
    if found is None or found.department_id != department.id:
        raise Invalid(f"{department.name} has no visit type with id {visit_type_id}.", field=field)
    return found


def add(tx: Transaction, details: VisitTypeIn) -> VisitType:
    department = tx.locked(Department, details.department_id)
    visit_type = VisitType(**details.model_dump())
    require_sound(tx, department, visit_type)
    tx.db.add(visit_type)
    tx.db.flush()
    log.record(tx, "visit_type.added", visit_type.id, **details.model_dump())
    return visit_type


def require_sound(tx: Transaction, department: Department, visit_type: VisitType) -> None:
    """A file may give a name or a code, so each must lead to one type."""
    with tx.db.no_autoflush:
        records.require_own(tx, department, visit_type.resource_ids, "resource_ids")
        others = by_spelling(each for each in of(tx, department.id) if each is not visit_type)
    if folded(visit_type.name) in others:
        raise records.NameTaken("visit type", visit_type.name)
    if other := others.get(folded(visit_type.code or "")):
        raise Conflict(f"{visit_type.code} already stands for {other.name}.", field="code")


def locked(tx: Transaction, visit_type_id: int) -> tuple[Department, VisitType]:
    department = tx.locked(Department, tx.get(VisitType, visit_type_id).department_id)
    return department, tx.get(VisitType, visit_type_id, fresh=True)
