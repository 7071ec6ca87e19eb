"""Put referrals on slots: the one place where the calendar is written."""

from collections.abc import Collection, Iterable, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple
from uuid import uuid4

from sqlalchemy import select

from slotcall.common.clock import in_brief
from slotcall.common.errors import Invalid
from slotcall.core.audit import log
from slotcall.core.booking import (
    awaiting,
    claims,
    conflicts,
    eligibility,
    engagements,
    openings,
    seating,
    sequencing,
    vacancies,
)
from slotcall.core.booking.awaiting import AsBooked
from slotcall.core.booking.models import Cause, Slot
from slotcall.core.booking.slots import overlapping, require_future
from slotcall.core.booking.whereabouts import (
    PatientElsewhere,
    engaged_in_words,
    other_appointments,
    require_patient_free,
)
from slotcall.core.changes.announcing import announce
from slotcall.core.departments import closed
from slotcall.core.departments.models import Block, Resource
from slotcall.core.patients.models import Engagement
from slotcall.core.patients.records import require_living
from slotcall.core.referrals import availability
from slotcall.core.referrals.models import (
    Appointment,
    AppointmentStatus,
    Referral,
    ReferralStatus,
    Rule,
)
from slotcall.core.store.service import Transaction, apply_change


class WrongDepartment(Invalid):
    pass


class Placing(NamedTuple):
    referral: Referral
    resource: Resource
    start: datetime
    override_reason: str | None = None
    overridable: Collection[Rule] = eligibility.OVERRIDABLE
    carries: Collection[str] = ()
    """Rules that its appointment breaks already, and may go on breaking."""
    notice: timedelta = timedelta()
    """How long beforehand the patient must hear of it, if the master is slow to accept."""
    planned: bool = False
    """A clinic day's plan puts it there, and has made it an opening."""

    @property
    def end(self) -> datetime:
        return self.start + self.referral.length

    def overrides(self, rule: Rule) -> bool:
        return self.override_reason is not None and rule in self.overridable

    def may_break(self, rule: Rule) -> bool:
        return self.overrides(rule) or rule in self.carries


class Placed(NamedTuple):
    appointment: Appointment
    vacated: Block | None
    lost_kept_times: bool = False
    """Their kept times ended without winning, which the patient would not expect."""


def place_all(
    tx: Transaction, placings: Sequence[Placing], cause: Cause = Cause.MOVED
) -> list[Placed]:
    """Book or move each referral. The caller holds the locks, and tells the patients.

    All the old slots are freed before any new one is claimed, so chains and swaps need no order.
    Only a master that must accept them does.
    """
    for placing in placings:
        _require_allowed(tx, placing)
    before = [awaiting.before(tx, placing.referral) for placing in placings]
    order = _order_for_master(placings) if any(before) else []
    leaving = list(filter(None, (placing.referral.appointment for placing in placings)))
    passed_on = filter(None, (each.referral.appointment for each in placings if not each.planned))
    freed = {each.id: claims.held_by(tx, each) for each in passed_on}
    to_review = [each.referral.patient_id for each in leaving if conflicts.has_a_clash(each)]
    to_review += (each.referral.patient_id for each in placings if each.referral.together)
    parted = [
        other.id
        for each in placings
        if each.referral.appointment and each.referral.appointment.start != each.start
        for other in availability.combined_with(tx, each.referral)
    ]
    shared = release(tx, leaving)
    written = [_write(tx, placing) for placing in placings]
    tx.db.flush()
    if tx.mirroring:
        _copy(tx, [appointment for appointment, _ in written], shared)
    else:
        reseat(tx, shared)
        elsewhere = other_appointments(tx, [placing.referral for placing in placings])
        engaged = engagements.of(tx, (placing.referral.patient_id for placing in placings))
        planned = openings.planned_time(tx, (appointment.visit for appointment, _ in written))
        for placing, (appointment, left) in zip(placings, written, strict=True):
            own = engaged[placing.referral.patient_id]
            is_planned = _is_in(tx, planned, appointment)
            (_take_opening if is_planned else _take)(tx, appointment, placing)
            require_patient_free(tx, appointment, elsewhere[appointment.referral_id], own)
            if left is None or left.start != appointment.start:
                _require_no_surgery_day(tx, appointment, placing, own)
    if to_review:
        conflicts.review(tx, Referral.patient_id.in_(to_review))
    for number in order:
        awaiting.begin(tx, *written[number], before[number], placings[number].notice)
    for appointment, vacated in written:
        for block in freed.get(appointment.id, []):
            vacancies.record(tx, appointment.referral.department_id, block, cause)
        record(tx, "appointment.moved" if vacated else "appointment.booked", appointment, vacated)
    # A plan's new time on the same day does not use up a patient's wish to come sooner.
    given_a_time = [
        appointment.referral_id
        for placing, (appointment, left) in zip(placings, written, strict=True)
        if left is None or not (placing.planned or left.start == appointment.start)
    ]
    ended = availability.end(tx, given_a_time + parted)
    return [
        Placed(appointment, vacated, cause is not Cause.ROUND and appointment.referral_id in ended)
        for appointment, vacated in written
    ]


