"""The worklist, HL7 messages and webhooks."""

from fastapi import APIRouter, Response
from sqlalchemy import select

from slotcall.app.web.callers import PathId
from slotcall.app.web.page import AdminPage, ReaderPage, SchedulerPage, on_refusal_show
from slotcall.app.web.paging import PageNumber, sheet, where_given
from slotcall.common.fields import Id
from slotcall.core.changes import webhooks, worklist
from slotcall.core.changes.models import Task, Webhook
from slotcall.core.changes.schemas import TickIn, WebhookIn
from slotcall.core.departments.models import Department
from slotcall.core.departments.records import departments
from slotcall.features.exchange.hl7 import applying
from slotcall.features.exchange.models import Inbound, InboundStatus
from slotcall.features.exchange.schemas import Answers

router = APIRouter()


@router.get("/worklist")
def changes_to_copy(
    page: ReaderPage, department: Id | None = None, done: bool = False, number: PageNumber = 1
) -> Response:
    tasks = where_given(worklist.tasks(done=done), (Task.department_id, department))
    with page.reading() as tx:
        return page.render(
            "exchange/worklist.html",
            tasks=sheet(tx, tasks, number),
            done=done,
            department=department and tx.get(Department, department),
            departments=[each for each in departments(tx) if each.keeps_worklist],
        )


@router.post("/worklist/{task_id}")
def tick_off(page: SchedulerPage, task_id: PathId) -> Response:
    with page.writing() as tx:
        worklist.tick(tx, task_id, done=page.form.parse(TickIn).done)
    return page.redirect(f"/worklist?{page.request.url.query}")


@router.get("/hl7")
def hl7_messages(
    page: ReaderPage, status: InboundStatus = InboundStatus.FAILED, number: PageNumber = 1
) -> Response:
    found = select(Inbound).where(Inbound.status == status).order_by(Inbound.id.desc())
    with page.reading() as tx:
        return page.render(
            "exchange/hl7_list.html", messages=sheet(tx, found, number), status=status
        )


@router.get("/hl7/{inbound_id}")
def one_hl7_message(page: ReaderPage, inbound_id: PathId) -> Response:
    with page.reading() as tx:
        message = tx.get(Inbound, inbound_id)
        is_open = message.status is not InboundStatus.APPLIED
        doubt = applying.doubt_about(tx, message) if is_open else None
        return page.render("exchange/hl7_message.html", message=message, doubt=doubt)


@router.post("/hl7/{inbound_id}/retry")
@on_refusal_show(one_hl7_message)
def try_hl7_again(page: SchedulerPage, inbound_id: PathId) -> Response:
    with page.writing() as tx:
        applying.retry(tx, inbound_id, page.form.parse(Answers))
        is_applied = tx.get(Inbound, inbound_id).status is InboundStatus.APPLIED
    return page.redirect(
        f"/hl7/{inbound_id}", "It is applied." if is_applied else "It failed again."
    )


@router.post("/hl7/{inbound_id}/dismiss")
@on_refusal_show(one_hl7_message)
def dismiss_hl7(page: SchedulerPage, inbound_id: PathId) -> Response:
    with page.writing() as tx:
        applying.dismiss(tx, inbound_id)
    return page.redirect("/hl7", "The message is dismissed.")


@router.get("/webhooks")
def all_webhooks(page: AdminPage, number: PageNumber = 1) -> Response:
    with page.reading() as tx:
        return page.render(
            "exchange/webhooks.html",
            webhooks=tx.db.scalars(select(Webhook).order_by(Webhook.id)).all(),
            deliveries=sheet(tx, webhooks.stuck(), number),
        )


@router.post("/webhooks")
@on_refusal_show(all_webhooks)
def new_webhook(page: AdminPage) -> Response:
    with page.writing() as tx:
        webhook = webhooks.add(tx, str(page.form.parse(WebhookIn).url))
    return page.render("exchange/new_webhook.html", webhook=webhook)


@router.post("/webhooks/{webhook_id}/remove")
def end_webhook(page: AdminPage, webhook_id: PathId) -> Response:
    with page.writing() as tx:
        webhooks.remove(tx, webhook_id)
    return page.redirect("/webhooks", "The webhook is removed.")


@router.post("/webhooks/deliveries/{delivery_id}/retry")
@on_refusal_show(all_webhooks)
def deliver_again(page: AdminPage, delivery_id: PathId) -> Response:
    with page.writing() as tx:
        webhooks.retry(tx, delivery_id)
    return page.redirect("/webhooks", "It is queued again.")
