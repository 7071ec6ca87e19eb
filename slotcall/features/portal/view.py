"""How things stand for one referral, as its patient sees them."""

from itertools import islice
from typing import NamedTuple

from slotcall.core.messages import routes
from slotcall.core.referrals import availability
from slotcall.core.referrals.models import Appointment, ReferralStatus
from slotcall.core.referrals.schemas import AvailabilityOut
from slotcall.core.store.service import Actor, Transaction
from slotcall.features.calls import answers, invitees, offers, queries
from slotcall.features.calls.invitees import Invitee
from slotcall.features.calls.models import CallStatus, Invitation
from slotcall.features.calls.reach import Reach
from slotcall.features.calls.schemas import Choice
from slotcall.features.portal import options
from slotcall.features.portal.schemas import Me, MyAppointment, MyCall, MyDepartment, MyOutcome


class _Times(NamedTuple):
    free: list[Choice]
    other: list[Choice]


def as_actor(referral_id: int) -> Actor:
    return Actor("patient", f"referral {referral_id}")


def of(tx: Transaction, referral_id: int) -> Me:
    invitee = invitees.load(tx, referral_id)
    return _me(tx, invitee, _all_times(tx, invitee))


def for_first_page(tx: Transaction, referral_id: int) -> Me:
    """Until the patient has answered, that page only asks whether a call has any time for them."""
    invitee = invitees.load(tx, referral_id)
    if invitee.invitation and invitee.invitation.choices:
        return _me(tx, invitee, _all_times(tx, invitee))
    return _me(tx, invitee, _first_times(tx, invitee))


def _me(tx: Transaction, invitee: Invitee, times: _Times) -> Me:
    referral, invitation = invitee.referral, invitee.invitation
    stated = availability.of(tx, referral) if invitee.has_availability else None
    may_choose = invitee.has_booking_requests and referral.appointment is None
    has_company = invitee.has_booking_requests or referral.series_id is not None
    return Me(
        name=referral.patient.name,
        language=referral.patient.language,
        channel=referral.patient.channel,
        channels=list(routes.possible(referral.patient, tx.settings)),
        department=MyDepartment.model_validate(referral.department),
        minutes=referral.minutes,
        calendar_minutes=referral.calendar_minutes,
        instructions=referral.instructions,
        movable=not (referral.on_hold or referral.is_left_alone),
        status=referral.status,
        appointment=_appointment(tx, referral.appointment) if referral.appointment else None,
        availability=AvailabilityOut.model_validate(stated) if stated else None,
        call=_call(tx, invitation, times) if invitation else None,
        offer=options.offer_to(tx, referral.id) if may_choose else None,
        sessions_waiting=sum(
            each.status is ReferralStatus.WAITING for each in options.other_sessions(tx, referral)
        ),
        other_visits=options.other_visits(tx, referral) if has_company else [],
    )


def _appointment(tx: Transaction, appointment: Appointment) -> MyAppointment:
    outcome = queries.outcomes_that_placed(tx, [appointment]).get(appointment.id)
    return MyAppointment(
        resource_id=appointment.resource_id,
        resource=appointment.resource.name,
        start=appointment.start,
        end=appointment.end,
        outcome=MyOutcome.model_validate(outcome) if outcome else None,
    )


def _call(tx: Transaction, invitation: Invitation, times: _Times) -> MyCall:
    call = invitation.call
    is_open = call.takes_answers(tx.now)
    overdue = call.status is CallStatus.OPEN and not is_open
    outcome = None if is_open else queries.outcome_of(tx, invitation)
    return MyCall(
        id=call.id,
        status=CallStatus.CLOSED if overdue else call.status,
        closes_at=call.closes_at,
        times=times.free,
        other_times=times.other,
        answer=invitation.answer,
        choices=answers.choices_of(invitation),
        outcome=MyOutcome.model_validate(outcome) if outcome else None,
    )


def _all_times(tx: Transaction, invitee: Invitee) -> _Times:
    if not (offer := _open_offer(tx, invitee)):
        return _Times([], [])
    own = invitees.reach_of(tx, invitee, offer)
    return _Times(offers.times_for(offer.free, own), _other_times(tx, offer, own))


def _first_times(tx: Transaction, invitee: Invitee) -> _Times:
    """Enough to tell whether there are any."""
    if not (offer := _open_offer(tx, invitee)):
        return _Times([], [])
    own = invitees.reach_of(tx, invitee, offer)
    usable = (block for block in offer.free if own.could_use([block]))
    free = offers.times_for(list(islice(usable, 1)), own)
    return _Times(free, [] if free else _other_times(tx, offer, own))


def _open_offer(tx: Transaction, invitee: Invitee) -> invitees.Offer | None:
    call = invitee.invitation.call if invitee.invitation else None
    return invitees.offer_of(tx, call) if call and call.takes_answers(tx.now) else None


def _other_times(tx: Transaction, offer: invitees.Offer, own: Reach) -> list[Choice]:
    return offers.other_times_for(offers.suited(tx, offer.half_days, own), own)
