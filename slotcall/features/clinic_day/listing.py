"""A day's list follows its department's calendar.

The calendar lies below the clinics and cannot call them, so a list is brought up to date whenever
it is read or locked.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence
from uuid import uuid4

from sqlalchemy import select
from sqlalchemy.orm import joinedload

from slotcall.common.spelling import folded
from slotcall.core.departments import visit_types
from slotcall.core.departments.models import Resource, VisitType
from slotcall.core.referrals.models import Appointment, Referral
from slotcall.core.store.db import Json
from slotcall.core.store.service import Service, Transaction, apply_change
from slotcall.features.clinic_day.models import Clinic, ClinicDay, Visit

TypesOf = dict[str, list[VisitType]]
"""By pathway."""


def types_of(tx: Transaction, clinic: Clinic) -> TypesOf:
    own = visit_types.of(tx, clinic.department_id) if clinic.department_id else []
    return _types_among(own, clinic)


def booked_during(tx: Transaction, days: Collection[ClinicDay]) -> dict[int, list[Appointment]]:
    """By day: its department's appointments that begin within its hours, earliest first."""
    during = [Appointment.start >= ClinicDay.start, Appointment.start < ClinicDay.end]
    if days:  # Or the database may begin with all the appointments that the department ever had.
        during.append(
            Appointment.start.between(min(d.start for d in days), max(d.end for d in days))
        )
    found = (
        select(ClinicDay.id, Appointment)
        .join(ClinicDay.clinic)
        .join(Resource, Resource.department_id == Clinic.department_id)
        .join(Appointment, Appointment.resource_id == Resource.id)
        .where(ClinicDay.id.in_([each.id for each in days]), Appointment.stands, *during)
        .options(joinedload(Appointment.referral).selectinload(Referral.appointments))
    )
    by_day = defaultdict(list)
    for day_id, each in tx.db.execute(found.order_by(Appointment.start, Appointment.id)):
        by_day[day_id].append(each)
    return by_day


def refresh(service: Service, day_ids: Collection[int]) -> bool:
    """Before showing these days. It writes only if one is out of date, and says whether any was."""
    with service.reading() as tx:
        own = select(ClinicDay).join(Clinic).where(Clinic.department_id.is_not(None))
        if not (days := tx.db.scalars(own.where(ClinicDay.id.in_(day_ids))).all()):
            return False
        departments = {each.clinic.department_id for each in days}
        kinds = tx.db.scalars(
            select(VisitType).where(VisitType.department_id.in_(departments))
        ).all()
        booked = booked_during(tx, days)
        stale = [day for day in days if _changes(day, booked[day.id], kinds)]
    for each in stale:
        with service.writing() as tx:
            tx.lock(Clinic, [each.clinic_id])
            if day := tx.db.get(ClinicDay, each.id):
                follow(tx, day)
    return bool(stale)


def follow(tx: Transaction, day: ClinicDay) -> None:
    """The caller has locked the clinic."""
    department_id = day.clinic.department_id
    kinds = visit_types.of(tx, department_id) if department_id else []
    listed = {each.patient_id: each for each in day.visits}
    for patient_id, values in _changes(day, booked_during(tx, [day])[day.id], kinds).items():
        if values is None:
            day.visits.remove(listed[patient_id])
        elif patient_id in listed:
            apply_change(listed[patient_id], values)
        else:
            day.visits.append(Visit(patient_id=patient_id, uid=str(uuid4()), **values))
    tx.db.flush()


def _changes(
    day: ClinicDay, booked: Sequence[Appointment], kinds: Sequence[VisitType]
) -> dict[int, Json | None]:
    """By patient: what their visit should become, or None if it should go."""
    clinic, listed = day.clinic, {each.patient_id: each for each in day.visits}
    pathways = {it.id: name for name, own in _types_among(kinds, clinic).items() for it in own}
    theirs: dict[int, list[Appointment]] = defaultdict(list)
    for each in booked:
        if not clinic.resource_ids or each.resource_id in clinic.resource_ids:
            theirs[each.referral.patient_id].append(each)
    changes: dict[int, Json | None] = {}
    for patient_id in dict.fromkeys([*listed, *theirs]):
        visit = listed.get(patient_id)
        if values := _as_booked(clinic, visit, theirs[patient_id], pathways):
            if not visit or any(getattr(visit, name) != new for name, new in values.items()):
                changes[patient_id] = values
        elif visit and visit.appointment_id:
            changes[patient_id] = None
    return changes


def _as_booked(
    clinic: Clinic, visit: Visit | None, own: list[Appointment], pathways: dict[int, str]
) -> Json | None:
    """A visit that the day has told its patient of is in their diary already, and stays apart."""
    if visit and visit.told:
        return None
    by_hand = visit is not None and not visit.loaded
    typed = [each for each in own if each.referral.visit_type_id in pathways]
    same = [
        each for each in (own if by_hand else typed) if visit and each.id == visit.appointment_id
    ]
    unlinked = own if visit and by_hand and visit.appointment_id is None else []
    if not (found := next(iter(same or typed or unlinked), None)):
        return None
    values: Json = {"appointment_id": found.id, "arrives_at": found.start}
    if visit and not same:
        values["referred_here"] = False
    if not by_hand:
        name = found.resource.name
        values |= {"loaded": True, "pathway": pathways[found.referral.visit_type_id or 0]}
        values["surgeon"] = name if name in clinic.resources else None
    return values


def _types_among(kinds: Sequence[VisitType], clinic: Clinic) -> TypesOf:
    chosen = {number for ids in clinic.visit_types.values() for number in ids}
    own = [each for each in kinds if each.department_id == clinic.department_id]
    named = visit_types.by_spelling(each for each in own if each.id not in chosen)
    return {
        name: [each for each in own if each.id in clinic.visit_types[name]]
        if name in clinic.visit_types
        else list(filter(None, [named.get(folded(name))]))
        for name in clinic.pathways
    }
