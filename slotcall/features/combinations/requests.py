"""Ask for options, hold them, and let them go."""

from datetime import timedelta

from sqlalchemy import ColumnElement, Select, select

from slotcall.common.errors import Conflict, Invalid, validated
from slotcall.common.language import speaking
from slotcall.core.audit import log
from slotcall.core.booking import holds, together
from slotcall.core.booking.appointments import CannotChange
from slotcall.core.booking.eligibility import OnHold
from slotcall.core.booking.whereabouts import other_appointments
from slotcall.core.departments.models import Department
from slotcall.core.jobs import leases
from slotcall.core.jobs.queues import Queue
from slotcall.core.messages import outbox
from slotcall.core.messages.letter import Letter
from slotcall.core.patients.models import Patient
from slotcall.core.referrals import referrals as referrals
from slotcall.core.referrals.models import Appointment, AppointmentStatus, Referral, ReferralStatus
from slotcall.core.store.db import Json
from slotcall.core.store.service import Transaction
from slotcall.features.combinations import letters
from slotcall.features.combinations.models import BookingRequest, RequestedVisit, RequestStatus
from slotcall.features.combinations.patient_agent import Found
from slotcall.features.combinations.schemas import Option, RequestIn

SEARCH_JOB = "booking_options"
HOLD = timedelta(minutes=5)


class RequestClosed(Conflict):
    pass


class PartOfCombination(Conflict):
    pass


def ask(tx: Transaction, terms: RequestIn, *, for_patient: bool = False) -> BookingRequest:
    """Start a search. It replaces any earlier request for one of these referrals."""
    request = _add(tx, terms, RequestStatus.OPEN, for_patient)
    request.job = leases.enqueue(tx, SEARCH_JOB, Queue.INTERACTIVE, request_id=request.id)
    tx.db.flush()
    log.record(tx, "booking_request.made", request.id, referral_ids=terms.referral_ids)
    return request


def decided(tx: Transaction, terms: RequestIn, option: Option) -> BookingRequest:
    """A request for an option that Slotcall has chosen itself, and books at once."""
    request = _add(tx, terms, RequestStatus.OPEN, for_patient=False)
    request.options = [option.model_copy(update={"number": 1}).model_dump(mode="json")]
    return request


def ask_again(tx: Transaction, request_id: int) -> BookingRequest:
    request = locked(tx, request_id)
    return ask(tx, RequestIn.model_validate(request.terms), for_patient=request.for_patient)


def share(tx: Transaction, request_id: int) -> BookingRequest:
    """Let the patient choose. They will not do so within minutes, so nothing stays held."""
    request = locked(tx, request_id)
    require_open(request)
    shared = _add(tx, RequestIn.model_validate(request.terms), RequestStatus.SHARED, True)
    first = shared.referrals[0]
    with speaking(first.patient.language):
        outbox.send(tx, first, _letter(shared))
    log.record(tx, "booking_request.shared", shared.id)
    return shared


def choose_now(tx: Transaction, referral: Referral, _about: Json) -> Letter | None:
    request = open_for(tx, referral.id)
    return _letter(request) if request and request.for_patient else None


def release(tx: Transaction, request_id: int) -> BookingRequest:
    """Give the times back, and end the patient's leave to choose."""
    request = locked(tx, request_id)
    if request.status is not RequestStatus.RELEASED:
        require_open(request)
        free_holds(tx, request)
        request.status, request.for_patient = RequestStatus.RELEASED, False
        log.record(tx, "booking_request.released", request.id)
    return request


def hold(tx: Transaction, request: BookingRequest, found: Found) -> bool:
    """Keep the options for the patient, unless some of their time has gone."""
    visits = [visit for option in found.options for visit in option.visits]
    blocks = [each.block for each in visits if each.opening_id is None]
    opening_ids = [each.opening_id for each in visits if each.opening_id]
    present = filter(None, (each.appointment for each in request.referrals))
    leaving = [each.block for each in present if each.time_to_pass_on]
    until = tx.now + HOLD
    if not (
        holds.place(tx, request.patient_id, blocks, until, leaving)
        and holds.place_on_openings(tx, request.patient_id, opening_ids, until)
    ):
        free_holds(tx, request)
        return False
    request.options = [option.model_dump(mode="json") for option in found.options]
    request.obstacle, request.held_until = found.obstacle, until if visits else None
    return True


def free_holds(tx: Transaction, request: BookingRequest) -> None:
    holds.release(tx, request.patient_id, {each.department_id for each in request.referrals})
    request.held_until = None


def locked(tx: Transaction, request_id: int) -> BookingRequest:
    _lock(tx, tx.get(BookingRequest, request_id).referrals)
    return tx.get(BookingRequest, request_id, fresh=True)  # This reads its referrals again too.


def is_open(request: BookingRequest) -> bool:
    live = request.status in (RequestStatus.OPEN, RequestStatus.SHARED)
    return live and request.replaced_by_id is None


def require_open(request: BookingRequest) -> None:
    if request.replaced_by_id:
        raise RequestClosed(f"A newer search, {request.replaced_by_id}, has replaced this one.")
    if not is_open(request):
        raise RequestClosed(f"These options have already been {request.status}.")


def open_for(tx: Transaction, referral_id: int) -> BookingRequest | None:
    """The request that could still place this referral."""
    request = tx.db.scalar(_unfinished([referral_id]))
    return request if request and could_book(request) else None


def could_book(request: BookingRequest) -> bool:
    return all(each.is_as_asked and not each.referral.on_hold for each in request.visits)


