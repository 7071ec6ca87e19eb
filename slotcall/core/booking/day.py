"""One day of a department, resource by resource."""

from collections.abc import Sequence
from datetime import date, timedelta
from typing import NamedTuple

from sqlalchemy import select
from sqlalchemy.orm import joinedload

from slotcall.common.clock import start_of_day
from slotcall.core.booking import times
from slotcall.core.booking.blocks import cut, free_blocks
from slotcall.core.booking.slots import between, first_start
from slotcall.core.departments.models import Block, Department, Resource
from slotcall.core.departments.records import resources_of
from slotcall.core.referrals.models import Appointment, AppointmentStatus, Referral
from slotcall.core.store.service import Transaction


class Lane(NamedTuple):
    resource: Resource
    visits: list[Appointment]
    rows: list[Appointment | list[Block]]
    """The visits in order of time, and the free times between them."""


def lanes(
    tx: Transaction, department: Department, day: date, moving: Appointment | None = None
) -> list[Lane]:
    """With `moving`, the free times are only those that it could take without an override."""
    since, until = (start_of_day(day + timedelta(days=n), department.zone) for n in (0, 1))
    resources = resources_of(tx, department)
    booked = select(Appointment).where(
        Appointment.resource_id.in_([each.id for each in resources]),
        Appointment.status != AppointmentStatus.CANCELLED,
        *between(Appointment.start, since, until),
    )
    whole = booked.options(joinedload(Appointment.referral).lazyload(Referral.appointments))
    visits = tx.db.scalars(whole.order_by(Appointment.start, Appointment.id)).all()
    if moving:
        free = times.in_time(
            tx, moving.referral, times.open_to(tx, moving.referral, since, until, [moving])
        )
    else:
        blocks = free_blocks(tx, department.id, since, until)
        free = [slot for block in blocks for slot in cut(block, department.slot)]
    found = (_lane(each, visits, free) for each in resources)
    return [each for each in found if each.rows or each.resource.active]


def next_open(tx: Transaction, department: Department, after: date) -> date:
    """On a Friday, "tomorrow's list" is Monday's."""
    following = after + timedelta(days=1)
    first = tx.db.scalar(first_start(department.id, start_of_day(following, department.zone)))
    return department.today(first) if first else following


def _lane(resource: Resource, visits: Sequence[Appointment], free: Sequence[Block]) -> Lane:
    own = [each for each in visits if each.resource_id == resource.id]
    gaps = [each for each in free if each.resource_id == resource.id]
    entries: list[Appointment | Block] = [*own, *gaps]
    rows: list[Appointment | list[Block]] = []
    for each in sorted(entries, key=lambda entry: entry.start):
        if isinstance(each, Appointment):
            rows.append(each)
        elif rows and isinstance(rows[-1], list):
            rows[-1].append(each)
        else:
            rows.append([each])
    return Lane(resource, own, rows)
