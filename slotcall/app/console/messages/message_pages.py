from fastapi import APIRouter, Response
from sqlalchemy import Select, select
from sqlalchemy.orm import joinedload

from slotcall.app.web.callers import PathId
from slotcall.app.web.page import ReaderPage, SchedulerPage, on_refusal_show
from slotcall.app.web.paging import PageNumber, sheet, where_given
from slotcall.app.web.templating import counted
from slotcall.common.fields import Search
from slotcall.core.messages.models import Message, MessageStatus
from slotcall.core.patients.models import Patient
from slotcall.core.patients.search import matching
from slotcall.core.store.service import Transaction
from slotcall.features.sending import again, untold

router = APIRouter(prefix="/messages")

FEW_PATIENTS = 500


@router.get("")
def messages(
    page: ReaderPage, q: Search = "", status: MessageStatus | None = None, number: PageNumber = 1
) -> Response:
    with page.reading() as tx:
        found = where_given(_sent_to(tx, q), (Message.status, status)).order_by(Message.id.desc())
        listed = sheet(
            tx, found.options(joinedload(Message.patient), joinedload(Message.surgeon)), number
        )
        stuck = tx.count(again.FAILED, 1) or tx.count(again.DELAYED, 1)
        return page.render("messages/list.html", messages=listed, status=status, stuck=stuck)


@router.post("/resend")
def resend_all(page: SchedulerPage) -> Response:
    with page.writing() as tx:
        count = counted(again.resend_all(tx), "message")
    return page.redirect("/messages", f"{count} queued again. Any that is out of date is dropped.")


@router.get("/{message_id}")
def one_message(page: ReaderPage, message_id: PathId) -> Response:
    with page.reading() as tx:
        message = tx.get(Message, message_id)
        is_listed = tx.count(untold.listed(tx).where(Message.id == message.id))
        script = untold.script(tx, message) if is_listed else []
        return page.render("messages/message.html", message=message, script=script)


@router.post("/{message_id}/resend")
@on_refusal_show(one_message)
def resend(page: SchedulerPage, message_id: PathId) -> Response:
    with page.writing() as tx:
        message = again.resend(tx, message_id)
    again.require_queued(message)
    return page.redirect(f"/messages/{message_id}", "The message is queued again.")


@router.post("/{message_id}/returned")
@on_refusal_show(one_message)
def note_returned(page: SchedulerPage, message_id: PathId) -> Response:
    with page.writing() as tx:
        again.note_returned(tx, message_id)
    return page.redirect(f"/messages/{message_id}", "Noted. Correct their address, if you can.")


def _sent_to(tx: Transaction, search: str) -> Select[Message]:
    if not search:
        return select(Message)
    if search.startswith("+") or "@" in search:
        return select(Message).filter_by(recipient=search)
    # In a join, PostgreSQL expects many patients, and reads every message to find a few.
    theirs = matching(tx, search)
    ids = tx.db.scalars(select(Patient.id).where(theirs).limit(FEW_PATIENTS)).all()
    if len(ids) < FEW_PATIENTS:
        return select(Message).where(Message.patient_id.in_(ids))
    return select(Message).join(Patient).where(theirs)
