"""Queue messages to patients and surgeons, and address them."""

from collections.abc import Iterable
from datetime import timedelta
from enum import StrEnum
from typing import NamedTuple
from uuid import uuid4

from sqlalchemy import ColumnElement, delete, func, select, update

from slotcall.core.audit import log
from slotcall.core.departments.models import Surgeon
from slotcall.core.messages.letter import Change, Letter, put_into
from slotcall.core.messages.models import UNSENT, Mention, Message, MessageStatus
from slotcall.core.messages.routes import Route, routes_to
from slotcall.core.patients import opt_outs
from slotcall.core.patients.models import CarerGets, Channel, Patient
from slotcall.core.referrals.models import Appointment, Referral, WriteBack
from slotcall.core.store.service import THE_PATIENT, Transaction

NO_WAY = "No message can reach them. Add an email address, a mobile number or a postal address."
_WITH_NO_VISIT = timedelta(weeks=2)
"""How soon someone should hear that they are off the waiting list, or back on it."""
_NOT_BY_POST = "invitation", "reminder", "choose", "not_cancelled", "still_waiting"
"""They need the link, or would come too late."""


class Addressee(NamedTuple):
    timezone: str
    department_id: int | None = None
    patient: Patient | None = None
    referral: Referral | None = None
    surgeon: Surgeon | None = None


def send(tx: Transaction, referral: Referral, letter: Letter) -> bool:
    """Call this while speaking the patient's language."""
    department = referral.department
    to = Addressee(department.timezone, department.id, referral.patient, referral)
    return send_to(tx, to, letter)


def send_to(tx: Transaction, to: Addressee, letter: Letter) -> bool:
    """Say whether it is stored. News of a visit is, even with no address, for staff to pass on."""
    patient = to.patient
    if tx.silent or (patient and patient.deceased):
        if patient and tx.actor.silent:
            log.record(tx, "patient.not_written_to", patient.id, kind=letter.kind)
        return False
    is_stored = _queue(tx, to, letter, is_copy=False)
    if patient and patient.carer_gets is CarerGets.COPIES:
        _queue(tx, to, letter, is_copy=True)
    return is_stored


def unheard_details(tx: Transaction, *uids: str) -> frozenset[Change]:
    """What a patient has yet to hear of a visit, other than its time. Each booking has a uid.

    Staff who give a new time themselves may not know of this, so it is sent even so.
    """
    own = (
        select(Mention.changes, Message.status, Message.tell_by)
        .join(Message)
        .where(Mention.uid.in_(uids), Mention.stands, ~Mention.is_copy)
    )
    found = set()
    for changes, status, tell_by in tx.db.execute(own.order_by(Mention.id.desc())):
        if tell_by is None and status is not MessageStatus.DROPPED:
            break
        found |= {Change.PLACE, Change.PREPARATION, Change.LENGTH}.intersection(changes)
    return frozenset(found)


class Recall(StrEnum):
    NOTHING_WRITTEN = "nothing_written"
    TOO_LATE = "too_late"
    RECALLED = "recalled"
    OWES_EARLIER = "owes_earlier"
    """Recalled, but it had taken the place of earlier news, which therefore never went."""


def recall(tx: Transaction, uid: str, after_mention_id: int) -> Recall:
    """Take back what has since been written of a visit, if none of it can have been heard."""
    own = select(Mention, Message).join(Message).where(Mention.uid == uid).order_by(Mention.id)
    rows = tx.db.execute(own.with_for_update(of=Message).execution_options(populate_existing=True))
    earlier, since = None, []
    for mention, message in rows:
        if mention.id > after_mention_id:
            since.append((mention, message))
        elif not mention.is_copy:
            earlier = message
    if not since:
        return Recall.NOTHING_WRITTEN
    if any(may_be_heard(each) for _, each in since):
        return Recall.TOO_LATE
    tx.db.execute(delete(Mention).where(Mention.id.in_([each.id for each, _ in since])))
    emptied = Message.id.in_({each.id for _, each in since}), ~Message.mentions.any()
    tx.db.execute(delete(Message).where(*emptied))
    is_owed = earlier and earlier.status is MessageStatus.DROPPED and not earlier.told_at
    return Recall.OWES_EARLIER if is_owed else Recall.RECALLED


def may_be_heard(message: Message) -> bool:
    unsent = (*UNSENT, MessageStatus.KEPT)
    return bool(message.told_at or message.attempts) or message.status not in unsent


def follow_up(tx: Transaction, earlier: Message, letter: Letter) -> None:
    """To the reader of an earlier message, and no other."""
    to = Addressee(earlier.timezone, earlier.department_id, earlier.patient, earlier.referral)
    _queue(tx, to, letter, is_copy=earlier.is_copy)


