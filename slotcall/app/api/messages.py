from fastapi import APIRouter
from sqlalchemy import select

from slotcall.app.web.callers import PathId, Reader, Scheduler
from slotcall.app.web.paging import Listing, Part, where_given
from slotcall.common.fields import Id
from slotcall.core.messages import outbox
from slotcall.core.messages.models import Message, MessageStatus
from slotcall.core.messages.schemas import MessageOut

router = APIRouter(tags=["Messages"])


@router.get("/messages")
def list_messages(
    caller: Reader, part: Part, referral_id: Id | None = None, status: MessageStatus | None = None
) -> Listing[MessageOut]:
    query = where_given(
        select(Message), (Message.referral_id, referral_id), (Message.status, status)
    )
    with caller.reading() as tx:
        return part.of(tx, query, MessageOut)


@router.post("/messages/{message_id}/resend")
def resend_message(caller: Scheduler, message_id: PathId) -> MessageOut:
    """Try a failed message again, at the patient's present address."""
    with caller.writing() as tx:
        return MessageOut.model_validate(outbox.resend(tx, message_id))
