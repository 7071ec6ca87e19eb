"""Book one option: all of its visits, or none."""

from collections.abc import Iterator
from contextlib import suppress

from slotcall.common.errors import Conflict, Invalid, NotFound
from slotcall.core.audit import log
from slotcall.core.booking import letters
from slotcall.core.booking.eligibility import PastDue
from slotcall.core.booking.placing import Placing, place_all
from slotcall.core.departments.models import Resource
from slotcall.core.referrals import referrals as referrals
from slotcall.core.referrals.models import Rule
from slotcall.core.store.service import Actor, Service, Transaction
from slotcall.features.combinations import requests
from slotcall.features.combinations.models import BookingRequest, RequestStatus
from slotcall.features.combinations.schemas import Option


class OptionGone(Conflict):
    def __init__(self, fresh_id: int) -> None:
        super().__init__(
            "Part of that option is no longer free, so nothing was booked. "
            f"Booking request {fresh_id} has fresh options."
        )
        self.fresh_id = fresh_id


class _CannotPlace(Exception):
    pass


def choose(
    service: Service, actor: Actor, request_id: int, number: int, override_reason: str | None = None
) -> BookingRequest:
    """This takes a second transaction if the first is undone: the fresh search must commit."""
    with suppress(_CannotPlace), service.writing(actor) as tx:
        return _book(tx, requests.locked(tx, request_id), number, override_reason)
    with service.writing(actor) as tx:
        request = requests.locked(tx, request_id)
        fresh_id = request.replaced_by_id or requests.ask_again(tx, request_id).id
    raise OptionGone(fresh_id)


def _book(
    tx: Transaction, request: BookingRequest, number: int, reason: str | None
) -> BookingRequest:
    if request.booked_option == number:
        return request  # The same button, pressed twice.
    requests.require_open(request)
    if number > len(request.options):
        raise Invalid(f"There is no option {number}.", field="option")
    for referral in request.referrals:
        referrals.require_waiting(referral)
    option = Option.model_validate(request.options[number - 1])
    if reason is None and any(visit.past_due for visit in option.visits):
        raise PastDue(
            "That option is after the due date. Give a reason to book it.", field="override_reason"
        )
    requests.free_holds(tx, request)
    try:
        placed = place_all(tx, list(_placings(tx, request, option, reason)))
    except (Conflict, Invalid, NotFound) as refusal:
        raise _CannotPlace from refusal
    booked = [each.appointment for each in placed]
    request.status, request.booked_option, request.booked_at = RequestStatus.BOOKED, number, tx.now
    if len(booked) > 1:
        request.same_day = option.same_day
        for appointment in booked:
            appointment.combination_id = request.id if option.same_day else None
    letters.send_placed(tx, placed, together=True)
    log.record(tx, "booking_request.booked", request.id, appointment_ids=[a.id for a in booked])
    return request


def _placings(
    tx: Transaction, request: BookingRequest, option: Option, reason: str | None
) -> Iterator[Placing]:
    by_id = {referral.id: referral for referral in request.referrals}
    for visit in option.visits:
        resource = tx.get(Resource, visit.resource_id)
        placing = Placing(by_id[visit.referral_id], resource, visit.start, reason, [Rule.PAST_DUE])
        if placing.end != visit.end:
            raise Conflict("The length of the visit has changed.")
        yield placing
