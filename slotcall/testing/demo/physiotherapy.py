"""A department of clinicians, with a series, kept hours, and some records that need a clerk."""

from dataclasses import replace
from datetime import datetime, time, timedelta

from slotcall.core.booking import appointments, referral_changes, series
from slotcall.core.booking.schemas import AppointmentIn, OpenPeriod, SeriesIn
from slotcall.core.departments import records, visit_types
from slotcall.core.departments.models import Resource, VisitType
from slotcall.core.departments.schemas import DepartmentIn, ResourceChange, ResourceIn, VisitTypeIn
from slotcall.core.hours import resource_changes, weekly
from slotcall.core.hours.schemas import WeeklyHoursIn
from slotcall.core.patients.models import Patient
from slotcall.core.referrals.models import AppointmentStatus, Referral
from slotcall.core.referrals.schemas import ReferralChange
from slotcall.core.store.service import Transaction
from slotcall.features.lifecycle import deaths
from slotcall.testing.demo.people import Cast

PHYSIOTHERAPY = DepartmentIn(
    name="Physiotherapy",
    timezone="Europe/London",
    slot_minutes=15,
    location="Riverside General, Garden Wing",
    phone="020 7946 0001",
)
CLOTHES = "Wear loose clothes and flat shoes. Bring a list of your medicines."


def seed(tx: Transaction, cast: Cast) -> None:
    """Days are counted from this week's Monday."""
    earlier = replace(tx, now=tx.now - timedelta(weeks=2), silent=True)
    department = records.add_department(tx, PHYSIOTHERAPY)
    assessment, treatment = (
        visit_types.add(tx, VisitTypeIn(department_id=department.id, **details))
        for details in (
            {"name": "Assessment", "minutes": 45, "after_minutes": 15, "instructions": CLOTHES},
            {"name": "Treatment", "minutes": 30, "movable": False},
        )
    )
    osei, lund, former = (
        _add_clinician(earlier, ResourceIn(department_id=department.id, name=name), assessment)
        for name in ("Ms Osei", "Mr Lund", "Ms Ferreira")
    )
    resource_changes.change(earlier, former.id, ResourceChange(active=False))

    def refer(visit_type: VisitType) -> Referral:
        tx.db.add(referral := cast.referral(department, visit_type))
        referral.referred_on -= timedelta(weeks=2)
        tx.db.flush()
        return referral

    def at(days: int, hour: int) -> datetime:
        return datetime.combine(cast.today + timedelta(days=days), time(hour), department.zone)

    def book(referral: Referral, resource: Resource, start: datetime) -> int:
        place = AppointmentIn(referral_id=referral.id, resource_id=resource.id, start=start)
        return appointments.book(earlier, place).id

    for clinician, first in ((osei, at(8, 10)), (osei, at(10, 14)), (lund, at(9, 11))):
        course = {"count": 6, "every_days": 7, "resource_id": clinician.id, "start": first}
        series.book(tx, SeriesIn(referral_id=refer(treatment).id, **course))
    missed = book(refer(assessment), lund, at(-4, 9))
    appointments.mark(tx, missed, AppointmentStatus.NO_SHOW)
    book(not_ready := refer(assessment), osei, at(7, 9))
    referral_changes.change(tx, not_ready.id, ReferralChange(on_hold=True, hold_reason="Not ready"))
    deaths.record(tx, refer(assessment).patient_id)
    refer(treatment).resource_ids = [osei.id]
    _add_duplicate(tx, refer(assessment).patient)


def _add_clinician(tx: Transaction, details: ResourceIn, assessment: VisitType) -> Resource:
    """Each day's first hour is kept for assessments."""
    clinician = records.add_resource(tx, details)
    periods = [
        OpenPeriod(weekday=weekday, start=time(first), end=time(last), visit_type_ids=kept_for)
        for weekday in range(5)
        for first, last, kept_for in ((9, 10, [assessment.id]), (10, 12, []), (13, 16, []))
    ]
    weekly.put(tx, clinician.id, WeeklyHoursIn(periods=periods))
    return clinician


def _add_duplicate(tx: Transaction, patient: Patient) -> None:
    first, last = patient.name.split()
    tx.db.add(Patient(mrn=f"T{patient.mrn[2:]}", name=f"{last}, {first}", born_on=patient.born_on))
