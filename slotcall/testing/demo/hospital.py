"""Make up a hospital, with an imaging department in the middle of a call."""

import random
import secrets
from dataclasses import replace
from datetime import date, time, timedelta
from pathlib import Path
from typing import NamedTuple

from slotcall.common.clock import start_of_day
from slotcall.core.accounts import users
from slotcall.core.accounts.roles import Role
from slotcall.core.accounts.schemas import UserIn
from slotcall.core.booking import appointments, spans
from slotcall.core.booking.blocks import free_blocks
from slotcall.core.booking.placing import Placing, place_all
from slotcall.core.booking.schemas import CancellationIn
from slotcall.core.departments import records
from slotcall.core.departments.models import Department
from slotcall.core.departments.schemas import DepartmentIn, ResourceIn
from slotcall.core.referrals import links
from slotcall.core.referrals.models import Appointment, Referral
from slotcall.core.store.service import Service, Transaction
from slotcall.core.store.settings import GivenSettings, Settings
from slotcall.features.calls import opening
from slotcall.features.calls.schemas import CallIn
from slotcall.testing.demo import clinic, physiotherapy, same_day, theatre
from slotcall.testing.demo.answers import answer_some
from slotcall.testing.demo.people import Cast
from slotcall.testing.demo.scans import Scans

IMAGING = DepartmentIn(
    name="Imaging",
    timezone="Europe/London",
    slot_minutes=30,
    location="Riverside General, East Wing, ground floor",
    phone="020 7946 0000",
    priority_names={1: "Routine", 2: "Soon", 3: "Urgent", 5: "Very urgent", 10: "Most urgent"},
)
SESSIONS = ((time(8, 30), time(12, 30)), (time(13, 30), time(16, 30)))
WEEKS, WAITING, CANCELLATIONS = 6, 24, 9
TIME_TO_ANSWER = timedelta(days=1)


class Tour(NamedTuple):
    username: str
    password: str
    patient: str
    link: str
    three_visits: int
    """The id of a patient who needs three departments."""


def settings(folder: Path, address: str) -> Settings:
    return GivenSettings(
        data_dir=folder, public_url=address, hospital_name="Riverside General Hospital"
    )


def seed(service: Service) -> Tour:
    draw = random.Random(1)
    password = secrets.token_hex(6)
    account = UserIn(username="demo", role=Role.ADMIN, password=password)
    with service.writing() as tx:
        users.add(tx, account)
        department = records.add_department(tx, IMAGING)
        # The calendar was filled before this week began, so that none of the week is blank.
        today = department.today(tx.now)
        monday = today - timedelta(days=today.weekday())
        earlier = replace(tx, now=start_of_day(monday, department.zone))
        cast = Cast(monday, draw)
        _add_scanners(earlier, department, monday, today + timedelta(weeks=WEEKS))
        scans = Scans(tx, department, draw)
        booked = _fill_calendar(earlier, department, cast, scans)
        waiting = [cast.referral(department, scans.any()) for _ in range(WAITING)]
        scans.set_limits(tx, waiting)
        tx.db.add_all(waiting)
        _cancel_some(tx, booked, draw)
        guest = _guest(booked)
        closes_at = (tx.now + TIME_TO_ANSWER).replace(minute=0, second=0, microsecond=0)
        call = opening.open_call(tx, CallIn(department_id=department.id, closes_at=closes_at))
        answer_some(tx, call, guest, draw)
        link = links.issue(tx, guest.id, call.closes_at)
        three_visits = same_day.seed(tx, earlier, cast)
        theatre.seed(tx, cast)
        clinic.seed(tx, cast)
        physiotherapy.seed(tx, cast)
        return Tour(account.username, password, guest.patient.name, link.url, three_visits.id)


def _add_scanners(tx: Transaction, department: Department, first: date, last: date) -> None:
    for name in ("MRI 1", "MRI 2"):
        scanner = records.add_resource(tx, ResourceIn(department_id=department.id, name=name))
        for start, end in SESSIONS:
            session = spans.Hours(
                first_day=first, last_day=last, weekdays=[0, 1, 2, 3, 4], start=start, end=end
            )
            spans.add(tx, scanner, session)


def _fill_calendar(
    tx: Transaction, department: Department, cast: Cast, scans: Scans
) -> list[Appointment]:
    scanners = {scanner.id: scanner for scanner in records.resources_of(tx, department)}
    placings = []
    for scanner_id, start, end in free_blocks(tx, department.id):
        while start < end:
            referral = cast.referral(department, scans.fitting(scanner_id, end - start))
            placings.append(Placing(referral, scanners[scanner_id], start))
            start += referral.footprint
    tx.db.add_all(placing.referral for placing in placings)
    tx.db.flush()
    return [placed.appointment for placed in place_all(tx, placings)]


def _cancel_some(tx: Transaction, booked: list[Appointment], draw: random.Random) -> None:
    earliest, latest = tx.now + TIME_TO_ANSWER, tx.now + timedelta(days=9)
    soon = [appointment for appointment in booked if earliest < appointment.start < latest]
    for appointment in draw.sample(soon, CANCELLATIONS):
        appointments.cancel(tx, appointment.id, CancellationIn(withdraw_referral=True))


def _guest(booked: list[Appointment]) -> Referral:
    """The patient whom the visitor plays: booked weeks away, and urgent enough to be moved."""
    referrals = (appointment.referral for appointment in reversed(booked))
    guest = next(each for each in referrals if each.size == 1 and each.patient.email)
    guest.priority = 10
    return guest
