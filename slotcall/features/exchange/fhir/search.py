"""Read and search. Commas in a value mean "or", and a repeated parameter means "and"."""

import re
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from importlib.metadata import version
from typing import Any, NamedTuple
from urllib.parse import urlencode
from uuid import uuid4

from sqlalchemy import or_, select
from sqlalchemy.orm import selectinload

from slotcall.common.errors import Invalid, NotFound
from slotcall.core.booking.models import Slot
from slotcall.core.departments.models import Resource
from slotcall.core.patients.models import Patient
from slotcall.core.patients.search import by_name
from slotcall.core.referrals.models import Appointment, Referral
from slotcall.core.store.db import Json, Table
from slotcall.core.store.service import Transaction
from slotcall.features.exchange.fhir import parameters, resources, shapes
from slotcall.features.exchange.fhir.parameters import Condition, Parameter, base_of

USUAL_COUNT, MOST_COUNT = 100, 1000
_DEFINITIONS = "https://profiles.ihe.net/ITI/Scheduling/OperationDefinition"
_OPERATIONS = [
    {"name": name, "definition": f"{_DEFINITIONS}/appointment-{name}"}
    for name in ("find", "hold", "book")
]


class Served(NamedTuple):
    table: type[Table]
    render: Callable[[Any, Transaction], Json]
    parameters: Mapping[str, Parameter]


def _of_patient(narrow: Callable[[Condition], Condition], *names: str) -> dict[str, Parameter]:
    """Each name takes a reference or, as a modifier or a chain, an identifier."""

    def by_identifier(value: str, tx: Transaction) -> Condition:
        theirs = select(Patient.id).where(parameters.has_identifier(value, tx))
        return narrow(Referral.patient_id.in_(theirs))

    def by_reference(value: str, tx: Transaction) -> Condition:
        return narrow(parameters.refers_to("Patient", Referral.patient_id, value, tx))

    found = {name: Parameter("reference", by_reference) for name in names}
    found |= {f"{name}:Patient": found[name] for name in names}
    spellings = ":identifier", ".identifier", ":Patient.identifier"
    return found | {
        name + each: Parameter("token", by_identifier) for name in names for each in spellings
    }


def _has_referral(which: Condition) -> Condition:
    return Appointment.referral_id.in_(select(Referral.id).where(which))


SERVED = {
    "Patient": Served(
        Patient,
        resources.of_patient,
        {
            "identifier": Parameter("token", parameters.has_identifier),
            "name": Parameter("string", lambda value, tx: by_name(tx, parameters.unescaped(value))),
        },
    ),
    "Schedule": Served(Resource, resources.of_schedule, {}),
    "Slot": Served(
        Slot,
        resources.of_slot,
        {
            "schedule": Parameter(
                "reference", partial(parameters.refers_to, "Schedule", Slot.resource_id)
            ),
            "start": Parameter("date", partial(parameters.in_period, Slot.start)),
            "status": Parameter("token", parameters.slot_status),
        },
    ),
    "ServiceRequest": Served(
        Referral, resources.of_service_request, _of_patient(lambda own: own, "patient", "subject")
    ),
    "Appointment": Served(
        Appointment,
        resources.of_appointment,
        {
            **_of_patient(_has_referral, "patient"),
            "identifier": Parameter("token", parameters.names_appointment),
            "date": Parameter("date", partial(parameters.in_period, Appointment.start)),
            "status": Parameter("token", parameters.appointment_status),
        },
    ),
}


def read(tx: Transaction, kind: str, resource_id: str) -> Json:
    served = _served(kind)
    row = tx.db.scalar(
        select(served.table).where(parameters.has_id(served.table.id, resource_id, tx))
    )
    if row is None:
        raise NotFound(f"There is no {kind} with that id.")
    return served.render(row, tx)


