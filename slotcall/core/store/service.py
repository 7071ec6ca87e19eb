"""A running Slotcall, and the transactions that all feature logic works in."""

import threading
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime
from functools import cache
from typing import Any, NamedTuple, TypeVar
from zlib import crc32

from pydantic import BaseModel
from pydantic.alias_generators import to_snake
from sqlalchemy import Executable, Select, bindparam, event, func, select, text
from sqlalchemy.exc import IntegrityError
from sqlalchemy.orm import Session

from slotcall.common.clock import utc_now
from slotcall.common.errors import NotAllowed, NotFound, Refusal
from slotcall.core.store import patience
from slotcall.core.store.db import Table, connect
from slotcall.core.store.settings import Settings

Row = TypeVar("Row", bound=Table)
Value = TypeVar("Value")

_RECENT, _HELD, CURRENT = "recent", "held", "current"
_LOCK_NAMES = text("SELECT pg_advisory_xact_lock(key) FROM unnest(CAST(:keys AS bigint[])) key")
_WORKING_OUT = threading.RLock()


class Actor(NamedTuple):
    """Who is acting, as the audit log names them."""

    kind: str
    name: str
    confine: Callable[["Transaction"], None] | None = None
    """Narrows each of their transactions to what they may see."""
    silent: bool = False
    """They tell the patients themselves, this time."""


THE_PATIENT = "patient", "link"
"""The kinds of actor that come by a patient's link. The second is one that staff made."""
SYSTEM = Actor("system", "Slotcall")


class Wakeup(NamedTuple):
    job_id: int
    queue: str


@dataclass
class Transaction:
    """One unit of work. Whoever opened it commits it; feature logic never does."""

    db: Session
    now: datetime
    actor: Actor
    settings: Settings
    only_reads: bool
    wakeups: list[Wakeup] = field(default_factory=list)
    silent: bool = False
    """Patients are not written to."""
    send_from: datetime | None = None
    """Messages wait until then."""
    mirroring: bool = False
    """It copies what another system has done, so nothing flows back."""
    sees: Callable[[Table], bool] = lambda _row: True

    @property
    def on_postgresql(self) -> bool:
        return self.db.get_bind().dialect.name == "postgresql"

    def get(self, table: type[Row], row_id: int, *, fresh: bool = False) -> Row:
        """Load a row. `fresh` reads it again, as is needed after waiting for a lock."""
        row = self.db.get(table, row_id, populate_existing=fresh)
        if row is None:
            noun = to_snake(table.__name__).replace("_", " ")
            raise NotFound(f"There is no {noun} with id {row_id}.")
        if not self.sees(row):
            raise NotAllowed("That belongs to a department which your account is not in.")
        return row

    def count(self, query: Select[Row], most: int | None = None) -> int:
        rows = query.order_by(None).limit(most).subquery()
        return self.db.scalar(select(func.count()).select_from(rows)) or 0

    def recent(self, key: Hashable, work_out: Callable[[], Value]) -> Value:
        """Share with other requests what rests on a department's calendar or rules.

        It lasts a second, or until this process locks a department. Keep no stored rows in it.
        """
        shared: dict[Hashable, Value] = self.db.info.get(_RECENT, {})
        if key not in shared:
            with _WORKING_OUT:  # Or in a rush, every thread would work it out at once.
                if key not in shared:
                    shared[key] = work_out()
        return shared[key]

    def lock(self, table: type[Table], ids: Iterable[int], *, shared: bool = False) -> None:
        """Lock rows until the end of the transaction.

        To rule out deadlock, lock in this order: departments, call, patients, surgeons, theatre
        days, clinics. On SQLite a writer already holds the whole database.
        """
        if table.__tablename__ == "departments":
            self.db.info.pop(_RECENT, None)
        held = self.db.info.setdefault(_HELD, set())
        if wanted := {each for each in ids if (table, each) not in held}:
            self.db.execute(_locking(table, shared), {"ids": sorted(wanted)})
            held.update((table, each) for each in wanted if not shared)

    def holds(self, table: type[Table], row_id: int) -> bool:
        return (table, row_id) in self.db.info.get(_HELD, ())

    def lock_names(self, names: Iterable[str]) -> None:
        """For what may have no row yet, such as a new patient's number. Take these first."""
        if self.on_postgresql:
            keys = sorted({crc32(name.encode()) for name in names})
            self.db.execute(_LOCK_NAMES, {"keys": keys})

    def locked(self, table: type[Row], row_id: int) -> Row:
        """A department or a patient is locked by many steps in turn, and read again only once."""
        current = self.db.info.setdefault(CURRENT, {})
        is_due = (
            table.__tablename__ in ("departments", "patients") and (table, row_id) not in current
        )
        if is_due and (row := self.db.scalar(_locked_row(table), {"id": row_id})):
            current[table, row_id] = row
            self.db.info.setdefault(_HELD, set()).add((table, row_id))
        self.lock(table, [row_id])
        return self.get(table, row_id, fresh=(table, row_id) not in current)

    def flush(self, *, on_clash: Refusal) -> None:
        """Write what is pending. A constraint settles races that a prior check would miss."""
        try:
            self.db.flush()
        except IntegrityError:
            raise on_clash from None


