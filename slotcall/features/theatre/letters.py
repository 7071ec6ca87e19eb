"""What surgeons and patients are told.

Mail is not private, so a surgeon's names no patient, and a patient's does not say what it is for.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import date, datetime, timedelta
from typing import NamedTuple
from uuid import uuid4
from zoneinfo import ZoneInfo

from sqlalchemy import select

from slotcall.common.clock import in_words, long_date, wall_time
from slotcall.common.language import gettext as _
from slotcall.common.language import speaking
from slotcall.core.booking import arrivals
from slotcall.core.departments.models import Department, Surgeon
from slotcall.core.messages import outbox
from slotcall.core.messages.letter import Change, Letter, News, Sealed
from slotcall.core.messages.models import Message
from slotcall.core.patients.models import Patient
from slotcall.core.store.db import Json
from slotcall.core.store.service import Transaction
from slotcall.features.theatre import diary
from slotcall.features.theatre.models import Surgery, TheatreDay


class _Promise(NamedTuple):
    at: datetime
    procedure: str
    room: str | None


Promises = dict[int, _Promise]
"""By surgery."""

_ROUNDED_TO, _EARLY_ENOUGH = 15, timedelta(minutes=30)
"""A patient is not written to again only so that they can come a little later."""


@contextmanager
def telling(tx: Transaction, day: TheatreDay, *, everyone: bool = False) -> Iterator[None]:
    """Write to each surgeon and patient whose promised times the enclosed change alters."""
    before = _promises(day)
    yield
    after = _promises(day)
    for surgeon in sorted({*before, *after}, key=lambda surgeon: surgeon.id):
        if _is_news(before[surgeon], after[surgeon]):
            _send(tx, day, surgeon, before[surgeon], after[surgeon])
    tell_patients(tx, day, everyone=everyone)


def tell_patients(
    tx: Transaction, day: TheatreDay, *changes: Change, everyone: bool = False
) -> None:
    """Bring up to date those who have been written to; or `everyone` who has a promised time."""
    by_patient = defaultdict(list)
    for surgery in day.surgeries:
        by_patient[surgery.patient_id].append(surgery)
    for own in by_patient.values():
        told = [each for each in own if each.uid]
        for surgery in told or own[: everyone and day.tell_patients]:
            _tell(tx, day, surgery, own, changes)


def times_now(tx: Transaction, message: Message, about: Json) -> Letter | None:
    """Each gives all of a day's times, so a later one replaces it."""
    later = select(Message.about).where(
        Message.surgeon_id == message.surgeon_id, Message.id > message.id
    )
    is_replaced = any(each and each["day_id"] == about["day_id"] for each in tx.db.scalars(later))
    return None if is_replaced or about["until"] <= tx.now.timestamp() else _letter(about)


def news_now(tx: Transaction, message: Message, unheard: Sequence[News]) -> Letter:
    [news], about = unheard, message.about or {}
    return _arrival(tx, tx.get(Patient, message.patient_id or 0), news, about, message.zone)


def _tell(
    tx: Transaction,
    day: TheatreDay,
    surgery: Surgery,
    own: Sequence[Surgery],
    changes: Sequence[Change],
) -> None:
    """`surgery` is the one that keeps the arrival for all of its patient's `own`."""
    if surgery.patient.deceased:  # If that is a mistake, what they were last told is still known.
        return
    was, live = surgery.arrives_at, [each for each in own if not each.cancelled]
    start = min(filter(None, (each.promised_at for each in live)), default=None)
    wanted = was if live else None
    if start:
        wanted = start - timedelta(minutes=day.arrive_minutes)
        wanted -= timedelta(minutes=wanted.minute % _ROUNDED_TO, seconds=wanted.second)
    if was and wanted and was <= wanted <= was + _EARLY_ENOUGH:
        wanted = was
    is_here = was is not None and was <= tx.now
    if (wanted == was and not changes) or is_here or not (wanted or was):
        return
    if wanted and wanted <= tx.now:
        if was is None:
            return
        wanted = tx.now.replace(second=0, microsecond=0) + timedelta(minutes=_ROUNDED_TO)
        if wanted >= was:
            return
    surgery.uid, surgery.arrives_at = surgery.uid or str(uuid4()), wanted
    left = [was] if was and wanted and was != wanted else []
    new = frozenset(changes if was else [Change.BOOKED])
    news = News(surgery.uid, day.department_id, wanted or was or tx.now, bool(wanted), left, new)
    about = _about(tx, day, live) | {
        "sequence": surgery.sequence,
        "postponed": any(each.displaced for each in own),
        "moved": any(each.moved_to for each in own),
        "moved_from": _moved_from(tx, live),
    }
    with speaking(surgery.patient.language):
        letter = _arrival(tx, surgery.patient, news, about, day.zone)
        outbox.send_to(
            tx, outbox.Addressee(day.timezone, day.department_id, surgery.patient), letter
        )
    surgery.sequence += 1


