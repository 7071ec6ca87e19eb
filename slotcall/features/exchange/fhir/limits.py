"""A referral's type and limits in FHIR, both ways. What R4 has no element for is an extension."""

from slotcall.core.departments.models import Department, Resource, VisitType
from slotcall.core.referrals.models import Referral
from slotcall.core.store.db import Json
from slotcall.core.store.service import Transaction
from slotcall.features.exchange import priorities
from slotcall.features.exchange.fhir import shapes
from slotcall.features.exchange.names import resource_named, typed

_EXTENSIONS = "/StructureDefinition/slotcall-"
_SWITCHES = {"on-hold": "on_hold", "movable": "movable"}
_ONLY_ON = "only-on"


def concept_of(visit_type: VisitType) -> Json:
    coding = {"coding": [{"code": visit_type.code}]} if visit_type.code else {}
    return {"text": visit_type.name} | coding


def period_of(referral: Referral) -> Json:
    days = {"start": referral.not_before, "end": referral.due_on}
    return {edge: day.isoformat() for edge, day in days.items() if day}


def extensions_of(tx: Transaction, referral: Referral) -> list[Json]:
    """The address begins with this server's own. A reader should go by how it ends."""
    prefix = f"{tx.settings.public_url}/api/v1/fhir{_EXTENSIONS}"
    switches: list[Json] = [
        {"url": prefix + name, "valueBoolean": getattr(referral, field)}
        for name, field in _SWITCHES.items()
    ]
    named = (tx.get(Resource, each).name for each in referral.resource_ids)
    return switches + [{"url": prefix + _ONLY_ON, "valueString": name} for name in named]


def is_served(given: shapes.Request) -> bool:
    """It is a copy of one of ours."""
    return any(_EXTENSIONS in each.url for each in given.extension)


def read(tx: Transaction, given: shapes.Request, department: Department, notes: list[str]) -> Json:
    """The fields of a referral that it gives. `notes` gets what is left out."""
    terms = typed(tx, department, [*given.visit_type_names, given.purpose])
    period, zone, today = given.period, department.zone, department.today(tx.now)
    if isinstance(given, shapes.ServiceRequest) and given.authored_on:
        terms["referred_on"] = min(today, shapes.day_of(given.authored_on, zone))
    if period.start:
        terms["not_before"] = shapes.day_of(period.start, zone)
    # One that has passed sets no limit, and could be before the referral that is made today.
    if period.end and (due_on := shapes.day_of(period.end, zone)) >= terms.get(
        "referred_on", today
    ):
        terms["due_on"] = due_on
    if priority := priorities.named(given.urgency, department):
        terms["priority"] = priority
    elif given.urgency:
        notes.append(f"{department.name} has no priority {given.urgency[:40]}, so it is left out.")
    for each in given.extension:
        _, ours, name = each.url.rpartition(_EXTENSIONS)
        if ours and name in _SWITCHES:
            terms[_SWITCHES[name]] = each.value_boolean
        elif ours and name == _ONLY_ON:
            resource = resource_named(tx, [each.value_string], department.id)
            terms.setdefault("resource_ids", []).append(resource.id)
    return terms
