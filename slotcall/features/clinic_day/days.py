"""A clinic day, and its list of patients."""

from collections.abc import Iterable
from uuid import uuid4

from sqlalchemy import select

from slotcall.common.clock import wall_time
from slotcall.common.errors import Conflict, Invalid
from slotcall.core.audit import log
from slotcall.core.booking import appointments, plans
from slotcall.core.booking.schemas import CancellationIn
from slotcall.core.departments.closed import require_open_for
from slotcall.core.departments.models import Department
from slotcall.core.jobs import leases
from slotcall.core.patients.models import Patient
from slotcall.core.patients.records import living
from slotcall.core.referrals.models import Appointment
from slotcall.core.store.service import Transaction, apply_change
from slotcall.features.clinic_day import letters, listing, placing, problems
from slotcall.features.clinic_day.models import Clinic, ClinicDay, Search, Template, Visit
from slotcall.features.clinic_day.schemas import ClinicDayIn, TypedTimes, VisitChange, VisitIn


def add(tx: Transaction, details: ClinicDayIn) -> ClinicDay:
    clinic = tx.locked(Clinic, details.clinic_id)
    hours = details.model_dump(include={"start", "end"})
    day = ClinicDay(clinic=clinic, timezone=clinic.timezone, extra_servers={}, visits=[], **hours)
    day.require_sound()
    require_open_for(tx, clinic.department_id, day.start, day.end)
    tx.db.add(day)
    tx.flush(on_clash=Conflict("The clinic already has a day that opens then.", field="start"))
    listing.follow(tx, day)
    log.record(tx, "clinic_day.added", day.id, **details.model_dump())
    return day


def remove(tx: Transaction, day_id: int) -> None:
    """Appointments stay in the calendar, unless the day made them."""
    day = locked(tx, day_id, everyone=True)
    for visit in day.visits:
        _call_off(tx, day, visit, with_booking=visit.referred_here)
    plans.put(tx, day.id, [], [])
    for template in tx.db.scalars(select(Template).filter_by(clinic_id=day.clinic_id)):
        if template.weekday == day.date.weekday() and template.opens_at == day.opens_at:
            template.left_out = [*template.left_out, day.date.isoformat()]
    job_ids = tx.db.scalars(select(Search.job_id).where(Search.day_id == day.id)).all()
    tx.db.delete(day)
    tx.db.flush()  # A search is locked before its job, as when it finishes.
    for job_id in job_ids:
        leases.cancel(tx, job_id)
    log.record(tx, "clinic_day.removed", day.id)


def add_visit(tx: Transaction, day_id: int, details: VisitIn) -> Visit:
    """A patient who is booked within the day's hours keeps that time, and is not booked again."""
    day = locked(tx, day_id, [details.patient_id])
    patient = living(tx, details.patient_id)
    visit = next((each for each in day.visits if each.patient_id == patient.id), None)
    if visit and not visit.loaded:
        raise Conflict("The patient is already on this day's list.", field="patient_id")
    if visit is None:
        day.visits.append(visit := Visit(patient=patient, uid=str(uuid4())))
    apply_change(visit, details.model_dump() | {"loaded": False})
    _require_possible(day, visit)
    tx.db.flush()
    listing.follow(tx, day)
    if details.arrives_at and visit.appointment_id is None:
        placing.give_one(tx, day, visit, details.arrives_at)
        _require_during(day, visit)
    log.record(tx, "clinic_visit.added", visit.id, day_id=day.id, patient_id=patient.id)
    return visit


def change_visit(tx: Transaction, visit_id: int, details: VisitChange) -> Visit:
    day, visit = _locked_visit(tx, visit_id)
    was = visit.arrives_at
    if changed := apply_change(visit, details):
        visit.loaded &= changed.keys().isdisjoint({"pathway", "surgeon"})
        _require_possible(day, visit)
        if "arrives_at" in changed and (start := visit.arrives_at):
            visit.arrives_at = was
            placing.give_one(tx, day, visit, start)
            _require_during(day, visit)
        elif "arrives_at" in changed and (visit.told or visit.appointment_id):
            raise Conflict(
                "They were given a time. Change it, or take them off the list.", field="arrives_at"
            )
        log.record(tx, "clinic_visit.changed", visit.id, fields=sorted(changed))
    return visit


