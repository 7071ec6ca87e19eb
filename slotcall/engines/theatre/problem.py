"""A theatre day and its promised times. These models are also the format of the files.

Times are minutes from the session's start. Costs are per minute; an idle room's minute costs 1.
"""

import math
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable
from enum import StrEnum
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, StrictBool, model_validator

from slotcall.common.fields import MINUTES_PER_DAY, Input, Line

MOST_ROOMS = 60
MOST_SURGERIES = 250
MOST_EQUIPMENT, MOST_UNITS, MOST_BEDS, MOST_SPANS = 30, 60, 250, 100
FURTHEST_MINUTE = 30 * MINUTES_PER_DAY
USUAL_SPREAD = 1 / 3
"""A length's standard deviation as a share of its mean: about what real procedures show."""

_Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Minute = Annotated[_Number, Field(ge=-FURTHEST_MINUTE, le=FURTHEST_MINUTE)]
Length = Annotated[_Number, Field(ge=0, le=MINUTES_PER_DAY)]
Duration = Annotated[_Number, Field(ge=1, le=MINUTES_PER_DAY)]
Cost = Annotated[_Number, Field(ge=0, le=1000)]
Units = Annotated[int, Field(strict=True, ge=1, le=MOST_UNITS)]

_LIST_RULES = "sessions", "recovery_beds"
_RULES_OF_A_SURGERY = (
    *("place", "fixed_minute", "listed_room", "listed_order", "listed_minute"),
    *("changeover_minutes", "equipment", "busy", "start_by_minute"),
)


def person(name: str) -> str:
    """Names that look the same are one person."""
    return unicodedata.normalize("NFKC", name)


class Span(Input):
    start_minute: Minute
    end_minute: Minute

    @model_validator(mode="after")
    def _runs_forward(self) -> Self:
        if self.end_minute <= self.start_minute:
            raise ValueError("It must end after it starts")
        return self


class Session(Span):
    """A room's time that belongs to a surgeon."""

    surgeon: Line
    room: Line

    @property
    def surgeon_key(self) -> tuple[str, str]:
        return "surgeon", person(self.surgeon)


class Place(StrEnum):
    FIRST = "first"
    LAST = "last"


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
    patient: Line | None = None
    place: Place | None = Field(None, description="On its surgeon's list.")
    fixed_minute: Minute | None = None
    listed_room: Line | None = Field(None, description="A plan keeps it; the desk may not.")
    listed_order: int | None = Field(
        None, strict=True, description="Among those of its listed room, or else of its surgeon."
    )
    listed_minute: Minute | None = Field(None, description="Kept, unless it cannot be.")
    changeover_minutes: Length | None = Field(None, description="Its surgeon's, between two.")
    equipment: tuple[Line, ...] = Field((), max_length=MOST_EQUIPMENT)
    recovery_minutes: Length | None = Field(None, description="Default: the day's.")
    busy: tuple[Span, ...] = Field(
        (), max_length=MOST_SPANS, description="When its patient or its surgeon is elsewhere."
    )
    start_by_minute: Minute | None = Field(None, description="For an emergency that can wait.")
    promised_minute: Minute | None = Field(None, description="By an earlier plan.")
    promised_room: Line | None = None

    @property
    def surgeon_key(self) -> tuple[str, str]:
        """An unnamed surgeon has only this surgery."""
        return ("surgery", self.id) if self.surgeon is None else ("surgeon", person(self.surgeon))

    @property
    def patient_key(self) -> tuple[str, str]:
        return ("surgery", self.id) if self.patient is None else ("patient", person(self.patient))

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
    patient_waiting_cost: Cost = Field(0, description="The paper's methods do not count it.")
    sessions: tuple[Session, ...] = Field((), max_length=MOST_SURGERIES)
    equipment: dict[Line, Units] = Field({}, max_length=MOST_EQUIPMENT, description="How many.")
    recovery_beds: int | None = Field(None, strict=True, ge=1, le=MOST_BEDS)
    recovery_minutes: Length = 60

    @property
    def list_rules(self) -> list[str]:
        """The fields in use that the paper's methods and policies would not keep."""
        live = [surgery for surgery in self.surgeries if not surgery.cancelled]
        used = [name for name in _LIST_RULES if getattr(self, name)]
        used += [
            name
            for name in _RULES_OF_A_SURGERY
            if any(getattr(surgery, name) not in (None, ()) for surgery in live)
        ]
        return used + ["patient"] * (len({each.patient_key for each in live}) < len(live))

    @property
    def has_lists(self) -> bool:
        """Whether it is more than the paper's day, on which a surgeon has one surgery."""
        surgeons = [surgery.surgeon_key for surgery in self.surgeries if not surgery.cancelled]
        return len(set(surgeons)) < len(surgeons) or bool(self.list_rules)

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
        require_distinct(rooms := self.room_names, "rooms")
        require_distinct((surgery.id for surgery in self.surgeries), "surgeries")
        for surgery in self.surgeries:
            if surgery.rooms == ():
                raise ValueError(f"No room can take {surgery.id}: its list of rooms is empty")
            field, named = f"Surgery {surgery.id}", (surgery.listed_room, surgery.promised_room)
            require_known([*(surgery.rooms or ()), *filter(None, named)], rooms, field, "room")
            require_known(surgery.equipment, self.equipment, field, "equipment")
            if surgery.start_by_minute is not None and not surgery.emergency:
                raise ValueError(f"{surgery.id} has start_by_minute, so mark it an emergency")
        require_known((each.room for each in self.sessions), rooms, "sessions", "room")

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
    planned_rooms: dict[Line, Line] = Field({}, description="For the static and lists policies.")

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
