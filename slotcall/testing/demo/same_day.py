"""Three departments with patient groups, and a patient who needs them all."""

from collections.abc import Iterator
from datetime import time, timedelta

from slotcall.core.booking import group_changes, spans
from slotcall.core.booking.blocks import free_blocks
from slotcall.core.booking.placing import Placing, place_all
from slotcall.core.departments import records, visit_types
from slotcall.core.departments.group_schemas import BookingRulesChange, GroupChange
from slotcall.core.departments.models import Department, Resource, VisitType
from slotcall.core.departments.schemas import DepartmentIn, ResourceIn, VisitTypeIn
from slotcall.core.patients.models import Patient
from slotcall.core.referrals import referrals as referrals
from slotcall.core.referrals.schemas import ReferralIn
from slotcall.core.store.service import Transaction
from slotcall.testing.demo.people import Cast

# The name, its room, its visit, minutes a slot, and when it opens.
DEPARTMENTS = (
    ("Laboratory", "Chair 1", "Blood test", 15, time(8)),
    ("Ultrasound", "Room 4", "Abdomen", 30, time(9)),
    ("X-ray", "Room 2", "Chest", 20, time(10)),
)
SLOTS_A_DAY, WEEKS = 12, 5
GROUPS = (
    GroupChange(name="Urgent", from_day=0, till_day=3, slots=2, from_priority=3, urgent=True),
    GroupChange(name="Soon", from_day=2, till_day=8, slots=4, from_priority=2),
    GroupChange(name="Routine", from_day=3, till_day=18, slots=6),
)


def seed(tx: Transaction, earlier: Transaction, cast: Cast) -> Patient:
    patient = cast.patient()
    tx.db.add(patient)
    for floor, (name, room, visit, minutes, opens) in enumerate(DEPARTMENTS, 1):
        location = f"Riverside General, West Wing, floor {floor}"
        details = DepartmentIn(
            name=name, timezone="Europe/London", slot_minutes=minutes, location=location
        )
        department = records.add_department(tx, details)
        resource = records.add_resource(tx, ResourceIn(department_id=department.id, name=room))
        _open(earlier, resource, opens)
        group_changes.change(earlier, department.id, BookingRulesChange(groups=GROUPS))
        visit_type = visit_types.add(
            tx, VisitTypeIn(department_id=department.id, name=visit, minutes=minutes)
        )
        placings = list(_others(earlier, department, resource, visit_type, cast))
        tx.db.add_all(placing.referral for placing in placings)
        tx.db.flush()
        place_all(earlier, placings)
        need = {"priority": 1, "visit_type_id": visit_type.id}
        referrals.add(tx, ReferralIn(patient_id=patient.id, department_id=department.id, **need))
    return patient


def _open(tx: Transaction, resource: Resource, opens: time) -> None:
    today = resource.department.today(tx.now)
    closes = time(opens.hour + SLOTS_A_DAY * resource.department.slot_minutes // 60)
    last = today + timedelta(weeks=WEEKS)
    week = spans.Hours(
        first_day=today, last_day=last, weekdays=[0, 1, 2, 3, 4], start=opens, end=closes
    )
    spans.add(tx, resource, week)


def _others(
    tx: Transaction, department: Department, resource: Resource, visit_type: VisitType, cast: Cast
) -> Iterator[Placing]:
    """The first week is nearly full, and the fourth nearly empty. A few patients are late."""
    for block in free_blocks(tx, department.id):
        day = department.today(block.start)
        for number in range(SLOTS_A_DAY):
            if cast.draw.random() < 1 - (day - cast.today).days / 25:
                referral = cast.referral(department, visit_type)
                waited = cast.draw.randint(0, 1 + GROUPS[3 - referral.priority].till_day * 7 // 5)
                referral.referred_on = min(cast.today, day - timedelta(days=waited))
                yield Placing(referral, resource, block.start + number * department.slot)
