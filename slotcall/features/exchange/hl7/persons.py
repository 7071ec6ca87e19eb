"""What PID, MRG and NK1 segments say of a patient."""

from datetime import date, timedelta

from slotcall.common.spelling import folded
from slotcall.core.store.db import Json
from slotcall.features.exchange import side_fields
from slotcall.features.exchange.hl7.parsing import NULL, Message, Segment
from slotcall.features.exchange.people import RECORD_NUMBERS, Claim, Number, numbers_from

Given = dict[str, str | None]
"""None clears a detail."""

_MOBILE = "CP", "M", "MOB", "MOBILE", "CELL"
_FOR_LETTERS = "M", "C", "H", "P", "L", ""
"""Table 0190, best first: mailing, current, home, permanent, legal, or of no type."""


def numbers(message: Message, segment: Segment) -> list[Number]:
    """Of a PID or an MRG. A record number that names no issuer is the sending facility's."""
    typed = []
    for field in (1, 4) if segment.raw(0) == "MRG" else (3, 2):
        for n in segment.repeats(field):
            kind = segment.get(field, 5, repeat=n).upper()
            issuer = segment.get(field, 4, repeat=n) or segment.get(field, 4, repeat=n, part=2)
            issuer = issuer or message.header.get(4) * (kind in ("", *RECORD_NUMBERS))
            typed.append((kind, issuer, segment.get(field, repeat=n)))
    return numbers_from(each for each in typed if each[2])


def has_died(message: Message, pid: Segment, today: date) -> bool:
    """PID-30 outranks the rest. Codes in PV1-36 differ by site, so only words count there."""
    if (said := pid.get(30).upper()[:1]) in ("Y", "N"):
        return said == "Y"
    discharge = message.first("PV1")
    return has_date_of_death(pid, today) or any(
        folded(discharge.get(36, part)) in ("expired", "died", "deceased") for part in (1, 2)
    )


def has_date_of_death(pid: Segment, today: date) -> bool:
    """Not a placeholder, such as 00000000, 19000101 or 99991231."""
    written = pid.get(29)[:8]
    return written[:4].isdigit() and "1901" <= written <= f"{today + timedelta(days=1):%Y%m%d}"


def claim(message: Message, pid: Segment, today: date) -> tuple[Claim | None, list[str]]:
    """Also return what is left out of it."""
    if not (found := numbers(message, pid)):
        return None, []
    given: Given = {"born_on": None if pid.is_null(7) else pid.get(7)[:8]}
    spellings = pid.get(15), pid.get(15, 2)
    given["language"] = next(filter(side_fields.spoken, spellings), spellings[1] or spellings[0])
    details, notes = side_fields.usable(given | _reached_by(pid, 13, 11, today), today)
    return Claim(found, *name_in(pid, 5), details, has_died(message, pid, today)), notes


def name_in(segment: Segment, field: int) -> tuple[str, str]:
    """The whole name, and the given name."""
    family, given, middle, *_ = name_parts(segment, field)
    return " ".join(filter(None, (given, middle, family))), given


def name_parts(segment: Segment, field: int) -> tuple[str, ...]:
    """Of the legal name: family, given, middle and suffix."""
    every = segment.repeats(field)
    legal = next((n for n in every if segment.get(field, 7, repeat=n) == "L"), 1)
    return tuple(segment.get(field, part, repeat=legal) for part in (1, 2, 3, 4))


def next_of_kin(message: Message, today: date) -> Json:
    """Their `name` and details, from the first NK1 that is of a person and has not ended."""
    kin = [
        each
        for each in message.every("NK1")
        if each.get(7).upper() not in ("E", "F", "I", "S")  # An employer, agency or insurer.
        and not _is_past(each.get(9), today)
    ]
    for each in sorted(kin, key=lambda each: each.get(7).upper() not in ("N", "NOK")):
        if each.raw(2) == NULL:
            return {"name": None}
        if name := name_in(each, 2)[0][:200]:
            return {"name": name} | side_fields.usable(_reached_by(each, 5, 4, today), today)[0]
    return {}


def _reached_by(segment: Segment, home: int, address: int, today: date) -> Given:
    """The work numbers follow the home ones. Only a mobile among them outranks a landline."""
    if segment.raw(home) == NULL:
        found: Given = {"email": None, "phone": None}
    else:
        found = {}
    every = [(field, n) for field in (home, home + 1) for n in segment.repeats(field)]
    mobiles = [
        (field, n) for field, n in every if segment.get(field, 3, repeat=n).upper() in _MOBILE
    ]
    for field, n in dict.fromkeys([*mobiles, *every]):
        is_theirs = (
            segment.get(field, 2, repeat=n).upper() != "EMR"
        )  # Whom to ring in an emergency.
        # A switchboard or a work address must not replace the home one that we have.
        if is_theirs and (field == home or (field, n) in mobiles):
            for name, value in _contact(segment, field, n).items():
                if value and not found.get(name):
                    found[name] = value
                elif field == home and segment.is_null(
                    field, 4 if name == "email" else 1, repeat=n
                ):
                    found.setdefault(name, None)
    return found | _address(segment, address, today)


def _contact(segment: Segment, field: int, n: int) -> dict[str, str]:
    """An email address is in the fourth part, and a number is whole or in parts."""
    parts = (segment.get(field, part, repeat=n) for part in range(1, 8))
    whole, use, kind, address, country, *local = parts
    is_mail = use == "NET" or kind.lower() == "internet" or "@" in whole
    given = {"email": address or whole * is_mail}
    if not is_mail and kind != "FX":
        in_parts = f"{country and '+'}{country} {' '.join(local)}"
        given["phone"] = " ".join((whole or segment.get(field, 12, repeat=n) or in_parts).split())
    return given


def _address(segment: Segment, field: int, today: date) -> Given:
    kinds = {n: segment.get(field, 7, repeat=n).upper() for n in segment.repeats(field)}
    ends = {
        n: segment.get(field, 14, repeat=n) or segment.get(field, 12, repeat=n, part=2)
        for n in kinds
    }
    usable = (
        n for n, kind in kinds.items() if kind in _FOR_LETTERS and not _is_past(ends[n], today)
    )
    for n in sorted(usable, key=lambda n: _FOR_LETTERS.index(kinds[n])):
        street, other, *town = (segment.get(field, part, repeat=n) for part in range(1, 6))
        if street or other:
            lines = street, other, " ".join(filter(None, town))
            return {"address": "\n".join(filter(None, lines))}
    return {"address": None} if segment.is_null(field) else {}


def _is_past(written: str, today: date) -> bool:
    return "1901" <= written[:8] < f"{today:%Y%m%d}"
