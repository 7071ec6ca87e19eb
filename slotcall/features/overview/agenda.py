"""What one patient has booked and is waiting for, as their page shows it."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any, Literal, NamedTuple

from sqlalchemy import select

from slotcall.core.referrals.models import AppointmentStatus, Referral, ReferralStatus
from slotcall.core.store.service import Transaction
from slotcall.features.clinic_day.models import ClinicDay, Visit
from slotcall.features.theatre import surgeries
from slotcall.features.theatre.models import Surgery, TheatreDay

MISSED_LATELY = timedelta(weeks=12)


class Booked(NamedTuple):
    kind: Literal["appointment", "surgery", "clinic"]
    visit: Any
    day: TheatreDay | ClinicDay | None = None


class Agenda(NamedTuple):
    booked: list[Booked]
    """By time. A visit stays here until the end of its day, for a patient who is late."""
    waiting: list[Referral]
    missed: list[Referral]
    displaced_surgeries: Sequence[Surgery]
    ended: list[Referral]


def of(tx: Transaction, patient_id: int, referrals: Sequence[Referral]) -> Agenda:
    timed = _on_lists(tx, patient_id)
    waiting, missed, ended = list[Referral](), list[Referral](), list[Referral]()
    for referral in referrals:
        visit, day_of = referral.appointment, referral.department.today
        if visit is None:
            (waiting if referral.status is ReferralStatus.WAITING else ended).append(referral)
        elif visit.status is AppointmentStatus.NO_SHOW:
            is_gone = referral.patient.deceased or referral.patient.is_erased
            is_open = visit.start > tx.now - MISSED_LATELY and not is_gone
            (missed if is_open else ended).append(referral)
        elif day_of(visit.end) >= day_of(tx.now):
            timed.append((visit.start, Booked("appointment", visit)))
        else:
            ended.append(referral)
    displaced = tx.db.scalars(surgeries.displaced().filter_by(patient_id=patient_id)).all()
    booked = [each for _start, each in sorted(timed, key=lambda pair: pair[0])]
    return Agenda(booked, waiting, missed, displaced, ended[::-1])


def _on_lists(tx: Transaction, patient_id: int) -> list[tuple[datetime, Booked]]:
    visits = (
        select(Visit, ClinicDay)
        .filter_by(patient_id=patient_id, appointment_id=None)
        .join(ClinicDay)
    )
    return [
        (surgery.time or day.start, Booked("surgery", surgery, day))
        for surgery, day in surgeries.ahead(tx, patient_id)
    ] + [
        (visit.arrives_at or day.start, Booked("clinic", visit, day))
        for visit, day in tx.db.execute(visits.where(ClinicDay.end > tx.now))
    ]
