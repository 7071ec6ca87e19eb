"""Read and search. Commas in a value mean "or", and a repeated parameter means "and"."""

import re
from collections.abc import Callable, Iterable, Mapping
from datetime import UTC, datetime, timedelta
from functools import partial
from importlib.metadata import version
from typing import Any, NamedTuple
from urllib.parse import urlencode

from sqlalchemy import ColumnElement, false, or_, select
from sqlalchemy.orm import QueryableAttribute, selectinload

from slotcall.common.errors import Invalid, NotFound
from slotcall.core.booking.models import Slot
from slotcall.core.booking.slots import is_free
from slotcall.core.departments.models import Resource
from slotcall.core.patients.models import Patient
from slotcall.core.patients.records import matching, numbered
from slotcall.core.referrals.models import Appointment, Referral
from slotcall.core.store.db import Json, Table
from slotcall.core.store.service import Transaction
from slotcall.features.exchange.fhir import resources

USUAL_COUNT, MOST_COUNT = 100, 1000
Condition = ColumnElement[bool]
_DATE = re.compile(r"(eq|ne|gt|ge|lt|le)?([0-9]{4})(?:-([0-9]{2})(?:-([0-9]{2})(T.+)?)?)?")


class Parameter(NamedTuple):
    kind: str
    condition: Callable[[str, datetime], Condition]


class Served(NamedTuple):
    table: type[Table]
    render: Callable[[Any, Transaction], Json]
    parameters: Mapping[str, Parameter]


def _has_id(column: QueryableAttribute[int], value: str, _now: datetime) -> Condition:
    number = value.rpartition("/")[2]
    return column == int(number) if re.fullmatch("[0-9]{1,18}", number) else false()


def _in_period(column: QueryableAttribute[datetime], value: str, _now: datetime) -> Condition:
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


def _slot_status(value: str, now: datetime) -> Condition:
    unbooked = Slot.appointment_id.is_(None)
    return {
        "free": is_free(now),
        "busy": ~unbooked,
        "busy-unavailable": unbooked & Slot.reserved,
        "busy-tentative": unbooked & ~Slot.reserved & (Slot.held_until > now),
    }.get(value, false())


def _appointment_status(value: str, _now: datetime) -> Condition:
    return Appointment.status.in_(
        [ours for ours, theirs in resources.APPOINTMENT_STATUS.items() if theirs == value]
    )


def _of_patient(value: str, now: datetime) -> Condition:
    return Appointment.referral_id.in_(
        select(Referral.id).where(_has_id(Referral.patient_id, value, now))
    )


SERVED = {
    "Patient": Served(
        Patient,
        resources.of_patient,
        {
            "identifier": Parameter("token", lambda value, _: numbered(value.rpartition("|")[2])),
            "name": Parameter("string", lambda value, _: matching(value)),
        },
    ),
    "Schedule": Served(Resource, resources.of_schedule, {}),
    "Slot": Served(
        Slot,
        resources.of_slot,
        {
            "schedule": Parameter("reference", partial(_has_id, Slot.resource_id)),
            "start": Parameter("date", partial(_in_period, Slot.start)),
            "status": Parameter("token", _slot_status),
        },
    ),
    "ServiceRequest": Served(
        Referral,
        resources.of_service_request,
        {"patient": Parameter("reference", partial(_has_id, Referral.patient_id))},
    ),
    "Appointment": Served(
        Appointment,
        resources.of_appointment,
        {
            "patient": Parameter("reference", _of_patient),
            "date": Parameter("date", partial(_in_period, Appointment.start)),
            "status": Parameter("token", _appointment_status),
        },
    ),
}


def read(tx: Transaction, kind: str, resource_id: str) -> Json:
    served = _served(kind)
    row = tx.db.scalar(select(served.table).where(_has_id(served.table.id, resource_id, tx.now)))
    if row is None:
        raise NotFound(f"There is no {kind} with that id.")
    return served.render(row, tx)


def search(tx: Transaction, kind: str, asked: Iterable[tuple[str, str]]) -> Json:
    served, given = _served(kind), [(name, value) for name, value in asked if value]
    known, query = _parameters(served), select(served.table)
    for name, value in given:
        if name in known and value.isprintable():
            query = query.where(
                or_(*(known[name].condition(each, tx.now) for each in value.split(",")[:100]))
            )
        elif name not in ("_count", "_after", "_format"):
            raise Invalid(
                f"{kind} cannot be searched by that {name}. It takes: {', '.join(known)}."
            )
    count = min(_number(given, "_count", USUAL_COUNT), MOST_COUNT)
    if served.table is Patient:
        query = query.options(selectinload(Patient.old_numbers))
    part = query.where(served.table.id > _number(given, "_after", 0)).order_by(served.table.id)
    rows, url = tx.db.scalars(part.limit(count + 1)).all(), f"{_base(tx)}/{kind}"
    links = [{"relation": "self", "url": f"{url}?{urlencode(given)}"}]
    if len(rows) > count > 0:
        onward = [*(each for each in given if each[0] != "_after"), ("_after", rows[count - 1].id)]
        links.append({"relation": "next", "url": f"{url}?{urlencode(onward)}"})
    entries = [
        {
            "fullUrl": f"{url}/{row.id}",
            "resource": served.render(row, tx),
            "search": {"mode": "match"},
        }
        for row in rows[:count]
    ]
    bundle = {
        "resourceType": "Bundle",
        "type": "searchset",
        "total": tx.count(query),
        "link": links,
    }
    return bundle | ({"entry": entries} if entries else {})


def capabilities(tx: Transaction) -> Json:
    served = [
        {
            "type": kind,
            "interaction": [{"code": "read"}, {"code": "search-type"}],
            "searchParam": [
                {"name": name, "type": each.kind} for name, each in _parameters(own).items()
            ],
        }
        for kind, own in SERVED.items()
    ]
    return {
        "resourceType": "CapabilityStatement",
        "status": "active",
        "date": tx.now.date().isoformat(),
        "kind": "instance",
        "software": {"name": "Slotcall", "version": version("slotcall")},
        "implementation": {"description": tx.settings.hospital_name, "url": _base(tx)},
        "fhirVersion": "4.0.1",
        "format": ["json"],
        "rest": [
            {
                "mode": "server",
                "resource": served,
                "interaction": [{"code": "transaction"}, {"code": "batch"}],
            }
        ],
    }


def _served(kind: str) -> Served:
    if kind not in SERVED:
        raise NotFound(f"Slotcall serves only {', '.join(SERVED)}.")
    return SERVED[kind]


def _parameters(served: Served) -> dict[str, Parameter]:
    return {"_id": Parameter("token", partial(_has_id, served.table.id)), **served.parameters}


def _number(given: list[tuple[str, str]], name: str, usual: int) -> int:
    value = dict(given).get(name, str(usual))
    if not re.fullmatch("[0-9]{1,18}", value):
        raise Invalid(f"{name} must be a whole number.")
    return int(value)


def _base(tx: Transaction) -> str:
    return f"{tx.settings.public_url}/api/v1/fhir"
