"""Propose new times for visits whose time is about to close, by the engine of a round."""

from collections.abc import Container, Iterator, Sequence
from datetime import datetime, timedelta
from functools import cache
from itertools import groupby
from math import ceil
from typing import NamedTuple

from slotcall.common.clock import start_of_day
from slotcall.core.booking import engagements, together
from slotcall.core.booking.blocks import cut, free_blocks, merge
from slotcall.core.booking.eligibility import Eligibility, barrier
from slotcall.core.booking.openings import OpeningBlock
from slotcall.core.booking.times import TIME_TO_TRAVEL
from slotcall.core.booking.whereabouts import other_appointments
from slotcall.core.departments import closed
from slotcall.core.departments.closed import Closed
from slotcall.core.departments.models import Block
from slotcall.core.patients.models import Engagement
from slotcall.core.referrals.models import Appointment, AppointmentStatus, Referral
from slotcall.core.referrals.referrals import waiting_list
from slotcall.core.store.service import Transaction
from slotcall.engines import calls as engine
from slotcall.engines.calls.problem import MOST_CHOICES, MOST_WAITING_DAYS
from slotcall.features.calls import lanes, rules

MOST_VISITS, OTHER_DAYS, OTHERS_A_DAY = 200, 6, 16
HORIZON = timedelta(weeks=8)
"""After the last of the visits."""
TIME_BETWEEN = timedelta(minutes=45)
"""For getting from one department to another."""
SECONDS = 2


class Proposal(NamedTuple):
    appointment: Appointment
    time: Block | None
    others: list[Block]
    """Times near its own that its limits allow. They may be sooner, or proposed for others."""
    breaking: Container[datetime]
    """The starts that would break its order or its gaps with visits that were booked with it."""


def propose(
    tx: Transaction, affected: Sequence[Appointment], closing: Sequence[Closed]
) -> tuple[list[Proposal], dict[Referral, Block]]:
    """The most urgent come first. Past `MOST_VISITS`, the later visits get no proposal.

    Also return the times that are left free for patients who were displaced earlier.
    """
    lost = _displaced(tx, affected)
    tried = [*affected[:MOST_VISITS], *lost]
    found = other_appointments(tx, [each.referral for each in tried])
    staying = {a: [other for other in found[a.referral_id] if other not in affected] for a in tried}
    by_patient = engagements.of(tx, (each.referral.patient_id for each in tried))
    engaged = {a: by_patient[a.referral.patient_id] for a in tried}
    allowed = _allowed_times(tx, staying, engaged, closing)
    given = _share_out(tx, {a: _unasked(tx, a, allowed[a], staying[a], engaged[a]) for a in tried})
    proposals = []
    for each in affected:
        others = _nearest(each, allowed.get(each, []))
        breaking = together.breaking(tx, each.referral, (time.start for time in others))
        proposals.append(Proposal(each, given.get(each), others, breaking))
    return proposals, {each.referral: given[each] for each in lost if each in given}


def _displaced(tx: Transaction, affected: Sequence[Appointment]) -> list[Appointment]:
    """The cancelled visits of those who still wait, and go before any of these."""
    waiting = waiting_list(affected[0].referral.department_id).where(
        Referral.displaced_at.is_not(None),
        Referral.priority >= min(each.referral.priority for each in affected),
        ~Referral.on_hold,
    )
    found = tx.db.scalars(waiting.limit(MOST_VISITS))
    return [each.appointments[-1] for each in found if each.appointments]


def _allowed_times(
    tx: Transaction,
    staying: dict[Appointment, list[Appointment]],
    engaged: dict[Appointment, list[Engagement]],
    closing: Sequence[Closed],
) -> dict[Appointment, list[Block]]:
    """Each is the resource's time, with any that is kept free afterwards."""
    department = next(iter(staying)).referral.department
    until = max(each.start for each in staying) + HORIZON
    barred_for = barrier(tx, department.id)

    @cache
    def still_free(inpatient: Referral | None) -> list[Block]:
        free = free_blocks(tx, department.id, None, until, inpatient)
        slots = (slot for block in free for slot in cut(block, department.slot))
        return merge(slot for slot in slots if not closed.first_on(closing, slot))

    def times_of(appointment: Appointment) -> list[Block]:
        referral = appointment.referral
        met = (e for e in engaged[appointment] if not appointment.overlaps(e.start, e.end))
        busy = [*(each.visit for each in staying[appointment]), *engagements.taken(met)]
        own = Eligibility(referral, barred_for(referral.visit_type_id, referral.inpatient), busy)
        latest = referral.latest_end(tx.now)
        found = (
            block
            if isinstance(block, OpeningBlock)
            else Block(block.resource_id, start, start + referral.footprint)
            for block in still_free(referral if referral.inpatient else None)
            for start in own.starts_in(block, latest and latest - referral.length)
        )
        return sorted(found, key=lambda each: each.start)

    return {each: times_of(each) for each in staying}


