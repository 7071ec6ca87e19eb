"""Write and search the audit log."""

from collections.abc import Mapping
from weakref import WeakKeyDictionary

from pydantic_core import to_jsonable_python
from sqlalchemy import Select, Text, event, func, insert, literal_column, select
from sqlalchemy.orm import Session, SessionTransaction

from slotcall.core.audit.models import AuditEntry
from slotcall.core.store import insides
from slotcall.core.store.bulk import insert_all
from slotcall.core.store.db import Json
from slotcall.core.store.service import Transaction

_ENTRIES, _COUNTS = "audit entries", "audit entries at each savepoint"
_ADDING = insert(AuditEntry).inline()
_SEARCHED = AuditEntry.action + literal_column("' '", Text) + func.lower(AuditEntry.actor)


def record(tx: Transaction, action: str, subject_id: int, /, **details: object) -> None:
    """Log an action such as `appointment.moved` on the subject that its first word names.

    Entries can never be erased, so give ids and field names, never a patient's details.
    """
    pending(tx).append(_entry(tx, action, subject_id, details))


def pending(tx: Transaction) -> list[Json]:
    """The entries that the transaction will write, in that order."""
    entries: list[Json] = tx.db.info.setdefault(_ENTRIES, [])
    return entries


def record_all(tx: Transaction, action: str, details: Mapping[int, Json]) -> None:
    """For the many rows of a file. `details` are by the subject's id."""
    insert_all(tx, AuditEntry, (_entry(tx, action, n, own) for n, own in details.items()))


def _entry(tx: Transaction, action: str, subject_id: int, details: Json) -> Json:
    entry = {"at": tx.now, "actor_kind": tx.actor.kind, "actor": tx.actor.name, "action": action}
    about = {"subject": action.partition(".")[0], "subject_id": subject_id}
    return entry | about | {"details": to_jsonable_python(details)}


@event.listens_for(Session, "before_commit")
def _write(session: Session) -> None:
    """All at once, as each would otherwise cost its transaction a flush."""
    if not session.in_nested_transaction() and (entries := session.info.pop(_ENTRIES, None)):
        session.connection().execute(_ADDING, entries)


@event.listens_for(Session, "after_transaction_create")
def _note_savepoint(session: Session, begun: SessionTransaction) -> None:
    if begun.nested:
        session.info.setdefault(_COUNTS, WeakKeyDictionary())[begun] = len(
            session.info.get(_ENTRIES, ())
        )


@event.listens_for(Session, "after_soft_rollback")
def _forget_undone(session: Session, undone: SessionTransaction) -> None:
    if undone.nested:
        del session.info.get(_ENTRIES, [])[session.info[_COUNTS][undone] :]


def find(
    tx: Transaction, search: str = "", subject: str | None = None, subject_id: int | None = None
) -> Select[AuditEntry]:
    query = select(AuditEntry)
    if search:
        query = query.where(
            AuditEntry.action.contains(search.lower(), autoescape=True)
            | AuditEntry.actor.icontains(search, autoescape=True)
        )
    if search and search.isascii() and tx.on_postgresql:  # Its `lower` may know no other letters.
        query = query.where(insides.may_hold(_SEARCHED, search.lower()))
    if subject:
        query = query.where(AuditEntry.subject == subject)
    if subject_id:
        query = query.where(AuditEntry.subject_id == subject_id)
    return query
