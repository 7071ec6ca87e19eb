"""Write and search the audit log."""

from pydantic_core import to_jsonable_python
from sqlalchemy import Select, select

from slotcall.core.audit.models import AuditEntry
from slotcall.core.store.service import Transaction


def record(tx: Transaction, action: str, subject_id: int, /, **details: object) -> None:
    """Log an action such as `appointment.moved` on the subject that its first word names.

    Entries can never be erased, so give ids and field names, never a patient's details.
    """
    tx.db.add(
        AuditEntry(
            at=tx.now,
            actor_kind=tx.actor.kind,
            actor=tx.actor.name,
            action=action,
            subject=action.partition(".")[0],
            subject_id=subject_id,
            details=to_jsonable_python(details),
        )
    )


def find(
    search: str = "", subject: str | None = None, subject_id: int | None = None
) -> Select[AuditEntry]:
    query = select(AuditEntry)
    if search:
        query = query.where(
            AuditEntry.action.contains(search.lower(), autoescape=True)
            | AuditEntry.actor.icontains(search, autoescape=True)
        )
    if subject:
        query = query.where(AuditEntry.subject == subject)
    if subject_id:
        query = query.where(AuditEntry.subject_id == subject_id)
    return query
