"""Webhooks, signed as Standard Webhooks sets out, and sent at least once."""

import base64
import json
import logging
import secrets
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime

import httpx
from sqlalchemy import Select, delete, select, update
from standardwebhooks import Webhook as Signer

from slotcall.common import tls
from slotcall.common.errors import Conflict
from slotcall.core.audit import log
from slotcall.core.changes.models import Delivery, Webhook
from slotcall.core.messages import attempts
from slotcall.core.messages.attempts import Outage, Undelivered
from slotcall.core.messages.models import MessageStatus
from slotcall.core.patients.models import Patient
from slotcall.core.referrals.models import Appointment, Referral
from slotcall.core.store import due
from slotcall.core.store.service import Service, Transaction

logger = logging.getLogger(__name__)

TIMEOUT_SECONDS = 15
LONGEST_REST = timedelta(days=1)
_OVERLOADED = 429, 502, 503, 504

_IS_LISTENING = ~Webhook.gone & (Webhook.rests_until.is_(None) | (Webhook.rests_until <= due.BY))
DUE = select(Webhook.id).where(
    _IS_LISTENING,
    due.any_row(Delivery, Delivery.webhook_id == Webhook.id, attempts.is_due(Delivery, due.BY)),
)


class Gone(Undelivered):
    pass


class Resting(Outage):
    def __init__(self, cause: str, until: datetime) -> None:
        super().__init__(cause)
        self.until = until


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
    held_up = Delivery.error.is_not(None) | Delivery.webhook.has(Webhook.gone)
    return select(Delivery).where(unsent, held_up).order_by(Delivery.id)


def retry(tx: Transaction, delivery_id: int) -> Delivery:
    delivery = tx.locked(Delivery, delivery_id)
    if delivery.status is MessageStatus.SENT:
        raise Conflict("That has already been delivered.")
    delivery.status, delivery.attempts, delivery.due_at = MessageStatus.PENDING, 0, tx.now
    delivery.webhook.gone, delivery.webhook.rests_until = False, None
    log.record(tx, "webhook.retried", delivery.webhook_id, delivery_id=delivery.id)
    return delivery


def deliver_due(
    service: Service,
    stopping: Callable[[], bool] = lambda: False,
    transport: httpx.BaseTransport | None = None,
) -> None:
    with service.reading() as tx:
        webhooks = tx.db.scalars(DUE.with_only_columns(Webhook), due.at(tx.now)).all()
    for webhook in webhooks:
        with httpx.Client(
            timeout=TIMEOUT_SECONDS, transport=transport, verify=tls.context()
        ) as client:
            while not stopping() and _send_next(service, client, webhook):
                pass


def _send_next(service: Service, client: httpx.Client, webhook: Webhook) -> bool:
    """Say whether to go on. A receiver that is down must not hold up the others."""
    with service.writing() as tx:
        is_due = tx.db.scalar(DUE.where(Webhook.id == webhook.id), due.at(tx.now))
        claimed = (
            attempts.claim(tx, Delivery, Delivery.webhook_id == webhook.id, 1) if is_due else []
        )
    for delivery in claimed:
        try:
            _post(client, webhook, delivery, service.clock)
        except Undelivered as failure:
            logger.warning("Webhook %d did not take delivery %d", webhook.id, delivery.id)
            with service.writing() as tx:
                _note_failure(tx, delivery.id, failure)
            return not isinstance(failure, Outage)
        with service.writing() as tx:
            own = Delivery.id == delivery.id
            sent = update(Delivery).where(own).values(status=MessageStatus.SENT, error=None)
            tx.db.execute(delete(Delivery).where(own) if _is_erased(tx, delivery) else sent)
    return bool(claimed)


def _is_erased(tx: Transaction, delivery: Delivery) -> bool:
    """Then it was kept only until the other system had it."""
    whose = select(Patient).join(Referral).join(Appointment)
    return tx.db.scalars(whose.where(Appointment.id == delivery.appointment_id)).one().is_erased


def _note_failure(tx: Transaction, delivery_id: int, failure: Undelivered) -> None:
    if (delivery := tx.db.get(Delivery, delivery_id)) is None:
        return
    webhook, rest = delivery.webhook, []
    if isinstance(failure, Gone):
        webhook.gone = True
        log.record(tx, "webhook.gone", webhook.id)
    elif isinstance(failure, Resting):
        webhook.rests_until = failure.until
    if isinstance(failure, Outage):
        rest = attempts.claim(tx, Delivery, Delivery.webhook_id == webhook.id, 1000)
    for each in (*rest, delivery):
        attempts.put_off(each, failure, tx.now)


def _post(
    client: httpx.Client, webhook: Webhook, delivery: Delivery, clock: Callable[[], datetime]
) -> None:
    body, now = json.dumps(delivery.event), datetime.now(UTC)
    headers = {
        "content-type": "application/json",
        "webhook-id": delivery.uid,
        "webhook-timestamp": str(int(now.timestamp())),
        "webhook-signature": Signer(webhook.secret).sign(delivery.uid, now, body),
    }
    try:
        # Only the status and the headers matter, so the reply's body is never read.
        with client.stream("POST", webhook.url, content=body, headers=headers) as reply:
            status, retry_after = reply.status_code, reply.headers.get("retry-after", "")
    except httpx.HTTPError as error:
        raise Outage(f"Could not reach the receiver: {error or type(error).__name__}") from error
    if httpx.codes.is_success(status):
        return
    cause = f"The receiver answered {status}."
    if status == httpx.codes.GONE:
        raise Gone(f"{cause} Nothing more is sent to it.", permanent=True)
    if until := _end_of_rest(retry_after, clock()):
        raise Resting(f"{cause} It asked us to wait until {until:%Y-%m-%d %H:%M} UTC.", until)
    raise (Outage if status in _OVERLOADED else Undelivered)(cause)


def _end_of_rest(retry_after: str, now: datetime) -> datetime | None:
    """The header has a number of seconds, or a date."""
    try:
        if retry_after.isdecimal():
            return now + timedelta(seconds=min(int(retry_after), LONGEST_REST.total_seconds()))
        date = parsedate_to_datetime(retry_after)
        return min(date.replace(tzinfo=date.tzinfo or UTC).astimezone(UTC), now + LONGEST_REST)
    except (ValueError, OverflowError):
        return None
