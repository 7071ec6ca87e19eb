from datetime import datetime
from typing import Annotated

from pydantic import AfterValidator, Field, HttpUrl

from slotcall.common.fields import Input, Output
from slotcall.core.changes.models import OutboundStatus
from slotcall.core.messages.models import MessageStatus
from slotcall.core.store.db import Json


def _without_password(url: HttpUrl) -> HttpUrl:
    if url.username or url.password:
        raise ValueError("Leave out the user and password; the receiver can check the signature")
    return url


class WebhookIn(Input):
    url: Annotated[HttpUrl, AfterValidator(_without_password)]


class WebhookOut(Output):
    id: int
    url: str
    gone: bool = Field(description="It answered 410. Retrying a delivery switches it on again.")


class NewWebhook(WebhookOut):
    secret: str = Field(description="It is shown only now.")


class DeliveryOut(Output):
    id: int
    webhook_id: int
    event: Json
    status: MessageStatus
    attempts: int
    error: str | None


class TaskOut(Output):
    id: int
    department_id: int
    appointment_id: int
    action: str
    resource: str
    start: datetime
    end: datetime
    from_resource: str | None
    from_start: datetime | None
    done_at: datetime | None


class TickIn(Input):
    done: bool


class OutboundOut(Output):
    id: int
    appointment_id: int
    action: str
    status: OutboundStatus
    error: str | None
    needs_staff: bool
    control_id: str
    attempts: int
    created_at: datetime
    settled_at: datetime | None