def search(tx: Transaction, kind: str, asked: Iterable[tuple[str, str]]) -> Json:
    served, given = _served(kind), [(name, value) for name, value in asked if value]
    known, query = _parameters(served), select(served.table)
    for name, value in given:
        parameter = known.get(name.removesuffix(":not"))
        if parameter and value.isprintable() and (name in known or parameter.kind == "token"):
            found = or_(*(parameter.condition(each, tx) for each in parameters.alternatives(value)))
            query = query.where(found if name in known else found.is_not(True))
        elif name not in ("_count", "_after", "_format", "_total"):
            raise Invalid(
                f"{kind} cannot be searched by that {name}. It takes: {', '.join(_plain(known))}."
            )
    count = count_in(given)
    if served.table is Patient:
        query = query.options(selectinload(Patient.old_numbers), selectinload(Patient.identifiers))
    part = query.where(served.table.id > _number(given, "_after", 0)).order_by(served.table.id)
    rows = tx.db.scalars(part.limit(count + 1)).all()
    shown = [served.render(row, tx) for row in rows[:count]]
    paging = links(tx, kind, given, shown, more=len(rows) > count)
    total = None if ("_total", "none") in given else tx.count(query)
    return searchset(tx, shown, total) | {"link": paging}


def count_in(given: list[tuple[str, str]]) -> int:
    return min(_number(given, "_count", USUAL_COUNT), MOST_COUNT)


def links(
    tx: Transaction, path: str, given: list[tuple[str, str]], shown: list[Json], *, more: bool
) -> list[Json]:
    url = f"{base_of(tx)}/{path}"
    found = [{"relation": "self", "url": f"{url}?{urlencode(given)}"}]
    if more and shown:
        onward = [*(each for each in given if each[0] != "_after"), ("_after", shown[-1]["id"])]
        found.append({"relation": "next", "url": f"{url}?{urlencode(onward)}"})
    return found


def searchset(tx: Transaction, shown: list[Json], total: int | None) -> Json:
    bundle: Json = {"resourceType": "Bundle", "type": "searchset"}
    bundle |= {} if total is None else {"total": total}
    return bundle | ({"entry": [_entry(tx, each) for each in shown]} if shown else {})


def capabilities(tx: Transaction) -> Json:
    served = [
        {
            "type": kind,
            "interaction": [
                {"code": each}
                for each in ("read", "search-type", *["update"] * (kind in shapes.VISITS))
            ],
            "searchParam": [
                {"name": name, "type": each.kind} for name, each in _plain(_parameters(own)).items()
            ],
        }
        | ({"operation": _OPERATIONS} if kind == "Appointment" else {})
        for kind, own in SERVED.items()
    ]
    return {
        "resourceType": "CapabilityStatement",
        "status": "active",
        "date": tx.now.date().isoformat(),
        "kind": "instance",
        "software": {"name": "Slotcall", "version": version("slotcall")},
        "implementation": {"description": tx.settings.hospital_name, "url": base_of(tx)},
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


def _entry(tx: Transaction, resource: Json) -> Json:
    if (kind := resource["resourceType"]) == "OperationOutcome":
        return {"fullUrl": uuid4().urn, "resource": resource, "search": {"mode": "outcome"}}
    url = f"{base_of(tx)}/{kind}/{resource['id']}"
    return {"fullUrl": url, "resource": resource, "search": {"mode": "match"}}


def _served(kind: str) -> Served:
    if kind not in SERVED:
        raise NotFound(f"Slotcall serves only {', '.join(SERVED)}.")
    return SERVED[kind]


def _parameters(served: Served) -> dict[str, Parameter]:
    return {
        "_id": Parameter("token", partial(parameters.has_id, served.table.id)),
        **served.parameters,
    }


def _number(given: list[tuple[str, str]], name: str, usual: int) -> int:
    value = dict(given).get(name, str(usual))
    if not re.fullmatch("[0-9]{1,18}", value):
        raise Invalid(f"{name} must be a whole number.")
    return int(value)


def _plain(known: dict[str, Parameter]) -> dict[str, Parameter]:
    """Without their modifiers and chains."""
    return {name: each for name, each in known.items() if not re.search("[:.]", name)}
