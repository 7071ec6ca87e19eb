"""A room's time that belongs to a surgeon."""

from datetime import timedelta

from sqlalchemy import select

from slotcall.common.clock import from_local, wall_time
from slotcall.common.errors import Conflict
from slotcall.core.audit import log
from slotcall.core.departments.models import Surgeon
from slotcall.core.store.service import Transaction
from slotcall.features.theatre import days, problems, surgeries
from slotcall.features.theatre.models import Session, TheatreDay
from slotcall.features.theatre.schemas import SessionIn

_WEEKS_BACK = timedelta(weeks=5)


class SessionTaken(Conflict):
    pass


def give(tx: Transaction, day_id: int, details: SessionIn) -> Session:
    tx.lock(Surgeon, [details.surgeon_id])
    surgeon, day = surgeries.working(tx, details.surgeon_id), tx.locked(TheatreDay, day_id)
    days.require_within(day, details.start, "start")
    days.require_within(day, details.end, "end")
    room = days.room_of(day, details.room_id)
    if not room.is_open(details.start) or details.end <= (room.opens_at or day.start):
        raise surgeries.NoRoom(f"{room.name} is not open at that time.", field="room_id")
    _require_free(tx, day, surgeon, details)
    with problems.kept_possible(tx, day):
        day.sessions.append(session := Session(**details.model_dump(), surgeon=surgeon))
    days.changed(tx, day)
    log.record(tx, "theatre_day.session_given", day.id, **details.model_dump())
    return session


def remove(tx: Transaction, session_id: int) -> TheatreDay:
    day = tx.locked(TheatreDay, tx.get(Session, session_id).day_id)
    for session in [each for each in day.sessions if each.id == session_id]:
        _end(tx, day, session, None)
    return day


def pass_on(tx: Transaction, day: TheatreDay, surgeon: Surgeon, to: Surgeon | None) -> None:
    """One ends if there is nobody to take it, or they have a session of their own then."""
    theirs = day.sessions_of(to) if to else []
    for session in day.sessions_of(surgeon):
        is_busy = any(each.start < session.end and session.start < each.end for each in theirs)
        _end(tx, day, session, None if is_busy else to)


def earlier_like(tx: Transaction, day: TheatreDay) -> TheatreDay | None:
    """The suite's latest day with sessions on the same weekday, since sessions go by the week."""
    earlier = select(TheatreDay).filter_by(name=day.name).where(TheatreDay.sessions.any())
    earlier = earlier.where(TheatreDay.start.between(day.start - _WEEKS_BACK, day.start))
    found = tx.db.scalars(earlier.order_by(TheatreDay.start.desc()))
    return next((d for d in found if d is not day and d.date.weekday() == day.date.weekday()), None)


def copy_earlier(tx: Transaction, day_id: int) -> int:
    """Returns how many were left out, as their room or surgeon has gone."""
    day = tx.get(TheatreDay, day_id)
    if (like := earlier_like(tx, day)) is None:
        raise Conflict("No earlier day of this suite, on this weekday, has sessions.")
    tx.lock(Surgeon, [each.surgeon_id for each in like.sessions])
    rooms, left_out = {room.name: room.id for room in day.rooms}, 0
    for each in like.sessions:
        start, end = (
            from_local(at.date() + (day.date - like.date), at.time(), day.zone, field="start")
            for at in (each.start.astimezone(like.zone), each.end.astimezone(like.zone))
        )
        start, end = max(start, day.start), min(end, day.end)
        room_id = rooms.get(like.room_names[each.room_id])
        if room_id and each.surgeon.active and start < end:
            details = SessionIn(surgeon_id=each.surgeon_id, room_id=room_id, start=start, end=end)
            give(tx, day_id, details)
        else:
            left_out += 1
    return left_out


def _end(tx: Transaction, day: TheatreDay, session: Session, successor: Surgeon | None) -> None:
    log.record(tx, "theatre_day.session_ended", day.id, surgeon_id=session.surgeon_id)
    if successor:
        session.surgeon = successor
    else:
        day.sessions.remove(session)
    days.changed(tx, day)


def _require_free(tx: Transaction, day: TheatreDay, surgeon: Surgeon, wanted: SessionIn) -> None:
    at_once = select(Session).where(Session.start < wanted.end, Session.end > wanted.start)
    at_once = at_once.where((Session.room_id == wanted.room_id) | (Session.surgeon == surgeon))
    if other := tx.db.scalar(at_once.limit(1)):
        where = day.room_names[other.room_id] if other.day_id == day.id else "another suite"
        start, end = (wall_time(at, day.zone) for at in (other.start, other.end))
        raise SessionTaken(
            f"{other.surgeon.name} has a session in {where} from {start} to {end}.", field="start"
        )
