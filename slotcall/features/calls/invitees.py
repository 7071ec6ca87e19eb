"""One patient and their latest call, read quickly: thousands open their link within a minute."""

from datetime import date
from functools import cache
from typing import NamedTuple

from sqlalchemy import Select, bindparam, func, select
from sqlalchemy.orm import aliased, contains_eager, joinedload, lazyload

from slotcall.core.booking import allocation
from slotcall.core.booking.placing import other_appointments
from slotcall.core.departments.models import Block, Resource
from slotcall.core.referrals.models import Appointment, Availability, Referral
from slotcall.core.store.service import Transaction
from slotcall.features.calls import offers, reach, rules
from slotcall.features.calls.models import Call, Invitation
from slotcall.features.calls.rule_models import CallRules
from slotcall.features.calls.rule_schemas import RulesOut
from slotcall.features.calls.schemas import Choice
from slotcall.features.combinations.models import RequestedVisit


class Invitee(NamedTuple):
    """The flags say which further queries would find anything."""

    referral: Referral
    invitation: Invitation | None
    has_availability: bool
    has_booking_requests: bool
    is_booked_elsewhere: bool


class Offer(NamedTuple):
    """What is the same for everyone who is invited to a call."""

    rules: CallRules
    as_opened: list[Block]
    free: list[Block]
    half_days: list[Choice]


def load(tx: Transaction, referral_id: int) -> Invitee:
    found = tx.db.execute(_query(), {"referral_id": referral_id, "now": tx.now}).unique().all()
    tx.get(Referral, referral_id)  # It is loaded by now, or this refuses with the cause.
    return Invitee._make(found[0])


def offer_of(tx: Transaction, call: Call) -> Offer:
    def read() -> Offer:
        own_rules = RulesOut.model_validate(rules.of(tx, call.department_id))
        blocks = offers.as_opened(tx, call), offers.free_now(tx, call)
        return Offer(CallRules(**dict(own_rules)), *blocks, offers.half_days_of(call))

    return tx.recent(("offer", call.id), read)


def reach_of(tx: Transaction, invitee: Invitee, offer: Offer) -> reach.Reach:
    referral = invitee.referral
    department, since = referral.department, date(referral.referred_on.year, 1, 1)
    limits_of = tx.recent(
        ("limits", department.id, since), lambda: allocation.limiter(tx, department, since)
    )
    busy = other_appointments(tx, [referral])[referral.id] if invitee.is_booked_elsewhere else []
    earliest, latest = reach.earliest(tx, offer.rules.least_notice), referral.latest_end(tx.now)
    return reach.Reach(referral, offer.rules, busy, earliest, latest, limits_of(referral))


@cache
def _query() -> Select[Referral, Invitation, bool, bool, bool]:
    """Built once, as building it takes longer than running it."""
    any_invitation, other = aliased(Invitation), aliased(Referral)
    latest = select(func.max(any_invitation.id)).where(any_invitation.referral_id == Referral.id)
    elsewhere = (
        select(Appointment.id)
        .join(other, other.id == Appointment.referral_id)
        .where(other.patient_id == Referral.patient_id, other.id != Referral.id)
        .where(Appointment.stands, Appointment.end > bindparam("now"))
    )
    return (
        select(
            Referral,
            Invitation,
            select(Availability.id).where(Availability.referral_id == Referral.id).exists(),
            select(RequestedVisit.id).where(RequestedVisit.referral_id == Referral.id).exists(),
            elsewhere.exists(),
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