def _about(tx: Transaction, day: TheatreDay, live: Sequence[Surgery]) -> Json:
    department = tx.db.get(Department, day.department_id) if day.department_id else None
    stay = day.arrive_minutes + sum(each.mean_minutes for each in live) + day.recovery_minutes
    return {
        "theatre_day_id": day.id,
        "suite": day.name,
        "location": day.location or (department and department.location),
        "phone": day.phone or (department and department.phone),
        "instructions": day.instructions,
        "minutes": max(1, round(stay)),
        "also_elsewhere": bool(live) and diary.is_in_another_suite(tx, day, live[0].patient_id),
    }


def _moved_from(tx: Transaction, live: Sequence[Surgery]) -> str | None:
    """The date that their patient was told had moved. A moved surgery is a new one."""
    for surgery in live:
        told = select(Surgery).filter_by(patient_id=surgery.patient_id, procedure=surgery.procedure)
        told = told.where(Surgery.id < surgery.id, Surgery.uid.is_not(None))
        last = tx.db.scalar(told.order_by(Surgery.id.desc()).limit(1))
        if last and last.moved_to and not last.arrives_at:
            return tx.db.get_one(TheatreDay, last.day_id).date.isoformat()
    return None


def _arrival(tx: Transaction, patient: Patient, news: News, about: Json, zone: ZoneInfo) -> Letter:
    more = [_("We will be in touch about a new date.")] * about["postponed"]
    if news.stands:
        more = [
            *[_("This replaces the time that we gave you before.")] * bool(news.left),
            *[_("How to prepare has changed.")] * (Change.PREPARATION in news.changes),
            *[_("This message is not about your other appointments. Please still come to those.")]
            * about.get("also_elsewhere", False),
            *filter(None, (about["instructions"] or "").splitlines()),
            Sealed(_("Department: %(department)s.", department=about["suite"])),
        ]
    letter, moved = (
        arrivals.letter(tx, patient, news, about, zone, more),
        _("Your appointment has moved"),
    )
    if about.get("moved") and not news.stands:
        # It names no new date: until that day is published, nobody is told if it changes.
        paragraphs = [
            _(
                "Your appointment is no longer on %(when)s. It has been moved.",
                when=in_words(news.start, zone),
            ),
            *arrivals.not_then_either(news, zone),
            _("We will tell you the new date and time."),
        ]
        return replace(letter, subject=moved, paragraphs=paragraphs)
    if about.get("moved_from") and Change.BOOKED in news.changes and news.stands:
        old = long_date(date.fromisoformat(about["moved_from"]))
        lead = _("We have a new time for the appointment that was on %(day)s.", day=old)
        return replace(letter, subject=moved, paragraphs=[lead, *letter.paragraphs])
    return letter


def _promises(day: TheatreDay) -> defaultdict[Surgeon, Promises]:
    """Pooled rooms are not promised."""
    found: defaultdict[Surgeon, Promises] = defaultdict(dict)
    rooms = day.room_names if day.rooms_promised else {}
    for surgery in day.surgeries:
        if surgery.promised_at and not surgery.cancelled:
            room = rooms.get(surgery.planned_room_id or 0)
            found[surgery.surgeon][surgery.id] = _Promise(
                surgery.promised_at, surgery.procedure, room
            )
    return found


def _is_news(before: Promises, after: Promises) -> bool:
    return before.keys() != after.keys() or any(
        map(_differs, before.values(), map(after.get, before))
    )


def _differs(old: _Promise, new: _Promise | None) -> bool:
    """One who was to learn the room on the day need not be written to only for that."""
    return new is None or old != (new if old.room else new._replace(room=None))


def _send(
    tx: Transaction, day: TheatreDay, surgeon: Surgeon, before: Promises, promises: Promises
) -> None:
    when = long_date(day.date)
    paragraphs = [f"{day.name}, {when}. Please be ready at:"]
    for number, (at, procedure, room) in sorted(promises.items(), key=lambda each: each[1].at):
        line, old = f"{wall_time(at, day.zone)}: {procedure}", before.get(number)
        line += f", in {room}" if room else ""
        if before and old is None:
            line += " (new)"
        elif old and (old.at != at or old.room not in (None, room)):
            line += f" (was {wall_time(old.at, day.zone)}{f', in {old.room}' if old.room else ''})"
        paragraphs.append(line)
    if gone := [each.procedure for number, each in before.items() if number not in promises]:
        paragraphs.append(f"No longer on this list: {', '.join(gone)}.")
    if day.rooms_promised and len(promises) > 1:
        paragraphs.append("The later times are set early, so that the room seldom waits.")
    if not day.rooms_promised:
        paragraphs.append("The desk will tell you the room when one comes free.")
    if not promises:
        paragraphs = [f"{day.name}, {when}. You no longer have a promised time on this day."]
    subject = f"Your theatre times {'have changed ' if before else ''}for {when}"
    about = {"day_id": day.id, "subject": subject, "paragraphs": paragraphs}
    about["until"] = day.end.timestamp()
    outbox.send_to(tx, outbox.Addressee(day.timezone, surgeon=surgeon), _letter(about))


def _letter(about: Json) -> Letter:
    return Letter("theatre_times", about["subject"], about["paragraphs"], about=about)
