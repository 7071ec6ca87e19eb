"""A theatre day in progress, and a later day's list waiting to be planned."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta

from sqlalchemy import select

from slotcall.core.departments import surgeons
from slotcall.core.departments.models import Surgeon, VisitType
from slotcall.core.departments.schemas import SurgeonIn
from slotcall.core.patients.models import Patient
from slotcall.core.referrals.models import Appointment, AppointmentStatus, Referral
from slotcall.core.store.service import Transaction
from slotcall.features.theatre import days, desk, durations, surgeries
from slotcall.features.theatre.models import TheatreDay
from slotcall.features.theatre.schemas import CaseIn, DayIn, SurgeryIn
from slotcall.testing.demo import departments, open_days, staff
from slotcall.testing.demo.open_days import DAY
from slotcall.testing.demo.operations import EMERGENCIES, PLANNED, SURGEONS, Operation
from slotcall.testing.demo.people import Cast
from slotcall.testing.demo.same_day import BLOOD_TEST

MINUTES_IN, PAST_CASES = 140, 25
PLANNED_STARTS = range(6, 14)
"""A list that began at another hour is an emergency one, as it is on a day off."""
Listing = Sequence[tuple[Operation, Patient]]


def seed(tx: Transaction, cast: Cast) -> int:
    """Return the id of the day that is under way."""
    team = _add_team(departments.at_founding(tx), cast)
    listing_day = open_days.on_or_before(cast.today - timedelta(weeks=4))
    weeks_ago = replace(tx, now=open_days.at(listing_day, 14), actor=staff.THEATRE_DESK)
    start = tx.now - timedelta(minutes=MINUTES_IN + tx.now.minute % 5)
    start = start.replace(second=0, microsecond=0)
    just_before = replace(weeks_ago, now=start - timedelta(hours=1))
    if open_days.is_open(cast.today) and start.astimezone(open_days.ZONE).hour in PLANNED_STARTS:
        listing = _after_blood_tests(tx, AppointmentStatus.COMPLETED, start - DAY, cast)
        today = _add_day(weeks_ago, "Main theatres", start, listing, team)
    else:
        listing = [(each, _admit(tx, each, cast)) for each in EMERGENCIES]
        today = _add_day(just_before, "Emergency list", start, listing, team)
    today.published_at, today.rooms_promised = just_before.now, True
    rooms = {room.name: room.id for room in today.rooms}
    for surgery, (operation, _) in zip(today.surgeries, listing, strict=True):
        surgery.promised_at = today.time_of(operation.promised_minute)
        surgery.planned_room_id = rooms[operation.room]
        surgery.arrives_at = surgery.promised_at - timedelta(minutes=today.arrive_minutes)
    later = open_days.at(open_days.on_or_after(cast.today + 8 * DAY), 8)
    listing = _after_blood_tests(tx, AppointmentStatus.BOOKED, later, cast)
    _add_day(weeks_ago, "Main theatres", later, listing, team)
    return today.id


def run_so_far(tx: Transaction, day_id: int) -> None:
    """One room has just come free."""
    tx, day = replace(tx, actor=staff.THEATRE_DESK), tx.get(TheatreDay, day_id)
    ash, elm, oak = day.rooms
    steps = ((ash, 0, 66), (elm, 3, MINUTES_IN - 2), (oak, 5, None), (ash, 84, None))
    for surgery, (room, started, ended) in zip(day.surgeries[:4], steps, strict=True):
        desk.send(tx, surgery.id, room.id)
        desk.start(tx, surgery.id, day.time_of(started))
        if ended:
            desk.end(tx, surgery.id, day.time_of(ended))


def _add_team(tx: Transaction, cast: Cast) -> dict[str, Surgeon]:
    team = {}
    for number, (name, (specialty, rank)) in enumerate(SURGEONS.items()):
        email = f"surgeon{number}@example.org"
        details = SurgeonIn(name=name, specialty=specialty, surgeon_class=rank, email=email)
        team[name] = surgeons.add(tx, details)
    history = [
        CaseIn(
            specialty=team[each.surgeon].specialty,
            procedure=each.procedure,
            minutes=round(each.usual_minutes * cast.draw.lognormvariate(0, 0.28)),
        )
        for each in (PLANNED + EMERGENCIES) * PAST_CASES
    ]
    durations.add_cases(tx, history)
    return team


def _after_blood_tests(
    tx: Transaction, status: AppointmentStatus, before: datetime, cast: Cast
) -> Listing:
    """A planned list, of patients whose blood test is shortly before it."""
    tests = select(Referral).join(Referral.appointments).join(Referral.visit_type)
    tests = tests.where(VisitType.name == BLOOD_TEST, Appointment.status == status)
    tests = tests.where(Appointment.end < before).order_by(Appointment.start.desc())
    found = list(tx.db.scalars(tests.limit(4 * len(PLANNED))))
    youngest, oldest = (cast.today - age * 365 * DAY for age in (45, 80))
    found.sort(key=lambda test: not oldest <= (test.patient.born_on or cast.today) <= youngest)
    listing = []
    for operation in PLANNED:
        found.remove(test := next(each for each in found if operation.suits(each.patient)))
        test.note = "Before surgery"
        test.due_on = open_days.day_of(max(before - DAY, test.appointments[-1].start))
        listing.append((operation, test.patient))
    return listing


def _admit(tx: Transaction, operation: Operation, cast: Cast) -> Patient:
    tx.db.add(patient := next(filter(operation.suits, iter(cast.patient, None))))
    tx.db.flush()
    return patient


def _add_day(
    tx: Transaction, name: str, start: datetime, listing: Listing, team: dict[str, Surgeon]
) -> TheatreDay:
    session = {"start": start, "end": start + timedelta(hours=8), "timezone": open_days.ZONE.key}
    day = days.add(tx, DayIn(name=name, rooms=["Ash", "Elm", "Oak"], **session))
    for operation, patient in listing:
        who = {"patient_id": patient.id, "surgeon_id": team[operation.surgeon].id}
        surgeries.add(tx, day.id, SurgeryIn(procedure=operation.procedure, **who))
    return day
