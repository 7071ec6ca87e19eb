"""The waiting list, as a clerk narrows and sorts it."""

from datetime import timedelta
from typing import Annotated, Any, Literal

from pydantic import Field
from sqlalchemy import ColumnElement, ColumnExpressionArgument, Select, asc, desc, select

from slotcall.common.fields import Id, Input, Priority
from slotcall.core.booking import deadlines
from slotcall.core.departments.models import Department, VisitType
from slotcall.core.referrals.models import Referral
from slotcall.core.referrals.referrals import QUEUE, waiting_list
from slotcall.core.store.service import Transaction

_TYPE_NAME = select(VisitType.name).filter_by(id=Referral.visit_type_id).correlate(Referral)
_ORDERS: dict[str, tuple[ColumnExpressionArgument[Any], bool]] = {
    "wait": (Referral.waits_from, False),
    "due": (Referral.due_on, False),
    "type": (_TYPE_NAME.scalar_subquery(), False),
    "priority": (Referral.priority, True),
    "hold": (Referral.on_hold, True),
}
"""What each sorts by, and whether the highest is first."""


class View(Input):
    order: Literal["queue", "wait", "due", "type", "priority", "hold"] = "queue"
    reverse: bool = False
    weeks: Annotated[int, Field(ge=1, le=520)] | None = None
    """They have waited at least this long."""
    due: Literal["passed", "soon", "any"] | None = None
    type: Id | None = None
    priority: Priority | None = None
    hold: Literal["yes", "no"] | None = None


def listed(tx: Transaction, department: Department, view: View) -> Select[Referral]:
    today, kept = department.today(tx.now), list[ColumnElement[bool]]()
    if view.weeks:
        kept.append(Referral.waits_from <= today - timedelta(weeks=view.weeks))
    if view.due == "soon":
        kept.append(deadlines.is_near(tx))
    elif view.due:
        kept.append(
            Referral.due_on < today if view.due == "passed" else Referral.due_on.is_not(None)
        )
    if view.type:
        kept.append(Referral.visit_type_id == view.type)
    if view.priority:
        kept.append(Referral.priority == view.priority)
    if view.hold:
        kept.append(Referral.on_hold == (view.hold == "yes"))
    found = waiting_list(department.id).where(*kept)
    if view.order == "queue":
        return found
    column, is_falling = _ORDERS[view.order]
    first = desc(column) if is_falling != view.reverse else asc(column)
    return found.order_by(None).order_by(first.nulls_last(), *QUEUE)
