"""A theatre day and its rooms."""

from datetime import datetime

from sqlalchemy import delete

from slotcall.common.clock import in_brief, long_date, wall_time
from slotcall.common.errors import Conflict, Invalid
from slotcall.core.audit import log
from slotcall.core.booking.news import is_elsewhere
from slotcall.core.departments.closed import require_open_for
from slotcall.core.departments.records import InUse, NameTaken
from slotcall.core.messages.letter import Change
from slotcall.core.store.service import Transaction, apply_change
from slotcall.engines.theatre.problem import MOST_ROOMS
from slotcall.features.theatre import advice, diary, letters
from slotcall.features.theatre.models import Recommendation, Room, Session, Surgery, TheatreDay
from slotcall.features.theatre.schemas import DayChange, DayIn, RoomChange


def add(tx: Transaction, details: DayIn) -> TheatreDay:
    day = TheatreDay(**details.model_dump(exclude={"rooms"}), rooms=[], sessions=[], surgeries=[])
    day.require_sound()
    require_open_for(tx, day.department_id, day.start, day.end)
    tx.db.add(day)
    for name in details.rooms:
        _append_room(day, name, "rooms")
    tx.db.flush()
    log.record(tx, "theatre_day.added", day.id, **details.model_dump())
    return day


def change(tx: Transaction, day_id: int, details: DayChange) -> TheatreDay:
    day = tx.locked(TheatreDay, day_id)
    date, location, was_telling = day.date, day.location, day.tell_patients
    if values := apply_change(day, details):
        day.require_sound()
        with tx.db.no_autoflush:
            require_open_for(tx, day.department_id, day.start, day.end)
        if "start" in values and (day.published_at or day.has_begun):
            raise Conflict(
                "The start cannot change once times are promised or used.", field="start"
            )
        if day.date != date:
            raise Invalid("To use another date, add another day.", field="start")
        for surgery in day.having("waiting", "sent"):
            require_equipment(day, surgery)
        news = [Change.PLACE] * is_elsewhere(location, day.location)
        news += [Change.PREPARATION] * bool(values.get("instructions"))
        letters.tell_patients(tx, day, *news, everyone=not was_telling)
        changed(tx, day)
        log.record(tx, "theatre_day.changed", day.id, **values)
    return day


def remove(tx: Transaction, day_id: int) -> None:
    day = tx.locked(TheatreDay, day_id)
    if day.published_at or day.has_begun:
        raise InUse(
            "A day that was published or has begun cannot be removed. Cancel its surgeries."
        )
    for surgery in day.having("waiting", "sent"):
        log.record(tx, "patient.taken_off_theatre_day", surgery.patient_id, day_id=day.id)
    diary.let_go(tx, day)
    for table in (Recommendation, Surgery, Session, Room):
        tx.db.execute(delete(table).where(table.day_id == day.id))
    tx.db.execute(delete(TheatreDay).where(TheatreDay.id == day.id))
    log.record(tx, "theatre_day.removed", day_id)


def add_room(tx: Transaction, day_id: int, name: str) -> Room:
    day = tx.locked(TheatreDay, day_id)
    room = _append_room(day, name, "name")
    changed(tx, day)
    log.record(tx, "theatre_day.room_added", day.id, name=name)
    return room


def change_room(tx: Transaction, room_id: int, details: RoomChange) -> Room:
    day = tx.locked(TheatreDay, tx.get(Room, room_id).day_id)
    room = room_of(day, room_id)
    if values := apply_change(room, details):
        require_near(day, room.closes_at, "closes_at")
        require_within(day, values.get("opens_at"), "opens_at")
        changed(tx, day)
        log.record(tx, "theatre_day.room_changed", day.id, room_id=room.id, **values)
    return room


def room_of(day: TheatreDay, room_id: int, field: str = "room_id") -> Room:
    for room in day.rooms:
        if room.id == room_id:
            return room
    raise Invalid(f"This day has no room with id {room_id}.", field=field)


def changed(tx: Transaction, day: TheatreDay) -> None:
    """Every change ends here: it outdates the plan and the advice, and asks for new advice."""
    day.version += 1
    tx.db.flush()
    diary.hold(tx, day)
    if advice.is_wanted(day, tx.now):
        advice.ask(tx, day)


def require_near(day: TheatreDay, instant: datetime | None, field: str) -> None:
    if instant and not day.start - advice.EARLIEST <= instant <= day.end + advice.LATEST:
        raise Invalid(
            f"{in_brief(instant, day.zone)} is too far from this day, "
            f"which starts on {in_brief(day.start, day.zone)}.",
            field=field,
        )


def require_within(day: TheatreDay, instant: datetime | None, field: str) -> None:
    if instant and not day.start <= instant <= day.end:
        at, start, end = (wall_time(each, day.zone) for each in (instant, day.start, day.end))
        raise Invalid(
            f"{at} is outside the day, which runs from {start} to {end} on {long_date(day.date)}.",
            field=field,
        )


def require_equipment(day: TheatreDay, surgery: Surgery) -> None:
    for name in surgery.equipment:
        if name not in day.equipment:
            raise Invalid(
                f"{surgery.title} needs {name}, which is not among the day's equipment.",
                field="equipment",
            )


def _append_room(day: TheatreDay, name: str, field: str) -> Room:
    if name in [room.name for room in day.rooms]:
        raise NameTaken("room", name, field)
    if len(day.rooms) == MOST_ROOMS:
        raise Invalid(f"A day has at most {MOST_ROOMS} rooms.", field=field)
    day.rooms.append(Room(name=name))
    return day.rooms[-1]
