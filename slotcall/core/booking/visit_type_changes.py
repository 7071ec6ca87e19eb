"""Changes to a visit type, which reach the referrals and the appointments that have it."""

from sqlalchemy import Select, select, update

from slotcall.core.audit import log
from slotcall.core.booking import claims, conflicts, letters
from slotcall.core.booking.models import WeeklyHours
from slotcall.core.departments import visit_types
from slotcall.core.departments.models import Resource, VisitType
from slotcall.core.departments.records import InUse
from slotcall.core.departments.schemas import VisitTypeChange
from slotcall.core.messages.letter import Change
from slotcall.core.referrals.models import Appointment, Referral, ReferralStatus
from slotcall.core.store import due
from slotcall.core.store.service import Transaction, apply_change


def change(
    tx: Transaction, visit_type_id: int, details: VisitTypeChange
) -> tuple[VisitType, list[Appointment]]:
    """Also return its appointments that are in conflict."""
    department, visit_type = visit_types.locked(tx, visit_type_id)
    usual_minutes, own = visit_type.minutes, Referral.visit_type_id == visit_type.id
    changed = apply_change(
        visit_type, details.model_dump(exclude_unset=True, exclude={"tell_patients"})
    )
    visit_types.require_sound(tx, department, visit_type)
    if changed:
        log.record(tx, "visit_type.changed", visit_type.id, **changed)
    if "minutes" in changed:  # A referral with a length of its own keeps it.
        usual = Referral.status != ReferralStatus.BOOKED, Referral.minutes == usual_minutes
        tx.db.execute(update(Referral).where(own, *usual).values(minutes=visit_type.minutes))
    coming = select(Appointment).join(Referral).where(own, Appointment.is_expected(tx.now))
    booked = tx.db.scalars(coming.order_by(Appointment.start)).all()
    if "after_minutes" in changed:
        for appointment in booked:
            claims.resize(tx, appointment)
    if "instructions" in changed and details.tell_patients:
        ahead = (each for each in booked if each.start > tx.now)
        letters.send_changed(tx, ahead, Change.PREPARATION)
    return visit_type, conflicts.review(tx, own)


def too_short(tx: Transaction, visit_type: VisitType) -> Select[Appointment]:
    """Its booked visits that have less time than it now takes.

    They are no conflicts: one edit could put hundreds on the list of things to do.
    """
    own = select(Appointment).join(Referral).where(Referral.visit_type_id == visit_type.id)
    own = own.where(Appointment.is_expected(tx.now), Appointment.start > tx.now)
    is_short = Appointment.end < due.Shifted(Appointment.start, visit_type.minutes)
    return own.where(is_short).order_by(Appointment.start, Appointment.id)


def remove(tx: Transaction, visit_type_id: int) -> VisitType:
    department, visit_type = visit_types.locked(tx, visit_type_id)
    hours = select(Resource.name, WeeklyHours.periods).join(WeeklyHours)
    for name, periods in tx.db.execute(hours.where(Resource.department_id == department.id)):
        if any(visit_type.id in period.get("visit_type_ids", []) for period in periods):
            raise InUse(f"The weekly hours of {name} keep time for this type. Change those first.")
    log.record(tx, "visit_type.removed", visit_type.id, name=visit_type.name)
    tx.db.delete(visit_type)
    tx.flush(on_clash=InUse("Referrals have this type. You can stop offering it instead."))
    return visit_type
