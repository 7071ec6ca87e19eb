"""What a call offers, and which of it could serve one referral."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from itertools import groupby, takewhile

from sqlalchemy import select

from slotcall.booking.appointments import other_appointments
from slotcall.booking.blocks import free_blocks, starts_in
from slotcall.booking.models import Appointment, Block
from slotcall.calls.models import Call, OfferedBlock
from slotcall.calls.schemas import Choice
from slotcall.patients.models import Referral, ReferralStatus
from slotcall.service import Transaction

AFTERNOON_HOUR, EVENING_HOUR = 12, 17


def as_opened(tx: Transaction, call: Call) -> list[Block]:
    stored = select(OfferedBlock.resource_id, OfferedBlock.start, OfferedBlock.end)
    stored = stored.where(OfferedBlock.call_id == call.id).order_by(OfferedBlock.id)
    return [Block(*row) for row in tx.db.execute(stored)]


def free_now(tx: Transaction, call: Call) -> list[Block]:
    """The call's period as the calendar stands: without what was taken, with what came free."""
    return free_blocks(tx, call.department_id, call.offer_from, call.offer_until)


def useful_starts(
    block: Block, referral: Referral, busy: Sequence[Appointment]
) -> Iterator[datetime]:
    """The starts in a block that a call may give: a call never makes anyone wait longer."""
    if referral.status is ReferralStatus.WITHDRAWN:
        return iter(())
    present = referral.appointment
    starts = starts_in(block, referral, busy)
    return takewhile(lambda start: present is None or start < present.start, starts)


def could_serve(blocks: Iterable[Block], referral: Referral, busy: Sequence[Appointment]) -> bool:
    return any(any(useful_starts(block, referral, busy)) for block in blocks)


def holds_a_visit(
    choice: Choice, blocks: Iterable[Block], referral: Referral, busy: Sequence[Appointment]
) -> bool:
    return any(
        choice.start <= start <= choice.end - referral.length
        for block in blocks
        if choice.resource_id in (None, block.resource_id)
        and choice.overlaps(block.start, block.end)
        for start in useful_starts(block, referral, busy)
    )


def times_for(tx: Transaction, call: Call, referral: Referral) -> list[Choice]:
    """The windows to show a patient, earliest first.

    A long block is cut into morning, afternoon and evening, so that nobody has to agree to a
    whole day. Patients choose times, not scanners, so equal windows are shown once.
    """
    department = referral.department
    busy = other_appointments(tx, [referral])[referral.id]

    def same_run(numbered: tuple[int, datetime]) -> object:
        position, start = numbered
        local = start.astimezone(department.zone)
        part_of_day = (local.hour >= AFTERNOON_HOUR) + (local.hour >= EVENING_HOUR)
        # The last item stays the same for as long as the starts are one slot apart.
        return local.date(), part_of_day, start - position * department.slot

    windows: set[tuple[datetime, datetime]] = set()
    for block in free_now(tx, call):
        for _, run in groupby(enumerate(useful_starts(block, referral, busy)), same_run):
            starts = [start for _, start in run]
            windows.add((starts[0], starts[-1] + referral.length))
    return [Choice(start=start, end=end) for start, end in sorted(windows)]
