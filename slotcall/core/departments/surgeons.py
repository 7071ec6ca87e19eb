"""Add and change surgeons."""

from sqlalchemy import select

from slotcall.core.audit import log
from slotcall.core.departments.models import Surgeon
from slotcall.core.departments.records import NameTaken
from slotcall.core.departments.schemas import SurgeonChange, SurgeonIn
from slotcall.core.store.service import Transaction, apply_change


def every(tx: Transaction) -> list[Surgeon]:
    return list(tx.db.scalars(select(Surgeon).order_by(Surgeon.name)))


def add(tx: Transaction, details: SurgeonIn) -> Surgeon:
    surgeon = Surgeon(**details.model_dump())
    tx.db.add(surgeon)
    tx.flush(on_clash=NameTaken("surgeon", details.name))
    log.record(tx, "surgeon.added", surgeon.id)
    return surgeon


def change(tx: Transaction, surgeon_id: int, details: SurgeonChange) -> Surgeon:
    surgeon = tx.locked(Surgeon, surgeon_id)
    if changed := apply_change(surgeon, details):
        tx.flush(on_clash=NameTaken("surgeon", surgeon.name))
        log.record(tx, "surgeon.changed", surgeon.id, fields=sorted(changed))
    return surgeon
