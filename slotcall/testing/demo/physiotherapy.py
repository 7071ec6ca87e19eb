"""A department of clinicians, with series, kept hours, and some records that need a clerk."""

from datetime import date, time, timedelta

from slotcall.core.booking import appointments, referral_changes, series
from slotcall.core.booking.schemas import AppointmentIn, SeriesIn
from slotcall.core.departments.models import Resource, VisitType
from slotcall.core.departments.schemas import ResourceChange
from slotcall.core.hours import resource_changes
from slotcall.core.patients.models import Patient
from slotcall.core.referrals.models import Referral
from slotcall.core.referrals.schemas import ReferralChange
from slotcall.core.store.service import Transaction
from slotcall.features.lifecycle import deaths
from slotcall.testing.demo import calendars, departments, open_days, staff
from slotcall.testing.demo.departments import Session
from slotcall.testing.demo.open_days import DAY
from slotcall.testing.demo.people import Cast

CLOTHES = "Wear loose clothes and flat shoes. Bring a list of your medicines."
WEEKS, SESSIONS_IN_A_COURSE = 10, 6
WAITS = {1: (14, 42), 2: (7, 21), 3: (2, 10)}
NOTES = "On crutches", "After knee replacement", "Has had falls"


def seed(tx: Transaction, cast: Cast) -> None:
    place = {"location": "Riverside General, Garden Wing", "phone": "020 7946 0001"}
    department = departments.add(tx, "Physiotherapy", slot_minutes=15, **place)
    assessment = departments.add_visit_type(
        tx, department, "Assessment", minutes=45, after_minutes=15, instructions=CLOTHES
    )
    treatment = departments.add_visit_type(tx, department, "Treatment", minutes=30, movable=False)
    osei, lund, former = (
        departments.add_resource(tx, department, name)
        for name in ("Ms Osei", "Mr Lund", "Ms Ferreira")
    )
    resource_changes.change(departments.at_founding(tx), former.id, ResourceChange(active=False))
    first_hour = Session(time(9), time(10), [assessment.id])
    hours = first_hour, Session(time(10), time(12)), Session(time(13), time(16))
    for clinician in (osei, lund):
        departments.set_hours(tx, clinician, hours, WEEKS)

    def refer(visit_type: VisitType) -> Referral:
        cast.refer(tx, [referral := cast.referral(department, visit_type, NOTES)])
        return referral

    clerk = staff.clerk_on(tx, cast.last_desk_day, staff.BOOKING, cast.draw)
    monday = cast.today + (7 - cast.today.weekday()) * DAY
    for clinician, weekday, hour in ((osei, 1, 10), (osei, 3, 14), (lund, 2, 11)):
        _book_course(clerk, refer(treatment), clinician, monday + weekday * DAY, hour)
    not_ready, start = refer(assessment), open_days.at(open_days.on_or_after(monday + 2 * DAY), 9)
    appointments.book(
        clerk, AppointmentIn(referral_id=not_ready.id, resource_id=osei.id, start=start)
    )
    later = staff.clerk_on(tx, cast.last_desk_day, staff.CANCELLING, cast.draw)
    hold = ReferralChange(on_hold=True, hold_reason="Wound not yet healed")
    referral_changes.change(later, not_ready.id, hold)
    deaths.record(later, refer(assessment).patient_id)
    refer(treatment).resource_ids = [osei.id]
    _add_duplicate(tx, refer(assessment).patient)
    demand = calendars.Demand({assessment: 2, treatment: 1}, _fullness, WAITS, NOTES)
    calendars.fill(tx, department, demand, cast)


def _fullness(days_ahead: int) -> float:
    """Little is booked beyond this week, so that a course can be moved."""
    return min(0.6, 0.6 - days_ahead / 20)


def _book_course(
    tx: Transaction, referral: Referral, clinician: Resource, first: date, hour: int
) -> None:
    """Weekly. A session that would fall on a holiday is on the next open day."""
    days = (first + timedelta(weeks=week) for week in range(SESSIONS_IN_A_COURSE))
    starts = (open_days.at(open_days.on_or_after(day), hour) for day in days)
    course = SeriesIn(
        referral_id=referral.id,
        count=SESSIONS_IN_A_COURSE,
        every_days=7,
        resource_id=clinician.id,
        start=open_days.at(first, hour),
        instead=[
            {"session": number, "resource_id": clinician.id, "start": start}
            for number, start in enumerate(starts, 1)
        ],
    )
    series.book(tx, course)


def _add_duplicate(tx: Transaction, patient: Patient) -> None:
    first, last = patient.name.split()
    tx.db.add(Patient(mrn=f"T{patient.mrn[2:]}", name=f"{last}, {first}", born_on=patient.born_on))
