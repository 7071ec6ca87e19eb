"""Fictional patients and their referrals."""

import random
from datetime import date, timedelta
from itertools import product

from slotcall.core.departments.models import Department, VisitType
from slotcall.core.patients.models import Patient
from slotcall.core.referrals.models import Referral

FIRST_NAMES = (
    "Amara Ben Chloe Dev Elena Farid Grace Hugo Imani Jon Keiko Liam Maya Nikos Olive "
    "Priya Quinn Rosa Samir Tess Umar Vera Wen Ximena Yusuf Zoe Arthur Bea Callum Dilys"
)
LAST_NAMES = (
    "Abbott Bakshi Carter Duarte Evans Fofana Greene Haddad Ito Jensen Kowalski Lam Moreau "
    "Novak Okafor Price Quigley Rossi Singh Tran Usman Vance Walsh Xu Young Zielinski "
    "Adeyemi Brennan Costa Dhillon Eriksen Fraser Gill Hussain Iqbal Jones Kaya Lindqvist Mensah "
    "Nair Owens Petrov Rahman Silva Thomas Ueda Varga Whitlock Yilmaz Zhou"
)


class Cast:
    """Hands out new patients: there are 1,500 of them."""

    def __init__(self, today: date, draw: random.Random) -> None:
        self.today, self.draw = today, draw
        self._names = list(product(FIRST_NAMES.split(), LAST_NAMES.split()))
        draw.shuffle(self._names)

    def patient(self) -> Patient:
        first, last = self._names.pop()
        number = len(self._names)
        return Patient(
            mrn=f"RG{104200 + number}",
            name=f"{first} {last}",
            email=f"{first}.{last}@example.org".lower() if number % 25 else None,
            address=f"{number % 90 + 1} Mill Lane\nRiverside" if number % 50 == 0 else None,
            phone=f"07700 900{number % 1000:03}",  # A range that is reserved for fiction.
            born_on=date(1938, 1, 1) + timedelta(days=number * 7919 % 23_000),
        )

    def referral(self, department: Department, visit_type: VisitType) -> Referral:
        return Referral(
            patient=self.patient(),
            department=department,
            priority=self.draw.choices([1, 2, 3], [6, 3, 1])[0],
            visit_type=visit_type,
            minutes=visit_type.minutes,
            referred_on=self.today - timedelta(days=self.draw.randint(3, 70)),
            appointments=[],
        )
