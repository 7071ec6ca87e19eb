"""The imaging department's visit types, and a few patients whose referrals have limits."""

import random
from datetime import timedelta
from typing import Any

from slotcall.core.departments import records, visit_types
from slotcall.core.departments.models import Department, VisitType
from slotcall.core.departments.schemas import VisitTypeIn
from slotcall.core.referrals.models import Referral
from slotcall.core.store.service import Transaction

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


class Scans:
    def __init__(self, tx: Transaction, department: Department, draw: random.Random) -> None:
        self._draw, (_, self._newer) = draw, records.resources_of(tx, department)
        special: dict[str, dict[str, Any]] = {
            "MRHEADC": {"instructions": CONTRAST},
            "MRLIVC": {"instructions": CONTRAST, "after_minutes": 30},
            "MRCARD": {"instructions": NO_CAFFEINE, "resource_ids": [self._newer.id]},
        }
        self._weights: dict[VisitType, int] = {}
        for name, code, minutes, weight in SCANS:
            details = {"name": name, "code": code, "minutes": minutes} | special.get(code, {})
            added = visit_types.add(tx, VisitTypeIn(department_id=department.id, **details))
            self._weights[added] = weight

    def any(self) -> VisitType:
        return self._one_of(list(self._weights))

    def fitting(self, scanner_id: int, time_left: timedelta) -> VisitType:
        return self._one_of(
            [
                each
                for each in self._weights
                if scanner_id in (each.resource_ids or [scanner_id])
                and timedelta(minutes=each.minutes + each.after_minutes) <= time_left
            ]
        )

    def set_limits(self, tx: Transaction, waiting: list[Referral]) -> None:
        held, follow_up, wide_bore, pressed, *_ = waiting
        today = held.department.today(tx.now)
        held.on_hold, held.hold_reason = True, "Awaiting screening"
        follow_up.not_before, follow_up.note = today + timedelta(weeks=12), "Follow-up"
        wide_bore.resource_ids, wide_bore.note = [self._newer.id], "Needs the wider scanner"
        pressed.due_on = today

    def _one_of(self, types: list[VisitType]) -> VisitType:
        return self._draw.choices(types, [self._weights[each] for each in types])[0]
