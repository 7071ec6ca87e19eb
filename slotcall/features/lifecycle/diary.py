"""All that one patient has to come, in every department, theatre and clinic."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from sqlalchemy import select

from slotcall.core.departments.models import Department
from slotcall.core.patients.models import Patient
from slotcall.core.referrals.models import Appointment, AppointmentStatus, Referral, ReferralStatus
from slotcall.core.store.service import Transaction
from slotcall.features.clinic_day.models import ClinicDay, Visit
from slotcall.features.theatre import surgeries
from slotcall.features.theatre.models import Surgery


class Diary(NamedTuple):
    waiting: Sequence[Referral]
    appointments: Sequence[Appointment]
    surgeries: Sequence[Surgery]
    clinic_visits: Sequence[Visit]
    """Those that are not appointments."""


def of(tx: Transaction, patient_id: int) -> Diary:
    """A visit is no longer to come once the patient is there and it has begun."""
    booked = select(Appointment).join(Referral).where(Referral.patient_id == patient_id)
    booked = booked.where(
        Appointment.is_expected(tx.now),
        (Appointment.status == AppointmentStatus.BOOKED) | (Appointment.start > tx.now),
    )
    waiting = select(Referral).filter_by(patient_id=patient_id, status=ReferralStatus.WAITING)
    visits = select(Visit).filter_by(patient_id=patient_id, appointment_id=None).join(ClinicDay)
    return Diary(
        tx.db.scalars(waiting.order_by(Referral.id)).all(),
        tx.db.scalars(booked.order_by(Appointment.start)).all(),
        tx.db.scalars(surgeries.to_come(tx).where(Surgery.patient_id == patient_id)).all(),
        tx.db.scalars(visits.where(ClinicDay.end > tx.now).order_by(ClinicDay.start)).all(),
    )


def lock(tx: Transaction, patient_ids: Collection[int]) -> None:
    """Their departments, and then them. Whatever was read before is read again."""
    theirs = select(Referral.department_id).where(Referral.patient_id.in_(patient_ids)).distinct()
    tx.lock(Department, tx.db.scalars(theirs).all())
    tx.lock(Patient, patient_ids)
    tx.lock(Department, tx.db.scalars(theirs).all())  # A referral may have come in between.
    tx.db.expire_all()
