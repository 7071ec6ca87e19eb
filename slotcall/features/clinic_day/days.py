"""A clinic day, and its list of patients."""

from uuid import uuid4

from sqlalchemy import select

from slotcall.common.clock import wall_time
from slotcall.common.errors import Conflict, Invalid
from slotcall.core.audit import log
from slotcall.core.departments.closed import require_open_for
from slotcall.core.jobs import leases
from slotcall.core.patients.records import living
from slotcall.core.store.service import Transaction, apply_change
from slotcall.features.clinic_day import letters, problems
from slotcall.features.clinic_day.models import Clinic, ClinicDay, Search, Visit
from slotcall.features.clinic_day.schemas import ClinicDayIn, TypedTimes, VisitChange, VisitIn


def add(tx: Transaction, details: ClinicDayIn) -> ClinicDay:
    clinic = tx.locked(Clinic, details.clinic_id)
    hours = details.model_dump(include={"start", "end"})
    day = ClinicDay(clinic=clinic, timezone=clinic.timezone, extra_servers={}, visits=[], **hours)
    day.require_sound()
    require_open_for(tx, clinic.department_id, day.start, day.end)
    tx.db.add(day)
    tx.flush(on_clash=Conflict("The clinic already has a day that opens then.", field="start"))
    log.record(tx, "clinic_day.added", day.id, **details.model_dump())
    return day


def remove(tx: Transaction, day_id: int) -> None:
    day = locked(tx, day_id)
    for visit in day.visits:
        letters.send_cancelled(tx, day, visit)
        log.record(tx, "patient.taken_off_clinic_day", visit.patient_id, day_id=day.id)
    job_ids = tx.db.scalars(select(Search.job_id).where(Search.day_id == day.id)).all()
    tx.db.delete(day)
    tx.db.flush()  # A search is locked before its job, as when it finishes.
    for job_id in job_ids:
        leases.cancel(tx, job_id)
    log.record(tx, "clinic_day.removed", day.id)


def add_visit(tx: Transaction, day_id: int, details: VisitIn) -> Visit:
    patient, day = living(tx, details.patient_id), locked(tx, day_id)
    if any(visit.patient is patient for visit in day.visits):
        raise Conflict("The patient is already on this day's list.", field="patient_id")
    visit = Visit(**details.model_dump(), patient=patient, uid=str(uuid4()))
    day.visits.append(visit)
    _require_possible(day, visit)
    tx.db.flush()
    log.record(tx, "clinic_visit.added", visit.id, day_id=day.id, patient_id=patient.id)
    return visit


def change_visit(tx: Transaction, visit_id: int, details: VisitChange) -> Visit:
    day = locked(tx, tx.get(Visit, visit_id).day_id)
    visit = tx.get(Visit, visit_id, fresh=True)
    was = visit.arrives_at
    if changed := apply_change(visit, details):
        _require_possible(day, visit)
        if "arrives_at" in changed and visit.told:
            if visit.arrives_at is None:
                raise Conflict(
                    "They were given a time. Change it, or take them off the list.",
                    field="arrives_at",
                )
            letters.send_time(tx, day, visit, was)
        log.record(tx, "clinic_visit.changed", visit.id, fields=sorted(changed))
    return visit


def remove_visit(tx: Transaction, visit_id: int) -> ClinicDay:
    day = locked(tx, tx.get(Visit, visit_id).day_id)
    visit = tx.get(Visit, visit_id, fresh=True)
    letters.send_cancelled(tx, day, visit)
    day.visits.remove(visit)
    log.record(tx, "clinic_visit.removed", visit_id, day_id=day.id)
    log.record(tx, "patient.taken_off_clinic_day", visit.patient_id, day_id=day.id)
    return day


def locked(tx: Transaction, day_id: int) -> ClinicDay:
    tx.lock(Clinic, [tx.get(ClinicDay, day_id).clinic_id])
    return tx.get(ClinicDay, day_id, fresh=True)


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
    problems.check(day, day.extra_servers)
