"""What an SIU message says."""

import re
from collections.abc import Iterator
from datetime import UTC, date, datetime, timedelta, tzinfo
from functools import cached_property
from zoneinfo import ZoneInfo

from slotcall.common.clock import from_local
from slotcall.common.errors import Invalid
from slotcall.common.fields import FIRST_YEAR, LAST_YEAR
from slotcall.features.exchange import side_fields, statuses
from slotcall.features.exchange.hl7.parsing import Message, Segment
from slotcall.features.exchange.people import RECORD_NUMBERS, Claim, numbers_from
from slotcall.features.exchange.statuses import State

EVENTS = {
    **dict.fromkeys(("S12", "S13", "S14", "S18", "S19", "S20", "S21", "S22"), State.BOOKED),
    **dict.fromkeys(("S15", "S16", "S17"), State.CANCELLED),
    "S26": State.MISSED,
}
_REMOVING = ("S20", "S21", "S22")
_TIME = re.compile(r"([0-9]{8}(?:[0-9]{2}){0,3})(?:\.[0-9]+)?([-+][0-9]{4})?")
_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86_400}
_STARTS = {"AIS": 4, "AIG": 8, "AIL": 6, "AIP": 6}
"""The field of each one's start. Its duration is 3 on, with a unit, and its status 6 on."""


class Siu(Message):
    @cached_property
    def schedule(self) -> Segment:
        return self.first("SCH")

    @property
    def placer_id(self) -> str | None:
        return self.schedule.get(1)[:200] or None

    @property
    def filler_id(self) -> str | None:
        return self.schedule.get(2)[:200] or None

    @property
    def source(self) -> str:
        return f"{self.sender}: "

    @property
    def reference(self) -> str | None:
        found = self.filler_id or self.placer_id
        return found and (self.source + found)[:400]

    @property
    def status(self) -> str:
        return self.schedule.get(25) or self.schedule.get(25, 2)

    @property
    def state(self) -> State:
        """SCH-25 counts on any event, but cannot undo one that ends the appointment."""
        said = statuses.meaning(self.status) or statuses.meaning(self.schedule.get(25, 2))
        if EVENTS[self.event] is not State.BOOKED:
            return State.WAITING if said is State.WAITING else EVENTS[self.event]
        return State.BOOKED if said in (None, State.ACTIVE, State.ON_HOLD) else said

    @property
    def repeats(self) -> bool:
        patterns = self.first("TQ1").get(3), self.schedule.get(11, 2)
        return self.count("TQ1") > 1 or any(each.upper().startswith("Q") for each in patterns)

    def made_at(self, zone: ZoneInfo, *, latest: bool = False) -> datetime | None:
        """A date alone, or a time in the hour that the clocks repeat, has a latest reading too."""
        written = self.header.get(7)
        if (read := _read(written + "235959" * (latest and len(written) == 8))) is None:
            return None
        return read if read.tzinfo else read.replace(tzinfo=zone, fold=latest).astimezone(UTC)

    def claim(self, today: date) -> tuple[Claim | None, list[str]]:
        """Also return what is left out of it."""
        pid = self.first("PID")
        numbers = numbers_from(
            (pid.get(field, 5, repeat=n).upper(), self._issuer(pid, field, n), value)
            for field in (3, 2)
            for n in pid.repeats(field)
            if (value := pid.get(field, repeat=n))
        )
        if not numbers:
            return None, []
        legal = next((n for n in pid.repeats(5) if pid.get(5, 7, repeat=n) == "L"), 1)
        given, middle, family = (pid.get(5, part, repeat=legal) for part in (2, 3, 1))
        born = {"born_on": None if pid.is_null(7) else pid.get(7)[:8]}
        details, notes = side_fields.usable(born | _contacts(pid), today)
        died = pid.get(30).upper() == "Y" or pid.get(29)[:4].isdigit()
        died |= statuses.meaning(self.status) is State.DEAD
        name = " ".join(filter(None, (given, middle, family)))
        return Claim(numbers, name, given, details, died), notes

    def resource_names(self, *, removed: bool = False) -> list[str]:
        """PV1 comes last, and can still name one that is removed."""
        gone = [name for each in self._used(removed=True) for name in _names(each)]
        if removed:
            return gone
        kept = [name for each in self._used(removed=False) for name in _names(each)]
        located = (name for name in _names(self.first("PV1")) if name not in gone)
        return list(dict.fromkeys([*kept, *located]))

    @property
    def note(self) -> str | None:
        return self._service.get(3, 2) or self.schedule.get(7, 2) or None

    @property
    def visit_type_names(self) -> list[str]:
        fields = (self._service, 3), (self.schedule, 7), (self.schedule, 8)
        return [segment.get(field, part) for segment, field in fields for part in (1, 2)]

    def span(self, zone: ZoneInfo, resource: str = "") -> tuple[datetime, datetime | None] | None:
        """From the first place that has a start. An end outranks a duration."""
        timing, sch = self.first("TQ1"), self.schedule
        parts = sorted(
            [self._service, *self._used(removed=False)],
            key=lambda each: resource.casefold() not in map(str.casefold, _names(each)),
        )
        sources = [
            ("TQ1", timing.get(7), timing.get(8)),
            ("SCH-11", sch.get(11, 4), sch.get(11, 5)),
            *((each.raw(0), each.get(_STARTS.get(each.raw(0), 0)), "") for each in parts),
        ]
        for name, first, last in sources:
            if first:
                start = self._instant(first, zone, name)
                lasting = next((start + each for each in self._lengths(parts) if each), None)
                end = self._instant(last, zone, name) if last else start
                # The end of one that repeats is its last visit's.
                return start, lasting if end == start or (self.repeats and lasting) else end
        return None

    @cached_property
    def _service(self) -> Segment:
        kept = (each for each in self.every("AIS") if not self._is_removed(each))
        return next(kept, Segment("", self))

    def _used(self, *, removed: bool) -> list[Segment]:
        every = (each for name in ("AIG", "AIL", "AIP") for each in self.every(name))
        return [each for each in every if self._is_removed(each) == removed]

    def _is_removed(self, segment: Segment) -> bool:
        action, status = segment.get(2).upper(), segment.get(_STARTS.get(segment.raw(0), 0) + 6)
        is_off = statuses.meaning(status) is State.CANCELLED and self.state is not State.CANCELLED
        return action == "D" or is_off or (self.event in _REMOVING and not action)

    def _issuer(self, pid: Segment, field: int, repeat: int) -> str:
        """A record number that names none is the sending facility's."""
        named = pid.get(field, 4, repeat=repeat) or pid.get(field, 4, repeat=repeat, part=2)
        is_local = pid.get(field, 5, repeat=repeat).upper() in ("", *RECORD_NUMBERS)
        return named or self.header.get(4) * is_local

    def _lengths(self, parts: list[Segment]) -> Iterator[timedelta]:
        """The default unit is seconds, but senders that give none mostly mean minutes."""
        timing, sch, old = self.first("TQ1"), self.schedule, self.schedule.get(11, 3)
        starts = ((each, _STARTS.get(each.raw(0), 0)) for each in parts)
        given = (
            (timing.get(6), timing.get(6, part=2) or timing.get(6, 2)),
            *((each.get(at + 3), each.get(at + 4)) for each, at in starts),
            (sch.get(9), sch.get(10)),
            (old[1:], old[:1]) if old[:1].isalpha() else (old, ""),
        )
        for amount, unit in given:
            seconds = _SECONDS.get((unit or "m")[0].lower())
            if seconds and re.fullmatch(r"[0-9]{1,6}(\.[0-9]+)?", amount):
                is_in_seconds = not unit and float(amount) >= 600
                yield timedelta(seconds=float(amount) * (1 if is_in_seconds else seconds))

    def _instant(self, written: str, zone: ZoneInfo, where: str) -> datetime:
        read = _read(written)
        if read is None or len(re.split(r"[-+.]", written)[0]) < 12:
            raise Invalid(f"{where} has {written[:40]}, which is not a time such as 203103040930.")
        if offset := read.tzinfo or self._foreign_offset(zone):
            return read.replace(tzinfo=offset).astimezone(UTC)
        return from_local(read.date(), read.time(), zone)

    def _foreign_offset(self, zone: ZoneInfo) -> tzinfo | None:
        """MSH-7's is the default. A sender on our own clock will also change its clocks with us."""
        made = _read(self.header.get(7))
        is_foreign = made and made.tzinfo and made.utcoffset() != made.astimezone(zone).utcoffset()
        return made.tzinfo if made and is_foreign else None


