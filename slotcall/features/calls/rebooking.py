"""Propose new times for visits whose time is about to close, by the engine of a round."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from functools import cache
from itertools import groupby
from typing import NamedTuple

from slotcall.common.clock import start_of_day
from slotcall.core.booking.blocks import cut, free_blocks, merge
from slotcall.core.booking.eligibility import Eligibility, barrier
from slotcall.core.booking.placing import other_appointments
from slotcall.core.departments import closed
from slotcall.core.departments.closed import Closed
from slotcall.core.departments.models import Block
from slotcall.core.referrals.models import Appointment, AppointmentStatus, Referral, Series
from slotcall.core.store.service import Transaction
from slotcall.engines import calls as engine
from slotcall.engines.calls.problem import MOST_CHOICES, MOST_WAITING_DAYS
from slotcall.features.calls import rules
from slotcall.features.calls.rule_models import TIME_TO_TRAVEL

MOST_VISITS, MOST_OTHERS = 200, 40
HORIZON = timedelta(weeks=8)
"""After the last of the visits."""
SECONDS = 2


class Proposal(NamedTuple):
    appointment: Appointment
    time: Block | None
    others: list[Block]
    """The first times that its limits allow. They may be sooner, or proposed for someone else."""


def propose(
    tx: Transaction, affected: Sequence[Appointment], closing: Sequence[Closed]
) -> list[Proposal]:
    """The most urgent come first. Past `MOST_VISITS`, the later visits get no proposal."""
    tried = affected[:MOST_VISITS]
    allowed = _allowed_times(tx, tried, closing)
    given = _share_out(tx, {each: _in_order(tx, each, allowed[each]) for each in tried})
    return [Proposal(each, given.get(each), _spread(allowed.get(each, []))) for each in affected]


def _allowed_times(
    tx: Transaction, affected: Sequence[Appointment], closing: Sequence[Closed]
) -> dict[Appointment, list[Block]]:
    """Each is the resource's time, with any that is kept free afterwards."""
    department, until = affected[0].referral.department, affected[-1].start + HORIZON
    barred_for = barrier(tx, department.id)
    elsewhere = other_appointments(tx, [each.referral for each in affected])

    @cache
    def still_free(inpatient: Referral | None) -> list[Block]:
        free = free_blocks(tx, department.id, None, until, inpatient)
        slots = (slot for block in free for slot in cut(block, department.slot))
        return merge(slot for slot in slots if not closed.first_on(closing, slot))

    def times_of(appointment: Appointment) -> list[Block]:
        referral = appointment.referral
        busy = [each.visit for each in elsewhere[referral.id] if each not in affected]
        own = Eligibility(referral, barred_for(referral.visit_type_id, referral.inpatient), busy)
        latest = referral.latest_end(tx.now)
        found = (
            Block(block.resource_id, start, start + referral.footprint)
            for block in still_free(referral if referral.inpatient else None)
            for start in own.starts_in(block, latest and latest - referral.length)
        )
        return sorted(found, key=lambda each: each.start)

    return {each: times_of(each) for each in affected}


def _in_order(tx: Transaction, appointment: Appointment, times: list[Block]) -> list[Block]:
    """Those that need no word from the patient: the same time elsewhere, or later with notice."""
    referral, start = appointment.referral, appointment.start
    notice = max(rules.of(tx, referral.department_id).least_notice, TIME_TO_TRAVEL)
    is_here = appointment.status is AppointmentStatus.ARRIVED or referral.inpatient
    earliest, before = max(start, tx.now if is_here else tx.now + notice), _bound(tx, appointment)
    given_up = {datetime.fromisoformat(each["start"]) for each in referral.given_up}
    return [
        each
        for each in times
        if each.start == start
        or (
            earliest <= each.start
            and each.start not in given_up
            and each.start < (before or each.end)
        )
    ]


def _bound(tx: Transaction, appointment: Appointment) -> datetime | None:
    """A visit stays on the day of its combination, and before the next session of its series."""
    referral, department = appointment.referral, appointment.referral.department
    if appointment.combination_id:
        return start_of_day(department.today(appointment.start) + timedelta(1), department.zone)
    sessions = tx.get(Series, referral.series_id).sessions if referral.series_id else []
    starts = (each.appointment.start for each in sessions if each.appointment)
    following = min((each for each in starts if each > appointment.start), default=None)
    return following and start_of_day(department.today(following), department.zone)


def _share_out(tx: Transaction, wanted: dict[Appointment, list[Block]]) -> dict[Appointment, Block]:
    """A bid has only so many choices, so whoever gets none of theirs goes on to their next."""
    given: dict[Appointment, Block] = {}
    while wanted := {each: times for each, times in wanted.items() if times}:
        if not (won := _solve(tx, wanted)):
            break
        for appointment, time in won.items():
            if not _clashes(appointment, time, given):
                given[appointment] = time
        wanted = {
            each: [time for time in times if not _clashes(each, time, given)]
            for each, times in wanted.items()
            if each not in given
        }
    return given


def _clashes(appointment: Appointment, time: Block, given: dict[Appointment, Block]) -> bool:
    return any(
        time.start < taken.end
        and taken.start < time.end
        and (
            time.resource_id == taken.resource_id
            or other.referral.patient_id == appointment.referral.patient_id
        )
        for other, taken in given.items()
    )


def _solve(tx: Transaction, wanted: dict[Appointment, list[Block]]) -> dict[Appointment, Block]:
    by_name = {str(each.id): each for each in wanted}
    bids = [
        engine.Bid(
            patient=name,
            priority=each.referral.priority,
            minutes=each.referral.minutes,
            after_minutes=each.referral.after_minutes,
            waiting_days=min(each.referral.days_waited(tx.now), MOST_WAITING_DAYS),
            choices=tuple(
                engine.Window(
                    resource=str(time.resource_id),
                    start=time.start,
                    end=time.start + each.referral.length,
                )
                for time in wanted[each][:MOST_CHOICES]
            ),
        )
        for name, each in by_name.items()
    ]
    free = merge(time for times in wanted.values() for time in times[:MOST_CHOICES])
    problem = engine.CallProblem(
        slot_minutes=next(iter(wanted)).referral.department.slot_minutes,
        free=tuple(
            engine.Span(resource=str(b.resource_id), start=b.start, end=b.end) for b in free
        ),
        bids=tuple(bids),
        options=engine.Options(strict_priority=True, time_limit=SECONDS),
    )
    return {
        (won := by_name[each.patient]): Block(
            int(each.resource), each.start, each.start + won.referral.footprint
        )
        for each in engine.solve(problem).assignments
    }


def _spread(times: list[Block]) -> list[Block]:
    """No one day takes more than a quarter of the list."""
    days = groupby(times, key=lambda each: each.start.date())
    return [time for _day, own in days for time in list(own)[: MOST_OTHERS // 4]][:MOST_OTHERS]
