"""The department's diary and its patients. One seed gives every policy the same people and luck."""

import random
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, time, timedelta
from itertools import product
from math import ceil, log
from typing import Annotated, NamedTuple

from pydantic import Field

from slotcall.common.fields import Input

HOUR, DAY, WEEK = timedelta(hours=1), timedelta(days=1), timedelta(weeks=1)
SLOT = timedelta(minutes=30)
FIRST_DAY = date(2052, 9, 2)  # A Monday.
BEGINS = datetime.combine(FIRST_DAY, time(8), UTC)
SESSIONS, SLOTS_IN_A_SESSION = (time(8), time(13)), 8
PRIORITIES, LONG_VISITS = {1: 0.6, 2: 0.3, 3: 0.1}, 0.3
WORTH_MOVING = 2 * DAY
AWAKE = range(7, 22)

Share = Annotated[float, Field(ge=0, le=1)]


class Assumptions(Input):
    """None of these is measured. Together they get about one single offer in nine accepted."""

    weeks: int = Field(3, ge=1, le=8)
    scanners: int = Field(2, ge=1, le=6)
    waiting: int = Field(200, ge=0, le=2000)
    cancel: Share = 0.2
    available: Share = 0.3
    opens: Share = 0.5
    keeps: Share = 0.6
    notice_hours: float = Field(12, gt=0, le=168)
    reply_minutes: float = Field(45, gt=0, le=10_000)

    @property
    def ends(self) -> datetime:
        return BEGINS + self.weeks * WEEK - 8 * HOUR

    @property
    def booked_weeks(self) -> int:
        return self.weeks + 3

    @property
    def waiting_until(self) -> datetime:
        """When those on the waiting list are taken to be seen, if nothing helps them."""
        return BEGINS + (self.booked_weeks + 2) * WEEK


class Place(NamedTuple):
    start: datetime
    scanner: int

    def later(self, slots: int) -> "Place":
        return Place(self.start + slots * SLOT, self.scanner)


@dataclass(eq=False)
class Person:
    number: int
    priority: int
    size: int
    seen_at: datetime
    opens: float
    notice: timedelta
    keeps: bool
    place: Place | None = None
    has_left: bool = False
    asked_at: list[datetime] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.first_seen_at = self.seen_at

    def slots_from(self, place: Place) -> list[Place]:
        return [place.later(number) for number in range(self.size)]


class World:
    def __init__(self, assumed: Assumptions, seed: int) -> None:
        self.assumed, self._seed, self._draw = assumed, seed, random.Random(f"diary {seed}")
        self.people: list[Person] = []
        self.diary: dict[Place, Person | None] = {}
        self.cancellations: list[tuple[datetime, Place]] = []
        for session in self._sessions():
            self._fill(session)
        for _ in range(assumed.waiting):
            self._add_person(2, assumed.waiting_until)

    def free(self) -> list[Place]:
        return sorted(place for place, holder in self.diary.items() if holder is None)

    def fits(self, person: Person, place: Place) -> bool:
        return all(self.diary.get(slot, person) is None for slot in person.slots_from(place))

    def put(self, person: Person, place: Place | None) -> None:
        """In a chain, the next patient can be put on a slot before its holder has left it."""
        for slot in person.slots_from(person.place) if person.place else ():
            if self.diary[slot] is person:
                self.diary[slot] = None
        person.place = place
        if place:
            person.seen_at = place.start
            self.diary.update(dict.fromkeys(person.slots_from(place), person))

    def can_come(self, person: Person, start: datetime, told_at: datetime) -> bool:
        luck = self._luck("half-day", person.number, start.date(), start.hour < 12).random()
        return luck < self.assumed.available and start - told_at >= person.notice

    def would_take(self, person: Person, start: datetime, told_at: datetime) -> bool:
        return person.seen_at - start >= WORTH_MOVING and self.can_come(person, start, told_at)

    def ask(self, person: Person, now: datetime) -> datetime | None:
        """When they open the message, if they do."""
        person.asked_at.append(now)
        luck = self._luck("message", person.number, len(person.asked_at))
        if luck.random() >= person.opens:
            return None
        minutes = luck.lognormvariate(log(self.assumed.reply_minutes), 1.5)
        opened = now + timedelta(minutes=minutes)
        while opened.hour not in AWAKE:
            opened += HOUR
        return opened

    def _luck(self, *about: object) -> random.Random:
        return random.Random(repr((self._seed, *about)))

    def _sessions(self) -> Iterator[Place]:
        days = product(range(self.assumed.booked_weeks), range(5))
        for (week, weekday), hour, scanner in product(days, SESSIONS, range(self.assumed.scanners)):
            day = FIRST_DAY + week * WEEK + weekday * DAY
            yield Place(datetime.combine(day, hour, UTC), scanner)

    def _fill(self, session: Place) -> None:
        taken = 0
        while room := SLOTS_IN_A_SESSION - taken:
            place = session.later(taken)
            person = self._add_person(room, place.start)
            self.put(person, place)
            taken += person.size
            # Most cancel a few days ahead. What would fall at night is done on the day before.
            at = place.start - self._draw.lognormvariate(log(2), 1.3) * DAY
            if not 8 <= at.hour < 20:
                at = (at - 8 * HOUR).replace(hour=self._draw.randint(8, 19))
            if self._draw.random() < self.assumed.cancel and BEGINS < at < self.assumed.ends:
                self.cancellations.append((at, place))

    def _add_person(self, room: int, seen_at: datetime) -> Person:
        draw, assumed = self._draw, self.assumed
        opens = assumed.opens
        hours = ceil(draw.lognormvariate(log(assumed.notice_hours), 1.2))
        person = Person(
            number=len(self.people),
            priority=draw.choices(list(PRIORITIES), list(PRIORITIES.values()))[0],
            size=min(room, 2 if draw.random() < LONG_VISITS else 1),
            seen_at=seen_at,
            opens=draw.betavariate(4 * opens, 4 - 4 * opens) if 0 < opens < 1 else opens,
            notice=min(hours * HOUR, WEEK),
            keeps=draw.random() < assumed.keeps,
        )
        self.people.append(person)
        return person
