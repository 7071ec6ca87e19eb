"""Open a call and invite everyone whom it could serve."""

from datetime import datetime, timedelta

from sqlalchemy import select

from slotcall.audit import log
from slotcall.booking.appointments import other_appointments
from slotcall.booking.blocks import free_blocks
from slotcall.booking.models import Appointment, AppointmentStatus, Block
from slotcall.calls import letters, offers, queries
from slotcall.calls.models import Call, Invitation, OfferedBlock
from slotcall.calls.schemas import CallIn
from slotcall.clock import in_brief
from slotcall.departments.models import Department, Resource
from slotcall.errors import Conflict, Invalid
from slotcall.patients.models import Referral
from slotcall.patients.referrals import waiting_list
from slotcall.service import Transaction

USUAL_OFFER = timedelta(weeks=2)
SHORTEST_SUGGESTED_CALL = timedelta(hours=1)
LONGEST_SUGGESTED_CALL = timedelta(days=2)


class CallUnderWay(Conflict):
    pass


class NothingToOffer(Conflict):
    pass


class NobodyToInvite(Conflict):
    pass


def open_call(tx: Transaction, details: CallIn) -> Call:
    department = tx.locked(Department, details.department_id)
    if present := queries.under_way(tx, department.id):
        raise CallUnderWay(
            f"Call {present.id} is still under way in {department.name}. Close or cancel it first."
        )
    call = _draft(tx, department, details)
    blocks = offers.free_now(tx, call)
    if not blocks:
        since, until = (in_brief(at, department.zone) for at in (call.offer_from, call.offer_until))
        raise NothingToOffer(f"{department.name} has no free time from {since} to {until}.")
    invited = eligible(tx, department, blocks)
    if not invited:
        raise NobodyToInvite(
            "Nobody could use this time: no patient who is waiting, or booked later, has a visit "
            "that fits one of its free blocks."
        )
    tx.db.add(call)
    tx.db.flush()
    tx.db.add_all(OfferedBlock(call_id=call.id, **block._asdict()) for block in blocks)
    for referral in invited:
        tx.db.add(Invitation(call_id=call.id, referral_id=referral.id))
        letters.send_invitation(tx, call, referral)
    counts = {"blocks": len(blocks), "invited": len(invited)}
    log.record(tx, "call.opened", call.id, **details.model_dump(), **counts)
    return call


def open_next(tx: Transaction, call_id: int) -> Call:
    """Open a call over the period of the blocks that a round vacated."""
    earlier = tx.get(Call, call_id)
    blocks = queries.vacated_blocks(tx, earlier)
    if not blocks:
        raise NothingToOffer(f"Call {earlier.id} has vacated no time that is still free.")
    details = CallIn(
        department_id=earlier.department_id,
        closes_at=suggested_close(tx.now, blocks),
        offer_from=blocks[0].start,
        offer_until=max(block.end for block in blocks),
        method=earlier.method,
    )
    return open_call(tx, details)


def suggested_close(now: datetime, blocks: list[Block]) -> datetime:
    """Share the time until the first block between answering and notice, to a quarter hour."""
    halves = ((block.start - now) / 2 for block in blocks)
    long_enough = (half for half in halves if half >= SHORTEST_SUGGESTED_CALL)
    wait = min(next(long_enough, SHORTEST_SUGGESTED_CALL), LONGEST_SUGGESTED_CALL)
    close = (now + wait).replace(second=0, microsecond=0)
    return close - timedelta(minutes=close.minute % 15)


def usual_offer(tx: Transaction, department: Department) -> list[Block]:
    return free_blocks(tx, department.id, until=tx.now + USUAL_OFFER)


def eligible(tx: Transaction, department: Department, blocks: list[Block]) -> list[Referral]:
    """The referrals, waiting or booked later, whose visit fits one of the blocks."""
    if not blocks:
        return []
    booked_later = (
        select(Referral)
        .join(Referral.appointments)
        .join(Resource)
        .where(Resource.department_id == department.id, Appointment.start > blocks[0].start)
        .where(Appointment.status == AppointmentStatus.BOOKED)
        .order_by(Appointment.start)
    )
    candidates = [*tx.db.scalars(waiting_list(department.id)), *tx.db.scalars(booked_later)]
    busy = other_appointments(tx, candidates)
    return [each for each in candidates if offers.could_serve(blocks, each, busy[each.id])]


def _draft(tx: Transaction, department: Department, details: CallIn) -> Call:
    if details.closes_at <= tx.now:
        when = in_brief(details.closes_at, department.zone)
        raise Invalid(f"The call would close in the past, at {when}.", field="closes_at")
    since = details.offer_from or tx.now
    until = details.offer_until or max(since, tx.now) + USUAL_OFFER
    if until <= since:
        raise Invalid("The offer must end after it begins.", field="offer_until")
    if until <= details.closes_at:
        raise Invalid("The call must close before the time that it offers.", field="closes_at")
    return Call(
        department=department,
        department_id=department.id,
        method=details.method,
        # Time before the deadline would be gone by the time that anyone could be given it.
        offer_from=max(since, details.closes_at),
        offer_until=until,
        opened_at=tx.now,
        closes_at=details.closes_at,
        job=None,
    )
