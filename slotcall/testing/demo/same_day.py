"""Three departments with patient groups, and a patient who needs them all."""

from datetime import time

from slotcall.core.booking import group_changes
from slotcall.core.departments.group_schemas import BookingRulesChange, GroupChange
from slotcall.core.patients.models import Patient
from slotcall.core.referrals import referrals as referrals
from slotcall.core.referrals.schemas import ReferralIn
from slotcall.core.store.service import Transaction
from slotcall.testing.demo import calendars, departments, staff
from slotcall.testing.demo.departments import Session
from slotcall.testing.demo.people import Cast

BLOOD_TEST = "Blood test"
# The name, its room, its visit, minutes a slot, its hours, and a note that its staff write.
DEPARTMENTS = (
    ("Laboratory", "Chair 1", BLOOD_TEST, 15, Session(time(8), time(11)), "Faints: lie flat"),
    ("Ultrasound", "Room 4", "Abdomen", 30, Session(time(9), time(15)), "Diabetic: do not delay"),
    ("X-ray", "Room 2", "Chest", 20, Session(time(10), time(14)), "Cannot stand unaided"),
)
WEEKS = 5
GROUPS = (
    GroupChange(name="Urgent", from_day=0, till_day=3, slots=2, from_priority=3, urgent=True),
    GroupChange(name="Soon", from_day=2, till_day=8, slots=4, from_priority=2),
    GroupChange(name="Routine", from_day=3, till_day=18, slots=6),
)
RULES = BookingRulesChange(groups=GROUPS, mrc=4)
"""Each offers more than its cheapest days, or the three might have no day in common."""
WAITS = {1: (4, 28), 2: (2, 13), 3: (1, 6)}
"""The longest are beyond their group's window, so that a few patients are late."""


def seed(tx: Transaction, cast: Cast) -> Patient:
    patient = cast.patient()
    tx.db.add(patient)
    clerk = staff.clerk_on(tx, cast.last_desk_day, staff.REFERRING, cast.draw)
    for floor, (name, room, visit, minutes, hours, note) in enumerate(DEPARTMENTS, 1):
        location = f"Riverside General, West Wing, floor {floor}"
        department = departments.add(tx, name, slot_minutes=minutes, location=location)
        group_changes.change(departments.at_founding(tx), department.id, RULES)
        departments.set_hours(tx, departments.add_resource(tx, department, room), [hours], WEEKS)
        visit_type = departments.add_visit_type(tx, department, visit, minutes=minutes)
        demand = calendars.Demand({visit_type: 1}, _fullness, WAITS, [note])
        calendars.fill(tx, department, demand, cast)
        need = {"department_id": department.id, "priority": 1, "visit_type_id": visit_type.id}
        referrals.add(clerk, ReferralIn(patient_id=patient.id, **need))
    return patient


def _fullness(days_ahead: int) -> float:
    """The coming week is nearly full, and the third nearly empty."""
    return min(0.85, (16 - days_ahead) / 10)
