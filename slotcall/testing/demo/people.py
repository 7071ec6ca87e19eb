"""Fictional patients and their referrals."""

import random
from collections.abc import Sequence
from datetime import date, timedelta
from itertools import product

from slotcall.common.spelling import folded
from slotcall.core.audit import log
from slotcall.core.departments.models import Department, VisitType
from slotcall.core.patients.models import Patient
from slotcall.core.referrals.models import Referral
from slotcall.core.store.service import Transaction
from slotcall.testing.demo import open_days, staff

WOMEN = (
    "Amara Anne-Marie Bea Chloe Dilys Elena Fatima Grace Helen Imani Janet Keiko Małgorzata "
    "Margaret Maya Olive Priya Rosa Ruth Siân Susan Tess Vera Ximena Zoë"
)
MEN = (
    "Alan Arthur Ben Callum Colin David Dev Farid George Hugo Ian Jon Kwame Liam Michael Nikos "
    "Paul Peter Raj Samir Seán Søren Tom Umar Yusuf"
)
LAST_NAMES = (
    "Abbott Bakshi Carter Duarte Evans Fofana Greene Haddad Ito Jensen Kowalczyk Lam Moreau "
    "Novak Okafor Price Quigley Rossi Singh Tran Usman Vance Walsh Xu Young Białek "
    "Adeyemi Brennan Costa Dhillon Eriksen Fraser Gill Hussain Iqbal Jones Kaya Lindqvist Mensah "
    "Nair Owens Petrov Rahman Silva Thomas Ueda Varga Whitlock Yilmaz Zhou "
    "O'Brien D'Souza Lloyd-Jones Baker-Hall Møller Smith Taylor Wilson Wright Hughes"
)
_IN_AN_EMAIL = str.maketrans({"ø": "o", "ł": "l", "'": None})
INTERPRETERS = {"Kowalczyk": "Polish", "Białek": "Polish", "Kaya": "Turkish", "Tran": "Vietnamese"}
NOTES = (
    "Wheelchair",
    "Hard of hearing",
    "Comes by hospital transport",
    "Comes with a carer",
    "Walks with a frame",
    "Works shifts: phone after 2 pm",
)
WITH_A_NOTE = 0.35


class Cast:
    """Hands out new patients: there are 3,000 of them."""

    def __init__(self, today: date, draw: random.Random) -> None:
        self.today, self.draw = today, draw
        self.last_desk_day = open_days.on_or_before(today - timedelta(days=2))
        """All that is made up was done by then, since yesterday is played for real."""
        self._names = list(product(f"{WOMEN} {MEN}".split(), LAST_NAMES.split()))
        draw.shuffle(self._names)

    def patient(self) -> Patient:
        first, last = self._names.pop()
        number = len(self._names)
        email = folded(f"{first}.{last}@example.org").translate(_IN_AN_EMAIL)
        return Patient(
            mrn=f"RG{104200 + number}",
            name=f"{first} {last}",
            email=email if number % 25 else None,
            address=f"{number % 90 + 1} Mill Lane\nRiverside" if number % 50 == 0 else None,
            phone=f"07700 900{number % 1000:03}",  # A range that is reserved for fiction.
            born_on=date(1938, 1, 1) + timedelta(days=number * 7919 % 23_000),
        )

    def referral(
        self, department: Department, visit_type: VisitType, notes: Sequence[str] = ()
    ) -> Referral:
        """`notes` are the department's own, beside those that any might write."""
        patient, waited = self.patient(), timedelta(days=self.draw.randint(0, 40))
        return Referral(
            patient=patient,
            department=department,
            priority=self.draw.choices([1, 2, 3], [6, 3, 1])[0],
            visit_type=visit_type,
            minutes=visit_type.minutes,
            note=self._note(patient, notes) if self.draw.random() < WITH_A_NOTE else None,
            referred_on=open_days.on_or_before(self.last_desk_day - waited),
            appointments=[],
        )

    def refer(self, tx: Transaction, referrals: Sequence[Referral]) -> None:
        """Store them, as a clerk did on the day of each."""
        tx.db.add_all(referrals)
        tx.db.flush()
        facts = "patient_id", "department_id", "visit_type_id", "priority", "referred_on"
        for each in referrals:
            clerk = staff.clerk_on(tx, each.referred_on, staff.REFERRING, self.draw)
            details = {name: getattr(each, name) for name in facts}
            log.record(clerk, "referral.added", each.id, **details)

    def _note(self, patient: Patient, notes: Sequence[str]) -> str:
        language = INTERPRETERS.get(patient.name.split()[-1])
        return f"Interpreter: {language}" if language else self.draw.choice([*NOTES, *notes])
