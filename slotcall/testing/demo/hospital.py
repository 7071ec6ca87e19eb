"""Make up a hospital, with an imaging department that fills its own free time."""

import random
import secrets
from dataclasses import replace
from datetime import date, time, timedelta
from pathlib import Path
from typing import NamedTuple

from sqlalchemy import select, update

from slotcall.common.clock import start_of_day
from slotcall.core.accounts import users
from slotcall.core.accounts.roles import Role
from slotcall.core.accounts.schemas import UserIn
from slotcall.core.booking import letters, spans
from slotcall.core.booking.blocks import free_blocks
from slotcall.core.booking.placing import Placed, Placing, place_all
from slotcall.core.departments import records
from slotcall.core.departments.models import Department
from slotcall.core.departments.schemas import DepartmentIn, ResourceIn
from slotcall.core.messages.models import Message, MessageStatus
from slotcall.core.messages.routes import IN_THE_POST
from slotcall.core.patients.models import Patient
from slotcall.core.referrals import links
from slotcall.core.referrals.models import Appointment, Referral
from slotcall.core.store.service import Service, Transaction
from slotcall.core.store.settings import GivenSettings, Settings
from slotcall.testing.demo import answers, clinic, physiotherapy, same_day, theatre, yesterday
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


class Tour(NamedTuple):
    username: str
    password: str
    patient: str
    link: str
    call: int
    """The id of the call that staff opened."""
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
        earlier = replace(tx, now=start_of_day(monday - timedelta(days=1), department.zone))
        cast = Cast(monday, draw)
        _add_scanners(earlier, department, monday, today + timedelta(weeks=WEEKS))
        scans = Scans(tx, department, draw)
        _fill_calendar(earlier, department, cast, scans)
        waiting = [cast.referral(department, scans.any()) for _ in range(WAITING)]
        scans.set_limits(tx, waiting)
        tx.db.add_all(waiting)
    guest_id = yesterday.play(service, department, draw)
    with service.writing() as tx:
        earlier, guest = replace(tx, now=earlier.now), tx.get(Referral, guest_id)
        yesterday.cancel_some(tx, CANCELLATIONS, answers.FROM, answers.UNTIL, draw)
        call = answers.open_call(tx, guest.department, draw)
        link = links.issue(tx, guest.id, call.closes_at)
        three_visits = same_day.seed(tx, earlier, cast)
        theatre.seed(tx, cast)
        clinic.seed(tx, cast)
        physiotherapy.seed(tx, cast)
        _leave_work_for_the_desk(tx)
        return Tour(
            account.username, password, guest.patient.name, link.url, call.id, three_visits.id
        )


def _leave_work_for_the_desk(tx: Transaction) -> None:
    """The mail so far is taken to have arrived. A few who have no email were booked just now."""
    written = update(Message).where(Message.status == MessageStatus.PENDING)
    tx.db.execute(written.values(status=MessageStatus.KEPT, tell_by=None))
    ahead = select(Appointment).join(Referral).join(Patient).order_by(Appointment.start)
    ahead = ahead.where(Appointment.stands, Appointment.start > tx.now + IN_THE_POST)
    booked = tx.db.scalars(ahead.where(Patient.email.is_(None)).limit(4))
    letters.send_placed(tx, [Placed(each, None) for each in booked])


def _add_scanners(tx: Transaction, department: Department, first: date, last: date) -> None:
    for name in ("MRI 1", "MRI 2"):
        scanner = records.add_resource(tx, ResourceIn(department_id=department.id, name=name))
        for start, end in SESSIONS:
            session = spans.Hours(
                first_day=first, last_day=last, weekdays=[0, 1, 2, 3, 4], start=start, end=end
            )
            spans.add(tx, scanner, session)


def _fill_calendar(tx: Transaction, department: Department, cast: Cast, scans: Scans) -> None:
    scanners = {scanner.id: scanner for scanner in records.resources_of(tx, department)}
    placings = []
    for scanner_id, start, end in free_blocks(tx, department.id):
        while start < end:
            referral = cast.referral(department, scans.fitting(scanner_id, end - start))
            placings.append(Placing(referral, scanners[scanner_id], start))
            start += referral.footprint
    tx.db.add_all(placing.referral for placing in placings)
    tx.db.flush()
    place_all(tx, placings)
