"""Where a call may put one referral, under its department's rules."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cached_property
from typing import Self

from slotcall.core.booking import allocation, engagements, together
from slotcall.core.booking.eligibility import Eligibility
from slotcall.core.booking.whereabouts import other_appointments
from slotcall.core.departments.models import Block
from slotcall.core.patients.models import Engagement
from slotcall.core.referrals.models import Appointment, AppointmentStatus, Referral, ReferralStatus
from slotcall.core.store.service import Transaction
from slotcall.features.calls.daytime import Hearing
from slotcall.features.calls.rule_models import CallRules
from slotcall.features.calls.schemas import Choice

MINUTE = timedelta(minutes=1)


@dataclass(frozen=True)
class Reach:
    referral: Referral
    rules: CallRules
    busy: Sequence[Appointment]
    engaged: Sequence[Engagement]
    heard_at: datetime
    latest_end: datetime | None
    limits: allocation.Limits
    must_wait: bool
    """A visit that must come before it has yet to be given a time."""
    given_up: Sequence[Block] = ()
    own_notice: timedelta = timedelta()

    @cached_property
    def earliest(self) -> datetime:
        return earliest(self.heard_at, max(self.rules.least_notice, self.own_notice))

    @cached_property
    def length(self) -> timedelta:
        return self.referral.length

    @cached_property
    def present(self) -> Appointment | None:
        return self.referral.appointment

    @cached_property
    def slot(self) -> timedelta:
        return self.referral.department.slot

    @cached_property
    def taken(self) -> list[Block]:
        engaged = engagements.out_of_order(self.engaged, self.present)
        out_of_turn = together.barred(self.referral, self.busy)
        return [*(each.visit for each in self.busy), *engaged, *out_of_turn, *self.given_up]

    @cached_property
    def eligibility(self) -> Eligibility:
        return Eligibility(self.referral, self.limits.barred, self.taken)

    @cached_property
    def movable(self) -> bool:
        referral, present, most = self.referral, self.present, self.rules.most_moves
        if referral.status is ReferralStatus.WITHDRAWN or referral.inpatient:
            return False
        if referral.on_hold or referral.is_left_alone or referral.write_back:
            return False
        if present is None or self.must_wait:
            return present is None
        if present.status is not AppointmentStatus.BOOKED or any(map(present.goes_with, self.busy)):
            return False
        if referral.after_minutes and present.block.end != present.start + referral.footprint:
            return False  # It is short of its time afterwards, which staff have been told of.
        in_time = present.start >= earliest(self.heard_at, self.rules.least_notice)
        return in_time and (most is None or present.moves_by_calls < most)

    @cached_property
    def last_gain(self) -> datetime | None:
        """For a booked patient, the last start that is worth coming sooner for."""
        present = self.present
        gain = max(timedelta(hours=self.rules.least_gain_hours), MINUTE)
        return present.start - gain if present else None

    def unasked(self, since: int = 0) -> Self:
        """Unless they ask for it, nobody is put back into a time that they gave up.

        An answer does ask for those before it, and `since` counts them.
        """
        left = self.referral.times_given_up(since)
        return replace(self, given_up=[Block(0, each.start, each.end) for each in left])

    def needing(self, notice: timedelta) -> Self:
        return replace(self, own_notice=notice)

    def starts_in(self, block: Block) -> Iterator[datetime]:
        """The starts in a free block that would bring the visit sooner."""
        if not self.movable:
            return iter(())
        last = self.last_gain
        if self.latest_end:
            last = min(filter(None, (last, self.latest_end - self.length)))
        starts = self.eligibility.starts_in(block, last)
        return (start for start in starts if start >= self.earliest)

    def could_use(self, blocks: Iterable[Block], within: Choice | None = None) -> bool:
        if within is None:
            return any(any(self.starts_in(block)) for block in blocks)
        return any(
            within.start <= start <= within.end - self.length
            for block in blocks
            if within.resource_id in (None, block.resource_id)
            and within.overlaps(block.start, block.end)
            for start in self.starts_in(block)
        )

    def is_later(self, choice: Choice) -> bool:
        """Only a window that begins after the appointment asks to come later."""
        present = self.present
        return present is not None and choice.start > present.start

    def usable_until(self, choice: Choice, *, may_go_later: bool) -> datetime:
        """When a visit in this window must end. It can be before the window begins."""
        last_start, present = self.last_gain, self.present
        if not (present or self.latest_end):
            return choice.end
        ends = [choice.end, self.latest_end]
        if present and may_go_later and self.is_later(choice):
            last_start = present.start + timedelta(days=self.rules.most_delay_days)
            ends.append(self.limits.window_ends)
        ends.append(last_start + self.length if last_start else None)
        return min(filter(None, ends))

    def has_room(self, start: datetime, end: datetime) -> bool:
        """Whether the visit would fit in this time, if the calendar were empty."""
        first = max(start, self.earliest)
        if first + self.length <= end and self.eligibility.could_come_at(first):
            return self.movable
        count = (end - self.length - first) // self.slot + 1
        starts = (first + number * self.slot for number in range(count))
        return self.movable and any(map(self.eligibility.could_come_at, starts))


def of_all(
    tx: Transaction, rules: CallRules, referrals: Sequence[Referral], hearing: Hearing | None = None
) -> dict[int, Reach]:
    busy, limits = other_appointments(tx, referrals), allocation.limits(tx, referrals)
    engaged = engagements.of(tx, (each.patient_id for each in referrals))
    must_wait = together.behind_the_waiting(tx, referrals)
    return {
        each.id: Reach(
            each,
            rules,
            busy[each.id],
            engaged[each.patient_id],
            hearing(each) if hearing else tx.now,
            each.latest_end(tx.now),
            limits[each.id],
            each.id in must_wait,
        )
        for each in referrals
    }


def earliest(heard_at: datetime, notice: timedelta) -> datetime:
    """Rounded up to a minute, so that a round's input is mostly the same when read again."""
    whole = heard_at.replace(second=0, microsecond=0)
    return whole + notice + (MINUTE if whole < heard_at else timedelta())
