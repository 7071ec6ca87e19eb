"""Orders that wait until staff say what their code means."""

from datetime import date
from typing import NamedTuple

from sqlalchemy import Select, delete, func, select

from slotcall.common.errors import Invalid
from slotcall.common.spelling import folded
from slotcall.core.audit import log
from slotcall.core.departments.models import Department, VisitType
from slotcall.core.patients.models import Patient
from slotcall.core.referrals.models import Referral
from slotcall.core.store.service import Transaction
from slotcall.features.exchange import order_codes, orders
from slotcall.features.exchange.models import Order, OrderCode

UNTYPED = select(Order).join(Patient).where(Order.needs_type, ~Patient.deceased).order_by(Order.id)
_WITH_ITS_CODE = select(func.count()).where(
    func.lower(VisitType.code) == Order.code, VisitType.active
)
NOW_TYPED = UNTYPED.with_only_columns(Order.id).order_by(None)
NOW_TYPED = NOW_TYPED.where(_WITH_ITS_CODE.scalar_subquery() == 1)
"""A visit type has since been given their code."""


class UnknownCode(NamedTuple):
    code: str
    procedure: str | None
    orders: int
    first_due: date | None


def unknown_codes(tx: Transaction) -> list[UnknownCode]:
    """Those that orders wait on, the oldest first."""
    facts = Order.code, func.max(Order.procedure), func.count(), func.min(Order.due_on)
    found = UNTYPED.with_only_columns(*facts).group_by(Order.code)
    return list(
        map(UnknownCode._make, tx.db.execute(found.order_by(None).order_by(func.min(Order.id))))
    )


def apply_if_typed(tx: Transaction, order_id: int) -> None:
    code = tx.get(Order, order_id).code or ""
    if kind := order_codes.type_for(tx, code):
        _apply_waiting(tx, UNTYPED.where(Order.id == order_id), kind)


def map_code(tx: Transaction, written: str, visit_type_id: int | None) -> OrderCode:
    """The orders that wait are applied. With no visit type, they and later ones are passed over."""
    code = folded(written)
    tx.lock_names([order_codes.lock_name(code)])
    kind = tx.get(VisitType, visit_type_id) if visit_type_id else None
    if kind and not kind.active:
        raise Invalid(f"{kind.name} is no longer in use.", field="visit_type_id")
    mapped = order_codes.mapping(tx, code) or OrderCode(code=code)
    mapped.visit_type = kind
    tx.db.add(mapped)
    if kind:
        _apply_waiting(tx, UNTYPED.where(Order.code == code), kind)
    else:
        _apply_waiting(tx, UNTYPED.where(Order.code == code, Order.referral_id.is_not(None)), None)
        tx.db.execute(delete(Order).where(Order.needs_type, Order.code == code))
    tx.db.flush()
    log.record(tx, "order_code.mapped", mapped.id, code=code, visit_type_id=visit_type_id)
    return mapped


def forget_code(tx: Transaction, code_id: int) -> None:
    tx.db.delete(tx.get(OrderCode, code_id))
    log.record(tx, "order_code.removed", code_id)


def _apply_waiting(tx: Transaction, waiting: Select[Order], kind: VisitType | None) -> None:
    theirs = waiting.join(Referral, Referral.id == Order.referral_id).with_only_columns(
        Referral.department_id
    )
    tx.lock(Department, [*tx.db.scalars(theirs), *([kind.department_id] if kind else [])])
    tx.lock(Patient, tx.db.scalars(waiting.with_only_columns(Order.patient_id)).all())
    for order in tx.db.scalars(waiting.execution_options(populate_existing=True)).all():
        orders.follow(tx, order, {"code"}, kind, [])
