"""Changes that staff must copy into a system that has no interface."""

from sqlalchemy import Select, select

from slotcall.core.audit import log
from slotcall.core.changes.models import Task
from slotcall.core.store.service import Transaction


def tasks(*, done: bool = False) -> Select[Task]:
    if done:
        return select(Task).where(Task.done_at.is_not(None)).order_by(Task.done_at.desc(), Task.id)
    return select(Task).where(Task.done_at.is_(None)).order_by(Task.id)


def tick(tx: Transaction, task_id: int, *, done: bool) -> Task:
    task = tx.locked(Task, task_id)
    if done != bool(task.done_at):
        task.done_at, task.done_by = (tx.now, tx.actor.name) if done else (None, None)
        log.record(tx, "task.done" if done else "task.undone", task.id)
    return task