def _names(segment: Segment) -> list[str]:
    return list(filter(None, (segment.get(3, 1), segment.get(3, 2), segment.get(3, 1, part=2))))


def _contacts(pid: Segment) -> dict[str, str | None]:
    """PID-13 holds an email address in its fourth part, and a number whole or in parts."""
    if pid.raw(13) == '""':
        return {"email": None, "phone": None}
    found: dict[str, str | None] = {}
    for n in sorted(pid.repeats(13), key=lambda n: pid.get(13, 3, repeat=n) != "CP"):
        whole, use, kind, address, country, *local = (pid.get(13, c, repeat=n) for c in range(1, 8))
        is_mail = use == "NET" or kind.lower() == "internet" or "@" in whole
        number = (
            whole or pid.get(13, 12, repeat=n) or f"{country and '+'}{country} {' '.join(local)}"
        )
        given = {"email": address or whole * is_mail}
        if not is_mail and kind != "FX":
            given["phone"] = " ".join(number.split())
        for name, value in given.items():
            if value and not found.get(name):
                found[name] = value
            elif pid.is_null(13, 4 if name == "email" else 1, repeat=n):
                found.setdefault(name, None)
    return found


def _read(written: str) -> datetime | None:
    if not (found := _TIME.fullmatch(written)) or not FIRST_YEAR <= int(written[:4]) <= LAST_YEAR:
        return None
    digits = found[1].ljust(14, "0")
    try:
        return datetime.fromisoformat(f"{digits[:8]}T{digits[8:]}{found[2] or ''}")
    except ValueError:
        return None
