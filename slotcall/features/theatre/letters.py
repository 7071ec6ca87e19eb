"""What a surgeon is told. Mail is not private, so it names no patient."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime

from sqlalchemy import select

from slotcall.common.clock import long_date, wall_time
from slotcall.core.departments.models import Surgeon
from slotcall.core.messages import outbox
from slotcall.core.messages.letter import Letter
from slotcall.core.messages.models import Message
from slotcall.core.store.db import Json
from slotcall.core.store.service import Transaction
from slotcall.features.theatre.models import TheatreDay

Promises = list[tuple[datetime, str]]


@contextmanager
def telling_surgeons(tx: Transaction, day: TheatreDay) -> Iterator[None]:
    """Write to each surgeon whose promised times the enclosed change alters."""
    before = _promises(day)
    yield
    after = _promises(day)
    for surgeon in sorted({*before, *after}, key=lambda surgeon: surgeon.id):
        if before[surgeon] != after[surgeon]:
            _send(tx, day, surgeon, after[surgeon], is_change=bool(before[surgeon]))


def times_now(tx: Transaction, message: Message, about: Json) -> Letter | None:
    """Each gives all of a day's times, so a later one replaces it."""
    later = select(Message.about).where(
        Message.surgeon_id == message.surgeon_id, Message.id > message.id
    )
    is_replaced = any(each and each["day_id"] == about["day_id"] for each in tx.db.scalars(later))
    return None if is_replaced or about["until"] <= tx.now.timestamp() else _letter(about)


def _promises(day: TheatreDay) -> defaultdict[Surgeon, Promises]:
    found = defaultdict(list)
    for surgery in day.surgeries:
        if surgery.promised_at and not surgery.cancelled:
            found[surgery.surgeon].append((surgery.promised_at, surgery.procedure))
    return found


def _send(
    tx: Transaction, day: TheatreDay, surgeon: Surgeon, promises: Promises, *, is_change: bool
) -> None:
    date = long_date(day.date)
    paragraphs = [f"{day.name}, {date}. Please be ready at:"]
    paragraphs += [f"{wall_time(at, day.zone)}: {procedure}" for at, procedure in sorted(promises)]
    paragraphs.append("The desk will tell you the room when one comes free.")
    if not promises:
        paragraphs = [f"{day.name}, {date}. You no longer have a promised time on this day."]
    subject = f"Your theatre times {'have changed ' if is_change else ''}for {date}"
    about = {"day_id": day.id, "subject": subject, "paragraphs": paragraphs}
    about["until"] = day.end.timestamp()
    outbox.send_to(tx, outbox.Addressee(day.timezone, surgeon=surgeon), _letter(about))


def _letter(about: Json) -> Letter:
    return Letter("theatre_times", about["subject"], about["paragraphs"], about=about)
