"""Which of our appointments each row of a diary is."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

from sqlalchemy import select

from slotcall.core.departments.models import Block, Department, Resource
from slotcall.core.referrals.models import Appointment, AppointmentStatus, Referral, place_key
from slotcall.core.store.db import Json, in_parts
from slotcall.core.store.service import Transaction
from slotcall.features.exchange.sheets import referral_rows
from slotcall.features.exchange.sheets.coverage import Coverage
from slotcall.features.exchange.sheets.importer import pair_up, reference_of
from slotcall.features.exchange.sheets.referral_rows import ReferralRows, is_same_exam
from slotcall.features.exchange.sheets.table import Row
from slotcall.features.exchange.statuses import TAKES_TIME, State

LOOKED_BACK = timedelta(days=366)
VISIT = (
    Appointment.id.label("appointment_id"),
    Appointment.status.label("attendance"),
    Appointment.resource_id,
    Appointment.start,
    Appointment.end,
    Appointment.reference,
    Appointment.in_master,
    Appointment.uncopied,
    Referral.patient_id,
    Referral.department_id,
    Referral.minutes,
)

Visit = Any
"""A database row that has `VISIT`."""


@dataclass(slots=True)
class Line:
    """A row that has ended may have nothing but its id."""

    row: Row
    state: State
    department: Department | None = None
    resource: Resource | None = None
    start: datetime | None = None
    given: Json | None = None


def stored_visits(tx: Transaction, patient_ids: Iterable[int]) -> dict[int, list[Visit]]:
    """With their referrals. One that is cancelled counts while the master has yet to hear."""
    referral = (each for each in referral_rows.STORED if each is not Referral.minutes)
    own = select(*VISIT, Referral.id, Referral.status, *referral).join(Referral.appointments)
    own = own.where(
        (Appointment.status != AppointmentStatus.CANCELLED) | Appointment.uncopied.is_not(None),
        Appointment.end > tx.now - LOOKED_BACK,
    ).order_by(~Appointment.stands, Appointment.start)
    found = defaultdict(list)
    for part in in_parts(patient_ids):
        for each in tx.db.execute(own.where(Referral.patient_id.in_(part))):
            found[each.patient_id].append(each)
    return found


def block_of(visit: Visit) -> Block:
    """As the master would have it, and not rounded up to whole slots."""
    return Block(visit.resource_id, visit.start, visit.start + timedelta(minutes=visit.minutes))


def is_there(line: Line, visit: Visit) -> bool:
    stands = visit.attendance is not AppointmentStatus.CANCELLED
    return stands and place_of(line) == place_key(visit.resource_id, visit.start)


def place_of(line: Line) -> list[int] | None:
    return place_key(line.resource.id, line.start) if line.resource and line.start else None


def pair(
    lines: list[Line], visits: list[Visit], rows: ReferralRows, coverage: Coverage, now: datetime
) -> list[tuple[Line, Visit]]:
    """For one patient. An id counts only within a patient, as some exports only number rows."""

    def is_open(visit: Visit) -> bool:
        return visit.attendance is AppointmentStatus.BOOKED

    def by_id(line: Line, visit: Visit) -> bool:
        is_ours = line.department is None or line.department.id == visit.department_id
        is_named = "reference" in line.row and visit.reference == reference_of(line.row)
        return is_named and is_ours and is_open(visit)

    def as_before(line: Line, visit: Visit) -> bool:
        return place_of(line) in visit.uncopied

    def at_its_time(line: Line, visit: Visit) -> bool:
        is_ours = line.department is not None and line.department.id == visit.department_id
        return is_ours and line.start == visit.start and is_open(visit)

    def moved(line: Line, visit: Visit) -> bool:
        """It is not where the file would have it, and the patient has a new row for the same."""
        own, given = line.department, line.given or {}
        return bool(
            own
            and own.id == visit.department_id
            and is_open(visit)
            and min(visit.start, line.start or now) > now
            and (coverage.covers(own, own.today(visit.start)) or not visit.in_master)
            and rows.could_be(visit._asdict(), line.row, given)
            and is_same_exam(line.row.get("note"), visit.note)
        )

    # A row that has ended may be the old half of a move, so it gets only what the others leave.
    live = [each for each in lines if each.state in TAKES_TIME]
    pairs = pair_up(live, visits, is_there, by_id, as_before, at_its_time, moved)
    left = [each for each in visits if all(each is not taken for _, taken in pairs)]
    ended = [each for each in lines if each.state not in TAKES_TIME]
    return pairs + pair_up(ended, left, is_there, by_id, at_its_time, as_before)
