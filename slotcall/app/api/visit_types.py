from fastapi import APIRouter
from sqlalchemy import select

from slotcall.app.web.callers import Admin, PathId, Reader
from slotcall.app.web.paging import Listing, Part, where_given
from slotcall.common.fields import Id
from slotcall.core.booking import visit_type_changes
from slotcall.core.booking.schemas import VisitTypeChanged
from slotcall.core.departments import visit_types
from slotcall.core.departments.models import VisitType
from slotcall.core.departments.schemas import VisitTypeChange, VisitTypeIn, VisitTypeOut

router = APIRouter(prefix="/visit-types", tags=["Departments"])


@router.post("", status_code=201)
def add_visit_type(caller: Admin, body: VisitTypeIn) -> VisitTypeOut:
    return caller.create(lambda tx: VisitTypeOut.model_validate(visit_types.add(tx, body)))


@router.get("")
def list_visit_types(
    caller: Reader, part: Part, department_id: Id | None = None
) -> Listing[VisitTypeOut]:
    query = where_given(select(VisitType), (VisitType.department_id, department_id))
    with caller.reading() as tx:
        return part.of(tx, query, VisitTypeOut)


@router.get("/{visit_type_id}")
def get_visit_type(caller: Reader, visit_type_id: PathId) -> VisitTypeOut:
    with caller.reading() as tx:
        return VisitTypeOut.model_validate(tx.get(VisitType, visit_type_id))


@router.patch("/{visit_type_id}")
def change_visit_type(
    caller: Admin, visit_type_id: PathId, body: VisitTypeChange
) -> VisitTypeChanged:
    """It holds at once for every referral of this type. No appointment is moved or cancelled."""
    with caller.writing() as tx:
        visit_type, conflicts = visit_type_changes.change(tx, visit_type_id, body)
        own = dict(VisitTypeOut.model_validate(visit_type))
        own["too_short"] = tx.db.scalars(visit_type_changes.too_short(tx, visit_type)).all()
        return VisitTypeChanged.model_validate(own | {"conflicts": conflicts})


@router.delete("/{visit_type_id}", status_code=204)
def remove_visit_type(caller: Admin, visit_type_id: PathId) -> None:
    """Only one that no referral and no weekly hours name can be removed."""
    with caller.writing() as tx:
        visit_type_changes.remove(tx, visit_type_id)
