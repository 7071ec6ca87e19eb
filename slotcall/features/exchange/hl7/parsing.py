"""Split an HL7 v2 message into segments, and take values out of them as they are asked for."""

import re
from collections import defaultdict
from copy import copy
from typing import NamedTuple

from slotcall.common.errors import Invalid
from slotcall.common.fields import CONTROL_CHARACTER

MOST_SEGMENTS, MOST_REPEATS, LONGEST_SEGMENT = 2000, 50, 20_000
NULL = '""'

_GROUPED = "PID", "MRG", "ORC", "TQ1", "OBR"
_HEADER = re.compile(r"MSH([!-/:-@\[-`{-~])((?:(?!\1)[!-/:-@\[-`{-~]){4,5})\1")
# Table 0211. Senders often mean Windows' superset of 8859/1, and send more than ASCII as ASCII.
_CHARSETS = {
    **{f"8859{part}": f"iso8859-{part}" for part in (*range(2, 10), 15)},
    **{f"WINDOWS{page}": f"cp{page}" for page in range(1250, 1259)},
    **dict.fromkeys(("", "ASCII", "USASCII", "IR6", "88591", "LATIN1", "UNICODE"), "cp1252"),
    **dict.fromkeys(("UNICODEUTF8", "UTF8", "UNICODEUTF16", "UNICODEUTF32"), "utf-8"),
    "GB180302000": "gb18030",
    "BIG5": "big5",
    "KSX1001": "euc-kr",
}


class Rejected(Invalid):
    """It is not a message that Slotcall takes, whatever the calendar holds."""

    def __init__(self, message: str, error_code: int = 207) -> None:
        super().__init__(message)
        self.error_code = error_code


class Marks(NamedTuple):
    field: str
    component: str
    repeat: str
    escape: str
    subcomponent: str

    def escaped(self, text: str) -> str:
        """As one line, in which no mark has any meaning."""
        names = zip(self, "FSRET", strict=True)
        escapes = {ord(mark): f"{self.escape}{name}{self.escape}" for mark, name in names}
        return " ".join(CONTROL_CHARACTER.sub(" ", text).split()).translate(escapes)


def decoded(body: bytes) -> str:
    """With CR between segments, and no MLLP frame. A byte that cannot be read becomes U+FFFD."""
    if body[:2] in (b"\xff\xfe", b"\xfe\xff"):
        text = body.decode("utf-16", "replace")
    else:
        try:  # An interface engine may have converted it, and left MSH-18 as it was.
            text = body.decode("utf-8-sig")
        except UnicodeError:
            text = body.decode(_declared_in(body), "replace")
    lines = text.replace("\0", "").replace("\r\n", "\r").replace("\n", "\r").split("\r")
    return "\r".join(filter(None, (line.strip("\x0b\x1c\x1a \t") for line in filter(None, lines))))


def header_of(text: str) -> "Message":
    """Enough to answer even a message that is refused."""
    try:
        return Message(text[:LONGEST_SEGMENT].partition("\r")[0])
    except Rejected:
        return Message("MSH|^~\\&|")


class Segment:
    def __init__(self, line: str, message: "Message") -> None:
        if len(line) > LONGEST_SEGMENT:
            raise Rejected(f"A {line[:3]} segment may have {LONGEST_SEGMENT:,} characters.")
        self._message, self._fields = message, line.split(message.marks.field)
        if line.startswith("MSH"):
            self._fields.insert(1, message.marks.field)

    def raw(self, field: int) -> str:
        return self._fields[field] if field < len(self._fields) else ""

    def repeats(self, field: int) -> range:
        return range(1, min(self.raw(field).count(self._message.marks.repeat), MOST_REPEATS) + 2)

    def get(self, field: int, component: int = 1, *, repeat: int = 1, part: int = 1) -> str:
        """Unescaped, and empty if it is missing or null."""
        value = self._part(field, repeat, component, part)
        return "" if value in ("", NULL) else self._message.unescaped(value)

    def is_null(self, field: int, component: int = 1, *, repeat: int = 1) -> bool:
        """The sender asks for the value to be cleared. An empty one is left as it is."""
        return self._part(field, repeat, component, 1) == NULL

    def _part(self, field: int, *numbers: int) -> str:
        marks, value = self._message.marks, self.raw(field)
        if not value:
            return value
        inner = marks.repeat, marks.component, marks.subcomponent
        for mark, number in zip(inner, numbers, strict=True):
            value = "".join(value.split(mark, number)[number - 1 : number])
        return value


