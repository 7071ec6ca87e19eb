"""One value of a search parameter, as a condition."""

import re
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from sqlalchemy import ColumnElement, false, func, select, true
from sqlalchemy.orm import QueryableAttribute

from slotcall.common.errors import Invalid
from slotcall.core.booking.models import Slot
from slotcall.core.booking.slots import is_free
from slotcall.core.patients import identifiers, records
from slotcall.core.patients.models import Identifier, Patient
from slotcall.core.referrals.models import Appointment
from slotcall.core.store.service import Transaction
from slotcall.features.exchange.fhir import resources
from slotcall.features.exchange.fhir.shapes import SOURCE

Condition = ColumnElement[bool]
MOST_ALTERNATIVES = 100
_DATE = re.compile(r"(eq|ne|gt|ge|lt|le)?([0-9]{4})(?:-([0-9]{2})(?:-([0-9]{2})(T.+)?)?)?")


class Parameter(NamedTuple):
    kind: str
    condition: Callable[[str, Transaction], Condition]


def alternatives(value: str) -> list[str]:
    """Commas mean "or", unless a backslash comes before them."""
    found = re.findall(r"(?:\\.?|[^,\\])+", value) or [value]
    if len(found) > MOST_ALTERNATIVES:
        raise Invalid(f"A parameter may have {MOST_ALTERNATIVES} values.")
    return found


def unescaped(value: str) -> str:
    return re.sub(r"\\([,|$\\])", r"\1", value)


def base_of(tx: Transaction) -> str:
    return f"{tx.settings.public_url}/api/v1/fhir"


def has_id(column: QueryableAttribute[int], value: str, _tx: Transaction) -> Condition:
    return column == int(value) if re.fullmatch("[0-9]{1,18}", value) else false()


def refers_to(kind: str, column: QueryableAttribute[int], value: str, tx: Transaction) -> Condition:
    """An id, alone or with its kind. One of another kind or server matches nothing."""
    return has_id(column, value.removeprefix(f"{base_of(tx)}/").removeprefix(f"{kind}/"), tx)


def has_identifier(value: str, _tx: Transaction) -> Condition:
    system, number = _token(value)
    if system is None:
        return records.numbered(number)
    held = select(Identifier.patient_id)
    if number:
        held = held.where(*records.is_number(Identifier.number_key, Identifier.value, number))
    if not system:
        issued = held.where(Identifier.issuer != "")
        return records.numbered(number) & Patient.id.not_in(issued)
    issuer = identifiers.issuer_named(system)
    return Patient.id.in_(held.where(func.lower(Identifier.issuer) == func.lower(issuer)))


def names_appointment(value: str, _tx: Transaction) -> Condition:
    """By the identifier that we serve, or the one that it came with."""
    system, name = _token(value)
    ours = Appointment.uid == name.removeprefix("urn:uuid:")
    if system is None:
        theirs = Appointment.reference.endswith(f"|{name}", autoescape=True)
        return ours | (Appointment.reference.startswith(SOURCE) & theirs)
    theirs = Appointment.reference == f"{SOURCE}{system}|{name}"
    return ours | theirs if system == resources.URI else theirs


def in_period(column: QueryableAttribute[datetime], value: str, _tx: Transaction) -> Condition:
    """A value stands for a period as long as its precision. With no offset it is in UTC."""
    found = _DATE.fullmatch(value.replace(" ", "+"))
    try:
        if found is None:
            raise ValueError
        prefix, year, month, day, clock = found.groups()
        first = datetime.fromisoformat(f"{year}-{month or '01'}-{day or '01'}{clock or ''}")
        first = first.replace(tzinfo=first.tzinfo or UTC).astimezone(UTC)
        last = (
            first + timedelta(seconds=1)
            if clock
            else first + timedelta(days=1 if day else 31 if month else 366)
        )
        last = last if day else last.replace(day=1)
    except (ValueError, OverflowError):
        raise Invalid(f"{value} is not a date such as ge2031-03-04.") from None
    within = (column >= first) & (column < last)
    conditions = {
        "ne": ~within,
        "gt": column >= last,
        "ge": column >= first,
        "lt": column < first,
        "le": column < last,
    }
    return conditions.get(prefix, within)


def slot_status(value: str, tx: Transaction) -> Condition:
    unbooked = Slot.appointment_id.is_(None)
    return {
        "": true(),
        "free": is_free(tx.now),
        "busy": ~unbooked,
        "busy-unavailable": unbooked & (Slot.reserved | Slot.planned),
        "busy-tentative": unbooked
        & ~(Slot.reserved | Slot.planned)
        & Slot.held_until.is_not(None)
        & (Slot.held_until > tx.now),
    }.get(_code(value, "http://hl7.org/fhir/slotstatus"), false())


def appointment_status(value: str, _tx: Transaction) -> Condition:
    code = _code(value, "http://hl7.org/fhir/appointmentstatus")
    named = resources.APPOINTMENT_STATUS.items()
    return Appointment.status.in_([ours for ours, theirs in named if code in (theirs, "")])


def _token(value: str) -> tuple[str | None, str]:
    """Its system and its code. With no bar any system will do, and an empty one means none."""
    found = re.fullmatch(r"((?:\\.|[^|\\])*)\|(.*)", value)
    return (unescaped(found[1]), unescaped(found[2])) if found else (None, unescaped(value))


def _code(value: str, own_system: str) -> str:
    system, code = _token(value)
    return code if system in (None, own_system) else "of another system"
