"""Calls that open by themselves: on time that came free, or on a timetable."""

from datetime import timedelta
from itertools import accumulate

from sqlalchemy import Select, exists, or_, select

from slotcall.core.booking.blocks import free_blocks, slots_in
from slotcall.core.booking.models import Cause, Slot, Vacancy
from slotcall.core.departments.models import Block, Department
from slotcall.core.store.service import Transaction
from slotcall.engines.calls import Method
from slotcall.features.calls import audience, closing, opening, queries, rules
from slotcall.features.calls.models import UNDER_WAY, Call, Trigger
from slotcall.features.calls.rule_models import CallRules

_TRIGGERS = {
    Cause.CANCELLED: Trigger.CANCELLATION,
    Cause.MOVED: Trigger.CANCELLATION,
    Cause.RELEASED: Trigger.RELEASE,
    Cause.ROUND: Trigger.ROUND,
}


def due(tx: Transaction) -> list[int]:
    """The departments that should try a call now."""
    busy = select(Call.department_id).where(Call.status.in_(UNDER_WAY))
    idle = tx.db.scalars(select(CallRules).where(CallRules.department_id.not_in(busy)))
    return [
        each.department_id
        for each in idle
        if each.is_automatic and (_is_timetabled(tx, each) or _has_waited(tx, each))
    ]


def open_if_due(tx: Transaction, department_id: int) -> Call | None:
    """Each vacancy and each timetabled hour is tried once, whether or not a call comes of it."""
    department = tx.locked(Department, department_id)
    own_rules = rules.of(tx, department.id)
    if queries.under_way(tx, department.id):
        return None
    if _is_timetabled(tx, own_rules):
        own_rules.next_timetabled_at = rules.next_timetabled(own_rules, department, tx.now)
        return _try_call(tx, department, own_rules, Trigger.TIMETABLE, None)
    if not _has_waited(tx, own_rules):
        return None
    batch = _next_batch(tx, own_rules)
    for vacancy in batch:
        vacancy.pending = False
    trigger = _TRIGGERS[min(batch, key=lambda vacancy: vacancy.id).cause]
    return _try_call(tx, department, own_rules, trigger, [vacancy.block for vacancy in batch])


def _is_timetabled(tx: Transaction, own_rules: CallRules) -> bool:
    return own_rules.next_timetabled_at is not None and own_rules.next_timetabled_at <= tx.now


def _pending(tx: Transaction, own_rules: CallRules) -> Select[Vacancy]:
    """Added slots wait until they come within the horizon, and held time until it is let go."""
    held = exists().where(
        Slot.resource_id == Vacancy.resource_id,
        Slot.start >= Vacancy.start,
        Slot.start < Vacancy.end,
        Slot.held_until > tx.now,
    )
    return select(Vacancy).where(
        ~held,
        Vacancy.department_id == own_rules.department_id,
        Vacancy.pending,
        Vacancy.cause.in_(own_rules.causes),
        or_(Vacancy.cause != Cause.RELEASED, Vacancy.start < tx.now + own_rules.horizon),
    )


def _has_waited(tx: Transaction, own_rules: CallRules) -> bool:
    batched_until = tx.now - timedelta(minutes=own_rules.batch_minutes)
    ripe = or_(Vacancy.cause == Cause.ROUND, Vacancy.at <= batched_until)
    return tx.db.scalar(_pending(tx, own_rules).where(ripe).limit(1)) is not None


def _next_batch(tx: Transaction, own_rules: CallRules) -> list[Vacancy]:
    """Time that is too near to ask anyone about goes first, to standing availability alone."""
    pending = tx.db.scalars(_pending(tx, own_rules).order_by(Vacancy.start)).all()
    too_near = opening.first_callable(tx.now, own_rules)
    return [each for each in pending if each.start < too_near and each.end <= too_near] or [
        each for each in pending if each.start < pending[0].start + opening.LONGEST_OFFER
    ]


def _try_call(
    tx: Transaction,
    department: Department,
    own_rules: CallRules,
    trigger: Trigger,
    freed: list[Block] | None,
) -> Call | None:
    """Invite those whom the time could serve. With nobody to ask, hold the round at once."""

    def blocks_from(wait: timedelta) -> list[Block]:
        until = None if freed else tx.now + own_rules.horizon
        blocks = free_blocks(tx, department.id, tx.now + wait, until)
        fresh = [each for each in blocks if not freed or any(map(each.overlaps, freed))]
        return _within_limits(fresh, department)

    blocks = blocks_from(opening.first_callable(tx.now, own_rules) - tx.now)
    invited = audience.of(tx, department, own_rules, blocks, automatic=True).invited
    longest = timedelta(hours=own_rules.answer_hours)
    closes_at = opening.suggested_close(tx.now, blocks, own_rules, longest)
    if not invited:
        blocks, closes_at = blocks_from(own_rules.lead), tx.now
        if not audience.of(tx, department, own_rules, blocks).standing:
            return None
    call = Call(
        department=department,
        department_id=department.id,
        trigger=trigger,
        method=Method.OPTIMAL,
        offer_from=blocks[0].start,
        offer_until=max(block.end for block in blocks),
        opened_at=tx.now,
        closes_at=closes_at,
        job=None,
    )
    opening.start(tx, call, own_rules, invited[: opening.MOST_INVITED])
    if not invited:
        closing.close(tx, call.id)
    return call


def _within_limits(blocks: list[Block], department: Department) -> list[Block]:
    """Nobody is there to be refused, so an offer that is too large is cut short."""
    totals = accumulate(slots_in([block], department) for block in blocks)
    return blocks[:1] + [
        block
        for block, total in list(zip(blocks, totals, strict=True))[1:]
        if total <= opening.MOST_SLOTS and block.end <= blocks[0].start + opening.LONGEST_OFFER
    ]
