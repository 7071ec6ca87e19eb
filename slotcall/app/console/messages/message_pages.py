from fastapi import APIRouter, Response
from sqlalchemy import select
from sqlalchemy.orm import joinedload

from slotcall.app.web.callers import PathId
from slotcall.app.web.page import ReaderPage, SchedulerPage, on_refusal_show
from slotcall.app.web.paging import PageNumber, sheet, where_given
from slotcall.common.fields import Search
from slotcall.core.messages import outbox
from slotcall.core.messages.models import Message, MessageStatus
from slotcall.core.patients.models import Patient
from slotcall.core.patients.records import matching

router = APIRouter(prefix="/messages")


@router.get("")
def messages(
    page: ReaderPage, q: Search = "", status: MessageStatus | None = None, number: PageNumber = 1
) -> Response:
    found = select(Message).outerjoin(Patient).where(matching(q))
    found = where_given(found, (Message.status, status)).order_by(Message.id.desc())
    with page.reading() as tx:
        listed = sheet(
            tx, found.options(joinedload(Message.patient), joinedload(Message.surgeon)), number
        )
        return page.render("messages/list.html", messages=listed, status=status)


@router.get("/{message_id}")
def one_message(page: ReaderPage, message_id: PathId) -> Response:
    with page.reading() as tx:
        return page.render("messages/message.html", message=tx.get(Message, message_id))


@router.post("/{message_id}/resend")
@on_refusal_show(one_message)
def resend(page: SchedulerPage, message_id: PathId) -> Response:
    with page.writing() as tx:
        outbox.resend(tx, message_id)
    return page.redirect(f"/messages/{message_id}", "The message is queued again.")
