"""Changes to a referral that must agree with its appointment."""

from slotcall.common.errors import Conflict
from slotcall.core.audit import log
from slotcall.core.booking import appointments, claims, conflicts, letters, placing
from slotcall.core.messages import outbox
from slotcall.core.patients.records import require_living
from slotcall.core.referrals import availability, referrals
from slotcall.core.referrals.models import (
    Appointment,
    AppointmentStatus,
    Referral,
    ReferralStatus,
    Rule,
)
from slotcall.core.referrals.schemas import ReferralChange
from slotcall.core.store.service import Transaction

_SETS_ANEW = {
    "not_before": Rule.TOO_EARLY,
    "resource_ids": Rule.RESOURCE_NOT_SUITABLE,
    "visit_type_id": Rule.RESOURCE_NOT_SUITABLE,
}


class NothingToReinstate(Conflict):
    pass


def change(tx: Transaction, referral_id: int, details: ReferralChange) -> Referral:
    """A limit that its appointment breaks is stored all the same, and listed as a conflict."""
    referral = referrals.locked(tx, referral_id)
    size, instructions = referral.size, referral.instructions
    changed = referrals.edit(tx, referral, details)
    if changed and (referral.on_hold or referral.is_left_alone):
        outbox.drop(tx, "invitation", [referral.id])
    if not changed or (appointment := referral.appointment) is None:
        return referral
    if "visit_type_id" not in changed and referral.size != size:
        raise referrals.NotWaiting(
            "The new length needs a different number of slots. Cancel the appointment first.",
            field="minutes",
        )
    if appointment.end > tx.now and changed.keys() & {"visit_type_id", "minutes"}:
        _fit(tx, appointment)
    if appointment.start > tx.now and referral.instructions != instructions:
        letters.send_preparation(tx, appointment)
    conflicts.take_back(appointment, (_SETS_ANEW[name] for name in changed.keys() & _SETS_ANEW))
    conflicts.review(tx, Appointment.id == appointment.id)
    return referral


def reinstate(tx: Transaction, referral_id: int) -> Referral:
    """Put it back on the list, with its original date, after a withdrawal or a no-show."""
    referral = referrals.locked(tx, referral_id)
    require_living(referral.patient)
    present = referral.appointment
    if referral.status is ReferralStatus.WITHDRAWN:
        referral.status = ReferralStatus.WAITING
    elif present and present.status is AppointmentStatus.NO_SHOW:
        appointments.require_bookable(tx, referral)
    else:
        raise NothingToReinstate(
            "Only a withdrawn referral, or a no-show, can go back on the list."
        )
    availability.end(tx, [referral.id])  # That consent was given before they left.
    log.record(tx, "referral.reinstated", referral.id)
    letters.send_reinstated(tx, referral)
    return referral


def _fit(tx: Transaction, appointment: Appointment) -> None:
    referral, before = appointment.referral, appointment.visit
    if not claims.resize(tx, appointment):
        raise referrals.NotWaiting(
            f"A visit of {referral.minutes} minutes does not fit where it is booked. "
            "Move the appointment to a longer free time first.",
            field="visit_type_id",
        )
    if appointment.visit != before:
        others = placing.other_appointments(tx, [referral])[referral.id]
        placing.require_patient_free(tx, appointment, others)
        appointment.sequence += 1
        placing.record(tx, "appointment.moved", appointment, before)
