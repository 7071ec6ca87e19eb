"""Give a day's patients their times: in the calendar if the day is in one, and else by letter."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime

from sqlalchemy import delete, select

from slotcall.common.clock import wall_time
from slotcall.common.errors import Conflict
from slotcall.core.booking import appointments, eligibility, openings, plans, vacancies
from slotcall.core.booking import letters as booking_letters
from slotcall.core.booking.models import Cause, Opening
from slotcall.core.booking.placing import Placed, Placing
from slotcall.core.booking.schemas import PlaceIn
from slotcall.core.booking.whereabouts import PatientElsewhere
from slotcall.core.departments.models import Resource
from slotcall.core.patients.models import Engagement
from slotcall.core.referrals import referrals
from slotcall.core.referrals.models import Appointment, Referral, ReferralStatus, Rule
from slotcall.core.referrals.schemas import ReferralIn
from slotcall.core.store.service import Transaction
from slotcall.features.clinic_day import letters
from slotcall.features.clinic_day.models import ClinicDay, Visit
from slotcall.features.clinic_day.seats import MINUTE, Seat, Seating


class OthersBooked(Conflict):
    pass


def give_all(
    tx: Transaction, day: ClinicDay, seating: Seating, times: Sequence[tuple[Seat, datetime]]
) -> None:
    """Only those whose time changes are written to. The caller holds every lock."""
    seats = [seat for seat, _ in times]
    time = seating.time(seats)
    if others := seating.unlisted(seats):
        first, more = others[0], f" So are {len(others) - 1} more." * (len(others) > 1)
        raise OthersBooked(
            f"{first.referral.patient.name} is booked on {first.resource.name} at "
            f"{wall_time(first.start, day.zone)}, and this schedule does not count them.{more} "
            "Add them to the list or move them, and search again."
        )
    wanted, placings = list[Opening](), dict[Visit, Placing]()
    for seat, start in times:
        if seat.resource_id is None:
            if seat.visit:
                tell(tx, day, seating, seat.visit, start)
            continue
        placing = _placing(tx, seating, seat.visit, seat.resource_id, start) if seat.visit else None
        wanted.append(_opening(seating, seat, start, placing.referral if placing else None))
        present = placing and placing.referral.appointment
        if seat.visit and placing and not (present and present.start == start):
            placings[seat.visit] = placing
    staying = [each for each in seating.booked if each not in seating.bookings.values()]
    wanted += own_openings(each for each in staying if any(map(each.visit.overlaps, time)))
    _note(tx, placings, plans.put(tx, day.id, time, wanted, list(placings.values())))
    for each in wanted:
        if each.appointment_id is None and seating.department:
            block = openings.OpeningBlock.of(each)
            vacancies.record(tx, seating.department.id, block, Cause.RELEASED)


def give_one(tx: Transaction, day: ClinicDay, visit: Visit, start: datetime) -> None:
    """Staff have typed a time. Until the day is planned, it is only a draft for the unbooked."""
    seating, time = Seating(tx, day), plans.time_of(tx, day.id)
    booking = seating.bookings.get(visit)
    if booking and not time:
        appointments.move(tx, booking.id, PlaceIn(resource_id=booking.resource_id, start=start))
    elif visit.told:
        tell(tx, day, seating, visit, start)
    elif time:
        _give_in_plan(tx, day, seating, visit, start)
    visit.arrives_at = start


def own_openings(booked: Iterable[Appointment]) -> list[Opening]:
    """For visits that stay where they are, and whose time is offered to nobody after them."""
    return [Opening(**each.visit._asdict(), visit_type_ids=[]) for each in booked]


def tell(tx: Transaction, day: ClinicDay, seating: Seating, visit: Visit, start: datetime) -> None:
    if start == visit.arrives_at and visit.told:
        return
    if seating.is_elsewhere(visit, start):
        raise PatientElsewhere(
            f"{visit.patient.name} has another visit then. Choose another time.", field="arrives_at"
        )
    was, visit.arrives_at = visit.arrives_at, start
    letters.send_time(tx, day, visit, was)
    let_go(tx, visit)
    until = start + MINUTE * seating.minutes(visit.pathway)
    kept = {"start": start, "end": until, "is_timed": True, "is_surgery": False}
    tx.db.add(Engagement(patient_id=visit.patient_id, source=visit.source, **kept))


def let_go(tx: Transaction, visit: Visit) -> None:
    tx.db.execute(delete(Engagement).filter_by(source=visit.source))


def _give_in_plan(
    tx: Transaction, day: ClinicDay, seating: Seating, visit: Visit, start: datetime
) -> None:
    """They take a free opening if one begins then. Otherwise their own moves, or one is added."""
    time, booking = plans.time_of(tx, day.id), seating.bookings.get(visit)
    if booking:
        appointments.changeable(tx, booking.id)
    department_id = day.clinic.department_id or 0
    ids = {each.id for each in seating.types.get(visit.pathway, [])}
    free = [
        each
        for each in openings.free(tx, department_id, start, day.end)
        if each.start == start and ids & {*each.visit_type_ids} and any(map(each.overlaps, time))
    ]
    usual = booking.resource_id if booking else seating.seats({})[str(visit.id)].resource_id
    resource_id = free[0].resource_id if free else usual or time[0].resource_id
    placing = _placing(tx, seating, visit, resource_id, start)
    if not (free and free[0].takes(placing.referral)):
        tx.db.execute(delete(Opening).filter_by(appointment_id=booking.id if booking else 0))
        seat = Seat(visit.pathway, start, start, resource_id)
        opening = _opening(seating, seat, start, placing.referral)
        opening.clinic_day_id = day.id
        tx.db.add(opening)
    _note(tx, {visit: placing}, plans.place(tx, [placing], time))


def _note(tx: Transaction, placings: Mapping[Visit, Placing], placed: list[Placed]) -> None:
    for visit, each in zip(placings, placed, strict=True):
        visit.appointment_id, visit.arrives_at = each.appointment.id, each.appointment.start
    booking_letters.send_placed(tx, placed)


def _opening(seating: Seating, seat: Seat, start: datetime, referral: Referral | None) -> Opening:
    """It can pass to another patient of its pathway only if it is booked as that pathway is."""
    ids = [each.id for each in seating.types.get(seat.pathway, [])]
    is_usual = referral is None or referral.visit_type_id in ids
    length = max(
        seating.length(seat.pathway) * is_usual, referral.footprint if referral else MINUTE
    )
    return Opening(
        resource_id=seat.resource_id,
        start=start,
        end=start + length,
        visit_type_ids=ids if is_usual else [],
    )


def _placing(
    tx: Transaction, seating: Seating, visit: Visit, resource_id: int, start: datetime
) -> Placing:
    resource = tx.get(Resource, resource_id)
    if booking := seating.bookings.get(visit):
        broken = [*booking.conflicts, *booking.overridden]
        return Placing(booking.referral, resource, start, carries=broken)
    return Placing(
        _referral(tx, seating, visit, resource), resource, start, carries=[Rule.PAST_DUE]
    )


def _referral(tx: Transaction, seating: Seating, visit: Visit, resource: Resource) -> Referral:
    """The one that waits for this visit, which must not be booked a second time. Or a new one."""
    department = resource.department
    ids = [each.id for each in seating.types.get(visit.pathway, [])]
    theirs = select(Referral).filter_by(patient_id=visit.patient_id, department_id=department.id)
    for each in tx.db.scalars(
        theirs.filter_by(status=ReferralStatus.WAITING).order_by(Referral.id)
    ):
        if each.visit_type_id in ids or not (ids or each.visit_type_id):
            if refused := _first_refusal(tx, each, resource, visit):
                raise refused
            return each
    visit.referred_here = True
    need = {"visit_type_id": ids[0]} if ids else {"minutes": seating.minutes(visit.pathway)}
    details = ReferralIn(
        patient_id=visit.patient_id, department_id=department.id, priority=1, **need
    )
    return referrals.add(tx, details)


def _first_refusal(
    tx: Transaction, referral: Referral, resource: Resource, visit: Visit
) -> Conflict | None:
    """Staff who adopt a whole day must be told whom it concerns."""
    found = eligibility.refusals(referral, resource, tx.get(ClinicDay, visit.day_id).start, tx.now)
    found.pop(Rule.PAST_DUE, None)
    return next(
        (Conflict(f"{visit.patient.name} cannot be booked. {it}") for it in found.values()), None
    )
