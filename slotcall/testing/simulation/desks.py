"""The policies that are compared: first to accept, and Slotcall itself through its API."""

import csv
import io
from collections import defaultdict
from collections.abc import Callable, Iterator
from datetime import datetime
from functools import partial
from typing import Any, NamedTuple, Protocol

from slotcall.testing.sandbox import Sandbox
from slotcall.testing.simulation.world import (
    DAY,
    HOUR,
    SESSIONS,
    SLOT,
    SLOTS_IN_A_SESSION,
    WORTH_MOVING,
    Person,
    Place,
    World,
)

FREE_TIMES_TICKED, HALF_DAYS_TICKED = 5, 3


class Message(NamedTuple):
    """Confirmations are left out, as every policy sends one for each move."""

    to: Person
    on_opening: Callable[[datetime], None] | None
    """What they do with an invitation."""


class Desk(Protocol):
    def work_until(self, now: datetime) -> Iterator[Message]: ...

    def cancel(self, person: Person) -> None: ...


class FirstToAccept:
    """Every two hours by day, each free time is offered to more patients, most urgent first.

    With no `wave`, it is offered to everyone at once, however often they have been asked.
    """

    def __init__(self, world: World, wave: int | None) -> None:
        self._world, self._wave = world, wave
        self._offered: dict[Place, set[Person]] = defaultdict(set)
        self._next_wave: dict[Place, datetime] = {}

    def work_until(self, now: datetime) -> Iterator[Message]:
        free = [place for place in self._world.free() if place.start > now + HOUR]
        for place in free if 8 <= now.hour <= 20 else ():
            if place.later(-1) not in free and self._next_wave.get(place, now) <= now:
                self._next_wave[place] = now + 2 * HOUR
                for person in self._next_in_line(place, now):
                    self._offered[place].add(person)
                    yield Message(person, partial(self._accept, person, place))

    def cancel(self, person: Person) -> None:
        """It reads the world's diary, and has none of its own."""

    def _next_in_line(self, place: Place, now: datetime) -> list[Person]:
        able = (
            each
            for each in self._world.people
            if not each.has_left
            and each.seen_at - place.start >= WORTH_MOVING
            and each not in self._offered[place]
            and not (self._wave and each.asked_at and now - each.asked_at[-1] < DAY)
            and self._world.fits(each, place)
        )
        by_need = sorted(able, key=lambda each: (each.priority, each.seen_at), reverse=True)
        return by_need[: self._wave]

    def _accept(self, person: Person, place: Place, now: datetime) -> None:
        if self._world.fits(person, place) and self._world.would_take(person, place.start, now):
            self._world.put(person, place)
            self._offered[place].clear()


