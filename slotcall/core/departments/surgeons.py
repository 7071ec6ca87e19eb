"""Surgeons. Changes to one can touch their lists, so those are in `theatre`."""

from sqlalchemy import select

from slotcall.core.audit import log
from slotcall.core.departments.models import Surgeon
from slotcall.core.departments.records import NameTaken
from slotcall.core.departments.schemas import SurgeonIn
from slotcall.core.store.service import Transaction


def every(tx: Transaction) -> list[Surgeon]:
    return list(tx.db.scalars(select(Surgeon).order_by(Surgeon.name)))


def add(tx: Transaction, details: SurgeonIn) -> Surgeon:
    surgeon = Surgeon(**details.model_dump())
    tx.db.add(surgeon)
    tx.flush(on_clash=NameTaken("surgeon", details.name))
    log.record(tx, "surgeon.added", surgeon.id)
    return surgeon