def _unasked(
    tx: Transaction,
    appointment: Appointment,
    times: list[Block],
    staying: list[Appointment],
    engaged: list[Engagement],
) -> list[Block]:
    """Those that need no word from the patient: the same time elsewhere, or later with notice.

    One who has lost their time already can be given any.
    """
    referral, start = appointment.referral, appointment.start
    notice = max(rules.of(tx, referral.department_id).least_notice, TIME_TO_TRAVEL)
    is_here = appointment.status is AppointmentStatus.ARRIVED or referral.inpatient
    earliest, latest = tx.now if is_here else tx.now + notice, None
    if appointment.stands:
        earliest, latest = max(start, earliest), min(_bounds(appointment, staying), default=None)
    given_up = {each.start for each in referral.times_given_up()}
    elsewhere = [each for each in staying if each.resource.department_id != referral.department_id]
    barred = engagements.out_of_order(engaged, appointment) + together.barred(referral, staying)

    def will_do(at: datetime) -> bool:
        since, until = at - TIME_BETWEEN, at + referral.length + TIME_BETWEEN
        is_rushed = any(each.overlaps(since, until) for each in elsewhere)
        is_open = at not in given_up and engagements.is_clear(barred, at, at + referral.length)
        return earliest <= at < (latest or until) and is_open and not is_rushed

    return [
        each
        for each in times
        if (appointment.stands and each.start == start) or will_do(each.start)
    ]


def _bounds(appointment: Appointment, staying: list[Appointment]) -> Iterator[datetime]:
    """It keeps its day and its turn in a combination, and stays before its series' next session."""
    referral, department = appointment.referral, appointment.referral.department
    if appointment.combination_id:
        yield start_of_day(department.today(appointment.start) + timedelta(1), department.zone)
    for later in (each for each in staying if each.start > appointment.start):
        if appointment.goes_with(later):
            yield later.start
        elif referral.series_id and later.referral.series_id == referral.series_id:
            yield start_of_day(department.today(later.start), department.zone)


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
    """With the time of another, or of the same patient. A series has one session a day."""
    own = appointment.referral
    day_of = own.department.today

    def clashes(other: Referral, taken: Block) -> bool:
        if own.series_id and own.series_id == other.series_id:
            return day_of(time.start) == day_of(taken.start)
        is_shared = time.resource_id == taken.resource_id or own.patient_id == other.patient_id
        return is_shared and time.start < taken.end and taken.start < time.end

    return any(clashes(other.referral, taken) for other, taken in given.items())


def _solve(tx: Transaction, wanted: dict[Appointment, list[Block]]) -> dict[Appointment, Block]:
    by_name = {str(each.id): each for each in wanted}
    bids = [
        engine.Bid(
            patient=name,
            priority=each.referral.priority,
            minutes=each.referral.minutes,
            after_minutes=each.referral.after_minutes,
            waiting_days=min(each.referral.days_waited(tx.now), MOST_WAITING_DAYS - 1)
            if each.stands
            else MOST_WAITING_DAYS,
            choices=tuple(
                engine.Window(
                    resource=lanes.name_of(time),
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
        free=tuple(engine.Span(resource=lanes.name_of(b), start=b.start, end=b.end) for b in free),
        bids=tuple(bids),
        options=engine.Options(strict_priority=True, time_limit=SECONDS),
    )
    return {
        (won := by_name[each.patient]): Block(
            lanes.resource_id(each.resource), each.start, each.start + won.referral.footprint
        )
        for each in engine.solve(problem).assignments
    }


def _nearest(appointment: Appointment, times: list[Block]) -> list[Block]:
    day_of = appointment.referral.department.today
    days = {day: list(own) for day, own in groupby(times, key=lambda each: day_of(each.start))}
    nearest = sorted(days, key=lambda day: abs(day - day_of(appointment.start)))[:OTHER_DAYS]
    return [time for day in nearest for time in days[day][:: ceil(len(days[day]) / OTHERS_A_DAY)]]
