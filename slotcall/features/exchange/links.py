"""How the MLLP links stand."""

from datetime import timedelta

from sqlalchemy import select

from slotcall.core.store.db import upsert
from slotcall.core.store.service import Transaction
from slotcall.features.exchange.models import Direction, LinkState

REPORT_EVERY, SILENT_AFTER = timedelta(seconds=20), timedelta(seconds=60)


def note(tx: Transaction, direction: Direction, **values: object) -> None:
    first = upsert(tx.db, LinkState).values(direction=direction, **values)
    tx.db.execute(first.on_conflict_do_update(index_elements=["direction"], set_=values))


def state(tx: Transaction, direction: Direction) -> LinkState:
    return tx.db.scalar(select(LinkState).filter_by(direction=direction)) or LinkState(peers=[])


def is_listening(tx: Transaction, incoming: LinkState) -> bool:
    return bool(incoming.seen_at and tx.now - incoming.seen_at < SILENT_AFTER)