def remove_visit(tx: Transaction, visit_id: int) -> ClinicDay:
    day, visit = _locked_visit(tx, visit_id)
    take_off(tx, day, visit, with_booking=removal_cancels(tx, day, visit))
    return day


def removal_cancels(tx: Transaction, day: ClinicDay, visit: Visit) -> bool:
    """Whether its appointment must go too. If that stayed, it would be listed again."""
    if not (booking := tx.db.get(Appointment, visit.appointment_id or 0)):
        return False
    kinds = [each.id for own in listing.types_of(tx, day.clinic).values() for each in own]
    return booking.referral.visit_type_id in kinds or bool(plans.time_of(tx, day.id))


def take_off(tx: Transaction, day: ClinicDay, visit: Visit, *, with_booking: bool = False) -> None:
    tx.lock(Clinic, [day.clinic_id])
    _call_off(tx, day, visit, with_booking=with_booking)
    day.visits.remove(visit)
    log.record(tx, "clinic_visit.removed", visit.id, day_id=day.id)


def locked(
    tx: Transaction, day_id: int, patient_ids: Iterable[int] = (), *, everyone: bool = False
) -> ClinicDay:
    """With its department, any patients whose time may change, and its list up to date."""
    day = tx.get(ClinicDay, day_id)
    tx.lock(Department, filter(None, [day.clinic.department_id]))
    if everyone:
        booked = (each.referral.patient_id for each in listing.booked_during(tx, [day])[day.id])
        patient_ids = [*booked, *(each.patient_id for each in day.visits)]
    tx.lock(Patient, patient_ids)
    tx.lock(Clinic, [day.clinic_id])
    tx.db.flush()
    tx.db.expire_all()
    day = tx.get(ClinicDay, day_id)
    listing.follow(tx, day)
    return day


def _locked_visit(tx: Transaction, visit_id: int) -> tuple[ClinicDay, Visit]:
    visit = tx.get(Visit, visit_id)
    return locked(tx, visit.day_id, [visit.patient_id]), tx.get(Visit, visit_id)


def _call_off(tx: Transaction, day: ClinicDay, visit: Visit, *, with_booking: bool) -> None:
    booking = tx.db.get(Appointment, visit.appointment_id or 0)
    if booking and with_booking and booking.end > tx.now:
        details = CancellationIn(withdraw_referral=visit.referred_here)
        appointments.cancel(tx, booking.id, details)
    letters.send_cancelled(tx, day, visit)
    placing.let_go(tx, visit)
    if with_booking or not visit.loaded:
        log.record(tx, "patient.taken_off_clinic_day", visit.patient_id, day_id=day.id)


def _require_during(day: ClinicDay, visit: Visit) -> None:
    if visit.appointment_id and visit.arrives_at == day.end:
        raise Invalid("The clinic closes then. Choose an earlier time.", field="arrives_at")


def _require_possible(day: ClinicDay, visit: Visit) -> None:
    for field in TypedTimes.model_fields:
        if (at := getattr(visit, field)) and not day.start <= at <= day.end:
            hours = " to ".join(wall_time(edge, day.zone) for edge in (day.start, day.end))
            raise Invalid(f"That is outside the clinic's hours, {hours}.", field=field)
    block = day.clinic.block_minutes
    first = max(filter(None, (day.start, visit.earliest_at, visit.fixed_at)))
    last = min(filter(None, (day.end, visit.latest_at, visit.fixed_at)))
    if day.minute_of(last) // block * block < day.minute_of(first):
        raise Invalid(
            f"No arrival time meets these limits. Arrivals are every {block} minutes from "
            f"{wall_time(day.start, day.zone)}, and this one would have to be no sooner than "
            f"{wall_time(first, day.zone)} and no later than {wall_time(last, day.zone)}."
        )
    problems.check(day, visit)