class Rolling:
    """A department with `rolling` on, and every other rule at its default."""

    def __init__(self, world: World, box: Sandbox) -> None:
        self._world, self._box = world, box
        self._last_message, self._cursor = 0, ""
        self.unsuitable = 0
        """Times that it gave to patients who could not come."""
        place = {"name": "Imaging", "timezone": "UTC", "slot_minutes": 30}
        self._department = self._send("POST", "/departments", json=place)["id"]
        self._scanners = [self._add_scanner(number) for number in range(world.assumed.scanners)]
        self._people = self._import_people()
        self._referrals = {person: number for number, person in self._people.items()}
        self._send("PATCH", f"/departments/{self._department}/call-rules", json={"rolling": True})

    def work_until(self, now: datetime) -> Iterator[Message]:
        self._box.advance_to(now)
        for message in self._new_messages():
            person = self._people[message["referral_id"]]
            if message["kind"] in ("booked", "moved"):
                self._follow(person, datetime.fromisoformat(message["sent_at"]))
            elif message["kind"] == "invitation":
                yield Message(person, partial(self._answer, person))
            elif message["kind"] != "cancelled":
                yield Message(person, None)

    def cancel(self, person: Person) -> None:
        path = f"/appointments/{self._appointment(person)['id']}/cancel"
        self._send("POST", path, json={"withdraw_referral": True})

    def _answer(self, person: Person, _now: datetime) -> None:
        link = self._send("POST", f"/referrals/{self._referrals[person]}/links")["url"]
        headers = {"Authorization": f"Bearer {link.rpartition('/')[2]}"}
        call = self._send("GET", "/me", headers=headers)["call"]
        if call["status"] != "open":
            return
        told_at = datetime.fromisoformat(call["closes_at"])

        def ticked(times: list[Any], most: int) -> list[Any]:
            starts = ((each, datetime.fromisoformat(each["start"])) for each in times)
            return [each for each, at in starts if self._world.would_take(person, at, told_at)][
                :most
            ]

        choices = ticked(call["times"], FREE_TIMES_TICKED)
        choices += ticked([t for t in call["other_times"] if t not in choices], HALF_DAYS_TICKED)
        keeping = {"keep": True, "notice_hours": person.notice // HOUR} if person.keeps else {}
        if choices:
            self._send("PUT", "/me/bid", headers=headers, json={"choices": choices, **keeping})

    def _follow(self, person: Person, told_at: datetime) -> None:
        booked = self._appointment(person)
        start = datetime.fromisoformat(booked["start"])
        self.unsuitable += not self._world.can_come(person, start, told_at)
        self._world.put(person, Place(start, self._scanners.index(booked["resource_id"])))

    def _appointment(self, person: Person) -> Any:
        own = {"referral_id": self._referrals[person], "status": "booked"}
        return self._send("GET", "/appointments", params=own)["items"][0]

    def _new_messages(self) -> list[Any]:
        """The last page of a list has no cursor, so that page is read again."""
        found = []
        while True:
            query = {"limit": 10} | ({"cursor": self._cursor} if self._cursor else {})
            page = self._send("GET", "/messages", params=query)
            found += [each for each in page["items"] if each["id"] > self._last_message]
            self._last_message = found[-1]["id"] if found else self._last_message
            if not page["next"]:
                return found
            self._cursor = page["next"]

    def _add_scanner(self, number: int) -> int:
        scanner = {"department_id": self._department, "name": f"Scanner {number}"}
        added: int = self._send("POST", "/resources", json=scanner)["id"]
        for place in self._world.diary:
            if place.scanner == number and place.start.time() in SESSIONS:
                start, end = place.start, place.start + SLOTS_IN_A_SESSION * SLOT
                span = {"resource_id": added, "start": start.isoformat(), "end": end.isoformat()}
                self._send("POST", "/slots", json=span)
        return added

    def _import_people(self) -> dict[int, Person]:
        """By referral."""
        people, columns = self._world.people, ["mrn", "name", "email", "priority", "minutes"]

        def cells(each: Person) -> list[object]:
            name = f"P{each.number}"
            return [each.number, name, f"{name}@example.org", each.priority, 30 * each.size]

        booked = (
            [*cells(each), f"Scanner {each.place.scanner}", each.place.start.isoformat()]
            for each in people
            if each.place
        )
        self._import("appointments", [[*columns, "resource", "start"], *booked])
        self._import("waiting-list", [columns, *(cells(each) for each in people if not each.place)])
        numbers = {each["id"]: int(each["mrn"]) for each in self._all("/patients")}
        return {each["id"]: people[numbers[each["patient_id"]]] for each in self._all("/referrals")}

    def _import(self, kind: str, rows: list[list[Any]]) -> None:
        if len(rows) > 1:
            csv.writer(file := io.StringIO()).writerows(rows)
            self._send("POST", f"/imports/{kind}", content=file.getvalue())

    def _all(self, path: str) -> Iterator[Any]:
        page = self._send("GET", path, params={"limit": 1000})
        yield from page["items"]
        while page["next"]:
            page = self._send("GET", path, params={"limit": 1000, "cursor": page["next"]})
            yield from page["items"]

    def _send(self, method: str, path: str, **request: Any) -> Any:
        return (
            self._box.client.request(method, f"/api/v1{path}", **request).raise_for_status().json()
        )
