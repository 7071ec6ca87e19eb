"""One patient and their latest call, read quickly: thousands open their link within a minute."""

from datetime import date, datetime
from functools import cache
from typing import NamedTuple

from sqlalchemy import Select, bindparam, func, select
from sqlalchemy.orm import aliased, contains_eager, joinedload, lazyload

from slotcall.core.booking import allocation, engagements, together
from slotcall.core.booking.whereabouts import other_appointments
from slotcall.core.departments.models import Block, Resource
from slotcall.core.patients.models import Engagement
from slotcall.core.referrals.models import Appointment, Availability, KeptBid, Referral
from slotcall.core.store.service import Transaction
from slotcall.features.calls import daytime, offers, reach, rules
from slotcall.features.calls.models import Call, CallStatus, Invitation
from slotcall.features.calls.rule_models import CallRules
from slotcall.features.calls.schemas import Choice
from slotcall.features.combinations.models import RequestedVisit


class Invitee(NamedTuple):
    """The flags say which further queries would find anything."""

    referral: Referral
    invitation: Invitation | None
    """The latest."""
    rolling_call_id: int | None
    has_availability: bool
    has_kept_bid: bool
    has_booking_requests: bool
    is_booked_elsewhere: bool
    is_engaged: bool

    def asked_by(self, now: datetime) -> Call | None:
        """An open call that invited them comes before the rolling one."""
        call = self.invitation.call if self.invitation else None
        return call if call and not call.is_rolling and call.takes_answers(now) else None


class Offer(NamedTuple):
    """What is the same for everyone who is invited to a call."""

    as_opened: list[Block]
    free: list[Block]
    half_days: list[Choice]


def load(tx: Transaction, referral_id: int) -> Invitee:
    found = tx.db.execute(_query(), {"referral_id": referral_id, "now": tx.now}).unique().all()
    tx.get(Referral, referral_id)  # It is loaded by now, or this refuses with the cause.
    return Invitee._make(found[0])


def open_call(tx: Transaction, invitee: Invitee) -> Call | None:
    """The call that an answer of theirs would join."""
    if (call := invitee.asked_by(tx.now)) or invitee.rolling_call_id is None:
        return call
    return tx.get(Call, invitee.rolling_call_id)


def offer_of(tx: Transaction, call: Call) -> Offer:
    def read() -> Offer:
        free = offers.free_now(tx, call)
        as_opened = free if call.is_rolling else offers.as_opened(tx, call)
        return Offer(as_opened, free, offers.half_days_of(tx, call))

    return tx.recent(("offer", call.id), read)


def rules_of(tx: Transaction, call: Call) -> CallRules:
    return tx.recent(("rules", call.id), lambda: rules.of_call(tx, call))


def reach_of(tx: Transaction, invitee: Invitee, call: Call) -> reach.Reach:
    own_rules = rules_of(tx, call)
    referral = invitee.referral
    department, since = referral.department, date(referral.referred_on.year, 1, 1)
    limits_of = tx.recent(
        ("limits", department.id, since), lambda: allocation.limiter(tx, department, since)
    )
    busy = other_appointments(tx, [referral])[referral.id] if invitee.is_booked_elsewhere else []
    engaged = engagements.of(tx, [referral.patient_id] * invitee.is_engaged)[referral.patient_id]
    heard_at = tx.now
    if call.is_rolling:
        heard_at = daytime.hearing(tx, call, applied_by(tx, call, own_rules))(referral)
    latest = referral.latest_end(tx.now)
    limits, must_wait = limits_of(referral), bool(together.behind_the_waiting(tx, [referral]))
    return reach.Reach(referral, own_rules, busy, engaged, heard_at, latest, limits, must_wait)


def applied_by(tx: Transaction, call: Call, own_rules: CallRules) -> datetime:
    return max(call.closes_at, tx.now) + own_rules.time_to_apply


@cache
def _query() -> Select[Referral, Invitation, int, bool, bool, bool, bool, bool]:
    """Built once, as building it takes longer than running it."""
    any_invitation, any_call, other = aliased(Invitation), aliased(Call), aliased(Referral)
    rolling = select(any_call.id).where(
        any_call.department_id == Referral.department_id,
        any_call.status == CallStatus.OPEN,
        any_call.is_rolling,
    )
    latest = select(func.max(any_invitation.id)).where(any_invitation.referral_id == Referral.id)
    elsewhere = (
        select(Appointment.id)
        .join(other, other.id == Appointment.referral_id)
        .where(other.patient_id == Referral.patient_id, other.id != Referral.id)
        .where(Appointment.stands, Appointment.end > bindparam("now"))
    )
    engaged = select(Engagement.id).where(
        Engagement.patient_id == Referral.patient_id, Engagement.end > bindparam("now")
    )
    return (
        select(
            Referral,
            Invitation,
            rolling.scalar_subquery(),
            select(Availability.id).where(Availability.referral_id == Referral.id).exists(),
            select(KeptBid.id).where(KeptBid.referral_id == Referral.id).exists(),
            select(RequestedVisit.id).where(RequestedVisit.referral_id == Referral.id).exists(),
            elsewhere.exists(),
            engaged.exists(),
        )
        .select_from(Referral)
        .outerjoin(Invitation, Invitation.id == latest.correlate(Referral).scalar_subquery())
        .outerjoin(Call, Call.id == Invitation.call_id)
        .where(Referral.id == bindparam("referral_id"))
        .options(
            joinedload(Referral.appointments).options(
                lazyload(Appointment.referral),
                joinedload(Appointment.resource).lazyload(Resource.department),
            ),
            lazyload(Invitation.referral),
            contains_eager(Invitation.call).options(lazyload(Call.department), lazyload(Call.job)),
        )
    )
