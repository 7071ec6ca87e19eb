"""Webhooks, signed as Standard Webhooks sets out, and sent at least once."""

import base64
import json
import logging
import secrets
from collections.abc import Callable
from datetime import UTC, datetime

import httpx
from sqlalchemy import Select, select
from standardwebhooks import Webhook as Signer

from slotcall.common.errors import Conflict
from slotcall.core.audit import log
from slotcall.core.changes.models import Delivery, Webhook
from slotcall.core.messages import attempts
from slotcall.core.messages.attempts import Undelivered
from slotcall.core.messages.models import MessageStatus
from slotcall.core.store import due
from slotcall.core.store.service import Service, Transaction

logger = logging.getLogger(__name__)

TIMEOUT_SECONDS = 15

DUE = select(Delivery.webhook_id).where(attempts.is_due(Delivery, due.BY))


def add(tx: Transaction, url: str) -> Webhook:
    webhook = Webhook(url=url, secret=f"whsec_{base64.b64encode(secrets.token_bytes(32)).decode()}")
    tx.db.add(webhook)
    tx.db.flush()
    log.record(tx, "webhook.added", webhook.id, host=httpx.URL(url).host)
    return webhook


def remove(tx: Transaction, webhook_id: int) -> None:
    tx.db.delete(tx.get(Webhook, webhook_id))
    log.record(tx, "webhook.removed", webhook_id)


def stuck() -> Select[Delivery]:
    unsent = Delivery.status.in_([MessageStatus.PENDING, MessageStatus.FAILED])
    return select(Delivery).where(unsent, Delivery.error.is_not(None)).order_by(Delivery.id)


def retry(tx: Transaction, delivery_id: int) -> Delivery:
    delivery = tx.locked(Delivery, delivery_id)
    if delivery.status is MessageStatus.SENT:
        raise Conflict("That has already been delivered.")
    delivery.status, delivery.attempts, delivery.due_at = MessageStatus.PENDING, 0, tx.now
    log.record(tx, "webhook.retried", delivery.webhook_id, delivery_id=delivery.id)
    return delivery


def deliver_due(
    service: Service,
    stopping: Callable[[], bool] = lambda: False,
    transport: httpx.BaseTransport | None = None,
) -> None:
    with service.reading() as tx:
        webhooks = tx.db.scalars(select(Webhook).where(Webhook.id.in_(DUE)), due.at(tx.now)).all()
    for webhook in webhooks:
        with httpx.Client(timeout=TIMEOUT_SECONDS, transport=transport) as client:
            while not stopping() and _send_next(service, client, webhook):
                pass


def _send_next(service: Service, client: httpx.Client, webhook: Webhook) -> bool:
    """Say whether to go on. A receiver that is down must not hold up the others."""
    own = Delivery.webhook_id == webhook.id
    with service.writing() as tx:
        claimed = attempts.claim(tx, Delivery, own, 1)
    for delivery in claimed:
        try:
            _post(client, webhook, delivery)
        except Undelivered as failure:
            logger.warning("Webhook %d did not take delivery %d", webhook.id, delivery.id)
            with service.writing() as tx:
                rest = attempts.claim(tx, Delivery, own, 1000) if failure.__cause__ else []
                for each in (tx.db.get(Delivery, delivery.id), *rest):
                    attempts.put_off(tx, each, failure)
            return not failure.__cause__
        with service.writing() as tx:
            attempts.succeed(tx, Delivery, delivery.id)
    return bool(claimed)


def _post(client: httpx.Client, webhook: Webhook, delivery: Delivery) -> None:
    body, now = json.dumps(delivery.event), datetime.now(UTC)
    headers = {
        "content-type": "application/json",
        "webhook-id": delivery.uid,
        "webhook-timestamp": str(int(now.timestamp())),
        "webhook-signature": Signer(webhook.secret).sign(delivery.uid, now, body),
    }
    try:
        # Only the status matters, so the reply's body is never read.
        with client.stream("POST", webhook.url, content=body, headers=headers) as reply:
            status = reply.status_code
    except httpx.HTTPError as error:
        raise Undelivered(
            f"Could not reach the receiver: {error or type(error).__name__}"
        ) from error
    if not httpx.codes.is_success(status):
        raise Undelivered(f"The receiver answered {status}.", permanent=status == httpx.codes.GONE)
