"""Book one option: all of its visits, or none."""

from collections.abc import Iterator
from contextlib import suppress

from slotcall.common.errors import Conflict, Invalid, NotFound
from slotcall.core.audit import log
from slotcall.core.booking import appointments, conflicts, letters, restoring
from slotcall.core.booking.eligibility import PastDue
from slotcall.core.booking.models import Cause
from slotcall.core.booking.placing import Placed, Placing, place_all
from slotcall.core.booking.together import Together
from slotcall.core.departments.models import Resource
from slotcall.core.referrals import availability
from slotcall.core.referrals import referrals as referrals
from slotcall.core.referrals.models import Referral, Rule
from slotcall.core.store.service import Actor, Service, Transaction
from slotcall.features.combinations import requests
from slotcall.features.combinations.models import BookingRequest, RequestStatus
from slotcall.features.combinations.schemas import Option, RequestIn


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
    requests.require_as_asked(tx, request)
    option = Option.model_validate(request.options[number - 1])
    if reason is None and any(visit.past_due for visit in option.visits):
        raise PastDue(
            "That option is after the due date. Give a reason to book it.", field="override_reason"
        )
    requests.free_holds(tx, request)
    for visit in option.visits:
        if present := tx.get(Referral, visit.referral_id).appointment:
            appointments.give_up(present, visit.start)
    try:
        place(tx, request, number, reason)
    except (Conflict, Invalid, NotFound) as refusal:
        raise _CannotPlace from refusal
    return request


def place(
    tx: Transaction,
    request: BookingRequest,
    number: int,
    reason: str | None = None,
    cause: Cause = Cause.MOVED,
) -> None:
    """Book or move every visit of an option, and tell the patient. The caller holds the locks."""
    option, wanted = Option.model_validate(request.options[number - 1]), request.referrals
    is_move = any(each.appointment for each in wanted)
    placings = list(_placings(tx, request, option, reason))
    with restoring.remembering(tx, wanted if is_move else []):
        _tie(request, placings)
        kept = {each.id for each in wanted if availability.keeps_times(tx, each)}
        moved = place_all(tx, [each for each in placings if not _is_there(each)], cause)
        by_referral = {each.appointment.referral_id: each for each in moved}
        placed = [
            by_referral.get(each.referral.id)
            or Placed(each.referral.appointment, None, each.referral.id in kept)
            for each in placings
            if each.referral.appointment
        ]
        availability.end(tx, kept)
        booked = [each.appointment for each in placed]
        for appointment in booked if len(booked) > 1 else ():
            appointment.combination_id = request.id if option.same_day else None
        for each in moved:
            if each.vacated:
                conflicts.give_time_after(tx, each.vacated)
            referrals.renumber_sessions(tx, each.appointment.referral.series_id)
        letters.send_placed(tx, placed, together=True)
    request.status, request.booked_option, request.booked_at = RequestStatus.BOOKED, number, tx.now
    request.same_day = option.same_day if len(booked) > 1 and not is_move else None
    log.record(tx, "booking_request.booked", request.id, appointment_ids=[a.id for a in booked])


def _tie(request: BookingRequest, placings: list[Placing]) -> None:
    terms = RequestIn.model_validate(request.terms)
    shared = terms.model_dump(include={"referral_ids", "order"}) | terms.gaps.model_dump()
    for each in placings if len(placings) > 1 else ():
        each.referral.together = Together(**shared, start=each.start).model_dump(mode="json")


def _is_there(placing: Placing) -> bool:
    present = placing.referral.appointment
    return bool(present and (present.resource, present.start) == (placing.resource, placing.start))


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