def _queue(tx: Transaction, to: Addressee, letter: Letter, *, is_copy: bool) -> bool:
    message = Message(
        **to._asdict(),
        is_copy=is_copy,
        kind=letter.kind,
        about=letter.about,
        uid=f"{uuid4()}@{tx.settings.mail_domain}",
        channel=Channel.NONE,
        recipient="",
        refusals=[],
        created_at=tx.now,
        due_at=tx.send_from or tx.now,
        mentions=[
            Mention(
                **each._asdict()
                | {"left": min(each.left, default=None), "changes": sorted(each.changes)},
                is_copy=is_copy,
            )
            for each in letter.news
        ],
    )
    is_held = awaits_master(tx, message)
    if letter.news and tx.actor.kind in THE_PATIENT and not (is_held or is_copy):
        message.told_at = tx.now  # They did it themselves, and their page has said so.
    address(tx, message, letter)
    if message.status is MessageStatus.DROPPED:
        return False
    if is_held:
        message.status = MessageStatus.HELD
    if message.tell_by and message.status is not MessageStatus.PENDING:
        # No sweep will look at it, and it replaces news that may concern a nearer time.
        uids = Mention.uid.in_([each.uid for each in letter.news])
        owed = select(func.min(Message.tell_by)).join(Mention).where(uids, Message.tell_by > tx.now)
        message.tell_by = min(message.tell_by, tx.db.scalar(owed) or message.tell_by)
    tx.db.add(message)
    return True


def awaits_master(tx: Transaction, message: Message) -> bool:
    """Whether the master has yet to accept a change to any visit that it is about."""
    if (referral := message.referral) is None:
        return False
    if referral.awaits_master or (referral.series_id is None and message.kind != "itinerary"):
        return referral.awaits_master
    theirs = select(Appointment.id).join(Referral).where(Referral.write_back == WriteBack.WAITING)
    uids = [each.uid for each in message.mentions]
    return tx.db.scalar(theirs.where(Appointment.uid.in_(uids)).limit(1)) is not None


def address(tx: Transaction, message: Message, letter: Letter | None) -> None:
    """Give it the best way that is left, and word it for that. With no letter, its words stay."""
    if letter and (letter.news or letter.is_owed) and not (message.is_copy or message.told_at):
        times = [at for each in letter.news for at in (each.start, *each.left)]
        latest = max(times, default=message.created_at + _WITH_NO_VISIT)
        message.tell_by = min((at for at in times if at > tx.now), default=latest)
    if route := next(iter(_ways_left(tx, message)), None):
        if route != (message.channel, message.recipient):
            message.attempts, message.error = 0, None
        message.channel, message.recipient = route
        by_post = route.channel is Channel.POST
        message.status = MessageStatus.TO_PRINT if by_post else MessageStatus.PENDING
    elif message.refusals:
        message.status, message.error = MessageStatus.FAILED, message.refusals[-1]["cause"]
    elif message.tell_by is None:
        drop(message, NO_WAY)
        return
    elif message.channel is Channel.NONE:
        message.status = MessageStatus.UNREACHED
    else:
        message.status, message.error = MessageStatus.FAILED, NO_WAY
    if letter:
        message.link_needed_until = letter.link_needed_until or message.created_at
        put_into(message, letter, tx.settings)


def drop(message: Message, cause: str | None = None) -> None:
    """Without a cause, it is out of date."""
    message.status, message.error, message.tell_by = MessageStatus.DROPPED, cause, None


def drop_all(tx: Transaction, patient: Patient) -> None:
    theirs = update(Message).where(Message.patient_id == patient.id)
    tx.db.execute(theirs.where(Message.status.in_(UNSENT)).values(status=MessageStatus.DROPPED))
    tx.db.execute(theirs.where(Message.tell_by.is_not(None)).values(tell_by=None))


def _ways_left(tx: Transaction, message: Message) -> Iterable[Route]:
    routes: Iterable[Route] = []
    if message.patient:
        routes = routes_to(message.patient, tx.settings, copy=message.is_copy)
    elif message.surgeon and message.surgeon.email:
        routes = [Route(Channel.EMAIL, message.surgeon.email)]
    refused, is_old = {each["address"] for each in message.refusals}, message.about is None
    for route in (each for each in routes if each.address not in refused):
        if route.channel is Channel.POST and (is_old or message.kind in _NOT_BY_POST):
            continue
        if route.channel is Channel.SMS and (
            (is_old and not message.sms) or not opt_outs.takes_texts(tx, route.address)
        ):
            continue
        yield route


def concerning(referral_id: int) -> ColumnElement[bool]:
    """An itinerary belongs to one referral, and speaks of several."""
    own = select(Message.id).filter_by(referral_id=referral_id)
    naming = select(Mention.message_id).join(Appointment, Appointment.uid == Mention.uid)
    return Message.id.in_(own.union(naming.where(Appointment.referral_id == referral_id)))
