"""What an SIU message says."""

import re
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta, tzinfo
from functools import cached_property
from zoneinfo import ZoneInfo

from slotcall.common.clock import from_local
from slotcall.common.errors import Invalid
from slotcall.common.spelling import folded
from slotcall.features.exchange import statuses
from slotcall.features.exchange.hl7 import times
from slotcall.features.exchange.hl7.parsing import Message, Segment
from slotcall.features.exchange.statuses import State

EVENTS = {
    **dict.fromkeys(("S12", "S13", "S14", "S18", "S19", "S20", "S21", "S22"), State.BOOKED),
    **dict.fromkeys(("S15", "S16", "S17"), State.CANCELLED),
    "S23": State.BOOKED,
    "S24": State.CANCELLED,
    "S26": State.MISSED,
}
_REMOVING = ("S20", "S21", "S22")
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

    @property
    def order_ids(self) -> list[tuple[str | None, str | None]]:
        """The placer's and the filler's number of each order that it is for."""
        sch, every = self.schedule, max(map(self.schedule.repeats, (26, 27)), key=len)
        given = [(sch.get(26, repeat=n), sch.get(27, repeat=n)) for n in every]
        given += ((each.get(2), each.get(3)) for each in self.every("ORC"))
        return [
            (placer[:200] or None, filler[:200] or None)
            for placer, filler in given
            if placer or filler
        ]

    @property
    def services(self) -> list[list[str]]:
        """The spellings of each visit type that it names."""
        kept = [each for each in self.every("AIS") if not self._is_removed(each)]
        return [self.visit_type_names, *([each.get(3), each.get(3, 2)] for each in kept[1:])]

    @property
    def is_block(self) -> bool:
        is_marked = folded(self.status) == "blocked" and EVENTS[self.event] is State.BOOKED
        return is_marked or self.event == "S23"

    @property
    def _is_about_time(self) -> bool:
        return self.is_block or self.event == "S24"

    def repetition(self, zone: ZoneInfo) -> tuple[int, datetime] | None:
        """Every so many days, until then. None for any other pattern."""
        timing = self.first("TQ1")
        pattern = (timing.get(3) or self.schedule.get(11, 2)).upper()
        found, last = (
            re.fullmatch(r"Q([1-9][0-9]?)?([DW])", pattern),
            timing.get(8) or self.schedule.get(11, 5),
        )
        if not (found and last) or self.count("TQ1") > 1:
            return None
        days = int(found[1] or 1) * (7 if found[2] == "W" else 1)
        return days, self._instant(last + "2359" * (len(last) == 8), zone, "Its end")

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
                if self._is_about_time and len(first) == 8 and len(last) in (0, 8):
                    days = (
                        self._instant(f"{each}0000", zone, name) for each in (first, last or first)
                    )
                    return next(days), (next(days).astimezone(zone) + timedelta(days=1)).astimezone(
                        UTC
                    )
                start = self._instant(first, zone, name)
                lasting = next((start + each for each in self._lengths(parts) if each), None)
                last += "2359" * (self.repeats and len(last) == 8)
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
        read = times.read(written)
        if read is None or len(re.split(r"[-+.]", written)[0]) < 12:
            raise Invalid(f"{where} has {written[:40]}, which is not a time such as 203103040930.")
        if offset := read.tzinfo or self._foreign_offset(zone):
            return read.replace(tzinfo=offset).astimezone(UTC)
        return from_local(read.date(), read.time(), zone)

    def _foreign_offset(self, zone: ZoneInfo) -> tzinfo | None:
        """MSH-7's is the default. A sender on our own clock will also change its clocks with us."""
        made = times.read(self.header.get(7))
        is_foreign = made and made.tzinfo and made.utcoffset() != made.astimezone(zone).utcoffset()
        return made.tzinfo if made and is_foreign else None


def _names(segment: Segment) -> list[str]:
    return list(filter(None, (segment.get(3, 1), segment.get(3, 2), segment.get(3, 1, part=2))))