def take_off(tx: Transaction, appointment: Appointment) -> None:
    """Cancel it and free its slots, so that its referral waits again."""
    bore_on_others = conflicts.bears_on_others(appointment)
    availability.end_with_combination(tx, appointment.referral)
    shared = release(tx, [appointment])
    appointment.status, appointment.conflicts = AppointmentStatus.CANCELLED, []
    appointment.sequence += 1
    appointment.referral.status = ReferralStatus.WAITING
    reseat(tx, shared)
    if bore_on_others:
        conflicts.review(tx, Referral.patient_id == appointment.referral.patient_id)


def put_back(tx: Transaction, appointment: Appointment, visit: Block, was: AsBooked) -> None:
    """Where it stood before a change, whatever rules that now breaks. Those are then listed."""
    shared = release(tx, [appointment])
    appointment.resource = tx.get(Resource, visit.resource_id)
    claims.set_times(appointment, visit.start, visit.start + appointment.referral.footprint)
    appointment.status, appointment.end = AppointmentStatus.BOOKED, visit.end
    appointment.irregular, appointment.in_master, appointment.cancel_reason = False, True, None
    appointment.referral.status, appointment.referral.dropped_at = ReferralStatus.BOOKED, None
    appointment.sequence += 1
    tx.db.flush()
    _copy(tx, [appointment], shared)
    clashes = conflicts.has_a_clash(appointment)  # Only the master's visits may clash.
    apply_change(appointment, was.model_dump(exclude={"end"}))
    appointment.in_master |= clashes
    own = Referral.patient_id == appointment.referral.patient_id
    conflicts.review(tx, own if appointment.referral.together else Appointment.id == appointment.id)


def release(tx: Transaction, appointments: Iterable[Appointment]) -> list[Block]:
    """Return the time that others may have shared. `reseat` that once these have left it."""
    if leaving := list(appointments):
        claims.release(tx, Slot.appointment_id.in_([each.id for each in leaving]))
    return [each.block for each in leaving if each.irregular]


def reseat(tx: Transaction, spans: Sequence[Block]) -> None:
    if spans:
        conflicts.review(tx, Appointment.id.in_(seating.seat(tx, spans)))


def _require_allowed(tx: Transaction, placing: Placing) -> None:
    """What the master reports may break any of the referral's limits, or have begun."""
    referral, resource, start = placing[:3]
    if resource.department_id != referral.department.id:
        raise WrongDepartment(
            f"{resource.name} is not in {referral.department.name}, where the referral is.",
            field="resource_id",
        )
    require_living(referral.patient)
    if tx.mirroring:
        return
    require_future(tx, start, referral.department)
    for rule, refusal in eligibility.refusals(referral, resource, start, tx.now).items():
        if not placing.may_break(rule):
            raise refusal


def _order_for_master(placings: Sequence[Placing]) -> list[int]:
    """A plan's visits may overlap, so those that take each other's times go from the earliest."""
    try:
        return sequencing.in_order(list(map(_as_move, placings)))
    except sequencing.Swap:
        if not all(each.planned for each in placings):
            raise
    return sorted(range(len(placings)), key=lambda number: placings[number].start)


def _as_move(placing: Placing) -> sequencing.Move:
    referral, present = placing.referral, placing.referral.appointment
    to = Block(placing.resource.id, placing.start, placing.end)
    return sequencing.Move(referral.patient_id, present.visit if present else None, to)


def _write(tx: Transaction, placing: Placing) -> tuple[Appointment, Block | None]:
    referral = placing.referral
    appointment, vacated = referral.appointment, None
    if appointment is None:
        appointment = Appointment(referral=referral, uid=str(uuid4()), overridden=[])
        tx.db.add(appointment)
        referral.status = ReferralStatus.BOOKED
    else:
        vacated = appointment.block
        appointment.sequence += 1
        appointment.note_leaving()
        if placing.start != appointment.start:
            appointment.confirmed_at = None
        if referral.department.today(placing.start) != referral.department.today(vacated.start):
            appointment.combination_id = None
    appointment.resource, appointment.irregular = placing.resource, False
    claims.set_times(appointment, placing.start, placing.start + referral.footprint)
    appointment.reminded = not tx.mirroring and referral.department.is_reminding(
        placing.start, tx.now
    )
    if tx.mirroring:
        _note_as_the_masters(appointment)
    referral.displaced_at = None
    return appointment, vacated


def _note_as_the_masters(appointment: Appointment) -> None:
    appointment.in_master, appointment.uncopied = True, []
    conflicts.take_back(appointment, Rule)


