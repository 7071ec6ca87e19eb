"""A call that staff opened on a later week, and made-up answers to it."""

import random
from datetime import timedelta

from slotcall.common.clock import PartOfDay, start_of_day
from slotcall.core.departments.models import Department
from slotcall.core.referrals import availability
from slotcall.core.referrals.models import Referral
from slotcall.core.referrals.schemas import AvailabilityIn
from slotcall.core.store.service import Transaction
from slotcall.features.calls import answers, daytime, invitees, offers, opening, queries
from slotcall.features.calls.models import Call
from slotcall.features.calls.schemas import BidIn, CallIn, Choice
from slotcall.testing.demo.staff import as_patient

FROM, UNTIL = timedelta(weeks=2), timedelta(weeks=3)
TIME_TO_ANSWER = timedelta(days=1)
BIDS, DECLINES, STANDING = 22, 4, 3


def open_call(tx: Transaction, department: Department, draw: random.Random) -> Call:
    closes_at = daytime.of(tx, department).end_on(tx.now + TIME_TO_ANSWER)
    since, until = (
        start_of_day(department.today(tx.now + n), department.zone) for n in (FROM, UNTIL)
    )
    period = {"offer_from": since, "offer_until": until}
    call = opening.open_call(tx, CallIn(department_id=department.id, closes_at=closes_at, **period))
    invited = [each.referral for each in tx.db.scalars(queries.invitations(call.id))]
    kept = {each.referral_id for each in tx.db.scalars(availability.kept_bids(tx, department))}
    others = [each for each in invited if each.patient.email and each.id not in kept]
    # Whoever has no appointment yet is the likeliest to answer.
    others.sort(key=lambda referral: draw.random() * (1 if referral.appointment else 0.25))
    for referral in others[:BIDS]:
        times = free_times(tx, call, referral)
        choices = draw.sample(times, min(len(times), draw.randint(1, 3)))
        answers.bid(as_patient(tx, referral), referral.id, BidIn(choices=choices))
    for referral in others[BIDS : BIDS + DECLINES]:
        answers.decline(as_patient(tx, referral), referral.id)
    late = [
        each
        for each in others[BIDS + DECLINES :]
        if each.appointment and each.appointment.start > call.offer_until
    ]
    for referral in late[:STANDING]:
        availability.state(as_patient(tx, referral), referral.id, _some_mornings(call, draw))
    return call


def free_times(tx: Transaction, call: Call, referral: Referral) -> list[Choice]:
    own = invitees.reach_of(tx, invitees.load(tx, referral.id), call)
    return offers.times_for(offers.free_now(tx, call), own)


def _some_mornings(call: Call, draw: random.Random) -> AvailabilityIn:
    return AvailabilityIn(
        weekdays=draw.sample(range(5), 3),
        times_of_day=[PartOfDay.MORNING],
        first_day=call.department.today(call.offer_from) + timedelta(days=1),
        last_day=call.department.today(call.offer_until) - timedelta(days=1),
        notice_hours=48,
    )
