"""One theatre day, as the rows of a file fill it."""

from collections.abc import Callable
from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from sqlalchemy import select

from slotcall.common.clock import long_date, wall_time
from slotcall.common.errors import Invalid, validated
from slotcall.core.audit import log
from slotcall.core.departments.models import Surgeon
from slotcall.core.hours.shifts import TypedShift
from slotcall.core.store.bulk import insert_all
from slotcall.core.store.db import Json
from slotcall.core.store.service import Transaction
from slotcall.engines.theatre.problem import MOST_ROOMS
from slotcall.features.exchange.people import Person
from slotcall.features.exchange.sheets.list_places import room_key, time_of
from slotcall.features.exchange.sheets.table import Row
from slotcall.features.theatre import days
from slotcall.features.theatre.models import Surgery, TheatreDay
from slotcall.features.theatre.schemas import DayChange, DayIn, DaySettings

_MOST_SOONER = timedelta(hours=2)
_OF_ONE_SUITE = {"location", "phone", "instructions", "equipment", "recovery_beds"}


def like_the_last(
    tx: Transaction, when: date, suite: str, latest: TheatreDay | None, timezone: str
) -> DayIn:
    """A new suite borrows from the `latest` day of any, but not where to come or what it has."""
    own = select(TheatreDay).filter_by(name=suite).order_by(TheatreDay.start.desc()).limit(1)
    like = tx.db.scalar(own) or latest
    settings, hours, rooms = Json(), (time(8), time(16)), ["1"]
    if like:
        names = DaySettings.model_fields.keys() - (set() if like.name == suite else _OF_ONE_SUITE)
        settings, timezone = {name: getattr(like, name) for name in names}, like.timezone
        hours = like.start.astimezone(like.zone).time(), like.end.astimezone(like.zone).time()
        rooms = [room.name for room in like.rooms]
    session = TypedShift(date=when, start=hours[0], end=hours[1]).instants(timezone)
    return validated(DayIn, **settings | {"name": suite}, **session, timezone=timezone, rooms=rooms)


class ListedDay:
    """It gains the file's rooms, and begins sooner if the file does. A new one has only those."""

    def __init__(self, day: TheatreDay | DayIn, warn: Callable[[str], None]) -> None:
        self.day, self._warn, self._start, self.zone = day, warn, day.start, ZoneInfo(day.timezone)
        stored = list(day.room_names.values()) if isinstance(day, TheatreDay) else []
        self.rooms = {room_key(name): name for name in stored}
        self.size = len(day.surgeries) if isinstance(day, TheatreDay) else 0
        self._usual = set(map(room_key, day.rooms if isinstance(day, DayIn) else stored))
        self._new: list[tuple[Person, Surgeon, Json]] = []
        self.room_ids: dict[str, int] = {}
        """By key, once it is written."""

    def place_of(self, row: Row) -> tuple[str, datetime | None]:
        """Its room's key, which is empty if it has none, and its time."""
        room, day, at = room_key(row.get("room", "")), self.day, time_of(row, self.day)
        if room and room not in self.rooms and len(self.rooms) >= MOST_ROOMS:
            raise Invalid(f"A day has at most {MOST_ROOMS} rooms.")
        if at is None or day.start <= at <= day.end:
            return room, at
        if at.astimezone(self.zone).date() != row["date"].day:
            raise Invalid("Its start is not on its date.")
        when = f"{row['mrn']}: {wall_time(at, self.zone)} on {long_date(row['date'].day)}"
        early = f"{when} is before the day's start, {wall_time(day.start, self.zone)}"
        if at < day.start - _MOST_SOONER or day.end - at > timedelta(days=1):
            self._warn(f"{early}, by too much to be believed. That time is left out.")
            return room, None
        if at < day.start and isinstance(day, TheatreDay) and (day.published_at or day.has_begun):
            self._warn(f"{early}, which can no longer change. It is listed at the start.")
            return room, day.start
        return room, at

    def make_way(self, row: Row, at: datetime | None) -> None:
        if (room := room_key(row.get("room", ""))) and room not in self.rooms:
            self.rooms[room] = row["room"]
            if room not in self._usual and len(self._usual) > 1:
                self._warn(f"{row['room']} is a new room. Check that it is not another's name.")
        if at and at < self._start:
            self._start, day = at, long_date(row["date"].day)
            self._warn(f"The day of {day} will begin sooner, with the file's first surgery.")

    def add(self, row: Row, person: Person, surgeon: Surgeon, details: Json) -> None:
        self.make_way(row, details["listed_at"])
        self._new.append((person, surgeon, details))
        self.size += 1

    def write(self, tx: Transaction, *, is_whole: bool) -> None:
        """A file that only adds may lack the rest of a list, so its rows follow those stored."""
        day = self._write_day(tx)
        self.room_ids = {key: room.id for room in day.rooms if (key := room_key(room.name))}
        after = 0 if is_whole else max((s.listed_order or 0 for s in day.surgeries), default=0)
        same = {"day_id": day.id, "room_ids": [], "emergency": False, "added_at": tx.now}
        rows = []
        for person, surgeon, details in self._new:
            room_id, order = self.room_ids.get(details.pop("room")), details.pop("order")
            place = {"listed_room_id": room_id, "listed_order": order and order + after}
            people = {"patient_id": person.id, "surgeon_id": surgeon.id, "listed": True}
            rows.append(details | same | place | people)
        if rows:
            log.record_all(tx, "surgery.added", {n: {} for n in insert_all(tx, Surgery, rows)})
            days.changed(tx, tx.get(TheatreDay, day.id, fresh=True))

    def _write_day(self, tx: Transaction) -> TheatreDay:
        day, names = self.day, list(self.rooms.values())
        if isinstance(day, DayIn):
            new = {"rooms": names or day.rooms, "start": self._start}
            return days.add(tx, day.model_copy(update=new))
        for name in names:
            if name not in day.room_names.values():
                days.add_room(tx, day.id, name)
        if self._start < day.start:
            days.change(tx, day.id, DayChange(start=self._start))
        return day
