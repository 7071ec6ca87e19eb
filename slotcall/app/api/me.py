from dataclasses import dataclass
from datetime import date
from typing import Annotated

from fastapi import APIRouter, Body, Depends, Header, Request

from slotcall.app.web.callers import BearerToken, Caller, address_of, service_of
from slotcall.app.web.paging import Listing
from slotcall.common.fields import Id
from slotcall.core.booking.schemas import CancellationIn
from slotcall.core.patients.schemas import Preferences
from slotcall.core.referrals import availability
from slotcall.core.referrals.models import Referral
from slotcall.core.referrals.schemas import AvailabilityIn
from slotcall.features.calls import answers
from slotcall.features.calls.schemas import BidIn
from slotcall.features.lifecycle import contacts
from slotcall.features.portal import changing, entry, leaving, options, view
from slotcall.features.portal.schemas import Me, MyMoveIn, MyOptionIn, MyTime

router = APIRouter(tags=["For patients"])


@dataclass
class _LinkHolder(Caller):
    referral_id: int

    def me(self) -> Me:
        with self.reading() as tx:
            return view.of(tx, self.referral_id)


def _link_holder(
    request: Request,
    token: BearerToken,
    date_of_birth: Annotated[date | None, Header(description="If the department asks.")] = None,
) -> _LinkHolder:
    service = service_of(request)
    link = entry.look_up(service, token, address_of(request))
    if link.born_on:
        if date_of_birth is None:
            raise entry.BirthDateNeeded(
                "Send the patient's date of birth, as in Date-Of-Birth: 1954-03-27"
            )
        entry.prove(service, link, token, date_of_birth)
    return _LinkHolder(service, link.actor, link.referral_id)


LinkHolder = Annotated[_LinkHolder, Depends(_link_holder)]


@router.get("/me")
def get_me(caller: LinkHolder) -> Me:
    """The present appointment, the times on offer, the answer and, later, its outcome."""
    return caller.me()


@router.put("/me/bid")
def put_bid(caller: LinkHolder, body: BidIn) -> Me:
    """Agree to be booked into any of these windows. It replaces any earlier answer."""
    with caller.writing() as tx:
        answers.bid(tx, caller.referral_id, body)
    return caller.me()


@router.delete("/me/bid")
def withdraw_bid(caller: LinkHolder) -> Me:
    with caller.writing() as tx:
        answers.withdraw(tx, caller.referral_id)
    return caller.me()


@router.post("/me/decline")
def decline_call(caller: LinkHolder) -> Me:
    """Say that none of the times suits."""
    with caller.writing() as tx:
        answers.decline(tx, caller.referral_id)
    return caller.me()


@router.put("/me/availability")
def put_my_availability(caller: LinkHolder, body: AvailabilityIn) -> Me:
    """Take part in every round, without answering, until placed."""
    with caller.writing() as tx:
        availability.state(tx, caller.referral_id, body)
    return caller.me()


@router.delete("/me/availability")
def withdraw_my_availability(caller: LinkHolder) -> Me:
    """End standing availability, and any kept bid."""
    with caller.writing() as tx:
        answers.stop_keeping(tx, caller.referral_id)
    return caller.me()


@router.patch("/me")
def change_my_preferences(caller: LinkHolder, body: Preferences) -> Me:
    with caller.writing() as tx:
        contacts.change(tx, tx.get(Referral, caller.referral_id).patient_id, body)
    return caller.me()


@router.post("/me/options")
def find_my_options(caller: LinkHolder) -> Me:
    """Search afresh, and hold the options. While `offer.state` is `searching`, read `/me` again."""
    options.search(caller.service, caller.actor, caller.referral_id)
    return caller.me()


@router.post("/me/options/book")
def book_my_option(caller: LinkHolder, body: MyOptionIn) -> Me:
    options.book(caller.service, caller.actor, caller.referral_id, body)
    return caller.me()


@router.post("/me/confirm")
def confirm_my_appointment(caller: LinkHolder) -> Me:
    """Say that the patient will come. A move to another time clears it."""
    with caller.writing() as tx:
        leaving.confirm(tx, caller.referral_id)
    return caller.me()


@router.get("/me/times")
def list_my_times(caller: LinkHolder) -> Listing[MyTime]:
    """All the times that the patient could change to, soonest first."""
    with caller.reading() as tx:
        times = changing.times(tx, tx.get(Referral, caller.referral_id))
        return Listing(items=list(map(MyTime.model_validate, times)))


@router.post("/me/move")
def move_my_appointment(caller: LinkHolder, body: MyMoveIn) -> Me:
    """To one of `/me/times`. If that has gone, the appointment stays as it is."""
    with caller.writing() as tx:
        changing.move(tx, caller.referral_id, body.start)
    return caller.me()


@router.post("/me/cancel")
def cancel_my_appointment(
    caller: LinkHolder,
    body: Annotated[CancellationIn | None, Body()] = None,
    visit: Id | None = None,
) -> Me:
    """`visit` is the `referral_id` of one of `other_visits`, to cancel that one instead."""
    with caller.writing() as tx:
        referral_id = options.own_or_other(tx, caller.referral_id, visit)
        leaving.cancel(tx, referral_id, body or CancellationIn())
    return caller.me()


@router.post("/me/leave")
def leave_waiting_list(caller: LinkHolder) -> Me:
    with caller.writing() as tx:
        leaving.leave_waiting_list(tx, caller.referral_id)
    return caller.me()
