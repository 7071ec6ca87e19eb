"""Proposed Appointments. None is stored: its id says what it is, and is checked when it is used."""

import re
from datetime import UTC, datetime
from typing import NamedTuple, Self

from sqlalchemy import select

from slotcall.common.errors import Conflict, Invalid
from slotcall.core.booking import eligibility
from slotcall.core.booking.models import Slot
from slotcall.core.booking.whereabouts import busy_times
from slotcall.core.departments.models import Block, Department, Resource, VisitType
from slotcall.core.departments.records import resources_of
from slotcall.core.patients.models import Patient
from slotcall.core.patients.records import require_living
from slotcall.core.referrals import referrals
from slotcall.core.referrals.models import AppointmentStatus, Referral
from slotcall.core.store.db import Json
from slotcall.core.store.service import Transaction
from slotcall.features.exchange.fhir import limits

_NUMBER = "([1-9][0-9]{0,14})"
_ID = re.compile(f"(?:r{_NUMBER}|t{_NUMBER}(?:p{_NUMBER})?)-{_NUMBER}-([0-9]{{1,10}})")


class Proposal(NamedTuple):
    """For a referral, or else for a visit type and perhaps a patient. 0 stands for none."""

    start: datetime
    resource_id: int
    referral_id: int
    visit_type_id: int
    patient_id: int

    @classmethod
    def of(cls, referral: Referral, start: datetime, resource_id: int) -> Self:
        if referral.id:
            return cls(start, resource_id, referral.id, 0, 0)
        return cls(start, resource_id, 0, referral.visit_type_id or 0, referral.patient_id or 0)

    @classmethod
    def named(cls, proposal_id: str) -> Self:
        if (found := _ID.fullmatch(proposal_id)) is None:
            raise Invalid("That is not the id of an Appointment that $find has proposed.")
        *subject, resource_id, seconds = map(int, found.groups("0"))
        return cls(datetime.fromtimestamp(seconds, UTC), resource_id, *subject)

    @property
    def id(self) -> str:
        subject = zip("rtp", self[2:], strict=True)
        about = "".join(f"{letter}{number}" for letter, number in subject if number)
        return f"{about}-{self.resource_id}-{int(self.start.timestamp())}"


def referral_for(tx: Transaction, visit_type: VisitType, patient: Patient | None) -> Referral:
    """The one that the patient is waiting on, so that its limits count, or else an unsaved one."""
    own = {"visit_type_id": visit_type.id, "patient_id": patient and patient.id}
    waiting = referrals.waiting_list(visit_type.department_id).filter_by(**own)
    if patient and (found := tx.db.scalar(waiting.limit(1))):
        return found
    if not visit_type.active:
        raise Conflict(f"{visit_type.name} is not offered for new referrals.")
    return Referral(
        department=tx.get(Department, visit_type.department_id),
        department_id=visit_type.department_id,
        visit_type=visit_type,
        patient=patient,
        minutes=visit_type.minutes,
        **own,
    )


def require_placeable(tx: Transaction, referral: Referral) -> None:
    """It is waiting, was missed, or has an appointment that could still move."""
    if referral.patient:
        require_living(referral.patient)
    if referral.on_hold:
        raise eligibility.OnHold
    present = referral.appointment
    may_move = present and present.status is AppointmentStatus.BOOKED and present.end > tx.now
    if not (may_move or (present and present.status is AppointmentStatus.NO_SHOW)):
        referrals.require_waiting(referral)


def open_to(
    tx: Transaction, referral: Referral, since: datetime, until: datetime
) -> list[Proposal]:
    """Each visit within this time that staff could book with no override."""
    busy = busy_times(tx, referral)
    resources = {each.id: each for each in resources_of(tx, referral.department)}
    # Its present appointment may begin before this time, and the time kept free may end after it.
    wider = max(tx.now, since - referral.footprint), until + referral.footprint
    leaving, last = filter(None, [referral.appointment]), until - referral.length
    return [
        Proposal.of(referral, start, resource_id)
        for start, resource_id in eligibility.free_starts(tx, referral, busy, *wider, leaving)
        if since <= start <= last
        and not eligibility.refusals(referral, resources[resource_id], start, tx.now)
    ]


def block_of(proposal: Proposal, referral: Referral) -> Block:
    return Block(proposal.resource_id, proposal.start, proposal.start + referral.footprint)


def held_for(tx: Transaction, referral: Referral) -> set[Block]:
    """The slots that are held for its patient."""
    held = select(Slot.resource_id, Slot.start, Slot.end).where(Slot.held_until > tx.now)
    return set(map(Block._make, tx.db.execute(held.where(Slot.held_for == referral.patient_id))))


def render(tx: Transaction, proposal: Proposal, referral: Referral, status: str) -> Json:
    patient, visit_type = referral.patient, referral.visit_type
    actors = [{"reference": f"Patient/{patient.id}", "display": patient.name}] if patient else []
    actors.append({"display": tx.get(Resource, proposal.resource_id).name})
    times = {"start": proposal.start, "end": proposal.start + referral.length}
    period = {edge: instant.isoformat() for edge, instant in times.items()}
    optional = {
        "serviceType": visit_type and [limits.concept_of(visit_type)],
        "basedOn": referral.id and [{"reference": f"ServiceRequest/{referral.id}"}],
        "patientInstruction": referral.instructions,
    }
    return {
        "resourceType": "Appointment",
        "id": proposal.id,
        "status": status,
        "serviceCategory": [{"text": referral.department.name}],
        **period,
        "minutesDuration": referral.minutes,
        "requestedPeriod": [limits.period_of(referral) or period],
        "participant": [{"actor": actor, "status": "needs-action"} for actor in actors],
    } | {name: value for name, value in optional.items() if value}
