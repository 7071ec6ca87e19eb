from dataclasses import dataclass
from typing import Annotated

from fastapi import APIRouter, Depends, Request

from slotcall.calls import answers
from slotcall.calls.schemas import BidIn
from slotcall.patients import links
from slotcall.portal import standing
from slotcall.portal.schemas import Me
from slotcall.web.callers import BearerToken, Caller, service_of

router = APIRouter(tags=["For patients"])


@dataclass
class _LinkHolder(Caller):
    referral_id: int

    def standing(self) -> Me:
        with self.reading() as tx:
            return standing.of(tx, self.referral_id)


def _link_holder(request: Request, token: BearerToken) -> _LinkHolder:
    service = service_of(request)
    with service.reading() as tx:
        referral_id = links.referral_id_for(tx, token)
    return _LinkHolder(service, standing.as_actor(referral_id), referral_id)


LinkHolder = Annotated[_LinkHolder, Depends(_link_holder)]


@router.get("/me")
def get_me(caller: LinkHolder) -> Me:
    """The present appointment, the times on offer, the answer and, later, its outcome."""
    return caller.standing()


@router.put("/me/bid")
def put_bid(caller: LinkHolder, body: BidIn) -> Me:
    """Agree to be booked into any of these windows. It replaces any earlier answer."""
    with caller.writing() as tx:
        answers.bid(tx, caller.referral_id, body)
    return caller.standing()


@router.delete("/me/bid")
def withdraw_bid(caller: LinkHolder) -> Me:
    with caller.writing() as tx:
        answers.withdraw(tx, caller.referral_id)
    return caller.standing()


@router.post("/me/decline")
def decline_call(caller: LinkHolder) -> Me:
    """Say that none of the times suits."""
    with caller.writing() as tx:
        answers.decline(tx, caller.referral_id)
    return caller.standing()
