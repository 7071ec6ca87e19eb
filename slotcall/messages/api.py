from fastapi import APIRouter
from sqlalchemy import select

from slotcall.fields import Id
from slotcall.messages import outbox
from slotcall.messages.models import Message, MessageStatus
from slotcall.messages.schemas import MessageOut
from slotcall.web.callers import PathId, Reader, Scheduler
from slotcall.web.paging import Listing, Part, where_given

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
