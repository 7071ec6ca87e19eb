from fastapi import APIRouter
from sqlalchemy import select

from slotcall.app.web.callers import PathId, Reader, Scheduler
from slotcall.app.web.paging import Listing, Part, where_given
from slotcall.common.fields import Id
from slotcall.core.messages.models import Message, MessageStatus
from slotcall.core.messages.schemas import MessageOut, Requeued
from slotcall.core.patients.models import Channel
from slotcall.features.sending import again, replies, untold
from slotcall.features.sending.models import TextReply
from slotcall.features.sending.schemas import TextReplyOut

router = APIRouter(tags=["Messages"])


@router.get("/messages")
def list_messages(
    caller: Reader,
    part: Part,
    referral_id: Id | None = None,
    status: MessageStatus | None = None,
    to_tell: bool = False,
) -> Listing[MessageOut]:
    """`to_tell` keeps the news of visits that staff must pass on.

    News that never had an address is listed only with that, or with `status=unreached`.
    """
    with caller.reading() as tx:
        query = untold.listed(tx) if to_tell else select(Message)
        if not to_tell and status is not MessageStatus.UNREACHED:
            query = query.where(Message.channel != Channel.NONE)
        query = where_given(query, (Message.referral_id, referral_id), (Message.status, status))
        return part.of(tx, query, MessageOut)


@router.post("/messages/resend")
def resend_all_messages(caller: Scheduler) -> Requeued:
    """Try all that failed or are delayed again. Those that are no longer true are dropped."""
    with caller.writing() as tx:
        return Requeued(count=again.resend_all(tx))


@router.post("/messages/{message_id}/resend")
def resend_message(caller: Scheduler, message_id: PathId) -> MessageOut:
    """Try a failed message again, at the patient's present address, if it is still true."""
    with caller.writing() as tx:
        message = again.resend(tx, message_id)
    again.require_queued(message)
    return MessageOut.model_validate(message)


@router.post("/messages/{message_id}/returned")
def note_message_returned(caller: Scheduler, message_id: PathId) -> MessageOut:
    """It bounced, or came back in the post. It goes by the next way, or is listed for staff."""
    with caller.writing() as tx:
        return MessageOut.model_validate(again.note_returned(tx, message_id))


@router.post("/messages/{message_id}/told")
def note_patient_told(caller: Scheduler, message_id: PathId) -> MessageOut:
    """Staff have told the patient themselves."""
    with caller.writing() as tx:
        return MessageOut.model_validate(untold.note_told(tx, message_id))


@router.get("/text-replies")
def list_text_replies(caller: Reader, part: Part, waiting: bool = False) -> Listing[TextReplyOut]:
    """`waiting` keeps those that staff have yet to deal with."""
    with caller.reading() as tx:
        return part.of(tx, replies.waiting() if waiting else select(TextReply), TextReplyOut)


@router.post("/text-replies/{reply_id}/done")
def note_text_reply_done(caller: Scheduler, reply_id: PathId) -> TextReplyOut:
    with caller.writing() as tx:
        return TextReplyOut.model_validate(replies.note_done(tx, reply_id))
