"""A Bundle's Appointments and ServiceRequests."""

from datetime import timedelta
from typing import TypeVar

from sqlalchemy import select

from slotcall.common.errors import Invalid, validated
from slotcall.core.departments import visit_types
from slotcall.core.departments.models import Department, Resource
from slotcall.core.patients.models import Patient
from slotcall.core.referrals import referrals
from slotcall.core.referrals.models import REVOKED, Appointment, Referral, ReferralStatus
from slotcall.core.store.db import Json
from slotcall.core.store.service import Transaction
from slotcall.features.exchange import mirror, statuses, waits
from slotcall.features.exchange.fhir import limits, shapes
from slotcall.features.exchange.fhir.calendars import Calendars
from slotcall.features.exchange.fhir.contents import Contents, Item, target_of
from slotcall.features.exchange.fhir.shapes import SOURCE
from slotcall.features.exchange.fhir.subjects import Subjects
from slotcall.features.exchange.names import department_for
from slotcall.features.exchange.statuses import State

Record = TypeVar("Record", Appointment, Referral)


class Visits:
    def __init__(
        self,
        tx: Transaction,
        contents: Contents,
        department: Department | None,
        subjects: Subjects,
        calendars: Calendars,
    ) -> None:
        self._tx, self._contents, self._department = tx, contents, department
        self._subjects, self._calendars = subjects, calendars

    def take_request(self, item: Item) -> str | None:
        tx = self._tx
        if item.method == "DELETE":
            return self._delete(item)
        given = validated(shapes.ServiceRequest, **item.resource | {"id": item.id or None})
        ours = self._ours(Referral, item)
        person = self._subjects.among([given.subject], item, ours.patient if ours else None)
        own = waits.referral_named(tx, person, given.references)
        if own is None and ours and ours.patient is person:
            own = ours if limits.is_served(given) or not waits.is_named_by(SOURCE, ours) else None
        state = State.CANCELLED if given.do_not_perform else statuses.meaning(given.status)
        if state in (State.CANCELLED, State.DONE):
            return self._end_wait(item, person, given, own)
        if state is None or given.intent in ("proposal", "plan", "option"):
            item.notes.append("It is not an order yet, so it is passed over.")
            return None
        department = own.department if own else self._department_for(given)
        terms = limits.read(tx, given, department, item.notes)
        if state is State.ON_HOLD or (own and own.on_hold and own.hold_reason in (None, REVOKED)):
            terms["on_hold"] = state is State.ON_HOLD
        return self._wait(item, person, given, department, terms, own, [given.subject])

    def take_appointment(self, item: Item) -> str | None:
        tx = self._tx
        if item.method == "DELETE":
            return self._delete(item)
        given = validated(shapes.Appointment, **item.resource | {"id": item.id or None})
        actors = [each.actor for each in given.participant if each.status != "declined"]
        ours = self._served(given) or self._ours(Appointment, item)
        everyone = [each.actor for each in given.participant]
        person = self._subjects.among(everyone, item, ours.referral.patient if ours else None)
        present = self._present(given, person, ours)
        own = self._referral_of(item, given, person)
        version = validated(shapes.Container, **item.resource).meta.last_updated
        if present and version and version < (present.version_at or version):
            item.notes.append("A later version of it came first, so it is passed over.")
            return f"Appointment/{present.id}"
        state = statuses.meaning(given.status)
        if given.status == "pending":  # The master holds the time while it asks for agreement.
            has_place = given.start and self._any_resource(item, given, actors, present)
            state = State.BOOKED if has_place else State.WAITING
        if state is State.WAITING:
            if present:
                mirror.cancel(tx, present, withdraw=False)
            own = present.referral if present else own
            department = own.department if own else self._department_of(item, given, actors)
            terms = limits.read(tx, given, department, item.notes)
            terms |= {"minutes": given.minutes_duration} if given.minutes_duration else {}
            return self._wait(item, person, given, department, terms, own, everyone)
        if state in statuses.TAKES_TIME:
            if person.deceased:
                item.notes.append("The patient has died, so nothing is booked.")
                return None
            present = self._place(item, given, person, present, own, actors)
            present.reference = present.reference if present is ours else given.reference
        elif present is None:
            return self._end_wait(
                item, person, given, own if own and own.reference in given.references else None
            )
        elif state is State.CANCELLED:
            mirror.cancel(tx, present, withdraw=not _has_an_order(present))
        mirror.mark(tx, present, state or State.BOOKED)
        present.version_at = version or present.version_at
        return f"Appointment/{present.id}"

    def _place(
        self,
        item: Item,
        given: shapes.Appointment,
        person: Patient,
        present: Appointment | None,
        own: Referral | None,
        actors: list[shapes.Reference],
    ) -> Appointment:
        if (start := given.start) is None:
            raise Invalid("It has no start.")
        resource = self._resource(item, given, actors, present)
        self._tx.locked(Department, resource.department_id)
        if (
            present
            and item.method != "PUT"
            and mirror.is_behind(self._tx, present, resource.id, start)
        ):
            item.notes.append(mirror.BEHIND)
            return present
        minutes = given.minutes_duration
        end = given.end or (start + timedelta(minutes=minutes) if minutes else None)
        if (
            present
            and minutes == present.referral.minutes
            and end == start + present.referral.length
        ):
            end = None  # As we serve it, rounded up to whole slots.
        terms = limits.read(self._tx, given, resource.department, item.notes)
        placed = mirror.place(
            self._tx, person, present, mirror.Visit(resource, start, end, given.purpose, terms), own
        )
        self._warn_if_untyped(item, given, placed.referral)
        return placed

    def _wait(
        self,
        item: Item,
        person: Patient,
        given: shapes.Request,
        department: Department,
        terms: Json,
        own: Referral | None,
        subjects: list[shapes.Reference],
    ) -> str | None:
        if person.deceased or self._subjects.is_inactive(subjects, item):
            why = "has died" if person.deceased else "is inactive"
            item.notes.append(f"The patient {why}, so they are not put on the waiting list.")
            return None
        self._tx.locked(Department, department.id)
        type_id = terms.get("visit_type_id")
        own = own or waits.waiting_for(
            self._tx, person, department, given.purpose, type_id, source=given.reference and SOURCE
        )
        if own and own.status is ReferralStatus.WITHDRAWN and not own.dropped_at:
            item.notes.append("It has been withdrawn here, and only staff can reinstate it.")
        else:
            own = waits.refer(self._tx, person, department, given.purpose, terms, own)
            if not (item.method == "PUT" and item.id == str(own.id)):
                own.reference = given.reference or own.reference
            self._warn_if_untyped(item, given, own)
        return f"ServiceRequest/{own.id}"

    def _end_wait(
        self, item: Item, person: Patient, given: shapes.Request, own: Referral | None
    ) -> str | None:
        """One that has no id known here ends a wait only if it plainly names the same visit."""
        if own is None and not getattr(given, "start", None):
            names = {waits.note_key(each) for each in (given.purpose, *given.visit_type_names)}
            waiting = select(Referral).filter_by(
                patient_id=person.id, status=ReferralStatus.WAITING
            )
            alike = [
                each
                for each in self._tx.db.scalars(waiting)
                if not (given.reference and waits.is_named_by(SOURCE, each))
                and each.department is (self._department or each.department)
                and names & _names_of(each)
            ]
            own = alike[0] if len(alike) == 1 else None
        if own is None:
            item.notes.append("There is no such visit here to end.")
            return None
        waits.revoke(self._tx, referrals.locked(self._tx, own.id), item.notes)
        return f"ServiceRequest/{own.id}"

    def _delete(self, item: Item) -> str | None:
        """It has no patient to check our ids against, so only the sender's own count."""
        tx, is_request = self._tx, item.kind == "ServiceRequest"
        reference = f"{SOURCE}{'ServiceRequest/' * is_request}{item.id}"
        waiting = select(Referral).filter_by(reference=reference).order_by(Referral.id.desc())
        theirs = mirror.named(tx, [reference]) or tx.db.scalar(waiting.limit(1))
        if isinstance(theirs, Appointment):
            referrals.locked(tx, theirs.referral_id)
            mirror.cancel(tx, theirs, withdraw=not _has_an_order(theirs))
        elif theirs:
            waits.revoke(tx, referrals.locked(tx, theirs.id), item.notes)
        else:
            raise Invalid("None is known by that id alone. Send it whole, with its new status.")
        return None

    def _ours(self, table: type[Record], item: Item) -> Record | None:
        """A PUT names our id, unless its patient shows that the number is the sender's own."""
        is_ours = item.method == "PUT" and item.id.isascii() and item.id.isdigit()
        return self._tx.db.get(table, int(item.id)) if is_ours and len(item.id) < 19 else None

    def _served(self, given: shapes.Appointment) -> Appointment | None:
        uids = [(each.value or "").removeprefix("urn:uuid:") for each in given.identifier]
        return self._tx.db.scalar(select(Appointment).where(Appointment.uid.in_(uids)))

    def _present(
        self, given: shapes.Appointment, person: Patient, ours: Appointment | None
    ) -> Appointment | None:
        served, named = self._served(given), mirror.named(self._tx, given.references)
        present = served if served and (served.stands or not named) else named
        mirror.require_theirs(present, person)
        if not present and ours and ours.referral.patient is person:
            present = None if given.identifier and waits.is_named_by(SOURCE, ours) else ours
        if given.start and not (present and present.stands):
            source = given.reference and SOURCE
            return mirror.at_time(self._tx, person, given.start, source) or present
        return present

    def _referral_of(
        self, item: Item, given: shapes.Appointment, person: Patient
    ) -> Referral | None:
        """The one that it made as a waiting-list entry, or that it is based on."""
        references = list(given.references)
        for each in given.based_on:
            if (entry := self._contents.find(each, item)) and entry.kind == "ServiceRequest":
                references += validated(shapes.ServiceRequest, **entry.resource).references
            references += [
                SOURCE + "/".join(target_of(each.reference)),
                *each.identifier.references,
            ]
        own = waits.referral_named(self._tx, person, references)
        # A request can be for several visits, and this must not move another of them.
        return None if own and own.appointment and own.reference not in given.references else own

    def _resource(
        self,
        item: Item,
        given: shapes.Appointment,
        actors: list[shapes.Reference],
        present: Appointment | None = None,
    ) -> Resource:
        for each in given.slot:
            slot = self._contents.find(each, item)
            if slot and slot.kind == "Slot" and (resource := self._calendars.of_slot(slot)):
                return resource
        others = (each for each in actors if self._contents.kind_of(each, item) != "Patient")
        names = [name for each in others for name in self._contents.names_of(each, item)]
        if present and (not names or present.resource.name in names):
            return present.resource
        return self._calendars.named(names)

    def _any_resource(
        self,
        item: Item,
        given: shapes.Appointment,
        actors: list[shapes.Reference],
        present: Appointment | None = None,
    ) -> Resource | None:
        try:
            return self._resource(item, given, actors, present)
        except Invalid:
            return None

    def _department_of(
        self, item: Item, given: shapes.Appointment, actors: list[shapes.Reference]
    ) -> Department:
        resource = self._any_resource(item, given, actors)
        return resource.department if resource else self._department_for(given)

    def _department_for(self, given: shapes.Request) -> Department:
        names = [*(each.text for each in given.categories), *given.visit_type_names]
        return department_for(self._tx, self._department.id if self._department else None, names)

    def _warn_if_untyped(self, item: Item, given: shapes.Request, referral: Referral) -> None:
        """In a department that has types, a visit without one could be put anywhere."""
        names = given.visit_type_names
        if names and not referral.visit_type and visit_types.of(self._tx, referral.department_id):
            item.notes.append(f"No visit type is {names[0][:200]}, so it has none.")


def _has_an_order(appointment: Appointment) -> bool:
    """A ServiceRequest stands until it is revoked, whatever becomes of its appointment."""
    own = appointment.referral
    is_revoked = own.hold_reason == REVOKED
    return (
        waits.is_named_by(SOURCE, own) and own.reference != appointment.reference and not is_revoked
    )


def _names_of(referral: Referral) -> set[str]:
    kind = referral.visit_type
    typed = filter(None, (kind.name, kind.code)) if kind else ()
    return set(map(waits.note_key, filter(None, (referral.note, *typed)))) or {""}
