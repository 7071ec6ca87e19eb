"""Write the acknowledgement that a message asks for."""

import re
from datetime import datetime
from typing import Literal, NamedTuple
from uuid import uuid4

from slotcall.features.exchange.hl7.parsing import Message

_ERRORS = {  # Table 0357.
    0: "Message accepted",
    100: "Segment sequence error",
    101: "Required field missing",
    103: "Table value not found",
    201: "Unsupported event code",
    202: "Unsupported processing id",
    205: "Duplicate key identifier",
    207: "Application internal error",
}


class Verdict(NamedTuple):
    letter: Literal["A", "E", "R"]
    """Accepted, error or rejected."""
    text: str | None = None
    error_code: int = 0


def write(message: Message, verdict: Verdict, now: datetime) -> str:
    """In the message's own separators, which its echoed fields are written in."""
    marks, field = message.marks, message.header.raw
    escapes = {
        ord(mark): f"{marks.escape}{name}{marks.escape}"
        for mark, name in zip(marks, "FSRET", strict=True)
    }
    text = re.sub(r"[^ -~]", "?", verdict.text or "").translate(escapes)
    kind = marks.component.join(["ACK", re.sub(r"[^A-Za-z0-9]", "", message.event), "ACK"])
    routing = map(field, (2, 5, 6, 3, 4))
    own = [
        f"{now:%Y%m%d%H%M%S%z}",
        "",
        kind,
        uuid4().hex[:20],
        field(11) or "P",
        field(12) or "2.5",
    ]
    segments = [
        ["MSH", *routing, *own],
        ["MSA", _mode(message, verdict) + verdict.letter, field(10), *filter(None, [text])],
    ]
    if text:
        error = [str(verdict.error_code), _ERRORS[verdict.error_code], "HL70357"]
        severity = "W" if verdict.letter == "A" else "E"
        if "2.1" <= message.header.get(12) < "2.5":  # These versions have only ERR-1.
            segments.append(["ERR", marks.component * 3 + marks.subcomponent.join(error)])
        else:
            segments.append(
                ["ERR", "", "", marks.component.join(error), severity, "", "", "", text]
            )
    return "".join(marks.field.join(segment) + "\r" for segment in segments)


def _mode(message: Message, verdict: Verdict) -> str:
    """A commit acknowledgement, if MSH-15 asks for one always or for this outcome."""
    wanted = "AL", "SU" if verdict.letter == "A" else "ER"
    return "C" if message.header.get(15).upper() in wanted else "A"
