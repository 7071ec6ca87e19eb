"""Write a diary's new appointments in bulk."""

from collections.abc import Sequence
from datetime import timedelta
from typing import NamedTuple
from uuid import uuid4

from sqlalchemy import select

from slotcall.common.fields import patients_minutes
from slotcall.core.booking import letters, seating
from slotcall.core.booking.models import Slot
from slotcall.core.booking.placing import Placed
from slotcall.core.departments.models import Block
from slotcall.core.referrals import availability
from slotcall.core.referrals.models import Appointment, Referral, ReferralStatus
from slotcall.core.store.bulk import insert_all, update_all
from slotcall.core.store.db import Json, in_parts
from slotcall.core.store.service import Transaction
from slotcall.features.exchange.people import Person
from slotcall.features.exchange.sheets.referral_rows import LIMITS, ReferralRows


class Booking(NamedTuple):
    person: Person
    referral: Json
    """With an `id` if it is on the waiting list."""
    block: Block
    slot_minutes: int
    reference: str | None
    clashes: bool
    """With another of its patient's."""

    @property
    def needs_review(self) -> bool:
        limits = (self.referral[name] != usual for name, usual in LIMITS.items())
        return self.clashes or bool(self.referral["due_on"]) or any(limits)


def write(tx: Transaction, bookings: Sequence[Booking], rows: ReferralRows) -> list[int]:
    """Return the appointments' ids."""
    referral_ids = [n for part in in_parts(bookings) for n in _write_referrals(tx, part)]
    waiting = (each.referral["id"] for each in bookings if "id" in each.referral)
    ended = {number for part in in_parts(waiting) for number in availability.end(tx, part)}
    new = zip(bookings, referral_ids, strict=True)
    ids = insert_all(tx, Appointment, (_as_row(each, number, rows) for each, number in new))
    touched = seating.seat(tx, (each.block for each in bookings))
    to_review = {n for n, each in zip(referral_ids, bookings, strict=True) if each.needs_review}
    rows.settle(to_review | _of_special(tx, touched, ids) | _of_clashing(tx, bookings))
    for part in () if tx.silent else in_parts(ids):
        ahead = select(Appointment).where(Appointment.id.in_(part), Appointment.start > tx.now)
        for each in tx.db.scalars(ahead).all():
            letters.send_placed(tx, [Placed(each, None, each.referral_id in ended)])
        tx.db.flush()
    return ids


def _write_referrals(tx: Transaction, part: list[Booking]) -> list[int]:
    booked: Json = {"status": ReferralStatus.BOOKED, "displaced_at": None}
    booked |= {"listed": False, "dropped_at": None}
    waiting = {
        each.referral["id"]: booked | {"minutes": each.referral["minutes"]}
        for each in part
        if "id" in each.referral
    }
    update_all(tx, Referral, waiting)
    new = (
        each.referral | booked | {"patient_id": each.person.id}
        for each in part
        if "id" not in each.referral
    )
    ids = iter(insert_all(tx, Referral, new))
    return [each.referral.get("id") or next(ids) for each in part]


def _as_row(booking: Booking, referral_id: int, rows: ReferralRows) -> Json:
    block, kind = booking.block, rows.types.get(booking.referral["visit_type_id"])
    after = kind.after_minutes if kind else 0
    minutes = patients_minutes(booking.referral["minutes"], after, booking.slot_minutes)
    own = {"referral_id": referral_id, "uid": str(uuid4()), "reference": booking.reference}
    times = block._replace(end=block.start + timedelta(minutes=minutes))._asdict()
    return times | own | {"irregular": True, "in_master": True}


def _of_special(tx: Transaction, touched: set[int], new_ids: list[int]) -> set[int]:
    """The referrals of those that are not simply in ordinary slots of their own."""
    special = select(Slot.appointment_id).where(Slot.extra | Slot.visit_type_ids.is_not(None))
    ids = {*tx.db.scalars(special.where(Slot.end > tx.now))} & touched | touched - {*new_ids}
    return {
        referral_id
        for part in in_parts(touched)
        for number, referral_id, is_irregular in tx.db.execute(
            select(Appointment.id, Appointment.referral_id, Appointment.irregular).where(
                Appointment.id.in_(part)
            )
        )
        if is_irregular or number in ids
    }


def _of_clashing(tx: Transaction, bookings: Sequence[Booking]) -> set[int]:
    patients = {each.person.id for each in bookings if each.clashes}
    own = (select(Referral.id).where(Referral.patient_id.in_(part)) for part in in_parts(patients))
    return {number for query in own for number in tx.db.scalars(query)}
