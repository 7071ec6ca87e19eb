"""Apply one SIU message, unless a later one about its appointment has come first."""

from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property

from sqlalchemy import bindparam, select

from slotcall.common.errors import Conflict, Invalid
from slotcall.common.spelling import folded
from slotcall.core.departments.models import Department, Resource
from slotcall.core.departments.records import resources_of
from slotcall.core.patients.models import Patient
from slotcall.core.referrals.models import Appointment, Referral
from slotcall.core.store.service import Transaction
from slotcall.features.exchange import mirror, orders, statuses, unaccepted, waits
from slotcall.features.exchange.hl7 import blocking, booked_orders, echoes
from slotcall.features.exchange.hl7.doubts import Doubts
from slotcall.features.exchange.hl7.handling import Handling
from slotcall.features.exchange.hl7.history import NOT_HERE, History
from slotcall.features.exchange.hl7.parsing import Rejected
from slotcall.features.exchange.hl7.siu import EVENTS, Siu
from slotcall.features.exchange.models import Inbound
from slotcall.features.exchange.names import Place, department_for, places, resource_named, typed
from slotcall.features.exchange.schemas import Answers
from slotcall.features.exchange.statuses import State

_DEPARTMENTS_OF = select(Resource.department_id).join(Appointment)
_DEPARTMENTS_OF = _DEPARTMENTS_OF.where(Appointment.id.in_(bindparam("ids", expanding=True)))


