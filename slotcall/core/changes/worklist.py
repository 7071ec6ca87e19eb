"""Changes that staff must copy into a system that has no interface."""

from datetime import datetime

from sqlalchemy import Select, bindparam, select
from sqlalchemy.orm import lazyload

from slotcall.core.audit import log
from slotcall.core.changes.models import Task
from slotcall.core.store.service import Transaction

_OPEN = (
    select(Task)
    .filter_by(appointment_id=bindparam("appointment_id"), done_at=None)
    .options(lazyload("*"))
)


def tasks(*, done: bool = False) -> Select[Task]:
    if done:
        return select(Task).where(Task.done_at.is_not(None)).order_by(Task.done_at.desc(), Task.id)
    return select(Task).where(Task.done_at.is_(None)).order_by(Task.id)


def is_open_for(tx: Transaction, appointment_id: int) -> bool:
    return tx.db.scalar(_OPEN, {"appointment_id": appointment_id}) is not None


def settle(tx: Transaction, appointment_id: int) -> None:
    """The master has the change, or a later one of its own, so nothing is left to copy."""
    for task in tx.db.scalars(_OPEN, {"appointment_id": appointment_id}).all():
        task.done_at, task.done_by = tx.now, "The master schedule"
        log.record(tx, "task.done", task.id)


def copied_at(tx: Transaction, appointment_id: int) -> datetime | None:
    """When staff ticked off the last of its changes, if they have."""
    own = tx.db.scalars(select(Task.done_at).where(Task.appointment_id == appointment_id)).all()
    return None if None in own else max(filter(None, own), default=None)


def tick(tx: Transaction, task_id: int, *, done: bool) -> Task:
    task = tx.locked(Task, task_id)
    if done != bool(task.done_at):
        task.done_at, task.done_by = (tx.now, tx.actor.name) if done else (None, None)
        log.record(tx, "task.done" if done else "task.undone", task.id)
    return task
