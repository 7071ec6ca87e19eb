"""What Twilio calls back with. Its signature stands in for a key."""

from html import escape
from typing import Annotated

from fastapi import APIRouter, Depends, Request, Response

from slotcall.app.web.callers import PathId, service_of
from slotcall.app.web.forms import Posted
from slotcall.common.errors import Invalid, NotAllowed
from slotcall.core.messages import twilio
from slotcall.core.store.service import Actor
from slotcall.features.sending import delivery, replies

router = APIRouter(prefix="/twilio")

TWILIO = Actor("system", "Twilio")


def _signed_fields(request: Request, posted: Posted) -> dict[str, str]:
    fields = [(name, str(value)) for name, value in posted.multi_items()]
    signature = request.headers.get("x-twilio-signature", "")
    if not twilio.is_genuine(service_of(request).settings, request.url.path, fields, signature):
        raise NotAllowed("This is not signed by Twilio for SLOTCALL_PUBLIC_URL.")
    return {name: value.replace("\0", "") for name, value in fields}


Signed = Annotated[dict[str, str], Depends(_signed_fields)]


@router.post("/status/{message_id}")
def text_status(request: Request, fields: Signed, message_id: PathId) -> Response:
    if fields.get("MessageStatus") in ("failed", "undelivered"):
        with service_of(request).writing(TWILIO) as tx:
            delivery.note_undelivered(tx, message_id, fields.get("To"), fields.get("ErrorCode", ""))
    return Response(status_code=204)


@router.post("/reply")
def text_reply(request: Request, fields: Signed) -> Response:
    if not fields.get("From"):
        raise Invalid("A reply needs the number that it is from.", field="From")
    with service_of(request).writing(TWILIO) as tx:
        answer = replies.receive(
            tx,
            fields["From"],
            fields.get("Body", ""),
            sid=fields.get("MessageSid"),
            opt_out_type=fields.get("OptOutType"),
        )
    twiml = f"<Response><Message>{escape(answer)}</Message></Response>" if answer else "<Response/>"
    return Response(twiml, media_type="text/xml")