def _take(tx: Transaction, appointment: Appointment, placing: Placing) -> None:
    if placing.may_break(Rule.OUT_OF_HOURS):
        claims.make_time(tx, appointment)
    broken = conflicts.broken_by(appointment, claims.claim(tx, appointment), tx.now)
    if Rule.KEPT_FOR_OTHERS in broken and not placing.may_break(Rule.KEPT_FOR_OTHERS):
        when = in_brief(appointment.start, appointment.referral.department.zone)
        raise eligibility.KeptForOthers(
            f"That time on {appointment.resource.name} at {when} is kept for other types of "
            "visit. Choose another, or give a reason to override that.",
            field="start",
        )
    overridden = list(filter(placing.overrides, broken))
    conflicts.take_back(appointment, {*Rule} - {*broken} | {*overridden})
    if overridden and placing.override_reason:
        conflicts.override(tx, appointment, overridden, placing.override_reason)
    appointment.conflicts = [rule for rule in broken if rule not in appointment.overridden]


def _is_in(tx: Transaction, planned: Sequence[Block], appointment: Appointment) -> bool:
    """Slots that are reserved for inpatients stay theirs."""
    if not any(map(appointment.visit.overlaps, planned)):
        return False
    reserved = select(Slot).where(overlapping(*appointment.visit), Slot.reserved)
    return not (appointment.referral.inpatient and tx.count(reserved))


def _take_opening(tx: Transaction, appointment: Appointment, placing: Placing) -> None:
    department = appointment.referral.department
    closed.require_no_closure(tx, department, appointment.visit)
    is_allowed = placing.planned or openings.has_one_for(tx, appointment)
    if not (is_allowed or placing.may_break(Rule.KEPT_FOR_OTHERS)):
        raise eligibility.KeptForOthers(
            f"A clinic day has planned {appointment.resource.name}'s time at "
            f"{in_brief(appointment.start, department.zone)}, and has no opening for this visit "
            "then. Choose a time that is listed, or give a reason to book it on top of the others.",
            field="start",
        )
    appointment.kept_until, appointment.irregular = None, True
    if not placing.planned:  # A plan seats all of its visits at once.
        reseat(tx, [appointment.block])
        # A plan's visits overlap, so leave to add one is leave to share its time.
        shares = [Rule.OVERBOOKED] * placing.overrides(Rule.KEPT_FOR_OTHERS)
        overridden = [r for r in appointment.conflicts if placing.overrides(Rule(r)) or r in shares]
        listed = [rule for rule in appointment.conflicts if rule not in overridden]
        if overridden and placing.override_reason:
            conflicts.override(tx, appointment, overridden, placing.override_reason)
            appointment.conflicts = listed


def _copy(tx: Transaction, appointments: list[Appointment], shared: list[Block]) -> None:
    """The master knows nothing of time that is kept free, so that is had only where it is spare."""
    if len(appointments) == 1 and not shared and _fits_plainly(tx, appointments[0]):
        return
    for each in appointments:
        each.kept_until, each.irregular = None, True
    touched = seating.seat(tx, [*shared, *(each.block for each in appointments)])
    for each in appointments:
        if each.referral.after_minutes:
            claims.resize(tx, each)
    conflicts.review(tx, Appointment.id.in_(touched))
    conflicts.review(tx, Referral.patient_id.in_([a.referral.patient_id for a in appointments]))


def _fits_plainly(tx: Transaction, appointment: Appointment) -> bool:
    """Most take whole free slots of a patient who is free, and are then spared the seating."""
    referral = appointment.referral
    if appointment.start <= tx.now or appointment.end != appointment.start + referral.length:
        return False
    others = other_appointments(tx, [referral])[referral.id]
    is_elsewhere = any(each.overlaps(appointment.start, appointment.end) for each in others)
    if is_elsewhere or (held := claims.claim_if_free(tx, appointment)) is None:
        return False
    appointment.conflicts = [*conflicts.broken_by(appointment, held, tx.now)]
    return True


def _require_no_surgery_day(
    tx: Transaction, appointment: Appointment, placing: Placing, engaged: list[Engagement]
) -> None:
    """Some visits belong just before a surgery. Its plan will go round one that staff insist on."""
    met = next((each for each in engaged if appointment.overlaps(each.start, each.end)), None)
    if met and not placing.overrides(Rule.SURGERY_DAY):
        raise PatientElsewhere(
            f"{engaged_in_words(tx, appointment, met)} Choose another time, or give a reason to "
            "override that.",
            field="start",
        )
    if met and placing.override_reason:
        listed = appointment.conflicts
        conflicts.override(tx, appointment, [Rule.SURGERY_DAY], placing.override_reason)
        appointment.conflicts = listed


def record(
    tx: Transaction, action: str, appointment: Appointment, left: Block | None = None
) -> None:
    details = appointment.visit._asdict() | ({"moved_from": left._asdict()} if left else {})
    if tx.mirroring:
        details["by_master"] = True
    if action == "appointment.cancelled":
        details["reason"] = appointment.cancel_reason
    elif action == "appointment.attendance_marked":
        details["status"] = appointment.status
    log.record(tx, action, appointment.id, referral_id=appointment.referral_id, **details)
    announce(tx, action, appointment, left)