Group = dict[str, Segment]


class Message:
    def __init__(self, text: str) -> None:
        if not (found := _HEADER.match(text)) or len(set(found[2])) < len(found[2]):
            raise Rejected("This is not HL7 v2: it must begin with an MSH segment.", 100)
        if text.count("\r") >= MOST_SEGMENTS:
            raise Rejected(f"A message may have {MOST_SEGMENTS:,} segments.")
        self.marks = Marks(found[1], *found[2][:4])
        self._lines: dict[str, list[str]] = defaultdict(list)
        self._firsts: dict[str, Segment] = {}
        self._in_order = text.split("\r")
        for line in self._in_order:
            self._lines[line[:3]].append(line)
        escape = re.escape(self.marks.escape)
        self._escape = re.compile(f"{escape}([FSRETHN]|\\.br|X(?:[0-9A-Fa-f]{{2}})+){escape}")
        self.header = self.first("MSH")
        declared = self.header.raw(18).partition(self.marks.repeat)[0]
        self.charset = _CHARSETS.get(re.sub(r"^ISO|[^A-Z0-9]", "", declared.upper()))
        self.sender = "/".join(filter(None, map(self.header.get, (3, 4))))[:200]
        self.control_id = self.header.get(10)[:200]
        self.kind = self.header.get(9)
        self.event = self.header.get(9, 2)

    def count(self, name: str) -> int:
        return len(self._lines[name])

    def every(self, name: str) -> list[Segment]:
        return [Segment(line, self) for line in self._lines[name][:MOST_REPEATS]]

    def first(self, name: str) -> Segment:
        """An empty one, if there is none."""
        if name not in self._firsts:
            self._firsts[name] = Segment(next(iter(self._lines[name]), ""), self)
        return self._firsts[name]

    def groups(self, head: str) -> list["Group"]:
        """Each such segment, with the first of every kind that comes before the next one.

        A further OBR has a group of its own.
        """
        if max(self.count(head), self.count("OBR")) > MOST_REPEATS:
            raise Rejected(f"A message may have {MOST_REPEATS} {head} or OBR segments.")
        found: list[Group] = []
        for line in self._in_order:
            if line[:3] == head:
                found.append(defaultdict(lambda: Segment("", self)))
            elif found and line[:3] == "OBR" and "OBR" in found[-1]:
                found.append(copy(found[-1]))
                del found[-1]["OBR"]
            if found and line[:3] not in found[-1] and line[:3] in _GROUPED:
                found[-1][line[:3]] = Segment(line, self)
        return found

    def unescaped(self, value: str) -> str:
        """As one line. An escape that we do not know stays as it is written."""
        return " ".join(CONTROL_CHARACTER.sub(" ", self._escape.sub(self._meant, value)).split())

    def _meant(self, found: re.Match[str]) -> str:
        if not found[1].startswith("X"):
            marks = dict(zip("FSRET", self.marks, strict=True))
            return (marks | {".br": " "}).get(found[1], "")
        written = bytes.fromhex(found[1][1:])
        try:
            return written.decode()
        except UnicodeError:
            return written.decode(self.charset or "cp1252", "replace")


def _declared_in(body: bytes) -> str:
    start = body[:LONGEST_SEGMENT].decode("latin-1").lstrip("\x0b\r\n ").replace("\n", "\r")
    return header_of(start).charset or "ascii"
