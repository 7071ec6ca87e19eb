"""Make up a hospital: some weeks of its past, yesterday's calls, and today's work."""

import random
import secrets
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from slotcall.core.accounts import users
from slotcall.core.accounts.roles import Role
from slotcall.core.accounts.schemas import UserIn
from slotcall.core.referrals import links
from slotcall.core.referrals.models import Referral
from slotcall.core.store.service import SYSTEM, Service
from slotcall.core.store.settings import GivenSettings, Settings
from slotcall.testing.demo import (
    answers,
    clinic,
    departments,
    desk,
    imaging,
    open_days,
    physiotherapy,
    same_day,
    staff,
    theatre,
    yesterday,
)
from slotcall.testing.demo.people import Cast

CANCELLATIONS = 4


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
        data_dir=folder,
        public_url=address,
        hospital_name="Riverside General Hospital",
        phone_region="GB",
    )


def seed(service: Service) -> Tour:
    draw = random.Random(1)
    password = secrets.token_hex(6)
    account = UserIn(username="demo", role=Role.ADMIN, password=password)
    with service.writing() as tx:
        users.add(departments.at_founding(tx), account)
        staff.add_accounts(tx)
        cast = Cast(open_days.day_of(tx.now), draw)
        imaging_id = imaging.seed(tx, cast)
        three_visits = same_day.seed(tx, cast).id
        physiotherapy.seed(tx, cast)
        theatre_day_id = theatre.seed(tx, cast)
        clinic.seed(tx, cast)
        staff.put_log_in_order(tx)
    guest_id = yesterday.play(service, imaging_id, draw)
    with service.writing(staff.CLERKS[0]) as tx:
        guest = tx.get(Referral, guest_id)
        yesterday.cancel_some(tx, imaging_id, CANCELLATIONS, answers.FROM, answers.UNTIL, draw)
        call = answers.open_call(tx, guest.department, draw)
        link = links.issue(replace(tx, actor=SYSTEM), guest.id, call.closes_at)
        theatre.run_so_far(tx, theatre_day_id)
        desk.leave_work(tx, guest.department)
        return Tour(account.username, password, guest.patient.name, link.url, call.id, three_visits)
