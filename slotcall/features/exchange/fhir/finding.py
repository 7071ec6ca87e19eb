"""$find: the times that a referral, or a type of visit, could have."""

from datetime import datetime, timedelta

from sqlalchemy import select

from slotcall.common.errors import Invalid, NotFound
from slotcall.common.spelling import folded
from slotcall.core.departments import records, visit_types
from slotcall.core.departments.models import Resource, VisitType
from slotcall.core.patients.models import Patient
from slotcall.core.referrals.models import Referral
from slotcall.core.store.db import Json
from slotcall.core.store.service import Transaction
from slotcall.features.exchange import orders
from slotcall.features.exchange.fhir import proposals, search, shapes
from slotcall.features.exchange.fhir.arguments import (
    PATIENT,
    Arguments,
    as_number,
    own_id,
    patient_in,
)
from slotcall.features.exchange.fhir.proposals import Proposal

LONGEST_SPAN = timedelta(days=92)
_ACTORS = ("practitioner", "location-reference")
_ONCE = ("start", "end", "referral-identifier", *PATIENT, "_count", "_after")


def find(tx: Transaction, arguments: Arguments) -> Json:
    arguments.require_only(_ONCE, repeated=("visit-type", "specialty", *_ACTORS))
    patient = patient_in(tx, arguments, [])
    wanted = _wanted(tx, arguments, patient)
    since, until = _span(tx, arguments, wanted[0])
    allowed = _resource_ids(tx, arguments)
    found = {
        proposal: referral
        for referral in wanted
        for proposal in _not_held(tx, referral, since, until)
        if proposal.resource_id in allowed
    }
    # The links name a patient by id alone, as addresses end up in logs.
    asked = [(each.name, each.text) for each in arguments.given if each.name not in PATIENT]
    asked += [("patient-reference", f"Patient/{patient.id}")] if patient else []
    after = [Proposal.named(each) for each in arguments.texts("_after")]
    rest = sorted(each for each in found if not after or each > after[0])
    count = search.count_in(asked)
    shown = [proposals.render(tx, each, found[each], "proposed") for each in rest[:count]]
    links = search.links(tx, "Appointment/$find", asked, shown, more=len(rest) > count)
    return search.searchset(tx, shown, len(found)) | {"link": links}


def _wanted(tx: Transaction, arguments: Arguments, patient: Patient | None) -> list[Referral]:
    departments = _departments(tx, arguments.texts("specialty"))
    types = [each for token in arguments.texts("visit-type") for each in _types(tx, token)]
    if named := arguments.one("referral-identifier"):
        referral = _referral(tx, named.text)
        if arguments.one(*PATIENT) and referral.patient is not patient:
            raise Invalid("That referral is another patient's.")
        if types and referral.visit_type not in types:
            raise Invalid("That referral is for another type of visit.")
        wanted = [referral] if referral.department_id in departments else []
    elif types:
        types = [each for each in dict.fromkeys(types) if each.department_id in departments]
        offered = [each for each in types if each.active] or types
        wanted = [proposals.referral_for(tx, each, patient) for each in offered]
    else:
        raise Invalid("Give a referral-identifier or a visit-type.")
    if not wanted:
        raise Invalid("That visit belongs to another department than the specialty.")
    for each in wanted:
        proposals.require_placeable(tx, each)
    return wanted


def _departments(tx: Transaction, tokens: list[str]) -> list[int]:
    known = {folded(each.name): each for each in records.departments(tx)}
    if unknown := [each for each in tokens if _code(each) not in known]:
        raise Invalid(f"A specialty is a department's name, and none is {unknown[0][:80]}.")
    return [known[name].id for name in [*map(_code, tokens)] or known]


def _types(tx: Transaction, token: str) -> list[VisitType]:
    """Several departments can have one of that code or name."""
    every = tx.db.scalars(select(VisitType).order_by(VisitType.id))
    if found := [each for each in every if _code(token) in visit_types.by_spelling([each])]:
        return found
    raise Invalid(f"No visit type has the code or name {token[:80]}.")


def _code(token: str) -> str:
    """Our codes have no system, so any will do."""
    return folded(token.rpartition("|")[2])


def _referral(tx: Transaction, token: str) -> Referral:
    """By its address here, or by the identifier that it came with, or by its HL7 order's number."""
    system, _, value = token.rpartition("|")
    which = Referral.reference == f"{shapes.SOURCE}{system}|{value}"
    ordered = (
        each
        for each in orders.numbered(tx, [value])
        if system in ("", each.placer_issuer, each.filler_issuer)
    )
    which |= Referral.id.in_([each.referral_id for each in ordered if each.referral_id])
    if (ours := own_id(tx, "ServiceRequest", value)) != value:
        which = Referral.id == as_number(ours)
    found = tx.db.scalars(select(Referral).where(which).order_by(Referral.id)).all()
    if not found:
        raise NotFound("No referral has that identifier. Name one of ours as ServiceRequest/ID.")
    if len({each.patient_id for each in found}) > 1:
        raise Invalid("Several patients' referrals have that identifier. Give ServiceRequest/ID.")
    return found[-1]


def _span(tx: Transaction, arguments: Arguments, referral: Referral) -> tuple[datetime, datetime]:
    # An offset's plus sign becomes a space in a query that was not escaped.
    start, end = ("".join(arguments.texts(name)).replace(" ", "+") for name in ("start", "end"))
    if any(0 < len(each) < len("2031-03-04") for each in (start, end)):
        raise Invalid("Give start and end as days or times, such as 2031-03-04.")
    zone = referral.department.zone
    since = max(tx.now, shapes.moment(start, zone) if start else referral.opens_at or tx.now)
    if not end:
        return since, since + LONGEST_SPAN
    first, until = shapes.Period(start=start or end, end=end).instants(zone)
    if start and until < first:
        raise Invalid("The end is before the start.")
    if until - since > LONGEST_SPAN:
        raise Invalid(
            f"Search at most {LONGEST_SPAN.days} days at once, and then again from a later start."
        )
    return since, until


def _resource_ids(tx: Transaction, arguments: Arguments) -> set[int]:
    """Any of one parameter's values will do, but each parameter must be met."""
    every = tx.db.scalars(select(Resource)).all()

    def named(text: str) -> set[int]:
        number = as_number(own_id(tx, "Schedule", text)) if "Schedule/" in text else 0
        if found := {r.id for r in every if r.id == number or folded(r.name) == folded(text)}:
            return found
        raise Invalid(f"No resource is {text[:80]}. Give its name, or Schedule/ID.")

    allowed = {each.id for each in every}
    for texts in filter(None, map(arguments.texts, _ACTORS)):
        allowed &= set().union(*map(named, texts))
    return allowed


def _not_held(
    tx: Transaction, referral: Referral, since: datetime, until: datetime
) -> list[Proposal]:
    """The profile leaves out held time, even for the patient who has it."""
    held = proposals.held_for(tx, referral)
    found = proposals.open_to(tx, referral, since, until)
    return [
        each for each in found if not any(map(proposals.block_of(each, referral).overlaps, held))
    ]
