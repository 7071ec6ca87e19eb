"""Dates and times as HL7 writes them."""

import re
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

from slotcall.common.fields import FIRST_YEAR, LAST_YEAR
from slotcall.features.exchange.hl7.parsing import Message

_TIME = re.compile(r"([0-9]{8}(?:[0-9]{2}){0,3})(?:\.[0-9]+)?([-+][0-9]{4})?")


def read(written: str) -> datetime | None:
    if not (found := _TIME.fullmatch(written)) or not FIRST_YEAR <= int(written[:4]) <= LAST_YEAR:
        return None
    digits = found[1].ljust(14, "0")
    try:
        return datetime.fromisoformat(f"{digits[:8]}T{digits[8:]}{found[2] or ''}")
    except ValueError:
        return None


def written(instant: datetime, zone: ZoneInfo) -> str:
    return f"{instant.astimezone(zone):%Y%m%d%H%M%S%z}"


def made_at(message: Message, zone: ZoneInfo, *, latest: bool = False) -> datetime | None:
    """A date alone, or a time in the hour that the clocks repeat, has a latest reading too."""
    stamp = message.header.get(7)
    if (found := read(stamp + "235959" * (latest and len(stamp) == 8))) is None:
        return None
    return found if found.tzinfo else found.replace(tzinfo=zone, fold=latest).astimezone(UTC)
