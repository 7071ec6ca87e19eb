"""Import a Bundle: a batch entry by entry, and any other kind all or nothing."""

from datetime import timedelta

from slotcall.common.errors import Invalid, Refusal, validated
from slotcall.common.spelling import folded
from slotcall.core.booking import appointments
from slotcall.core.departments import records, visit_types
from slotcall.core.departments.models import Department, Resource
from slotcall.core.departments.schemas import ResourceIn
from slotcall.core.patients.models import Patient
from slotcall.core.referrals.models import AppointmentStatus, Referral
from slotcall.core.store.db import Json
from slotcall.core.store.service import Transaction
from slotcall.features.exchange import mirror
from slotcall.features.exchange.fhir import limits, shapes

# What is referred to goes first.
ORDER = ("Patient", "Schedule", "Slot", "Appointment")
_WAITING = ("proposed", "pending", "waitlist")
_ATTENDANCE = {
    "arrived": AppointmentStatus.ARRIVED,
    "checked-in": AppointmentStatus.ARRIVED,
    "fulfilled": AppointmentStatus.COMPLETED,
    "noshow": AppointmentStatus.NO_SHOW,
}


def outcome(severity: str, code: str, text: str) -> Json:
    return {
        "resourceType": "OperationOutcome",
        "issue": [{"severity": severity, "code": code, "diagnostics": text}],
    }


def take(
    tx: Transaction, body: Json, department_id: int | None, *, may_add_resources: bool
) -> Json:
    """A resource by itself counts as a Bundle of one."""
    whole = body if body.get("resourceType") == "Bundle" else {"entry": [{"resource": body}]}
    bundle = validated(shapes.Bundle, **whole)
    importer = _Importer(mirror.begin(tx), department_id, may_add_resources)
    kinds = [str(entry.resource.get("resourceType")) for entry in bundle.entry]
    replies: dict[int, Json] = {}
    for at in sorted(
        range(len(kinds)), key=lambda at: ORDER.index(kinds[at]) if kinds[at] in ORDER else -1
    ):
        try:
            with tx.db.begin_nested():
                replies[at] = {"status": "200 OK"} | importer.take(kinds[at], bundle.entry[at])
        except Refusal as refusal:
            if bundle.type != "batch":
                raise Invalid(
                    f"Entry {at + 1} ({kinds[at]}): {refusal} Nothing was imported."
                ) from None
            replies[at] = {
                "status": "422 Unprocessable Entity",
                "outcome": outcome("error", "processing", str(refusal)),
            }
    reply = {
        "resourceType": "Bundle",
        "type": "batch-response" if bundle.type == "batch" else "transaction-response",
    }
    return reply | (
        {"entry": [{"response": replies[at]} for at in sorted(replies)]} if replies else {}
    )


