"""Sessions at intervals: booked, moved or cancelled together, and all or none."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from itertools import count, takewhile
from operator import attrgetter
from typing import NamedTuple

from pydantic_core import to_jsonable_python

from slotcall.common.clock import in_brief, start_of_day
from slotcall.common.errors import Conflict, Invalid
from slotcall.core.audit import log
from slotcall.core.booking import appointments, eligibility, holds, letters
from slotcall.core.booking.placing import Placing, place_all, release, reseat
from slotcall.core.booking.schemas import SeriesCancellation, SeriesIn, SeriesMove, SeriesPlace
from slotcall.core.booking.whereabouts import busy_times
from slotcall.core.departments.models import Resource
from slotcall.core.referrals import referrals
from slotcall.core.referrals.models import AppointmentStatus, Referral, ReferralStatus, Series
from slotcall.core.store.service import Transaction

SUGGESTED = 3
FURTHEST_SUGGESTION_DAYS = 14
_COPIED = (
    *("patient", "department", "visit_type", "resource_ids", "minutes", "priority", "note"),
    *("referred_on", "not_before", "group", "inpatient", "on_hold", "hold_reason", "movable"),
)


class Spot(NamedTuple):
    start: datetime
    resource_id: int


class Attempt(NamedTuple):
    session: int
    wanted: Spot
    obstacle: str | None = None
    nearest: Sequence[Spot] = ()


class SeriesDoesNotFit(Conflict):
    def __init__(self, attempts: list[Attempt], told: list[str]) -> None:
        super().__init__(" ".join([*told, "Nothing was changed."]))
        self.attempts = attempts
        misfits = [
            {"session": session, **wanted._asdict(), "obstacle": obstacle}
            | {"nearest": [each._asdict() for each in nearest]}
            for session, wanted, obstacle, nearest in attempts
            if obstacle
        ]
        self.members = {"misfits": to_jsonable_python(misfits)}


def book(tx: Transaction, details: SeriesIn) -> Series:
    first = referrals.locked(tx, details.referral_id)
    appointments.require_bookable(tx, first)
    if first.series_id:
        raise Conflict("This referral is already a session of a series. Book or move it there.")
    copies = [
        Referral(**{name: getattr(first, name) for name in _COPIED}, appointments=[])
        for _ in range(details.count - 1)
    ]
    for number, referral in enumerate([first, *copies], 1):
        referral.session = number
    series = Series(
        department_id=first.department_id, every_days=details.every_days, sessions=[first, *copies]
    )
    tx.db.add(series)
    tx.db.flush()
    _place(tx, series, series.sessions, details)
    log.record(tx, "series.booked", series.id, referral_ids=[each.id for each in series.sessions])
    return series


def move(tx: Transaction, series_id: int, details: SeriesMove) -> Series:
    """Sessions that are waiting, as after a closure, are booked along with the others."""
    series, sessions = _locked_rest(tx, series_id, details.from_session)
    if sessions[0].session != details.from_session:
        raise appointments.CannotChange(
            f"Session {details.from_session} is over or withdrawn. "
            f"The next is session {sessions[0].session}."
        )
    _place(tx, series, sessions, details)
    log.record(tx, "series.moved", series.id, from_session=details.from_session)
    return series


def cancel(tx: Transaction, series_id: int, details: SeriesCancellation) -> Series:
    series, sessions = _locked_rest(tx, series_id, details.from_session)
    booked = list(filter(None, (each.appointment for each in sessions)))
    for referral in sessions:
        if referral.appointment:
            appointments.call_off(tx, referral.appointment, withdraw=details.withdraw_referral)
        elif details.withdraw_referral:
            referrals.withdraw(tx, referral.id)
    letters.send_cancelled(tx, booked)
    log.record(tx, "series.cancelled", series.id, **details.model_dump())
    return series


def rest_from(tx: Transaction, series: Series, session: int) -> list[Referral]:
    """The sessions from this one on that can still be changed."""

    def is_open(referral: Referral) -> bool:
        if present := referral.appointment:
            return present.status is AppointmentStatus.BOOKED and present.end > tx.now
        return referral.status is ReferralStatus.WAITING

    return list(filter(is_open, series.sessions[session - 1 :]))


def withdrawn_end(series: Series) -> list[Referral]:
    last_first = reversed(series.sessions)
    return list(takewhile(lambda each: each.status is ReferralStatus.WITHDRAWN, last_first))[::-1]


def locked(tx: Transaction, series_id: int) -> Series:
    series = tx.get(Series, series_id)
    referrals.locked(tx, series.sessions[0].id)
    tx.db.expire_all()  # Any session may have changed while this waited for the locks.
    return series


def _locked_rest(tx: Transaction, series_id: int, session: int) -> tuple[Series, list[Referral]]:
    series = locked(tx, series_id)
    if not (sessions := rest_from(tx, series, session)):
        raise appointments.CannotChange(f"No session is left from number {session} on.")
    return series, sessions


def _place(tx: Transaction, series: Series, sessions: list[Referral], place: SeriesPlace) -> None:
    first = sessions[0]
    spots = _spots(series, sessions, place)
    placings = [
        Placing(each, tx.get(Resource, resource_id, fresh=True), start, place.override_reason)
        for each, (start, resource_id) in zip(sessions, spots, strict=True)
    ]
    holds.release(tx, first.patient_id, [first.department_id])
    _require_all_to_fit(tx, series, placings)
    # The sessions are alike, so they take the places in order of time.
    in_order = sorted(placings, key=attrgetter("start"))
    placed = place_all(
        tx, [each._replace(referral=own) for each, own in zip(in_order, sessions, strict=True)]
    )
    referrals.renumber_sessions(tx, series.id)
    letters.send_placed(tx, placed)


def _spots(series: Series, sessions: list[Referral], place: SeriesPlace) -> list[Spot]:
    """Days are added on the wall clock, so the time stays put when the clocks change."""
    local, numbers = place.start.astimezone(sessions[0].department.zone), _numbers(sessions)
    spots = {
        number: Spot(
            (local + timedelta(days=(number - numbers[0]) * series.every_days)).astimezone(UTC),
            place.resource_id,
        )
        for number in numbers
    }
    for each in place.instead:
        if each.session not in spots:
            raise Invalid(f"Session {each.session} is not among those to place.", field="instead")
        spots[each.session] = Spot(each.start.astimezone(UTC), each.resource_id)
    return list(spots.values())


def _numbers(sessions: Sequence[Referral]) -> list[int]:
    return [each.session or 0 for each in sessions]


def _require_all_to_fit(tx: Transaction, series: Series, placings: list[Placing]) -> None:
    """Try each by itself and undo it all, to learn of every obstacle and not just the first."""
    sessions = [each.referral for each in placings]
    with tx.db.begin_nested() as trial:
        leaving = list(filter(None, (each.appointment for each in sessions)))
        shared = release(tx, leaving)
        for appointment in leaving:
            appointment.status = AppointmentStatus.CANCELLED
        reseat(tx, shared)
        obstacles, attempts = [_obstacle(tx, each) for each in placings], []
        last = max(each.start for each in placings).astimezone(sessions[0].department.zone)
        afterwards = (last + timedelta(days=series.every_days * number) for number in count(1))
        for number, each, obstacle in zip(_numbers(sessions), placings, obstacles, strict=True):
            nearest: list[Spot] = []
            if obstacle:  # If nothing is near, the series can run on for one more interval.
                nearest = _nearest(tx, series, each) or _nearest(
                    tx, series, each._replace(start=next(afterwards).astimezone(UTC))
                )
            attempts.append(Attempt(number, Spot(each.start, each.resource.id), obstacle, nearest))
        trial.rollback()
    if any(obstacles):
        told = [_in_words(tx, each) for each in attempts if each.obstacle]
        raise SeriesDoesNotFit(attempts, told)


def _obstacle(tx: Transaction, placing: Placing) -> str | None:
    try:
        with tx.db.begin_nested():
            place_all(tx, [placing])
    except (eligibility.OnHold, eligibility.ResourceNotSuitable):
        raise  # No other time would help.
    except (Conflict, Invalid) as refusal:
        return str(refusal)
    return None


def _nearest(tx: Transaction, series: Series, placing: Placing) -> list[Spot]:
    """Within half of the interval, so that the sessions stay in order."""
    referral, department = placing.referral, placing.referral.department
    day = department.today(placing.start)
    leeway = timedelta(days=min((series.every_days - 1) // 2, FURTHEST_SUGGESTION_DAYS))
    days = day - leeway, day + leeway + timedelta(days=1)
    since, until = (start_of_day(each, department.zone) for each in days)
    busy = busy_times(tx, referral)
    found = map(Spot._make, eligibility.free_starts(tx, referral, busy, since, until))
    in_time = (
        each for each in found if not referral.is_past_due(each.start + referral.length, tx.now)
    )

    def distance(spot: Spot) -> tuple[int, timedelta, bool]:
        days_off = (department.today(spot.start) - day).days
        hours_off = abs(spot.start - placing.start - timedelta(days=days_off))
        return abs(days_off), hours_off, spot.resource_id != placing.resource.id

    return sorted(in_time, key=distance)[:SUGGESTED]


def _in_words(tx: Transaction, attempt: Attempt) -> str:
    def named(spot: Spot) -> str:
        resource = tx.get(Resource, spot.resource_id)
        return f"{in_brief(spot.start, resource.department.zone)} on {resource.name}"

    nearest = "; ".join(map(named, attempt.nearest))
    advice = f"The nearest free times are {nearest}." if nearest else "No time near it is free."
    return f"Session {attempt.session}: {attempt.obstacle} {advice}"