def require_as_asked(tx: Transaction, request: BookingRequest) -> None:
    _require_placeable(tx, request.referrals, request.terms.get("replace", False))
    if not all(each.is_as_asked for each in request.visits):
        raise RequestClosed("A visit has been booked, moved or cancelled since. Search again.")


def to_combine(tx: Transaction, patient_id: int) -> list[Referral]:
    """The patient's referrals that wait, and then those whose visit could still move."""
    coming = (Appointment.status == AppointmentStatus.BOOKED) & (Appointment.start > tx.now)
    own = select(Referral).filter_by(patient_id=patient_id, on_hold=False)
    own = own.where((Referral.status == ReferralStatus.WAITING) | Referral.appointments.any(coming))
    found = tx.db.scalars(own.order_by(Referral.id))
    return sorted(found, key=lambda each: each.appointment.start if each.appointment else tx.now)


def booked_with(tx: Transaction, referral_id: int) -> list[Referral]:
    """The other referrals of the last option that was booked for this one."""
    booked = select(BookingRequest).where(
        _naming([referral_id]), BookingRequest.status == RequestStatus.BOOKED
    )
    request = tx.db.scalar(booked.order_by(BookingRequest.id.desc()).limit(1))
    return [each for each in request.referrals if each.id != referral_id] if request else []


def as_booked(terms: RequestIn, wanted: list[Referral]) -> RequestIn:
    """With the gaps and the order on which the visits were booked, unless others are given."""
    booked = list(filter(None, (together.of(each) for each in wanted if each.appointment)))
    kept: Json = {}
    if booked and "gaps" not in terms.model_fields_set:
        widest = max(booked, key=lambda each: each.least_minutes)
        kept["gaps"] = widest.model_dump(include={"least_minutes", "most_minutes"})
    if "order" not in terms.model_fields_set:
        pairs = {pair for each in booked for pair in each.order}
        kept["order"] = sorted(pair for pair in pairs if {*pair} <= {*terms.referral_ids})
    return validated(RequestIn, **dict(terms) | kept)


def _add(
    tx: Transaction, terms: RequestIn, status: RequestStatus, for_patient: bool
) -> BookingRequest:
    wanted = _locked_referrals(tx, terms.referral_ids)
    _require_placeable(tx, wanted, terms.replace)
    if any(each.on_hold for each in wanted):
        raise OnHold
    terms = as_booked(terms, wanted) if terms.replace else terms
    replaced = tx.db.scalars(_unfinished(terms.referral_ids)).all()
    request = BookingRequest(
        patient_id=wanted[0].patient_id,
        terms=terms.model_dump(mode="json"),
        status=status,
        for_patient=for_patient,
        created_at=tx.now,
        job=None,
        visits=[
            RequestedVisit(referral=each, booked_for=each.appointment and each.appointment.start)
            for each in wanted
        ],
    )
    tx.db.add(request)
    tx.db.flush()
    for earlier in replaced:
        earlier.replaced_by_id, earlier.held_until = request.id, None
    free_holds(tx, request)
    return request


def _require_placeable(tx: Transaction, wanted: list[Referral], may_be_booked: bool) -> None:
    for referral in wanted:
        if not (may_be_booked and (present := referral.appointment)):
            referrals.require_waiting(referral)
        elif present.status is not AppointmentStatus.BOOKED or present.start <= tx.now:
            where = referral.department.name
            raise CannotChange(f"The visit to {where} has begun, so it cannot move.")
        else:
            _require_whole(tx, present, wanted)


def _require_whole(tx: Transaction, part: Appointment, wanted: list[Referral]) -> None:
    others = other_appointments(tx, [part.referral])[part.referral_id]
    for each in filter(part.goes_with, others):
        if each.referral not in wanted and each.start > tx.now:
            name = each.referral.department.name if tx.sees(each) else "another department"
            raise PartOfCombination(
                f"A combination moves as a whole, and this one includes a visit to {name}. "
                "Include that too, or move one visit by hand.",
                field="referral_ids",
            )


def _letter(request: BookingRequest) -> Letter:
    return letters.choose(len(request.visits), moves=any(v.booked_for for v in request.visits))


def _naming(referral_ids: list[int]) -> ColumnElement[bool]:
    visits = select(RequestedVisit.request_id).where(RequestedVisit.referral_id.in_(referral_ids))
    return BookingRequest.id.in_(visits)


def _unfinished(referral_ids: list[int]) -> Select[BookingRequest]:
    return select(BookingRequest).where(
        _naming(referral_ids),
        BookingRequest.status.in_([RequestStatus.OPEN, RequestStatus.SHARED]),
        BookingRequest.replaced_by_id.is_(None),
    )


def _locked_referrals(tx: Transaction, referral_ids: list[int]) -> list[Referral]:
    named = select(Referral).where(Referral.id.in_(referral_ids))
    found = {each.id: each for each in tx.db.scalars(named).all() if tx.sees(each)}
    wanted = [found.get(number) or tx.get(Referral, number) for number in referral_ids]
    if len({referral.patient_id for referral in wanted}) > 1:
        raise Invalid("These referrals belong to different patients.", field="referral_ids")
    _lock(tx, wanted)
    tx.db.scalars(named.execution_options(populate_existing=True)).all()
    return wanted


def _lock(tx: Transaction, wanted: list[Referral]) -> None:
    """Every department is locked in one sorted step, so that two clerks cannot deadlock."""
    tx.lock(Department, [referral.department_id for referral in wanted])
    tx.lock(Patient, [wanted[0].patient_id])
