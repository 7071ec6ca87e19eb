import pytest

from tests.support.clinic import at
from tests.support.write_back import settle


@pytest.fixture
def ada(box, clinic, master):
    """Booked on day 9 at 9:00, as the master knows. Day 2 is free from 9:00 to 11:00."""
    clinic.open_hours(2, 9, 11)
    referral = clinic.booked_patient("Ada", 9, 9)
    settle(box)
    return referral


@pytest.fixture
def chain(box, clinic, master):
    """A round is to give Ada day 2, Ben her day 9, and Cy his day 16."""
    people = [
        clinic.booked_patient(name, day, 9) for name, day in (("Cy", 23), ("Ben", 16), ("Ada", 9))
    ]
    settle(box)
    clinic.open_hours(2, 9, 9.5)
    for referral, day in zip(people, (16, 9, 2), strict=True):
        clinic.state(referral, first_day=str(at(day, 9).date()), last_day=str(at(day, 9).date()))
    clinic.set_rules(chains=True)
    master.received.clear()
    clinic.close(clinic.open_call())
    return people[::-1]
