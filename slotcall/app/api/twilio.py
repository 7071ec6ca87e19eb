"""What Twilio calls back with. Its signature stands in for a key."""

from typing import Annotated

from fastapi import APIRouter, Depends, Request, Response

from slotcall.app.web.callers import PathId, service_of
from slotcall.app.web.forms import Posted
from slotcall.common.errors import NotAllowed
from slotcall.core.messages import texting, twilio
from slotcall.core.store.service import Actor

router = APIRouter(prefix="/twilio")

TWILIO = Actor("system", "Twilio")


def _signed_fields(request: Request, posted: Posted) -> dict[str, str]:
    fields = [(name, str(value)) for name, value in posted.multi_items()]
    signature = request.headers.get("x-twilio-signature", "")
    if not twilio.is_genuine(service_of(request).settings, request.url.path, fields, signature):
        raise NotAllowed("This is not signed by Twilio for SLOTCALL_PUBLIC_URL.")
    return dict(fields)


Signed = Annotated[dict[str, str], Depends(_signed_fields)]


@router.post("/status/{message_id}")
def text_status(request: Request, fields: Signed, message_id: PathId) -> Response:
    if fields.get("MessageStatus") in ("failed", "undelivered"):
        with service_of(request).writing(TWILIO) as tx:
            texting.note_failure(tx, message_id, twilio.Refused(fields.get("ErrorCode", "")))
    return Response(status_code=204)


@router.post("/reply")
def text_reply(request: Request, fields: Signed) -> Response:
    with service_of(request).writing(TWILIO) as tx:
        texting.note_reply(
            tx, fields.get("From", ""), fields.get("OptOutType") or fields.get("Body", "")
        )
    return Response("<Response/>", media_type="text/xml")
