from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from sqlalchemy import select

from slotcall.app.web.callers import Admin, Importer, PathId, Reader, Scheduler
from slotcall.app.web.files import raw_body
from slotcall.app.web.paging import Listing, Part, where_given
from slotcall.common.fields import Id
from slotcall.core.changes import webhooks, worklist
from slotcall.core.changes.models import Delivery, Outbound, OutboundStatus, Task, Webhook
from slotcall.core.changes.schemas import (
    DeliveryOut,
    NewWebhook,
    OutboundOut,
    TaskOut,
    TickIn,
    WebhookIn,
    WebhookOut,
)
from slotcall.core.messages.models import MessageStatus
from slotcall.features.exchange.hl7 import applying
from slotcall.features.exchange.models import Inbound, InboundStatus
from slotcall.features.exchange.schemas import Answers, InboundOut

router = APIRouter(tags=["Other systems"])

HL7_TYPE = "x-application/hl7-v2+er7"


@router.post(
    "/hl7",
    response_class=Response,
    responses={200: {"content": {HL7_TYPE: {}}}},
    openapi_extra=raw_body(HL7_TYPE, "text/plain"),
)
async def receive_hl7(
    caller: Importer, request: Request, department_id: Id | None = None
) -> Response:
    """The body is one HL7 message. The reply is its ACK, with status 200 even for AE or AR."""
    given = caller.service, caller.writing, await request.body(), department_id
    ack = await run_in_threadpool(applying.receive, *given)
    return Response(ack, media_type=f"{HL7_TYPE}; charset=utf-8")


@router.get("/hl7")
def list_hl7_messages(
    caller: Reader, part: Part, status: InboundStatus | None = None
) -> Listing[InboundOut]:
    with caller.reading() as tx:
        return part.of(tx, where_given(select(Inbound), (Inbound.status, status)), InboundOut)


@router.post("/hl7/{inbound_id}/retry")
def retry_hl7_message(
    caller: Importer, inbound_id: PathId, answers: Annotated[Answers, Query()]
) -> InboundOut:
    with caller.writing() as tx:
        return InboundOut.model_validate(applying.retry(tx, inbound_id, answers))


@router.get("/write-backs")
def list_write_backs(
    caller: Reader, part: Part, status: OutboundStatus | None = None
) -> Listing[OutboundOut]:
    """The changes that go to the master as SIU messages, and what became of each."""
    with caller.reading() as tx:
        return part.of(tx, where_given(select(Outbound), (Outbound.status, status)), OutboundOut)


@router.post("/webhooks", status_code=201)
def add_webhook(caller: Admin, body: WebhookIn) -> NewWebhook:
    return caller.create(lambda tx: NewWebhook.model_validate(webhooks.add(tx, str(body.url))))


@router.get("/webhooks")
def list_webhooks(caller: Admin, part: Part) -> Listing[WebhookOut]:
    with caller.reading() as tx:
        return part.of(tx, select(Webhook), WebhookOut)


@router.delete("/webhooks/{webhook_id}", status_code=204)
def remove_webhook(caller: Admin, webhook_id: PathId) -> None:
    with caller.writing() as tx:
        webhooks.remove(tx, webhook_id)


@router.get("/webhooks/deliveries")
def list_deliveries(
    caller: Admin, part: Part, status: MessageStatus | None = None
) -> Listing[DeliveryOut]:
    with caller.reading() as tx:
        return part.of(tx, where_given(select(Delivery), (Delivery.status, status)), DeliveryOut)


@router.post("/webhooks/deliveries/{delivery_id}/retry")
def retry_delivery(caller: Admin, delivery_id: PathId) -> DeliveryOut:
    with caller.writing() as tx:
        return DeliveryOut.model_validate(webhooks.retry(tx, delivery_id))


@router.get("/worklist")
def list_tasks(
    caller: Reader, part: Part, department_id: Id | None = None, done: bool = False
) -> Listing[TaskOut]:
    with caller.reading() as tx:
        return part.of(
            tx,
            where_given(worklist.tasks(done=done), (Task.department_id, department_id)),
            TaskOut,
        )


@router.patch("/worklist/{task_id}")
def tick_task(caller: Scheduler, task_id: PathId, body: TickIn) -> TaskOut:
    with caller.writing() as tx:
        return TaskOut.model_validate(worklist.tick(tx, task_id, done=body.done))