class _Importer:
    """Ids in a Bundle are the sender's, so a reference is looked for only in the Bundle."""

    def __init__(self, tx: Transaction, department_id: int | None, may_add_resources: bool) -> None:
        self._tx, self._may_add_resources = tx, may_add_resources
        self._department = tx.get(Department, department_id) if department_id else None
        self._patients: dict[str, Patient] = {}
        self._calendars: dict[str, Resource] = {}
        """By the Schedules and Slots that lead to them."""

    def take(self, kind: str, entry: shapes.Entry) -> Json:
        names = list(filter(None, [entry.full_url, f"{kind}/{entry.resource.get('id')}"]))
        if kind == "Patient":
            patient = self._patient(validated(shapes.Patient, **entry.resource))
            self._patients |= dict.fromkeys(names, patient)
            return {"location": f"Patient/{patient.id}"}
        if kind == "Schedule":
            resource = self._resource(validated(shapes.Schedule, **entry.resource))
            self._calendars |= dict.fromkeys(names, resource)
            return {"location": f"Schedule/{resource.id}"}
        if kind == "Slot":
            return self._slot(validated(shapes.Slot, **entry.resource), names)
        if kind == "Appointment":
            return self._appointment(validated(shapes.Appointment, **entry.resource))
        raise Invalid(f"Slotcall takes only {', '.join(ORDER)}.")

    def _patient(self, given: shapes.Patient) -> Patient:
        if given.mrn is None:
            raise Invalid("The patient has no identifier to serve as a record number.")
        return mirror.patient(self._tx, given.mrn, died=given.has_died, **given.details)

    def _resource(self, given: shapes.Schedule) -> Resource:
        named = {folded(each.text) for each in given.service_category}
        departments = (each for each in records.departments(self._tx) if folded(each.name) in named)
        department = self._department or next(departments, None)
        name = ", ".join(filter(None, (actor.display or actor.reference for actor in given.actor)))
        try:
            return mirror.resource_named(self._tx, [name], department.id if department else None)
        except Invalid as unknown:
            if department is None or not self._may_add_resources:
                raise Invalid(
                    f"{unknown} To add it, send `department_id` with an admin's key."
                ) from None
        return records.add_resource(
            self._tx, validated(ResourceIn, department_id=department.id, name=name)
        )

    def _slot(self, given: shapes.Slot, names: list[str]) -> Json:
        resource = self._calendars.get(given.schedule.reference)
        if resource is None:
            raise Invalid(f"Its schedule, {given.schedule.reference}, is not in the Bundle.")
        self._calendars |= dict.fromkeys(names, resource)
        if given.status != "free":
            return _said("Only free slots are added. An Appointment brings its own.")
        added = mirror.add_slots(self._tx, resource, given.start, given.end)
        return {"location": f"Slot/{added[0].id}"} if added else _said("It is already here.")

    def _appointment(self, given: shapes.Appointment) -> Json:
        tx, person = self._tx, self._patient_of(given)
        note = " ".join((given.description or "").split())[:200] or None
        if person.deceased and given.status in (*_WAITING, "booked"):
            return _said("The patient has died, so nothing is booked or waited for.", "warning")
        if given.status in _WAITING:
            department = self._department or self._calendar_of(given).department
            terms = limits.read(tx, given, department)
            terms |= {"minutes": given.minutes_duration} if given.minutes_duration else {}
            referral = mirror.referral(tx, person, department, note, terms)
            news = f"The patient is on the waiting list, as referral {referral.id}."
            return self._untyped(given, referral, news) or _said(news)
        present = mirror.find(tx, person, given.reference, given.start)
        if given.status in ("cancelled", "entered-in-error"):
            if present is None:
                return _said("There is no such appointment here to cancel.")
            mirror.cancel(tx, present)
        elif given.start is None:
            raise Invalid("It has no start.")
        else:
            minutes = given.minutes_duration
            end = given.start + timedelta(minutes=minutes) if minutes else given.end
            resource = self._calendar_of(given)
            terms = limits.read(tx, given, resource.department)
            present = mirror.place(tx, person, present, resource, (given.start, end), note, terms)
            present.reference = given.reference
        if given.status in _ATTENDANCE:
            appointments.mark(tx, present.id, _ATTENDANCE[given.status])
        return {"location": f"Appointment/{present.id}"} | self._untyped(given, present.referral)

    def _untyped(self, given: shapes.Appointment, referral: Referral, news: str = "") -> Json:
        """In a department that has types, a visit without one could be put anywhere."""
        names = given.visit_type_names
        if referral.visit_type or not (names and visit_types.of(self._tx, referral.department_id)):
            return {}
        return _said(
            f"{news} No visit type is {names[0][:200]}, so it has none.".strip(), "warning"
        )

    def _patient_of(self, given: shapes.Appointment) -> Patient:
        for actor in (each.actor for each in given.participant):
            if found := self._patients.get(actor.reference):
                return found
            mrn = actor.identifier.value if actor.reference.startswith("Patient/") else None
            if mrn and (found := mirror.known_patient(self._tx, mrn)):
                return found
        raise Invalid("Its patient is neither in the Bundle, nor named by a known record number.")

    def _calendar_of(self, given: shapes.Appointment) -> Resource:
        for slot in given.slot:
            if slot.reference in self._calendars:
                return self._calendars[slot.reference]
        others = (
            each.actor for each in given.participant if each.actor.reference not in self._patients
        )
        names = [
            each.display
            for each in others
            if each.display and not each.reference.startswith("Patient/")
        ]
        return mirror.resource_named(
            self._tx, names, self._department.id if self._department else None
        )


def _said(text: str, severity: str = "information") -> Json:
    return {"outcome": outcome(severity, "informational", text)}
