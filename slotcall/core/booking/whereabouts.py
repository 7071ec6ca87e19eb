"""Where else a patient must be: their other appointments, surgeries and clinic days."""

from collections import defaultdict
from collections.abc import Collection, Sequence

from sqlalchemy import bindparam, select
from sqlalchemy.orm import lazyload

from slotcall.common.clock import in_brief, wall_time
from slotcall.common.errors import Conflict
from slotcall.core.booking import (
    engagements,
)
from slotcall.core.departments.models import Block
from slotcall.core.patients.models import Engagement
from slotcall.core.referrals.models import (
    Appointment,
    Referral,
)
from slotcall.core.store.db import in_parts
from slotcall.core.store.service import Transaction

_COMING = (
    select(Referral.patient_id, Appointment)
    .join(Referral.appointments)
    .where(Referral.patient_id.in_(bindparam("patient_ids", expanding=True)))
    .where(Appointment.stands, Appointment.end > bindparam("now"))
    .order_by(Appointment.id)
    .options(lazyload(Appointment.referral), lazyload(Appointment.resource))
)


class PatientElsewhere(Conflict):
    pass


def other_appointments(tx: Transaction, of: Sequence[Referral]) -> dict[int, list[Appointment]]:
    """For each referral, what else its patient has coming up, in any department."""
    patient_ids = sorted({referral.patient_id for referral in of})
    by_patient: dict[int, list[Appointment]] = defaultdict(list)
    for part in in_parts(patient_ids):
        asked = {"patient_ids": part, "now": tx.now}
        for patient_id, appointment in tx.db.execute(_COMING, asked):
            by_patient[patient_id].append(appointment)
    return {
        referral.id: [a for a in by_patient[referral.patient_id] if a.referral_id != referral.id]
        for referral in of
    }


def busy_times(
    tx: Transaction, referral: Referral, leaving: Collection[Appointment] = ()
) -> list[Block]:
    """When its patient cannot come."""
    others = other_appointments(tx, [referral])[referral.id]
    engaged = engagements.of(tx, [referral.patient_id])[referral.patient_id]
    return [*(each.visit for each in others if each not in leaving), *engagements.taken(engaged)]


def require_patient_free(
    tx: Transaction, appointment: Appointment, others: list[Appointment], engaged: list[Engagement]
) -> None:
    for each in engaged:
        if each.is_timed and appointment.overlaps(each.start, each.end):
            raise PatientElsewhere(
                f"{engaged_in_words(tx, appointment, each)} Choose another time.", field="start"
            )
    for other in others:
        if other.overlaps(appointment.start, appointment.end):
            department = other.resource.department
            where = department.name if tx.sees(department) else "another department"
            raise PatientElsewhere(
                f"The patient is already booked in {where} at "
                f"{in_brief(other.start, department.zone)}. Choose another time.",
                field="start",
            )


def engaged_in_words(tx: Transaction, appointment: Appointment, engagement: Engagement) -> str:
    zone = appointment.referral.department.zone
    where = "for surgery" if engagement.is_surgery else "at a clinic day"
    where = "in another department" if tx.actor.confine else where
    start, end = in_brief(engagement.start, zone), wall_time(engagement.end, zone)
    return f"The patient is expected {where} between {start} and {end}."
