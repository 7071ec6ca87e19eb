"""How the links to other systems stand, for hospital IT's page and for the metrics."""

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

from sqlalchemy import select

from slotcall.core.changes import outbound, webhooks
from slotcall.core.changes.models import Outbound
from slotcall.core.departments.models import Department
from slotcall.core.store.service import Transaction
from slotcall.features.exchange import links, untyped_orders
from slotcall.features.exchange.hl7 import sending
from slotcall.features.exchange.models import Direction, Inbound, InboundStatus, LinkState


class Interfaces(NamedTuple):
    incoming: LinkState
    is_listening: bool
    last_stored: Inbound | None
    """By MLLP or HTTP."""
    failed: int
    untyped_orders: int
    outgoing: LinkState
    waiting: int
    oldest_out: Outbound | None
    next_out: Outbound | None
    is_sending: bool
    """False while any change is held up, whatever the cause."""
    locked: Sequence[str]
    """The departments in which an answer from the master waits for a lock."""
    unaccepted: int
    stuck_webhooks: int

    @property
    def heard_at(self) -> datetime | None:
        stored_at = self.last_stored.received_at if self.last_stored else None
        return max(filter(None, (self.incoming.message_at, stored_at)), default=None)


def report(tx: Transaction) -> Interfaces:
    incoming, outgoing = (links.state(tx, each) for each in (Direction.IN, Direction.OUT))
    answered = select(Outbound.department_id).where(Outbound.answer.is_not(None))
    return Interfaces(
        incoming=incoming,
        is_listening=links.is_listening(tx, incoming),
        last_stored=tx.db.scalar(select(Inbound).order_by(Inbound.id.desc()).limit(1)),
        failed=tx.count(select(Inbound).filter_by(status=InboundStatus.FAILED)),
        untyped_orders=tx.count(untyped_orders.UNTYPED),
        outgoing=outgoing,
        waiting=tx.count(outbound.WAITING),
        oldest_out=tx.db.scalar(outbound.WAITING.limit(1)),
        next_out=tx.db.scalar(sending.NEXT),
        is_sending=not tx.count(outbound.held_up(tx.now), most=1),
        locked=tx.db.scalars(select(Department.name).where(Department.id.in_(answered))).all(),
        unaccepted=tx.count(outbound.FOR_STAFF),
        stuck_webhooks=tx.count(webhooks.stuck()),
    )
