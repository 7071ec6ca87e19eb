"""Remove what has been kept for as long as the hospital wants."""

from datetime import datetime, timedelta

from sqlalchemy import ColumnElement, Delete, Update, delete, func, null, select, update

from slotcall.core.accounts.models import Reply, Tally
from slotcall.core.audit import log
from slotcall.core.changes.models import Delivery, Outbound
from slotcall.core.jobs.models import Job
from slotcall.core.messages.models import Message, MessageStatus
from slotcall.core.referrals import links
from slotcall.core.referrals.models import Link
from slotcall.core.store.db import Table
from slotcall.core.store.service import Service, Transaction
from slotcall.features.calls.models import UNDER_WAY, Call, Preview, Round
from slotcall.features.clinic_day.models import ClinicDay, Search
from slotcall.features.exchange.models import Inbound, InboundStatus, Upload
from slotcall.features.privacy.models import Retention
from slotcall.features.privacy.schemas import RetentionIn
from slotcall.features.sending import untold
from slotcall.features.sending.models import TextReply

AT_ONCE = 2000


def of(tx: Transaction) -> RetentionIn:
    stored = tx.db.get(Retention, 1) or Retention()
    return RetentionIn.model_validate(stored, from_attributes=True)


def put(tx: Transaction, details: RetentionIn) -> None:
    if details.model_dump() != of(tx).model_dump():
        tx.db.merge(Retention(id=1, **details.model_dump()))
        log.record(tx, "retention.changed", 1, **details.model_dump())


def purge(service: Service) -> None:
    """In small transactions, so that a first purge of years holds nobody up."""
    with service.reading() as tx:
        kept = of(tx)
    steps = [_removing(table, table.expires_at <= tx.now) for table in (Tally, Reply)]
    steps.append(_removing(Link, Link.expires_at <= tx.now - links.KNOWN_FOR))
    if kept.message_days:
        steps += _old_messages(tx, tx.now - timedelta(days=kept.message_days))
    if kept.job_days:
        steps += _old_job_inputs(tx.now - timedelta(days=kept.job_days))
    for step in steps:
        done = AT_ONCE
        while done == AT_ONCE:
            with service.writing() as tx:
                done = tx.db.connection().execute(step).rowcount


def _old_messages(tx: Transaction, before: datetime) -> list[Delete | Update]:
    """An HL7 message leaves its control id behind, so that a repeat is still known."""
    waiting = MessageStatus.PENDING, MessageStatus.TO_PRINT, MessageStatus.HELD
    owed = untold.listed(tx).with_only_columns(Message.id).order_by(None).correlate(None)
    settled = Inbound.status != InboundStatus.FAILED
    full = _some(Inbound, Inbound.received_at < before, Inbound.body != "", settled)
    has_words = Outbound.body.is_not(None) | Outbound.error.is_not(None)
    answered = _some(Outbound, Outbound.settled_at < before, has_words, ~Outbound.needs_staff)
    return [
        _removing(
            Message,
            Message.created_at < before,
            Message.status.not_in(waiting),
            Message.id.not_in(owed),
        ),
        _removing(Delivery, Delivery.created_at < before, Delivery.status != MessageStatus.PENDING),
        _removing(TextReply, TextReply.done_at < before),
        update(Inbound).where(full).values(body="", cause=None, mrn_key=None),
        update(Outbound).where(answered).values(body=None, error=None),
    ]


def _old_job_inputs(before: datetime) -> list[Delete | Update]:
    old_jobs = select(Job.id).where(Job.finished_at < before)
    ended_calls = select(Call.id).where(Call.status.not_in(UNDER_WAY))
    past_days = select(ClinicDay.id).where(ClinicDay.end < before)
    stored_inputs = _some(Round, Round.applied_at < before, Round.input.is_not(None))
    unused = (
        Job.id.not_in(select(key.parent).where(key.parent.is_not(None)))
        for table in Table.metadata.tables.values()
        for key in table.foreign_keys
        if key.column.table is Job.__table__
    )
    # The newest job stays, or SQLite would give its id to another.
    not_newest = Job.id < select(func.max(Job.id)).correlate(None).scalar_subquery()
    return [
        update(Round).where(stored_inputs).values(input=null()),
        _removing(Preview, Preview.job_id.in_(old_jobs), Preview.call_id.in_(ended_calls)),
        _removing(Search, Search.job_id.in_(old_jobs), Search.day_id.in_(past_days)),
        _removing(Upload, Upload.job_id.in_(old_jobs)),
        _removing(Job, Job.finished_at < before, not_newest, *unused),
    ]


def _removing(table: type[Table], *conditions: ColumnElement[bool]) -> Delete | Update:
    return delete(table).where(_some(table, *conditions))


def _some(table: type[Table], *conditions: ColumnElement[bool]) -> ColumnElement[bool]:
    return table.id.in_(select(table.id).where(*conditions).limit(AT_ONCE).correlate(None))
