"""Write the acknowledgement that a message asks for, and read the master's."""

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
Letter = Literal["A", "E", "R"]
_LETTERS: dict[str, Letter] = {"AA": "A", "AE": "E", "CE": "E", "AR": "R", "CR": "R"}


class Verdict(NamedTuple):
    letter: Letter
    """Accepted, error or rejected."""
    text: str | None = None
    error_code: int = 0


def write(message: Message, verdict: Verdict, now: datetime) -> str:
    """In the message's own separators, which its echoed fields are written in."""
    marks, field = message.marks, message.header.raw
    text = marks.escaped(re.sub(r"[^ -~]", "?", verdict.text or ""))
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


def read(reply: Message) -> Verdict | None:
    """None if it says only that the message was received, or nothing that we know."""
    msa, error = reply.first("MSA"), reply.first("ERR")
    code = error.get(3) or error.get(1, 4) or msa.get(6)
    said = msa.get(3), error.get(8), error.get(7), error.get(3, 2), error.get(1, 4, part=2)
    text = " ".join(dict.fromkeys(filter(None, (*said, msa.get(6, 2)))))[:500]
    letter = _LETTERS.get(msa.get(1).upper())
    return letter and Verdict(letter, text, int(code) if re.fullmatch("[0-9]{1,4}", code) else 0)


def _mode(message: Message, verdict: Verdict) -> str:
    """A commit acknowledgement, if MSH-15 asks for one always or for this outcome."""
    wanted = "AL", "SU" if verdict.letter == "A" else "ER"
    return "C" if message.header.get(15).upper() in wanted else "A"
