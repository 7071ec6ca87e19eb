"""How things stand for one referral, as its patient sees them."""

from itertools import islice

from slotcall.core.messages import routes
from slotcall.core.referrals import availability
from slotcall.core.referrals.models import Appointment
from slotcall.core.referrals.schemas import AvailabilityOut
from slotcall.core.store.service import Actor, Transaction
from slotcall.features.calls import answers, invitees, offers, queries
from slotcall.features.calls.models import CallStatus, Invitation
from slotcall.features.portal import options
from slotcall.features.portal.schemas import Me, MyAppointment, MyCall, MyDepartment, MyOutcome


def as_actor(referral_id: int) -> Actor:
    return Actor("patient", f"referral {referral_id}")


def of(tx: Transaction, referral_id: int, *, brief: bool = False) -> Me:
    """`brief` may list only enough of a call's times to tell whether there are any."""
    invitee = invitees.load(tx, referral_id)
    referral, invitation = invitee.referral, invitee.invitation
    stated = availability.of(tx, referral) if invitee.has_availability else None
    may_choose = invitee.has_booking_requests and referral.appointment is None
    return Me(
        name=referral.patient.name,
        language=referral.patient.language,
        channel=referral.patient.channel,
        channels=list(routes.possible(referral.patient, tx.settings)),
        department=MyDepartment.model_validate(referral.department),
        minutes=referral.minutes,
        calendar_minutes=referral.calendar_minutes,
        status=referral.status,
        appointment=_appointment(tx, referral.appointment) if referral.appointment else None,
        availability=AvailabilityOut.model_validate(stated) if stated else None,
        call=_call(tx, invitee, invitation, brief=brief) if invitation else None,
        offer=options.offer_to(tx, referral_id) if may_choose else None,
        other_visits=options.other_visits(tx, referral) if invitee.has_booking_requests else [],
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


def _call(
    tx: Transaction, invitee: invitees.Invitee, invitation: Invitation, *, brief: bool
) -> MyCall:
    call = invitation.call
    is_open = call.takes_answers(tx.now)
    overdue = call.status is CallStatus.OPEN and not is_open
    outcome = None if is_open else queries.outcome_of(tx, invitation)
    times, other_times = [], []
    if is_open:
        offer = invitees.offer_of(tx, call)
        own = invitees.reach_of(tx, invitee, offer)
        brief = brief and not invitation.choices  # An answer is shown with what is free of it.
        usable = (block for block in offer.free if own.could_use([block]))
        times = offers.times_for(list(islice(usable, 1)) if brief else offer.free, own)
        if not (brief and times):
            other_times = offers.other_times_for(offer.half_days, own)
    return MyCall(
        id=call.id,
        status=CallStatus.CLOSED if overdue else call.status,
        closes_at=call.closes_at,
        times=times,
        other_times=other_times,
        answer=invitation.answer,
        choices=answers.choices_of(invitation),
        outcome=MyOutcome.model_validate(outcome) if outcome else None,
    )