class Scheduling(Handling):
    def __init__(self, tx: Transaction, message: Siu, inbound: Inbound, answers: Answers) -> None:
        super().__init__(tx, message, inbound, answers)
        self.message = message

    def require_usable(self) -> None:
        if self.message.event not in EVENTS:
            what = f"SIU {self.message.event[:10]}".strip()
            raise Rejected(f"This is {what}. Slotcall takes SIU {', '.join(sorted(EVENTS))}.", 201)
        super().require_usable()

    def label(self) -> None:
        self._inbound.filler_id = self.message.filler_id
        self._inbound.placer_id = self.message.placer_id
        if self.message.event in EVENTS and self.message.state is State.DEAD:
            with suppress(Invalid):
                if self._claim:
                    self._claim.died = True
        super().label()

    def apply(self) -> Appointment | None:
        message, person = self.message, self._known
        present = self._named(person)
        if self._claim:
            mirror.require_theirs(present, person)
        person = person or (present.referral.patient if present else None)
        if present and self._is_our_own(present):
            return present
        if person and not (present and present.stands):
            present = self._at_its_time(person, message.reference and message.source) or present
            alike = present or echoes.booked_anew(self._tx, message, person)
            if alike and self._is_our_own(alike):
                return alike
        if self._history.outdates(present, self._made_by):
            self.notes.append("A later message about this appointment came first. It is outdated.")
            return present
        if person and (failed := echoes.typed_in(self._tx, message, person, present)):
            unaccepted.confirm_if_possible(self._tx, failed)
            present = failed.appointment.referral.appointment or present
        doubts = Doubts(self._tx, present)
        if changed := self._change(person, present):
            doubts.note_applied(changed, self._made_by)
        return changed

    def _change(self, person: Patient | None, present: Appointment | None) -> Appointment | None:
        message = self.message
        if message.status and not statuses.meaning(message.status):
            self.notes.append(f"SCH-25 has {message.status[:40]}, which is not understood.")
        if message.is_block:
            if present:
                mirror.cancel(self._tx, present, withdraw=False)
            blocking.block(self._tx, message, self._resources(present), self.notes)
        elif message.event == "S24":
            blocking.reopen(self._tx, message, lambda: self._resources(None), self.notes)
        elif message.state in statuses.TAKES_TIME:
            return self._place(self._copy_patient(person), present)
        elif message.state is State.WAITING:
            self._wait(self._copy_patient(person), present)
        elif present is None:
            if not blocking.end(self._tx, message):
                self._remember_ending(person)
        elif message.state is State.MISSED:
            mirror.mark(self._tx, present, State.MISSED)
        else:
            mirror.cancel(self._tx, present)
        return present

    def next_failed(self) -> Inbound | None:
        return self._history.next_failed()

    def _lock_names(self) -> Iterable[str]:
        ids = self.message.placer_id, self.message.filler_id
        return (f"visit {each}" for each in ids if each)

    def _touched(self, keys: list[str]) -> Iterable[int]:
        """Those of the resources and the appointment that it names."""
        tx, message = self._tx, self.message
        if message.event not in EVENTS:
            return ()
        within = self._department_id
        named = *message.resource_names(), *message.resource_names(removed=True)
        names = set(map(folded, named))
        found = {each.department_id for each in self._places if folded(each.name) in names}
        ids = {each.appointment_id for each in self._history.applied} | {
            echoes.id_in(message.placer_id)
        }
        if ids := ids - {None}:
            found.update(tx.db.scalars(_DEPARTMENTS_OF, {"ids": list(ids)}))
        if not (ids or message.is_block) and message.state not in statuses.TAKES_TIME:
            found.update(each.department_id for each in blocking.named(tx, message))
        if not found or self._is_grave or message.state is State.DEAD:
            found.update(super()._touched(keys), filter(None, [within]))
        return found

    def _is_our_own(self, present: Appointment) -> bool:
        last = next((each.event for each in self._history.applied), None)
        if is_echo := echoes.take(self._tx, self.message, present, self._inbound.made_at, last):
            Doubts(self._tx, present).note_echo()
            self.notes.append("It repeats a change of ours, so nothing is changed.")
        return is_echo

    @cached_property
    def _history(self) -> History:
        return History(self._tx, self.message, self._inbound)

    @cached_property
    def _places(self) -> list[Place]:
        return places(self._tx, self._department_id)

    def _named(self, person: Patient | None) -> Appointment | None:
        """By either of its ids. Messages from before those were kept left only a reference."""
        tx, message = self._tx, self.message
        if ours := echoes.named(tx, message.placer_id):
            return ours
        ids = {each.appointment_id for each in self._history.applied}
        known = [tx.get(Appointment, each) for each in sorted(filter(None, ids), reverse=True)]
        if len({each.referral_id for each in known if each.stands}) > 1:
            timed = person and self._at_its_time(person, None)
            if timed not in known:
                raise Invalid("Several appointments have that SCH-1. Send SCH-2 too.")
            return timed
        if known or not message.reference:
            return next((each for each in known if each.stands), next(iter(known), None))
        found = mirror.named(tx, [message.reference])
        has_ids = found and any(
            each.filler_id or each.placer_id for each in self._history.about(found)
        )
        return None if has_ids else found

    def _at_its_time(self, person: Patient, source: str | None) -> Appointment | None:
        zones = {each.referral.department.zone for each in mirror.of_patient(self._tx, person)}
        spans = filter(None, map(self.message.span, zones))
        found = (mirror.at_time(self._tx, person, start, source) for start, _ in spans)
        return next(filter(None, found), None)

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
        may_lag = message.event != "S13"
        if present and may_lag and mirror.is_behind(tx, present, resource.id, start, self._made_by):
            self.notes.append(mirror.BEHIND)
            return present
        terms = typed(tx, resource.department, message.visit_type_names)
        visit = mirror.Visit(resource, start, end, message.note, terms)
        is_named = any(message.order_ids) or not present
        named = booked_orders.named(tx, message, person, resource.department) if is_named else []
        own = (
            None if present else self._referral(person) or booked_orders.referral_of(message, named)
        )
        placed = mirror.place(tx, person, present, visit, own)
        if named:
            orders.note_booking(tx, named, placed)
        placed.reference = message.reference or placed.reference
        mirror.mark(tx, placed, message.state)
        if others := set(self._also_named(resource)):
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

    def _resources(self, present: Appointment | None) -> list[Resource]:
        first = self._resource(present)
        return [first, *self._also_named(first)]

    def _also_named(self, resource: Resource) -> list[Resource]:
        others = set(map(folded, self.message.resource_names())) - {folded(resource.name)}
        ours = resources_of(self._tx, resource.department) if others else []
        return [each for each in ours if folded(each.name) in others]

    def _resource(self, present: Appointment | None) -> Resource:
        names, removed = self.message.resource_names(), self.message.resource_names(removed=True)
        is_removed = present and folded(present.resource.name) in map(folded, removed)
        adds_others = self.message.event not in ("S12", "S13", "S14")
        if present and not is_removed and (not names or adds_others):
            return present.resource
        if is_removed and not names:  # An earlier message may have added the one that is left.
            added = (each for each in self._history.applied if each.event == "SIU S18")
            every = (
                name for each in added if each.body for name in Siu(each.body).resource_names()
            )
            names = [name for name in every if name not in removed]
        if is_removed and not names:
            raise Invalid("It removes the appointment's resource, and names no other.")
        return resource_named(self._tx, names, self._department_id, self._places)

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
            department = department_for(tx, self._department_id, names)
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
        self.notes.append(NOT_HERE)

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
