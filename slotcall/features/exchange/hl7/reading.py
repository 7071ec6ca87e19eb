"""Read what Slotcall needs from an SIU message, and write its acknowledgement."""

import logging
import re
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from uuid import uuid4
from zoneinfo import ZoneInfo

import hl7

from slotcall.common.clock import from_local
from slotcall.common.errors import Invalid
from slotcall.common.fields import FIRST_YEAR, LAST_YEAR

_TIME = re.compile(r"([0-9]{12})([0-9]{2})?(?:\.[0-9]+)?([-+][0-9]{4})?")
_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86_400}
_RESOURCE_FIELDS = (("AIG", 3), ("AIL", 3), ("AIP", 3), ("PV1", 3))

# On a bad escape the library logs the whole field. It names its loggers after its files.
for _module in (hl7.util, hl7.containers):
    logging.getLogger(_module.__file__).disabled = True


class Rejected(Invalid):
    """It is not a message that Slotcall takes, whatever the calendar holds."""


def decoded(body: bytes) -> str:
    """With CR between segments, and without any MLLP frame."""
    try:
        text = body.decode("utf-16" if body[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeError:
        text = body.decode("cp1252", "replace")
    lines = (line.strip("\x0b\x1c\x1a \t") for line in re.split(r"[\r\n]+", text.replace("\0", "")))
    return "\r".join(filter(None, lines))


class Siu:
    def __init__(self, text: str) -> None:
        if not re.match(r"MSH([^\w\s])(?:(?!\1)[^\w\s]){4,5}\1", text):
            raise Rejected("This is not HL7 v2: it must begin with an MSH segment.")
        try:
            self._message = hl7.parse(text)
        except (hl7.ParseException, ValueError, IndexError, AssertionError):
            raise Rejected("The MSH segment's separators cannot be used.") from None
        self.sender = "/".join(filter(None, (self.get("MSH", 3), self.get("MSH", 4))))[:200]
        self.control_id = self.get("MSH", 10)[:200]
        self.kind, self.event = self.get("MSH", 9), self.get("MSH", 9, 2)

    def count(self, segment: str) -> int:
        return sum(str(each[0]) == segment for each in self._message)

    def get(
        self, segment: str, field: int, component: int = 1, *, repeat: int = 1, number: int = 1
    ) -> str:
        """Unescaped, and empty if it is missing or null."""
        try:
            value = self._message.extract_field(segment, number, field, repeat, component, 1)
        except (IndexError, KeyError, ValueError):
            return ""
        return "" if value == '""' else " ".join(str(value).split())

    @property
    def reference(self) -> str | None:
        """The filler's id for the appointment, or else the placer's."""
        found = self.get("SCH", 2) or self.get("SCH", 1)
        return f"{self.sender}: {found}"[:400] if found else None

    @property
    def mrn(self) -> str:
        typed = (n for n in range(1, 21) if self.get("PID", 3, 5, repeat=n) == "MR")
        if found := self.get("PID", 3, repeat=next(typed, 1)) or self.get("PID", 2):
            return found
        raise Invalid("PID-3 has no record number.")

    @property
    def details(self) -> dict[str, str]:
        """PID-13 holds an email address in its fourth part, and a number whole or in parts."""
        contacts = [
            [self.get("PID", 13, part, repeat=n) for part in range(1, 8)] for n in range(1, 6)
        ]
        phones = sorted(
            (each for each in contacts if "@" not in "".join(each)),
            key=lambda each: each[2] != "CP",
        )
        numbers = (
            each[0] or " ".join(filter(None, [each[4] and f"+{each[4]}", *each[5:]]))
            for each in phones
        )
        born = re.match(r"([0-9]{4})([0-9]{2})([0-9]{2})", self.get("PID", 7))
        return {
            "name": " ".join(filter(None, (self.get("PID", 5, part) for part in (2, 3, 1)))),
            "email": next((part for each in contacts for part in each if "@" in part), ""),
            "phone": next(filter(None, numbers), ""),
            "born_on": "-".join(born.groups()) if born else "",
        }

    @property
    def resource_names(self) -> list[str]:
        names = (
            self.get(segment, field, part, number=number)
            for segment, field in _RESOURCE_FIELDS
            for number in range(1, min(self.count(segment), 20) + 1)
            for part in (1, 2)
        )
        return list(dict.fromkeys(filter(None, names)))

    @property
    def note(self) -> str | None:
        return self.get("AIS", 3, 2) or self.get("SCH", 7, 2) or None

    @property
    def visit_type_names(self) -> list[str]:
        fields = ("AIS", 3), ("SCH", 7), ("SCH", 8)
        return [self.get(*field, part) for field in fields for part in (1, 2)]

    @property
    def has_died(self) -> bool:
        return self.get("PID", 30).upper() == "Y" or self.get("PID", 29)[:4].isdigit()

    def span(self, zone: ZoneInfo) -> tuple[datetime, datetime | None] | None:
        """From the first of TQ1, SCH-11 and AIS that has a start. An end outranks a duration."""
        sources = {
            "TQ1": (self.get("TQ1", 7), self.get("TQ1", 8)),
            "SCH-11": (self.get("SCH", 11, 4), self.get("SCH", 11, 5)),
            "AIS": (self.get("AIS", 4), ""),
        }
        for name, (first, last) in sources.items():
            if first:
                start, length = (
                    _instant(first, zone, name),
                    None if last else next(self._lengths(), None),
                )
                return start, _instant(last, zone, name) if last else (
                    length and start + length
                ) or None
        return None

    def ack(self, code: str, cause: str | None, now: datetime) -> str:
        """In the message's own separators, which its echoed fields are written in."""
        head = self._message.segment("MSH")
        fields = [str(head[n]) if n < len(head) else "" for n in range(13)]
        bar, caret = fields[1], fields[2][0]
        text = re.sub(r"[^ -~]", "?", cause or "").translate(
            {
                ord(mark): f"{fields[2][2]}{name}{fields[2][2]}"
                for mark, name in zip(bar + fields[2], "FSRET", strict=False)
            }
        )
        kind = caret.join(["ACK", re.sub(r"\W", "", self.event), "ACK"])
        routing = [fields[2], fields[5], fields[6], fields[3], fields[4]]
        segments = [
            [
                "MSH",
                *routing,
                f"{now:%Y%m%d%H%M%S%z}",
                "",
                kind,
                uuid4().hex[:20],
                fields[11] or "P",
                fields[12] or "2.5",
            ],
            ["MSA", code, fields[10], *[text] * bool(cause)],
        ]
        if cause:
            error = caret.join(["207", "Application error", "HL70357"])
            segments.append(["ERR", "", "", error, "E", "", "", "", text])
        return "".join(bar.join(segment) + "\r" for segment in segments)

    def _lengths(self) -> Iterator[timedelta]:
        """With no unit it is read as minutes: a visit of seconds makes no sense."""
        given = (
            (self.get("TQ1", 6), self.get("TQ1", 6, 2)),
            (self.get("AIS", 7), self.get("AIS", 8)),
            (self.get("SCH", 9), self.get("SCH", 10)),
            (self.get("SCH", 11, 3)[1:], self.get("SCH", 11, 3)[:1])
            if self.get("SCH", 11, 3)[:1].isalpha()
            else (self.get("SCH", 11, 3), ""),
        )
        for amount, unit in given:
            if (
                re.fullmatch(r"[0-9]{1,6}(\.[0-9]+)?", amount)
                and (unit or "m")[0].lower() in _SECONDS
            ):
                yield timedelta(seconds=float(amount) * _SECONDS[(unit or "m")[0].lower()])


def _instant(written: str, zone: ZoneInfo, where: str) -> datetime:
    found = _TIME.fullmatch(written)
    try:
        if found is None or not FIRST_YEAR <= int(written[:4]) <= LAST_YEAR:
            raise ValueError
        read = datetime.strptime(
            f"{found[1]}{found[2] or '00'}{found[3] or '+0000'}", "%Y%m%d%H%M%S%z"
        )
    except ValueError:
        raise Invalid(
            f"{where} has {written[:40]}, which is not a time such as 203103040930."
        ) from None
    return read.astimezone(UTC) if found[3] else from_local(read.date(), read.time(), zone)
