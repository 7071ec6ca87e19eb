"""Which visit type an order's code means."""

from collections.abc import Iterable

from sqlalchemy import bindparam, select

from slotcall.common.spelling import folded
from slotcall.core.departments.models import VisitType
from slotcall.core.store.service import Transaction
from slotcall.features.exchange.models import OrderCode

_MAPPING = select(OrderCode).filter_by(code=bindparam("code"))
_SPELLINGS = select(VisitType.id, VisitType.department_id, VisitType.code, VisitType.name).where(
    VisitType.active
)


def type_for(
    tx: Transaction, code: str, others: Iterable[str] = (), department_id: int | None = None
) -> VisitType | None:
    """As staff have mapped it, or else the only type with that code or one of these others."""
    if (mapped := mapping(tx, code)) and (not mapped.visit_type or mapped.visit_type.active):
        return mapped.visit_type
    kinds = [
        each for each in tx.db.execute(_SPELLINGS) if department_id in (None, each.department_id)
    ]
    for spelling in map(folded, filter(None, (code, *others))):
        found = [each for each in kinds if folded(each.code or "") == spelling]
        if found := found or [each for each in kinds if folded(each.name) == spelling]:
            return tx.get(VisitType, found[0].id) if len(found) == 1 else None
    return None


def is_not_ours(tx: Transaction, code: str) -> bool:
    return (mapped := mapping(tx, code)) is not None and mapped.visit_type is None


def lock_name(code: str) -> str:
    """So that no order starts to wait just as its code is mapped."""
    return f"code {code}"


def mapping(tx: Transaction, code: str) -> OrderCode | None:
    return tx.db.scalar(_MAPPING, {"code": code})
