"""A theatre day and its promised times. These models are also the format of the files.

Times are minutes from the session's start. Costs are per minute; an idle room's minute costs 1.
"""

import math
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, StrictBool, model_validator

from slotcall.common.fields import MINUTES_PER_DAY, Input, Line

MOST_ROOMS = 60
MOST_SURGERIES = 250
FURTHEST_MINUTE = 30 * MINUTES_PER_DAY

_Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Minute = Annotated[_Number, Field(ge=-FURTHEST_MINUTE, le=FURTHEST_MINUTE)]
Length = Annotated[_Number, Field(ge=0, le=MINUTES_PER_DAY)]
Duration = Annotated[_Number, Field(ge=1, le=MINUTES_PER_DAY)]
Cost = Annotated[_Number, Field(ge=0, le=1000)]


class Room(Input):
    name: Line
    ready_minute: Minute = Field(0, description="Nothing starts sooner, as during a turnover.")
    closes_minute: Minute | None = None

    @property
    def closes(self) -> float:
        return math.inf if self.closes_minute is None else self.closes_minute

    def is_open(self, minute: float) -> bool:
        """Whether a surgery could start in it at this minute or later."""
        return self.closes_minute is None or self.closes_minute > max(minute, self.ready_minute, 0)


class Surgery(Input):
    id: Line
    mean_minutes: Duration
    sd_minutes: Length
    waiting_cost: Cost
    surgeon: Line | None = None
    surgeon_ready_minute: Minute | None = Field(None, description="A late surgeon's arrival.")
    rooms: tuple[Line, ...] | None = Field(None, description="The only rooms that can take it.")
    emergency: StrictBool = False
    cancelled: StrictBool = False

    @property
    def surgeon_key(self) -> tuple[str, str]:
        """Names that look the same are one person. An unnamed surgeon has only this surgery."""
        if self.surgeon is None:
            return "surgery", self.id
        return "surgeon", unicodedata.normalize("NFKC", self.surgeon)

    def suits(self, room: Room) -> bool:
        return self.rooms is None or room.name in self.rooms


def _as_rooms(rooms: object) -> object:
    if isinstance(rooms, list | tuple):
        return [{"name": room} if isinstance(room, str) else room for room in rooms]
    if type(rooms) is not int or not 1 <= rooms <= MOST_ROOMS:
        raise ValueError(f"Give a whole number from 1 to {MOST_ROOMS}, or a list of rooms")
    return [{"name": str(number + 1)} for number in range(rooms)]


def require_distinct(names: Iterable[str], field: str) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise ValueError(f"{name} is in {field} {count} times; list it once")


def require_known(names: Iterable[str], known: Collection[str], field: str, kind: str) -> None:
    for name in names:
        if name not in known:
            raise ValueError(f"{field} names {name}, but the day has no such {kind}")


class Day(Input):
    rooms: Annotated[tuple[Room, ...], BeforeValidator(_as_rooms)] = Field(
        min_length=1, max_length=MOST_ROOMS, description="A count names them 1, 2, 3 and so on."
    )
    session_minutes: Duration
    overtime_cost: Cost
    surgeries: tuple[Surgery, ...] = Field(max_length=MOST_SURGERIES)
    turnover_minutes: Length = 0

    @property
    def room_names(self) -> list[str]:
        return [room.name for room in self.rooms]

    def to_come(self) -> list[Surgery]:
        """The surgeries that still need a room."""
        return [surgery for surgery in self.surgeries if not surgery.cancelled]

    def earliest_starts(self) -> dict[str, float]:
        """When each surgery's surgeon is there. Late for one surgery is late for all of theirs."""
        ready: dict[tuple[str, str], float] = {}
        for surgery in self.surgeries:
            if (minute := surgery.surgeon_ready_minute) is not None:
                ready[surgery.surgeon_key] = max(minute, ready.get(surgery.surgeon_key, 0))
        return {surgery.id: ready.get(surgery.surgeon_key, 0) for surgery in self.surgeries}

    def open_rooms(self, surgery: Surgery, minute: float) -> list[Room]:
        """The rooms in which the surgery could start at this minute or later."""
        return [room for room in self.rooms if surgery.suits(room) and room.is_open(minute)]

    @model_validator(mode="after")
    def _holds_together(self) -> Self:
        self._check_names()
        self._check_rooms()
        return self

    def _check_names(self) -> None:
        require_distinct(self.room_names, "rooms")
        require_distinct((surgery.id for surgery in self.surgeries), "surgeries")
        for surgery in self.surgeries:
            if surgery.rooms == ():
                raise ValueError(f"No room can take {surgery.id}: its list of rooms is empty")
            require_known(surgery.rooms or (), self.room_names, f"Surgery {surgery.id}", "room")

    def _check_rooms(self) -> None:
        earliest = self.earliest_starts()
        for surgery in self.to_come():
            if not self.open_rooms(surgery, earliest[surgery.id]):
                raise ValueError(
                    f"No room can take {surgery.id}: every room that suits it is closed "
                    f"from minute {earliest[surgery.id]:g}, its earliest start"
                )


class Schedule(Day):
    """A day, with the times that its surgeons were promised."""

    arrivals: dict[Line, Minute]
    planned_rooms: dict[Line, Line] = Field({}, description="Only the static policy keeps these.")

    def earliest_starts(self) -> dict[str, float]:
        starts = super().earliest_starts()
        for surgery in self.surgeries:
            if surgery.id in self.arrivals and not surgery.emergency:
                starts[surgery.id] = max(starts[surgery.id], self.arrivals[surgery.id])
        return starts

    def _check_names(self) -> None:
        super()._check_names()
        ids = {surgery.id for surgery in self.surgeries}
        require_known(self.arrivals, ids, "arrivals", "surgery")
        require_known(self.planned_rooms, ids, "planned_rooms", "surgery")
        require_known(self.planned_rooms.values(), self.room_names, "planned_rooms", "room")
        for surgery in self.to_come():
            if surgery.id not in self.arrivals and not surgery.emergency:
                raise ValueError(f"{surgery.id} has no arrival; give it one, or mark an emergency")
