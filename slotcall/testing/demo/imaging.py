"""Two scanners that are nearly full for a month, and their waiting list."""

from collections.abc import Sequence
from datetime import time, timedelta
from typing import Any

from slotcall.core.departments.models import Department, Resource, VisitType
from slotcall.core.referrals.models import Referral
from slotcall.core.store.service import Transaction
from slotcall.testing.demo import calendars, departments, open_days
from slotcall.testing.demo.departments import Session
from slotcall.testing.demo.open_days import DAY
from slotcall.testing.demo.people import Cast

SESSIONS = Session(time(8, 30), time(12, 30)), Session(time(13, 30), time(16, 30))
WEEKS, WAITING = 8, 40
CONTRAST = "Do not eat for four hours before your scan.\nYou may drink water."
NO_CAFFEINE = "Have no coffee, tea, cola or chocolate for 24 hours before your scan."
# The name, the code, the minutes, and how common it is.
SCANS = (
    ("Knee", "MRKNEE", 30, 4),
    ("Shoulder", "MRSHLD", 30, 3),
    ("Lumbar spine", "MRLSPN", 30, 4),
    ("Head", "MRHEAD", 30, 3),
    ("Head with contrast", "MRHEADC", 60, 5),
    ("Pelvis", "MRPELV", 60, 5),
    ("Whole spine", "MRWSPN", 60, 5),
    ("Liver with contrast", "MRLIVC", 60, 2),
    ("Cardiac", "MRCARD", 90, 3),
)
WAITS = {1: (21, 56), 2: (10, 28), 3: (3, 14)}
NOTES = "Claustrophobic: allow time", "Hip implant: cleared for MRI", "Cannot lie flat for long"
HOLDS = "Awaiting screening", "Awaiting kidney blood test", "Abroad until next month"
DUE_IN_DAYS = -6, -2, 2, 4, 6, 7


def seed(tx: Transaction, cast: Cast) -> int:
    """Return the department's id."""
    department = departments.add(
        tx,
        "Imaging",
        slot_minutes=30,
        location="Riverside General, East Wing, ground floor",
        phone="020 7946 0000",
        priority_names={1: "Routine", 2: "Soon", 3: "Urgent", 5: "Very urgent", 10: "Most urgent"},
    )
    older, newer = (departments.add_resource(tx, department, name) for name in ("MRI 1", "MRI 2"))
    for scanner in (older, newer):
        departments.set_hours(tx, scanner, SESSIONS, WEEKS)
    scans = _add_scans(tx, department, newer)
    calendars.fill(tx, department, calendars.Demand(scans, _fullness, WAITS, NOTES), cast)
    needed = cast.draw.choices(list(scans), list(scans.values()), k=WAITING)
    waiting = [cast.referral(department, scan, NOTES) for scan in needed]
    _set_limits(waiting, newer, cast)
    cast.refer(tx, waiting)
    return department.id


def _fullness(days_ahead: int) -> float:
    return 1 if days_ahead < 7 else 0.9 if days_ahead < 28 else 0.7 if days_ahead < 42 else 0.5


def _add_scans(tx: Transaction, department: Department, newer: Resource) -> dict[VisitType, int]:
    special: dict[str, dict[str, Any]] = {
        "MRHEADC": {"instructions": CONTRAST},
        "MRLIVC": {"instructions": CONTRAST, "after_minutes": 30},
        "MRCARD": {"instructions": NO_CAFFEINE, "resource_ids": [newer.id]},
    }
    return {
        departments.add_visit_type(
            tx, department, name, code=code, minutes=minutes, **special.get(code, {})
        ): weight
        for name, code, minutes, weight in SCANS
    }


def _set_limits(waiting: Sequence[Referral], newer: Resource, cast: Cast) -> None:
    follow_up, wide_bore, *others = waiting
    follow_up.not_before, follow_up.note = cast.today + timedelta(weeks=6), "Follow-up"
    wide_bore.resource_ids, wide_bore.note = [newer.id], "Needs the wider scanner"
    for reason in HOLDS:
        held = others.pop()
        held.on_hold, held.hold_reason = True, reason
    for days in DUE_IN_DAYS:
        pressed = others.pop()
        pressed.priority, pressed.due_on = 2, cast.today + days * DAY
        pressed.referred_on = open_days.on_or_before(pressed.due_on - timedelta(weeks=4))
