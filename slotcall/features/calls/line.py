"""Whom a rolling call asks next. Who tends to answer plays no part in it."""

from collections.abc import Iterator
from datetime import date, datetime, timedelta
from itertools import islice
from typing import NamedTuple

from sqlalchemy import null, select
from sqlalchemy.orm import aliased

from slotcall.common.clock import start_of_day
from slotcall.core.departments.models import Block
from slotcall.core.messages.routes import is_reached_at_once
from slotcall.core.referrals import availability
from slotcall.core.referrals.models import Appointment, KeptBid, Referral
from slotcall.core.store.service import Transaction
from slotcall.features.calls import (
    audience,
    daytime,
    invitees,
    phoning,
    queries,
    reach,
    rules,
    sparing,
)
from slotcall.features.calls.models import Call, Invitation, Outcome, Round

URGENCY = 2
"""The power of a patient's priority in their need."""
AFTER_KEEPING, AFTER_A_MOVE = timedelta(days=7), timedelta(days=3)
_READ_AT_ONCE = 40


class Candidate(NamedTuple):
    """Enough to rank a referral. Only those near the top are read in full."""

    referral_id: int
    patient_id: int
    priority: int
    minutes: int
    waits_from: date
    displaced_at: datetime | None
    booked_for: datetime | None


class Line:
    """Those who may be asked now, in order of need, and in order of their wait for a turn."""

    def __init__(self, tx: Transaction, call: Call, first: Block) -> None:
        self._tx, self._rules = tx, rules.of_call(tx, call)
        self._hearing = daytime.hearing(tx, call, invitees.applied_by(tx, call, self._rules))
        self._reaches: dict[int, reach.Reach] = {}
        self._taken: set[int] = set()
        listed = phoning.to_ask(tx).where(Call.department_id == call.department_id)
        self._room_to_phone = phoning.MOST_TO_ASK - tx.count(listed)

        department, most = call.department, self._rules.most_invitations_per_week
        own = aliased(Referral)
        patients = select(own.patient_id).where(own.department_id == department.id)
        self._histories = histories = sparing.histories(tx, Referral.patient_id.in_(patients))
        left_out = _not_to_ask(tx, call)
        able = [
            each
            for each in _candidates(tx, call, first)
            if each.referral_id not in left_out
            and (history := histories[each.patient_id]).allows(tx.now, department.id, most)
            and not (
                each.booked_for and each.booked_for == history.content_with.get(each.referral_id)
            )
        ]
        back = queries.back_of_the_queue(tx, department, self._rules.horizon)

        def need(each: Candidate) -> tuple[object, ...]:
            days = max(1, (min(each.booked_for or back, back) - first.start).days)
            worth = each.priority**URGENCY * days / (len(histories[each.patient_id].asked) + 2)
            tier = each.priority if self._rules.strict_priority else 0
            return each.displaced_at is None, -tier, -worth, each.waits_from, each.referral_id

        def turn(each: Candidate) -> tuple[datetime, int]:
            referred = start_of_day(each.waits_from, department.zone)
            return max(referred, histories[each.patient_id].last_contact), each.referral_id

        self._by_need, self._by_turn = sorted(able, key=need), sorted(able, key=turn)

    def able(self, block: Block, apart: timedelta, *, in_turn: bool = False) -> Iterator[Referral]:
        """Those who could use the block, and were not asked nor answered for `apart`."""
        tx, gain = self._tx, timedelta(hours=self._rules.least_gain_hours)
        likely = (
            each
            for each in (self._by_turn if in_turn else self._by_need)
            if each.patient_id not in self._taken
            and timedelta(minutes=each.minutes) <= block.end - block.start
            and (each.booked_for is None or each.booked_for >= block.start + gain)
            and self._histories[each.patient_id].last_contact <= tx.now - apart
        )
        while some := [each.referral_id for each in islice(likely, _READ_AT_ONCE)]:
            for number in some:
                if number not in self._reaches:
                    self._read(some)
                own = self._reaches[number]
                if own.could_use([block]) and (
                    self._room_to_phone > 0 or self._is_reached(own.referral)
                ):
                    yield own.referral

    def take(self, referral: Referral) -> None:
        self._taken.add(referral.patient_id)
        self._room_to_phone -= not self._is_reached(referral)

    def _is_reached(self, referral: Referral) -> bool:
        return is_reached_at_once(referral.patient, self._tx.settings)

    def _read(self, referral_ids: list[int]) -> None:
        unread = select(Referral).where(Referral.id.in_(set(referral_ids) - self._reaches.keys()))
        found = reach.of_all(
            self._tx, self._rules, self._tx.db.scalars(unread).all(), self._hearing
        )
        self._reaches |= {number: each.unasked() for number, each in found.items()}


def _candidates(tx: Transaction, call: Call, first: Block) -> Iterator[Candidate]:
    waiting, booked = audience.candidates(call.department, first)
    own = Referral.id, Referral.patient_id, Referral.priority, Referral.minutes, Referral.waits_from
    for query, start in ((waiting, null()), (booked, Appointment.start)):
        rows = query.with_only_columns(*own, Referral.displaced_at, start)
        yield from map(Candidate._make, tx.db.execute(rows.where(~Referral.on_hold)))


def _not_to_ask(tx: Transaction, call: Call) -> set[int]:
    """The referrals that are being asked, have lately answered or moved, or were promised peace."""
    department, other = call.department, queries.under_way(tx, call.department_id)
    in_a_call = Invitation.call_id.in_([call.id, (other or call).id])
    moved = select(Outcome.referral_id).join(Round).where(Outcome.to_start.is_not(None))
    kept = availability.kept_bids(tx, department).where(KeptBid.kept_at > tx.now - AFTER_KEEPING)
    listed = phoning.to_ask(tx).where(Call.department_id == department.id)
    found = (
        select(Invitation.referral_id).where(in_a_call),
        moved.where(Round.applied_at > tx.now - AFTER_A_MOVE),
        *(
            each.with_only_columns(Referral.id)
            for each in (kept, listed, availability.in_force(tx, department))
        ),
    )
    return {number for query in found for number in tx.db.scalars(query)}
