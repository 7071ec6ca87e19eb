"""The patients whom staff must tell of a booking, a move or a cancellation."""

from fastapi import APIRouter, Response
from sqlalchemy.orm import joinedload

from slotcall.app.web.callers import PathId
from slotcall.app.web.page import ReaderPage, SchedulerPage
from slotcall.app.web.paging import PageNumber, sheet, where_given
from slotcall.common.fields import Id
from slotcall.core.departments.models import Department
from slotcall.core.departments.records import departments
from slotcall.core.messages.models import Message
from slotcall.features.sending import unheard, untold

router = APIRouter()


@router.get("/to-tell")
def to_tell(page: ReaderPage, department: Id | None = None, number: PageNumber = 1) -> Response:
    with page.reading() as tx:
        found = where_given(untold.listed(tx), (Message.department_id, department))
        listed = sheet(tx, found.options(joinedload(Message.patient)), number)
        return page.render(
            "messages/to_tell.html",
            messages=listed,
            news=unheard.of(tx, listed.rows),
            departments=departments(tx),
            department=department and tx.get(Department, department),
        )


@router.post("/messages/{message_id}/told")
def note_told(page: SchedulerPage, message_id: PathId) -> Response:
    with page.writing() as tx:
        patient_id = untold.note_told(tx, message_id).patient_id
    with page.reading() as tx:
        more = tx.count(untold.listed(tx).where(Message.patient_id == patient_id))
    notice = "Noted that they have been told." + " There is more to tell them." * bool(more)
    return page.redirect("/", notice, about=patient_id)
