"""Fictional patients and their referrals."""

import random
from datetime import date, timedelta
from itertools import product

from slotcall.departments.models import Department
from slotcall.patients.models import Patient, Referral

FIRST_NAMES = (
    "Amara Ben Chloe Dev Elena Farid Grace Hugo Imani Jon Keiko Liam Maya Nikos Olive "
    "Priya Quinn Rosa Samir Tess Umar Vera Wen Ximena Yusuf Zoe Arthur Bea Callum Dilys"
)
LAST_NAMES = (
    "Abbott Bakshi Carter Duarte Evans Fofana Greene Haddad Ito Jensen Kowalski Lam Moreau "
    "Novak Okafor Price Quigley Rossi Singh Tran Usman Vance Walsh Xu Young Zielinski"
)
SCANS_BY_MINUTES = {
    30: ["Knee", "Shoulder", "Lumbar spine", "Head"],
    60: ["Head with contrast", "Pelvis", "Whole spine"],
    90: ["Cardiac", "Liver with contrast"],
}


class Cast:
    """Hands out a new patient with each referral: there are 780 of them."""

    def __init__(self, department: Department, today: date, draw: random.Random) -> None:
        self._department, self._today, self._draw = department, today, draw
        self._names = list(product(FIRST_NAMES.split(), LAST_NAMES.split()))
        draw.shuffle(self._names)

    def visit_minutes(self) -> int:
        return self._draw.choices(list(SCANS_BY_MINUTES), [4, 5, 1])[0]

    def referral(self, minutes: int) -> Referral:
        first, last = self._names.pop()
        number = len(self._names)
        patient = Patient(
            mrn=f"RG{104200 + number}",
            name=f"{first} {last}",
            email=f"{first}.{last}@example.org".lower() if number % 25 else None,
            phone=f"07700 900{number:03}",  # A range that is reserved for fiction.
        )
        return Referral(
            patient=patient,
            department=self._department,
            priority=self._draw.choices([1, 2, 3], [6, 3, 1])[0],
            minutes=minutes,
            note=self._draw.choice(SCANS_BY_MINUTES[minutes]),
            referred_on=self._today - timedelta(days=self._draw.randint(3, 70)),
            appointments=[],
        )