@cache
def _locking(table: type[Table], shared: bool) -> Select[int]:
    rows = select(table.id).where(table.id.in_(bindparam("ids", expanding=True))).order_by(table.id)
    # NO KEY UPDATE lets other transactions go on adding rows that refer to these.
    return rows.with_for_update(read=shared, key_share=not shared)


@cache
def _locked_row(table: type[Row]) -> Select[Row]:
    row = select(table).where(table.id == bindparam("id")).with_for_update(key_share=True)
    return row.execution_options(populate_existing=True)


@event.listens_for(Session, "after_soft_rollback")
def _forget_locks(session: Session, _undone: object) -> None:
    """Going back to a savepoint lets go of those that were taken since."""
    session.info.pop(_HELD, None)
    session.info.pop(CURRENT, None)


def apply_change(row: Table, change: BaseModel | dict[str, Any]) -> dict[str, Any]:
    """Copy the fields that were given onto a row, and return those that differed."""
    given = change if isinstance(change, dict) else change.model_dump(exclude_unset=True)
    changed = {name: value for name, value in given.items() if getattr(row, name) != value}
    for name, value in changed.items():
        setattr(row, name, value)
    return changed


class Service:
    def __init__(self, settings: Settings, clock: Callable[[], datetime] = utc_now) -> None:
        self.settings = settings
        self.clock = clock
        self.engine = connect(settings)
        self._reader = connect(settings, only_reads=True)
        self._recent: tuple[datetime | None, dict[Hashable, Any]] = None, {}
        # A process with no way to wake a worker leaves its jobs for the sweep to find.
        self.wake: Callable[[Wakeup], object] | None = None

    @contextmanager
    def reading(self, actor: Actor = SYSTEM) -> Iterator[Transaction]:
        # It ends by committing, since a rollback makes psycopg forget its prepared statements.
        with (
            Session(self._reader, autoflush=False, expire_on_commit=False) as session,
            session.begin(),
        ):
            yield self._transaction(session, actor, only_reads=True)

    @contextmanager
    def writing(self, actor: Actor = SYSTEM) -> Iterator[Transaction]:
        with Session(self.engine, expire_on_commit=False) as session, session.begin():
            session.connection()  # On SQLite this can wait, and `now` should come after it.
            tx = self._transaction(session, actor, only_reads=False)
            yield tx
        patience.note_begun()
        if _RECENT not in session.info:
            self._recent = None, {}
        if self.wake:
            for wakeup in tx.wakeups:
                self.wake(wakeup)

    def glance(self, query: Executable, values: Mapping[str, object]) -> Any:
        """The first row of one query, without the round trips that a transaction takes."""
        with self._reader.connect() as connection:
            if connection.dialect.name == "postgresql":
                connection.execution_options(isolation_level="AUTOCOMMIT")
            return connection.execute(query, values).first()

    def close(self) -> None:
        self.engine.dispose()
        self._reader.dispose()

    def _transaction(self, session: Session, actor: Actor, *, only_reads: bool) -> Transaction:
        tx = Transaction(
            session, self.clock(), actor, self.settings, only_reads, silent=actor.silent
        )
        if actor.confine:
            actor.confine(tx)
        else:
            second, recent = tx.now.replace(microsecond=0), self._recent
            if recent[0] != second:
                recent = self._recent = second, {}
            session.info[_RECENT] = recent[1]
        return tx
