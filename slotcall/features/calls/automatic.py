"""Calls that open by themselves: on time that came free, or on a timetable."""

from datetime import timedelta
from itertools import accumulate

from sqlalchemy import and_, case, exists, or_, select

from slotcall.common.fields import MINUTES_PER_DAY
from slotcall.core.booking.blocks import free_blocks, slots_in
from slotcall.core.booking.models import Cause, Slot, Vacancy
from slotcall.core.departments.models import Block, Department
from slotcall.core.store import due
from slotcall.core.store.service import Transaction
from slotcall.engines.calls import Method
from slotcall.features.calls import audience, closing, opening, rules
from slotcall.features.calls.models import UNDER_WAY, Call, Trigger
from slotcall.features.calls.rule_models import CallRules

_TRIGGERS = {
    Cause.CANCELLED: Trigger.CANCELLATION,
    Cause.MOVED: Trigger.CANCELLATION,
    Cause.RELEASED: Trigger.RELEASE,
    Cause.ROUND: Trigger.ROUND,
}

_HELD = exists().where(
    Slot.resource_id == Vacancy.resource_id,
    Slot.start >= Vacancy.start,
    Slot.start < Vacancy.end,
    Slot.held_until > due.BY,
)
# Added slots wait until they come within the horizon, and held time until it is let go.
_PENDING = and_(
    Vacancy.department_id == CallRules.department_id,
    Vacancy.pending,
    ~CallRules.rolling,
    Vacancy.cause.in_([case((CallRules.calls_on(each), each.value)) for each in Cause]),
    or_(
        Vacancy.cause != Cause.RELEASED,
        Vacancy.start < due.Shifted(due.BY, MINUTES_PER_DAY * CallRules.horizon_days),
    ),
    ~_HELD,
)
_HAS_WAITED = or_(
    Vacancy.cause == Cause.ROUND, Vacancy.at <= due.Shifted(due.BY, -CallRules.batch_minutes)
)
DUE = select(CallRules.department_id).where(
    CallRules.is_automatic,
    CallRules.department_id.not_in(
        select(Call.department_id).where(Call.status.in_(UNDER_WAY), ~Call.is_rolling)
    ),
    or_(CallRules.next_timetabled_at <= due.BY, due.any_row(Vacancy, _PENDING, _HAS_WAITED)),
)
"""The departments that should try a call."""


def open_if_due(tx: Transaction, department_id: int) -> Call | None:
    """Each vacancy and each timetabled hour is tried once, whether or not a call comes of it."""
    department = tx.locked(Department, department_id)
    if not tx.db.scalar(DUE.where(CallRules.department_id == department.id), due.at(tx.now)):
        return None
    own_rules = rules.of(tx, department.id)
    if own_rules.next_timetabled_at and own_rules.next_timetabled_at <= tx.now:
        own_rules.next_timetabled_at = rules.next_timetabled(own_rules, department, tx.now)
        return _try_call(tx, department, own_rules, Trigger.TIMETABLE, None)
    batch = _next_batch(tx, department, own_rules)
    for vacancy in batch:
        vacancy.pending = False
    trigger = _TRIGGERS[min(batch, key=lambda vacancy: vacancy.id).cause]
    return _try_call(tx, department, own_rules, trigger, [vacancy.block for vacancy in batch])


def awaited(tx: Transaction, department_id: int) -> list[Block]:
    """The time that has come free, and that a call has yet to be tried on."""
    own = select(Vacancy).join(CallRules, _PENDING).where(Vacancy.department_id == department_id)
    return [each.block for each in tx.db.scalars(own, due.at(tx.now))]


def _next_batch(tx: Transaction, department: Department, own_rules: CallRules) -> list[Vacancy]:
    """Time that is too near to ask anyone about goes first, to standing availability alone."""
    own = select(Vacancy).join(CallRules, _PENDING).where(CallRules.id == own_rules.id)
    pending = tx.db.scalars(own.order_by(Vacancy.start), due.at(tx.now)).all()
    too_near = opening.first_callable(tx, department, own_rules)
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

    blocks = blocks_from(opening.first_callable(tx, department, own_rules) - tx.now)
    invited = audience.of(tx, department, own_rules, blocks, automatic=True).invited
    longest = timedelta(hours=own_rules.answer_hours)
    closes_at = opening.suggested_close(tx, department, blocks, own_rules, longest)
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
