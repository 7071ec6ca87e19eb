"""Apply one SIU message, unless a later one about its appointment has come first."""

from contextlib import suppress
from datetime import timedelta
from functools import cached_property
from zoneinfo import ZoneInfo

from sqlalchemy import ColumnElement, false, select

from slotcall.common.errors import Conflict, Invalid
from slotcall.common.spelling import folded
from slotcall.core.departments.models import Block, Department, Resource
from slotcall.core.departments.records import departments, resources_of
from slotcall.core.patients.models import Patient
from slotcall.core.referrals.models import Appointment, Referral
from slotcall.core.store.service import Transaction
from slotcall.features.exchange import blocks, mirror, patients, statuses, waits
from slotcall.features.exchange.hl7.siu import EVENTS, Siu
from slotcall.features.exchange.models import Inbound, InboundStatus
from slotcall.features.exchange.names import department_for, resource_named, typed
from slotcall.features.exchange.people import Claim
from slotcall.features.exchange.schemas import Answers
from slotcall.features.exchange.statuses import State
from slotcall.features.lifecycle import deaths

_NOT_HERE = "There is no such appointment here. If its booking comes late, that is passed over."


class Scheduling:
    def __init__(self, tx: Transaction, message: Siu, inbound: Inbound, answers: Answers) -> None:
        self._tx, self.message, self._inbound, self._answers = tx, message, inbound, answers
        own = (each for each in departments(tx) if inbound.department_id in (None, each.id))
        self._zone = next((each.zone for each in own), ZoneInfo("UTC"))
        self._made_by = message.made_at(self._zone, latest=True)
        self.notes: list[str] = []

    def label(self) -> None:
        """With what it is found by, whether or not it can be applied."""
        inbound, message = self._inbound, self.message
        inbound.filler_id, inbound.placer_id = message.filler_id, message.placer_id
        inbound.made_at = message.made_at(self._zone)
        with suppress(Invalid):
            inbound.mrn_key = folded(self._claim.mrn) if self._claim else None
            if person := self.identify():
                inbound.mrn_key = person.mrn_key

    def identify(self) -> Patient | None:
        return patients.known(self._tx, self._claim, self._answers) if self._claim else None

    def record_any_death(self) -> None:
        if self._claim and self._claim.died and (person := self.identify()):
            deaths.record(self._tx, person.id)

    def apply(self) -> Appointment | None:
        message, person = self.message, self.identify()
        present = self._named(person)
        if self._claim:
            mirror.require_theirs(present, person)
        person = person or (present.referral.patient if present else None)
        if person and not (present and present.stands):
            present = self._at_its_time(person, message.reference and message.source) or present
        if self._is_outdated(present):
            self.notes.append("A later message about this appointment came first. It is outdated.")
            return present
        if message.status and not statuses.meaning(message.status):
            self.notes.append(f"SCH-25 has {message.status[:40]}, which is not understood.")
        if message.state in statuses.TAKES_TIME:
            return self._place(self._copy_patient(person), present)
        if folded(message.status) == "blocked" and EVENTS[message.event] is State.BOOKED:
            self._block(present)
        elif message.state is State.WAITING:
            self._wait(self._copy_patient(person), present)
        elif present is None:
            self._remember_ending(person)
        elif message.state is State.MISSED:
            mirror.mark(self._tx, present, State.MISSED)
        else:
            mirror.cancel(self._tx, present)
        return present

    def next_failed(self) -> Inbound | None:
        """One that may have failed only because it overtook this."""
        made_at = self._inbound.made_at
        later = Inbound.made_at > made_at if made_at else false()
        failed = select(Inbound).where(self._has_its_ids, later)
        failed = failed.where(Inbound.status == InboundStatus.FAILED).order_by(Inbound.made_at)
        return self._tx.db.scalar(failed.limit(1))

    @cached_property
    def _claim(self) -> Claim | None:
        claim, self._left_out = self.message.claim(self._tx.now.astimezone(self._zone).date())
        return claim

    @cached_property
    def _has_its_ids(self) -> ColumnElement[bool]:
        """The visits of a series can share a placer's id, so a filler's id outranks that."""
        filler, placer = self.message.filler_id, self.message.placer_id
        same = Inbound.placer_id == placer if placer else false()
        if filler:
            same = (Inbound.filler_id == filler) | (same & Inbound.filler_id.is_(None))
        return same & (Inbound.sender == self.message.sender)

    def _applied(self, which: ColumnElement[bool]) -> list[Inbound]:
        found = select(Inbound).where(which, Inbound.status == InboundStatus.APPLIED)
        return list(self._tx.db.scalars(found.order_by(Inbound.id.desc())))

    def _named(self, person: Patient | None) -> Appointment | None:
        """By either of its ids. Messages from before those were kept left only a reference."""
        tx, message = self._tx, self.message
        ids = {each.appointment_id for each in self._applied(self._has_its_ids)}
        known = [tx.get(Appointment, each) for each in sorted(filter(None, ids), reverse=True)]
        if len({each.referral_id for each in known if each.stands}) > 1:
            timed = person and self._at_its_time(person, None)
            if timed not in known:
                raise Invalid("Several appointments have that SCH-1. Send SCH-2 too.")
            return timed
        if known or not message.reference:
            return next((each for each in known if each.stands), next(iter(known), None))
        found = mirror.named(tx, [message.reference])
        return None if found and self._applied(self._about(found, with_ids=True)) else found

    def _about(self, appointment: Appointment, *, with_ids: bool = False) -> ColumnElement[bool]:
        has_ids = Inbound.filler_id.is_not(None) | Inbound.placer_id.is_not(None)
        own = (Inbound.appointment_id == appointment.id) & (Inbound.sender == self.message.sender)
        return own & has_ids if with_ids else own

    def _at_its_time(self, person: Patient, source: str | None) -> Appointment | None:
        zones = {each.referral.department.zone for each in mirror.of_patient(self._tx, person)}
        spans = filter(None, map(self.message.span, zones))
        found = (mirror.at_time(self._tx, person, start, source) for start, _ in spans)
        return next(filter(None, found), None)

    def _is_outdated(self, present: Appointment | None) -> bool:
        """By MSH-7 and, where that does not tell, by the order of arrival."""
        about = self._has_its_ids | self._about(present) if present else self._has_its_ids
        for other in self._applied(about):
            is_comparable = _is_ahead(other) == _is_ahead(self._inbound)
            if (
                self._made_by
                and other.made_at
                and is_comparable
                and other.made_at != self._inbound.made_at
            ):
                if other.made_at > self._made_by:
                    return True
            elif other.id > self._inbound.id or (
                self.message.event == "S12" and _NOT_HERE in (other.cause or "")
            ):
                return True
        return False

    def _copy_patient(self, known: Patient | None) -> Patient:
        """A message that was made before another about the patient brings no details."""
        if self._claim is None:
            if known is None:
                raise Invalid("PID-3 has no record number.")
            return known
        if known and self._made_by and not self._answers.same_person:
            newer = (Inbound.mrn_key == known.mrn_key) & (Inbound.made_at > self._made_by)
            others = self._applied(newer & (Inbound.sender == self.message.sender))
            if any(_is_ahead(each) == _is_ahead(self._inbound) for each in others):
                return known
        self.notes += self._left_out
        person = patients.copy(self._tx, self._claim, self._answers, self.notes)
        self._inbound.mrn_key = person.mrn_key
        return person

    def _place(self, person: Patient, present: Appointment | None) -> Appointment:
        tx, message = self._tx, self.message
        resource = self._resource(present)
        span = message.span(resource.department.zone, resource.name)
        if span:
            start, end = span
        elif present is None or message.event in ("S12", "S13"):
            raise Invalid("It has no start in TQ1-7, SCH-11 or a resource segment.")
        elif present.stands and not present.uncopied:
            start, end = present.start, None
        else:
            return present
        if present is None and message.event != "S12":
            self._require_no_rival(person, resource.department)
        if present and message.event != "S13" and mirror.is_behind(tx, present, resource.id, start):
            self.notes.append(mirror.BEHIND)
            return present
        terms = typed(tx, resource.department, message.visit_type_names)
        visit = mirror.Visit(resource, start, end, message.note, terms)
        placed = mirror.place(tx, person, present, visit, self._referral(person))
        placed.reference = message.reference or placed.reference
        mirror.mark(tx, placed, message.state)
        ours = {folded(each.name): each for each in resources_of(tx, resource.department)}
        if others := {ours.get(folded(each), resource) for each in message.resource_names()} - {
            resource
        }:
            also = ", ".join(sorted(each.name for each in others))
            self.notes.append(
                f"A visit has one resource here, so this time is still free on {also}."
            )
        if message.repeats:
            self.notes.append(
                "It repeats, and only its first visit is booked. Send each by itself."
            )
        return placed

    def _referral(self, person: Patient) -> Referral | None:
        """One that an earlier message put on the waiting list."""
        return waits.referral_named(self._tx, person, [self.message.reference or ""])

    def _resource(self, present: Appointment | None) -> Resource:
        names, removed = self.message.resource_names(), self.message.resource_names(removed=True)
        is_removed = present and folded(present.resource.name) in map(folded, removed)
        adds_others = self.message.event not in ("S12", "S13", "S14")
        if present and not is_removed and (not names or adds_others):
            return present.resource
        if is_removed and not names:  # An earlier message may have added the one that is left.
            added = (each for each in self._applied(self._has_its_ids) if each.event == "SIU S18")
            every = (
                name for each in added if each.body for name in Siu(each.body).resource_names()
            )
            names = [name for name in every if name not in removed]
        if is_removed and not names:
            raise Invalid("It removes the appointment's resource, and names no other.")
        return resource_named(self._tx, names, self._inbound.department_id)

    def _block(self, present: Appointment | None) -> None:
        resource = self._resource(present)
        if not (span := self.message.span(resource.department.zone, resource.name)):
            raise Invalid("It blocks time, but has no start.")
        if present:
            mirror.cancel(self._tx, present, withdraw=False)
        start, end = span
        blocks.block(self._tx, Block(resource.id, start, end or start + resource.department.slot))

    def _wait(self, person: Patient, present: Appointment | None) -> None:
        tx, message = self._tx, self.message
        if present:
            mirror.cancel(tx, present, withdraw=False)
            waits.take_back(tx, present.referral)
            return
        try:
            department = self._resource(None).department
        except Invalid:
            names = message.visit_type_names
            department = department_for(tx, self._inbound.department_id, names)
        terms = typed(tx, department, message.visit_type_names)
        own = self._referral(person) or waits.waiting_for(
            tx, person, department, message.note, terms.get("visit_type_id"), source=message.source
        )
        waits.refer(tx, person, department, message.note, terms, own).reference = message.reference

    def _remember_ending(self, person: Patient | None) -> None:
        """It may be of a waiting-list entry, or have overtaken its booking."""
        tx, message = self._tx, self.message
        if person and message.reference:
            if waiting := self._referral(person):
                waits.drop(tx, waiting)
                return
            if message.span(self._zone) is None:
                self._require_no_rival(person)
        if not message.reference:
            raise Invalid("It has no id, and the patient has no appointment here at that time.")
        self.notes.append(_NOT_HERE)

    def _require_no_rival(self, person: Patient, department: Department | None = None) -> None:
        """Going on would leave the patient with a time that the master may have taken away."""
        for each in mirror.of_patient(self._tx, person):
            own = each.referral.department
            is_unnamed = not waits.is_named_by(self.message.source, each)
            if (
                is_unnamed
                and each.stands
                and each.start > self._tx.now
                and department in (None, own)
            ):
                raise Conflict(
                    "It changes an appointment whose id is not known here, and the patient has one "
                    f"in {own.name} that may be it. Move or cancel that one, and try again."
                )


def _is_ahead(inbound: Inbound) -> bool:
    """Its sender's clock was wrong, which must not outdate all that comes after it."""
    return bool(inbound.made_at and inbound.made_at > inbound.received_at + timedelta(days=1))
